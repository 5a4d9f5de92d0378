"""Hold `ggvnn.robust` against the oracle's distance from each input to another class."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import ggvnn
from ggvnn.api.certifying import Row

from .calling import call
from .cases import Atom, Case, Kind
from .drivers import Drivers, Hung
from .generate import classifier, drawn
from .networks import Array
from .oracle import optimum
from .sketches import Sketch, Unfit
from .trials import Asked, Outcome, Subject, Trial

CENTRES = 3
NORMS = (1, 2, 1, 2, math.inf)
SIZES = (2, 3, 4, 5, 8, 20)  # of an input
_GRAVITY = ("wrong", "unknown", "excused", "right")


@dataclass(eq=False)
class Radii(Asked):
    """The network is given (x - mean) / std. Its case's box is what 0 <= x <= 1 becomes."""

    case: Case
    mean: Array
    std: Array
    centres: Array  # (CENTRES, inputs), in the units of x
    norm: float
    cut: bool  # whether x has to stay between 0 and 1

    @staticmethod
    def drawn(seed: int) -> Radii:
        def radii(random: np.random.Generator) -> Radii:
            size, number_type = SIZES[seed % len(SIZES)], str(random.choice(["float32", "float64"]))
            sketch = Sketch(random, (size,), size, number_type)
            mean, std = sketch.pick([np.repeat([[0.0], [1.0]], size, 1), random.uniform(0.2, 0.8, (2, size))])
            sketch.cover(-mean / std, (1 - mean) / std)
            case = Case(classifier(sketch).net, sketch.lower, sketch.upper, ())
            centres = random.uniform(-0.2, 1.2, (CENTRES, size)).clip(0, 1)
            made = Radii(case, mean, std, centres, NORMS[seed % len(NORMS)], sketch.pick([False, True]))
            if not all(0.01 < made._reach(at) < np.inf for at in range(CENTRES)):
                raise Unfit
            return made

        return drawn(radii, np.random.default_rng([seed, 4]))

    @cached_property
    def labels(self) -> list[int]:
        return self.case.net.run(self._given)[-1].argmax(axis=1).tolist()

    @cached_property
    def radii(self) -> list[Array]:
        """For each centre, two distances between which the nearest input lies where a rival catches up."""
        cases = (self._around(at, 1.01 * self._reach(at), "moving") for at in range(CENTRES))
        return [np.array(optimum(case)) ** (1 / self._power) for case in cases]

    def accuracy(self, trial: Trial) -> ggvnn.Accuracy:
        """Each centre gives an epsilon, which is asked of all. The first comes again, with a false label."""
        gap, above = trial.question.gap, trial.question.expected == "sat"
        epsilons = [high * (1 + gap) if above else low * (1 - gap) for low, high in self.radii]
        inputs, labels = np.vstack([self.centres, self.centres[0]]), [*self.labels, (self.labels[0] + 1) % 3]
        units = {"mean": self.mean, "std": self.std, "range": (0, 1) if self.cut else None}
        onnx = self.case.net.to_onnx()
        return call(
            trial.setting, ggvnn.robust, onnx, inputs, labels, epsilon=epsilons, norm=self.norm, **units
        )

    def _answer(self, trial: Trial, drivers: Drivers) -> Outcome:
        found = self.accuracy(trial)
        if {*found.rows[CENTRES].statuses} != {"misclassified"}:
            return Outcome("wrong", "it overlooked a false label")
        outcomes = (
            outcome
            for row in found.rows[:CENTRES]
            for outcome in self._judge(row, found.epsilons, trial.setting.driver == "blind")
        )
        return min(outcomes, key=lambda outcome: _GRAVITY.index(outcome.judgement), default=Outcome("right"))

    def _judge(self, row: Row, epsilons: tuple[float, ...], blind: bool) -> Iterator[Outcome]:
        """Only what is not plainly right."""
        low, high = self.radii[row.index]
        for epsilon, status in zip(epsilons, row.statuses, strict=True):
            said = f"input {row.index} is {status} at {epsilon}, and its radius is {high}"
            if status == "misclassified" or (status == "robust" and epsilon > high * (1 + 1e-8)):
                yield Outcome("wrong", said)
            elif status == "refuted" and not self._refutes(row, epsilon):
                yield Outcome("wrong", f"{said}; its counterexample does not hold")
            elif status == "refuted" and epsilon < low:
                near = self._is_near_a_tie(row.index, epsilon)
                yield (
                    Outcome("excused", "the file's own rounding changes a class")
                    if near
                    else Outcome("wrong", said)
                )
            elif status == "undecided" and not blind:
                if self._is_near_a_tie(row.index, epsilon):
                    yield Outcome("excused", "a radius at which the lead is within the file's rounding")
                elif "time ran out" in row.reason:
                    raise Hung
                else:
                    yield Outcome("unknown", row.reason)

    def _refutes(self, row: Row, epsilon: float) -> bool:
        if not row.counterexample or row.refuted is None:
            return False
        point = row.counterexample.inputs.astype(float)
        x, scores = point * self.std + self.mean, self.case.net.run_file(point)[-1][0]
        near = self._distance(row.index, x) <= min(epsilon, row.refuted) + 1e-14
        valid = not self.cut or np.abs(x - 0.5).max() <= 0.5 + 1e-14
        return bool(near and valid and np.delete(scores, row.label).max() >= scores[row.label])

    def _is_near_a_tie(self, at: int, epsilon: float) -> bool:
        lead = Subject(self._around(at, epsilon, "fixed"))
        doubt = 20 * lead.noise + lead.room(1e-9)
        return lead.lowest - doubt <= 0 <= lead.highest + doubt

    def _around(self, at: int, radius: float, kind: Kind) -> Case:
        """The least distance within the radius if the ball is moving, and the least lead if it is fixed."""
        centre, label, last = self._given[at], self.labels[at], len(self.case.net.steps)
        lower, upper = centre - radius / self.std, centre + radius / self.std
        if self.cut:
            lower, upper = np.maximum(lower, self.case.lower), np.minimum(upper, self.case.upper)
        bound, other = (0.0, "fixed") if kind == "moving" else (radius**self._power, "moving")
        terms = [(0, i, weight) for i, weight in enumerate((self.std**self._power).tolist())]
        ball = [Atom(tuple(terms), bound, kind, norm=self._power, centre=tuple(centre))]
        if self.norm == math.inf:
            ball = [
                Atom(((0, i, s * w),), bound + s * w * centre[i], kind) for _, i, w in terms for s in (1, -1)
            ]
        caught = [(Atom(((last, label, 1.0), (last, k, -1.0)), 0.0, other),) for k in range(3) if k != label]
        return replace(self.case, lower=lower, upper=upper, clauses=(tuple(caught), (tuple(ball),)))

    def _reach(self, at: int) -> float:
        """The distance to the nearest sample of another class, on lines from the centre."""
        centre, ends = self._given[at], self.case.samples()
        points = (centre + np.geomspace(1e-3, 1, 64)[:, None, None] * (ends - centre)).reshape(
            -1, len(centre)
        )
        scores, label = self.case.net.run(points)[-1], self.labels[at]
        others = points[np.delete(scores, label, axis=1).max(axis=1) >= scores[:, label]]
        return float(self._distance(at, others * self.std + self.mean).min(initial=np.inf))

    def _distance(self, at: int, points: Array) -> Array:
        return np.linalg.norm(points - self.centres[at], self.norm, axis=-1)

    @property
    def _given(self) -> Array:
        return (self.centres - self.mean) / self.std

    @property
    def _power(self) -> int:
        return 2 if self.norm == 2 else 1
