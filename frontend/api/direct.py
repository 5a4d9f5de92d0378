"""Search around one input without writing a property, which takes ten times as long as an easy proof.

The region is made with NumPy, and its search is the thunk that an ordinary query would lead to. All inputs
share one reading of the network, one copy of it and one self-check. Only a proof, a counterexample that
replays and a time-out count here. Anything else is left to the ordinary query, which can say more.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..solver.base.arrays import Floats
from ..solver.base.errors import BadInput
from ..solver.base.floats import INTEGER, ORDINARY, rounded
from ..solver.conquer.split_and_conquer import QueuedRegion
from ..solver.encoding.balls import SMALL
from ..solver.encoding.boxes import Box
from ..solver.encoding.checks import affine_layer
from ..solver.functions.graph import Graph, Search
from ..solver.networks.network import Layer
from ..solver.networks.selfcheck import self_check
from ..solver.properties.formula import INPUT, OUTPUT
from ..solver.queries.verdict import Verdict
from ..solver.search.ball import Ball
from ..solver.search.presets import strategy_for
from ..solver.search.region import Region
from ..thunks.bundle import Bundle
from ..thunks.errors import CapReached, Failure
from ..thunks.events import Forced
from ..thunks.thunk import address_of
from .classifier import Classifier
from .clock import Clock
from .errors import MachineryError
from .result import Counterexample, Result
from .robustness import ROUNDING, TINY, Range, Robustness
from .session import Session
from .tally import Tally

_CHECKED = 24  # inputs around which the self-check takes its points


def suits(classifier: Classifier) -> bool:
    """Whether inputs are real, and each input and each score has a neuron to itself.

    The model leaves out a final Softmax, which keeps the order of scores only if they all pass through it.
    """
    model, classes = classifier.model, set(classifier.classes)
    scores = model.tensors[OUTPUT][list(classifier.classes)]
    return bool(
        classifier.universal
        and all(classes.isdisjoint(group) or classes.issubset(group) for group in model.softmax_groups)
        and model.search_types.max() < INTEGER
        and np.array_equal(model.tensors[INPUT], np.arange(model.network.inputs))
        and scores.min() >= model.network.inputs
        and len(set(scores.tolist())) == len(scores)
        and 1 / ORDINARY < classifier.std.min() <= classifier.std.max() < ORDINARY
    )


class Regions:
    """For a classifier that `suits`. Arrays are keyed as a `Box`'s: upper bounds, then lower ones negated."""

    def __init__(self, classifier: Classifier, valid: Range) -> None:
        self._classifier = classifier
        self._checks: dict[int, Layer] = {}  # by label
        self._ends = _keyed(*(np.full(len(classifier.mean), float(end)) for end in valid))
        units = list(zip(classifier.exact_mean.tolist(), classifier.exact_std.tolist(), strict=True))
        if not classifier.normalises:
            units = units[:1]
        sides = []
        for sign, end in zip((-1, 1), valid, strict=True):
            known = {unit: _around(sign, end, *unit) for unit in set(units)}
            sides.append(sign * np.broadcast_to([known[unit] for unit in units], (len(classifier.mean), 2)))
        self._inner, self._outer = _keyed(*sides).T  # of the valid range, as the model is given it
        self._limits = _keyed(
            *classifier.model.input_limits or np.array([[-np.inf], [np.inf]]).repeat(len(classifier.mean), 1)
        )

    def region(self, question: Robustness, epsilon: Fraction) -> Region | None:
        classifier, model, centre = self._classifier, self._classifier.model, question.centre
        if question.norm != math.inf and (len(centre) <= SMALL or not epsilon > 1 / ORDINARY):
            return None
        with np.errstate(all="ignore"):
            middle, radius = classifier.normalised(centre), float(epsilon) / classifier.std
            lost = ROUNDING * ((np.abs(centre) + np.abs(classifier.mean)) / classifier.std + radius) + TINY
            nearest, slack = _keyed(middle - radius, middle + radius), _keyed(-lost, lost)
            passed = _keyed(centre, centre) > self._ends  # by rounding; the end then gives way
            outer = np.minimum(nearest + slack, np.where(passed, _keyed(middle, middle) + slack, self._outer))
        if not (np.abs(outer) < ORDINARY).all() or (outer > self._limits).any():
            return None
        box = Box(outer, np.minimum(nearest - slack, self._inner), np.minimum(nearest, outer))
        witness = box.witness_limits(model.neuron_types)
        if (_keyed(*witness) > box.inner).any() or (box.lower > box.upper).any():  # too thin for its type
            return None
        if (checks := self._checks.get(question.label)) is None:
            scores = model.tensors[OUTPUT][list(classifier.classes)].tolist()
            rows = [({scores[question.label]: 1.0, scores[k]: -1.0}, 0.0) for k in question.rivals]
            checks = self._checks[question.label] = affine_layer(model.network.size, rows)
        disjuncts, allowance = tuple((k,) for k in range(len(checks.bias))), np.zeros(len(checks.bias))
        region = Region(box.lower, box.upper, (checks,), disjuncts, model.search_types, *witness, allowance)
        if question.norm == math.inf:
            return region
        ball = Ball.around(int(question.norm), middle, 1 / radius, checked=False)
        drift = 2 * float(np.linalg.norm(lost / radius, question.norm))  # of the centre, by its rounding
        return replace(region, ball=replace(ball, outer=ball.outer + drift, inner=ball.inner - drift))


class Direct:
    """Several threads may ask at once."""

    def __init__(self, questions: Sequence[Robustness], most: Fraction, session: Session) -> None:
        """The questions differ only in their centres and labels. `most` is the largest distance to come."""
        classifier = questions[0].classifier
        network, template = classifier.model.network, classifier.template
        relus = int(np.count_nonzero(network.activations.nonlinear & network.activations.has_phases))
        self._strategy = strategy_for(template.preset, template.choices, network.inputs, relus)
        self._regions, self._session = Regions(classifier, questions[0].valid), session
        self._network = network.encode()
        self._address, self._stored = address_of(self._network), False
        some = (self._regions.region(x, most) for x in questions[:: 1 + len(questions) // _CHECKED])
        self._boxes = [(x.lower, x.upper) for x in some if x]
        session.prepare(template, Clock(), lambda: self._strategy.solver)
        if self._boxes:
            self_check(classifier.model, classifier.file.name, self._boxes)

    def ask(self, question: Robustness, epsilon: Fraction, clock: Clock) -> Result:
        region = self._regions.region(question, epsilon) if self._boxes else None
        if region is None:
            return question.ask(epsilon, self._session, clock)
        try:
            forced = self._search(region, clock)
        except CapReached as cap:
            return Result("unknown", reason=str(cap))
        result = Result("timed-out", executed=forced.executed, cached=forced.cached)
        if forced.value is None:
            return result
        found = forced.value.data
        if found["result"] == "unsat":
            return replace(result, verdict="unsat", warnings=tuple(question.caveats(epsilon)))
        if found["result"] == "sat" and (verdict := _replayed(question, region, np.array(found["witness"]))):
            return replace(result, verdict="sat", counterexample=Counterexample(verdict))
        result = question.ask(epsilon, self._session, clock)
        return replace(
            result, executed=result.executed + forced.executed, cached=result.cached + forced.cached
        )

    def _search(self, region: Region, clock: Clock) -> Forced:
        graph, session, stored = Graph(), self._session, self._stored
        queued = QueuedRegion(region, self._strategy.initial_timeout)
        root = Search(graph, self._address, self._strategy).next_step(queued)
        bundle = Bundle(root, graph.blobs if stored else {**graph.blobs, self._address: self._network})
        try:
            forced = session.force(bundle, clock, Tally(session.warn))
        except Failure:
            if not stored:
                raise
            self._stored = False  # the store may have been cleaned since
            return self._search(region, clock)
        self._stored |= forced.stored and forced.executed > 0
        known = session.look_up(bundle) if session.fresh else None
        if {x.value.data["result"] for x in (forced, known) if x and x.value} == {"sat", "unsat"}:
            raise MachineryError(
                f"THE VERDICTS DIFFER: solving afresh contradicts the store at {session.store.where}. "
                "Stop using it. If nobody has tampered with it, this is a bug in ggvnn: please report it."
            )
        return forced


def _replayed(question: Robustness, region: Region, witness: Floats) -> Verdict | None:
    """If the original file confirms it, with and without the runtime's optimisations."""
    model, classes = question.classifier.model, question.classifier.classes
    if witness.shape != region.lower.shape or not np.isfinite(witness).all():
        return None
    point = rounded(np.clip(witness, region.witness_lower, region.witness_upper), model.input_types)
    if region.ball and not region.ball.distance(point) <= region.ball.inner:
        return None
    try:
        runs = [model.run_original(point, optimised)[OUTPUT] for optimised in (False, True)]
    except BadInput:  # onnxruntime's optimiser fails on some valid models
        return None
    for outputs in runs:
        if (
            not np.isfinite(outputs).all()
            or outputs[classes[question.strongest_rival(outputs)]] < outputs[classes[question.label]]
        ):
            return None
    return Verdict("sat", inputs=point.tolist(), outputs=runs[0].tolist(), input_type=model.input_type)


def _keyed(lower: Floats, upper: Floats) -> Floats:
    return np.concatenate([upper, -lower[::-1]])


def _around(sign: int, end: Fraction | float, mean: Fraction, std: Fraction) -> tuple[float, float]:
    """The floats just below and just above sign * (end - mean) / std."""
    exact = sign * (end - mean) / std
    if not abs(exact) < ORDINARY:
        return ORDINARY, math.inf
    nearest = float(exact)
    below = nearest if nearest <= exact else math.nextafter(nearest, -math.inf)
    return below, nearest if nearest >= exact else math.nextafter(nearest, math.inf)
