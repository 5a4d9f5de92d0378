"""Local robustness: the property that a classifier keeps its class around one input."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from ..solver.base.arrays import Floats
from ..solver.base.source import Source
from ..solver.properties import formula
from ..solver.queries.query import Query
from .classifier import Classifier
from .clock import Clock
from .errors import InputError
from .expressions import Property, inputs, never, outputs
from .result import Result
from .rounding import up
from .session import Session

Range: TypeAlias = tuple[Fraction | float, Fraction | float]  # an end is a float only if it is infinite

ROUNDING = 2.0**-49  # of a sum's terms: what 16 roundings can lose, and no sum here has more than 8
TINY = 2.0**-1000  # what underflow can lose


@dataclass(frozen=True, eq=False)
class Robustness:
    classifier: Classifier
    centre: Floats  # (inputs,): as the user gave it, so perhaps not of the model's input type
    valid: Range
    norm: float
    label: int
    target: int | None = None

    @property
    def rivals(self) -> Sequence[int]:
        others = [k for k in range(len(self.classifier.classes)) if k != self.label]
        return others if self.target is None else [self.target]

    @property
    def claim(self) -> str:
        rival = f"class {self.rivals[0]}" if len(self.rivals) == 1 else "every other class"
        return f"class {self.label} stays ahead of {rival}"

    def strongest_rival(self, outputs: Floats) -> int:
        return max(self.rivals, key=lambda k: outputs[self.classifier.classes[k]])

    def refutation(self, result: Result) -> str:
        assert result.counterexample
        return (
            f"class {self.strongest_rival(result.counterexample.outputs)} catches up with class {self.label}"
        )

    def distance(self, given: Floats) -> float:
        """From the centre to what the model is given, rounded up."""
        scaled, mean = given * self.classifier.std, self.classifier.mean
        lost = ROUNDING * (np.abs(scaled) + np.abs(mean) + np.abs(self.centre)) + TINY
        steps = np.abs(scaled + mean - self.centre) + lost
        longest = steps.max()  # scaled by it, no square overflows
        return float(longest * np.linalg.norm(steps / longest, self.norm) * (1 + len(steps) * ROUNDING))

    def reach(self, epsilon: Fraction, result: Result) -> Fraction:
        """The radius that a result is about. A ball too thin for the input type is refuted from outside."""
        if result.counterexample is None or not result.counterexample.tolerance:
            return epsilon
        return max(epsilon, Fraction(self.distance(result.counterexample.inputs)))

    def caveats(self, proved: Fraction) -> list[str]:
        """Warnings about a proof for this radius."""
        classifier = self.classifier
        wanted = classifier.normalised(self.centre)
        moved = float(np.linalg.norm((classifier.typed(wanted) - wanted) * classifier.std, self.norm))
        beyond = (
            f"rounding to {classifier.model.input_type} moves this input by up to {up(moved, 3)}, "
            "so what the model receives lies outside the radius that is proved"
        )
        return [beyond] * (moved > proved > 0)

    def forbidden(self, epsilon: Fraction) -> Property:
        classifier, x, (low, high) = self.classifier, inputs(len(self.centre)), self.valid
        y = outputs(len(classifier.model.tensors[formula.OUTPUT]))[list(classifier.classes)]
        if classifier.normalises:
            x = x * classifier.exact_std + classifier.exact_mean
        centre = self.centre
        if classifier.has_levels:  # those on the very edge count, wherever rounding has put them
            centre = classifier.normalised(centre) * classifier.std + classifier.mean
            lost = Fraction((ROUNDING * (np.abs(centre) + np.abs(classifier.mean) + float(epsilon))).sum())
            epsilon, low, high = epsilon + lost, low - lost, high + lost
        reach, near = 2 * float(epsilon), x.within(centre, epsilon, self.norm)
        # The range is stated only where it may bind, which keeps the property of an image short.
        # An end gives way to an element that lies on it, and is outside only by rounding.
        if (cut := centre - reach <= float(low)).any() and math.isfinite(low):
            near &= (x[cut] >= np.where(centre <= float(low), centre, np.array(low))[cut]).all()
        if (cut := centre + reach >= float(high)).any() and math.isfinite(high):
            near &= (x[cut] <= np.where(centre >= float(high), centre, np.array(high))[cut]).all()
        return never((y[list(self.rivals)] >= y[self.label]).any(), given=near)

    def query(self, epsilon: Fraction) -> Query:
        text = self.forbidden(epsilon).vnnlib
        return replace(self.classifier.template, property=Source("the robustness property", text.encode()))

    def ask(self, epsilon: Fraction, session: Session, clock: Clock) -> Result:
        result = session.answer(lambda: self.query(epsilon), clock)
        caveats = self.caveats(epsilon) if result.verdict == "unsat" else []
        return replace(result, warnings=(*result.warnings, *caveats))


def checked_epsilons(given: Sequence[Fraction | float]) -> list[Fraction]:
    """Rising. Zero may be among several, as the start of a curve."""
    for epsilon in given:
        if not 0 < float(epsilon) < math.inf and (epsilon or not any(given)):
            raise InputError(f"--epsilon must be a number above 0, not {float(epsilon):g}")
    return sorted({float(epsilon): Fraction(epsilon) for epsilon in sorted(given)}.values())


def around(
    classifier: Classifier, centre: Floats, valid: Range, norm: float, label: int | None, target: int | None
) -> Robustness:
    for flag, chosen in (("--label", label), ("--target", target)):
        if chosen is not None:
            classifier.check_class(chosen, f"{flag} {chosen}")
    if label is None:  # no other class may be certified unasked
        label = classifier.predict(centre)
    if target == label:
        raise InputError(f"--target {target}: that is already the class of this input")
    return Robustness(classifier, centre, valid, norm, label, target)
