"""Questions about two networks, or about one network twice. The oracle is given both as one network."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, reduce
from itertools import permutations
from operator import and_

import numpy as np

import ggvnn
from ggvnn.solver.queries.verdict import Verdict

from .calling import call, verdict_of
from .cases import Atom, Case, Clauses
from .drivers import Drivers
from .generate import classifier, drawn, with_ball
from .networks import Array, Net, Step
from .sketches import Sketch
from .stated import Variables
from .trials import Style, Subject, Trial

OUTPUTS = 3  # of each network
CHANGES = ("perturbed", "pruned", "perturbed", "identical", "rounded", "pruned", "renamed")


class Versions(Subject):
    """`ggvnn.compare`. The tolerance, or the margin, is the threshold negated."""

    def __init__(self, case: Case, a: Net, b: Net, same_class: bool) -> None:
        super().__init__(case)
        self.a, self.b, self.same_class = a, b, same_class

    @staticmethod
    def drawn(seed: int) -> Versions:
        random, same_class = np.random.default_rng([seed, 5]), bool(seed % 2)
        sketch = drawn(_sketch, random)
        a, b = sketch.net, _changed(sketch, CHANGES[seed % len(CHANGES)])
        net = _joined(a, b, *[np.eye(len(sketch.lower))] * 2)
        last = len(net.steps)

        def less(left: int, right: int) -> Atom:
            return Atom(((last, left, 1.0), (last, right, -1.0)), 0.0)

        options = _apart(last, range(OUTPUTS))
        if same_class:  # A's class leads, and in B a rival catches up with it
            options = tuple(
                (
                    *(less(k, own) for k in range(OUTPUTS) if k != own),
                    replace(less(OUTPUTS + own, OUTPUTS + rival), kind="fixed"),
                )
                for own, rival in permutations(range(OUTPUTS), 2)
            )
        region = Case(net, sketch.lower, sketch.upper, ())
        region = region if seed % 5 else with_ball(region, random)
        return Versions(replace(region, clauses=(options, *region.clauses)), a, b, same_class)

    @cached_property
    def styles(self) -> list[Style]:
        return ["apart"]

    def suits(self, trial: Trial) -> bool:
        """Networks that agree on the whole region give no counterexample."""
        return trial.question.expected == "unsat" or self.highest + 20 * self.noise + self.room(1e-7) < 0

    def _threshold(self, trial: Trial) -> float:
        return min(super()._threshold(trial), 0.0)

    def _verdict(self, trial: Trial, drivers: Drivers) -> Verdict:
        case, amount = self.case, abs(self._threshold(trial))
        likeness = {"same_class": True, "margin": amount} if self.same_class else {"tolerance": amount}
        region = Variables(ggvnn.inputs(len(case.lower)), ()).region(case, case.clauses[1:])
        files = self.a.to_onnx(), self.b.to_onnx()
        return verdict_of(call(trial.setting, ggvnn.compare, *files, region, **likeness))


class Copies(Subject):
    """Named copies. The case's inputs are those of copy a, and then those of copy b that may differ."""

    def __init__(self, case: Case, net: Net, differing: list[int]) -> None:
        super().__init__(case)
        self.net, self.differing = net, differing

    @staticmethod
    def drawn(seed: int) -> Copies:
        """Does an output fall as an input rises? Does it move with one input alone, or with two a little?"""
        sketch = drawn(_sketch, np.random.default_rng([seed, 6]))
        kind, size, output = (
            ("monotone", "fair", "near")[seed % 3],
            len(sketch.lower),
            sketch.pick(range(OUTPUTS)),
        )
        differing = sketch.random.permutation(size)[: 2 if kind == "near" and size <= 3 else 1].tolist()
        places = np.arange(size)
        places[differing] = size + np.arange(len(differing))
        choices = np.eye(size + len(differing))
        net = _joined(sketch.net, sketch.net, choices[:, :size], choices[:, places])
        options, width = _apart(len(net.steps), [output]), sketch.upper - sketch.lower

        def rise(at: int, sign: float, most: float) -> Clauses:
            return (((Atom(((0, int(places[at]), sign), (0, at, -sign)), most * width[at], "fixed"),),),)

        clauses: Clauses = (options,)
        if kind == "monotone":
            clauses = ((sketch.pick(options),), *rise(differing[0], -1.0, sketch.pick([0.0, 0.0, -0.1])))
        elif kind == "near":
            clauses += tuple(x for at in differing for sign in (1.0, -1.0) for x in rise(at, sign, 0.1))
        box = (np.r_[end, end[differing]] for end in (sketch.lower, sketch.upper))
        return Copies(Case(net, *box, clauses), sketch.net, differing)

    def _verdict(self, trial: Trial, drivers: Drivers) -> Verdict:
        case, size = self.case, self.net.shape[0]
        (a, b), same = (ggvnn.inputs(size, name) for name in "ab"), np.delete(np.arange(size), self.differing)
        outputs = [y for name in "ab" for y in ggvnn.outputs(OUTPUTS, name)]
        variables = Variables([*a, *b[self.differing]], outputs)
        given = reduce(and_, (a[at] == b[at] for at in same), variables.region(case, case.clauses[1:]))
        (forbidden,) = variables.conditions(case.clauses[:1], self._threshold(trial), trial.question.relation)
        stated = ggvnn.never(forbidden, given=given)
        verdict = verdict_of(result := call(trial.setting, ggvnn.verify, self.net.to_onnx(), stated))
        if verdict.result != "sat":
            return verdict
        first, second = (stated.copies(result)[name].inputs.astype(float) for name in "ab")
        agree = (np.abs(first - second)[same] <= verdict.tolerance).all()
        return replace(verdict, inputs=np.r_[first, second[self.differing]] if agree else case.upper + 1)


def _sketch(random: np.random.Generator) -> Sketch:
    size = int(random.choice([1, 2, 2, 3, 3, 4]))
    return classifier(Sketch(random, (size,), size, str(random.choice(["float32", "float32", "float64"]))))


def _changed(sketch: Sketch, change: str) -> Net:
    """A renamed network computes the same, from another file."""
    net, share = sketch.net, sketch.pick([1e-4, 1e-2, 0.1])
    if change == "renamed":
        return replace(net, steps=(*net.steps, Step("Flatten", (len(net.steps),))))

    def changed(weights: Array) -> Array:
        if change == "pruned":
            return np.where(np.abs(weights) <= np.quantile(np.abs(weights), 0.2), 0, weights)
        if change == "rounded":
            unit = np.abs(weights).max() / 127
            return (weights / unit).round() * unit
        return (weights * (1 + share * sketch.random.normal(size=weights.shape))).astype(weights.dtype)

    layers = [] if change == "identical" else [x for x in net.steps if x.operator == "Gemm"]
    chosen = layers if sketch.pick([False, True]) or not layers else [sketch.pick(layers)]
    steps = (
        replace(x, constants=(changed(x.constants[0]), x.constants[1])) if x in chosen else x
        for x in net.steps
    )
    return replace(net, steps=tuple(steps))


def _joined(a: Net, b: Net, *choices: Array) -> Net:
    """Each reads the inputs that its matrix of zeros and ones chooses. The outputs are A's, and then B's."""
    steps, ends = list[Step](), []
    for net, choice in zip((a, b), choices, strict=True):
        constants = choice.astype(a.number_type), np.zeros(choice.shape[1], a.number_type)
        first = len(steps) + 1
        steps.append(Step("Gemm", (0,), constants))
        steps += [replace(step, reads=tuple(first + t for t in step.reads)) for step in net.steps]
        ends.append(len(steps))
    return Net((len(choices[0]),), a.number_type, (*steps, Step("Concat", tuple(ends), (), {"axis": 1})))


def _apart(last: int, outputs: Iterable[int]) -> tuple[tuple[Atom, ...], ...]:
    """One of these outputs is lower in one network than in the other."""
    return tuple(
        (Atom(((last, at, sign), (last, OUTPUTS + at, -sign)), 0.0),)
        for at in outputs
        for sign in (1.0, -1.0)
    )
