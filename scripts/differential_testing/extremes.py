"""Hold `ggvnn.bounds` against the oracle's least and greatest values."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import ggvnn
from ggvnn.solver.extremes.incumbents import Incumbents

from .calling import call
from .cases import Atom, Case
from .drivers import BRIEF_SECONDS, LONGEST, OUT_OF_TIME, Drivers, Hung
from .generate import FACTORS, FAMILIES, FOR_BALLS, generate, with_ball
from .networks import Array
from .oracle import pole_of
from .stated import Variables
from .trials import Asked, Outcome, Subject, Trial

SUMS = 2  # that one call bounds


class Extremes(Asked):
    """Without `sums`, every output is bounded, and the region is a file that also constrains an output."""

    def __init__(self, case: Case, sums: Sequence[Atom] = ()) -> None:
        self.case, self.sums, last = case, sums, len(case.net.steps)
        outputs = [Atom(((last, i, 1.0),), 0.0) for i in range(np.prod(case.net.shapes()[-1]))]
        self.goals = [goal for atom in sums or outputs for goal in (atom, _negated(atom))]
        self._defined = not case.sampled or pole_of(case) == "none"
        # Each end is a least value, so a maximum is that of the negated sum.
        cases = (replace(case, clauses=(*case.region, ((goal,),))) for goal in self.goals)
        self.ends = list(map(Subject, cases)) if self._defined else []

    def suits(self, trial: Trial) -> bool:
        return self._defined

    def gap(self, trial: Trial) -> float:
        """One that rounding cannot keep open."""
        noise = 20 * (trial.setting.driver != "blind")
        return max(end.room(trial.question.gap) + noise * end.noise for end in self.ends)

    def bounds(self, trial: Trial) -> ggvnn.Bounds:
        setting, gap, variables = trial.setting, self.gap(trial), Variables.of(self.case)
        blind = setting.driver == "blind"
        options = {"gap": gap, "timeout": 2 * BRIEF_SECONDS if blind or setting.brief else LONGEST}
        with tempfile.TemporaryDirectory() as folder, _misled(2 * gap) if blind else nullcontext():
            asked: tuple[Any, ...]
            if self.sums:
                units = zip(np.eye(len(self.sums)), self.sums, strict=True)
                first, *others = (unit * (variables.sum(atom) - atom.bound) for unit, atom in units)
                asked = variables.region(self.case, self.case.region), sum(others, first)
            else:
                asked = (Path(folder, "region.vnnlib"),)
                asked[0].write_text(self.ends[0].case.to_vnnlib(0.0))
            # A blind solve would never find the input in the region that the search starts from.
            seeing = replace(setting, driver="plain") if blind else setting
            return call(seeing, ggvnn.bounds, self.ends[0].onnx, *asked, **options)

    def _answer(self, trial: Trial, drivers: Drivers) -> Outcome:
        found = self.bounds(trial)
        if found.result == "empty":
            return Outcome("wrong", f"it called the region empty, as {found.reason}")
        if len(found.lower):  # or else the time ran out before the files were read
            certified = np.c_[found.lower, -found.upper].ravel()
            reached = np.c_[found.lowest, -found.highest].ravel()
            points = np.stack([found.lowest_at, found.highest_at], axis=1).reshape(len(reached), -1)
            for number, own in enumerate(zip(self.ends, certified, reached, points, strict=True)):
                if fault := _fault(*own, found.tolerance):
                    return Outcome(
                        "wrong", f"at the {('minimum', 'maximum')[number % 2]} {number // 2}, {fault}"
                    )
            if found.result == "bounded" and not (reached - certified <= self.gap(trial)).all():
                return Outcome(
                    "wrong", f"it left a gap of {(reached - certified).max()}, and called it closed"
                )
        if found.result == "bounded" or trial.setting.driver == "blind":
            return Outcome("right")
        if found.result == "unknown":
            if "both sides of a jump" in found.reason and self.case.sampled:
                return Outcome("excused", "a tie, where a proof has to cover both sides of a jump")
            return Outcome("unknown", found.reason)
        if not trial.setting.brief:
            raise Hung
        return Outcome("excused", OUT_OF_TIME)


def of_outputs(seed: int) -> Extremes:
    return Extremes(_case(seed))


def of_sums(seed: int) -> Extremes:
    """Each has a constant, and may have an input among its terms."""
    case, random = _case(seed), np.random.default_rng([seed, 3])
    last, outputs = len(case.net.steps), np.prod(case.net.shapes()[-1])
    places = [(0, int(np.argmax(case.upper - case.lower))), *((last, i) for i in range(outputs))]

    def drawn() -> Atom:
        chosen = random.permutation(len(places))[: random.integers(2, 4)]
        return Atom(tuple((*places[k], float(random.choice(FACTORS))) for k in chosen), random.normal())

    return Extremes(case, [drawn() for _ in range(SUMS)])


def _case(seed: int) -> Case:
    """One region in three is a ball."""
    if seed % 3:
        return generate(seed - seed // 3, FAMILIES, on_outputs=True)
    return with_ball(generate(seed, FOR_BALLS, on_outputs=True), np.random.default_rng([seed, 3]))


def _negated(atom: Atom) -> Atom:
    return Atom(tuple((t, i, -c) for t, i, c in atom.terms), -atom.bound)


def _fault(end: Subject, certified: float, reached: float, point: Array, tolerance: float) -> str:
    """What is false of a least value, if anything is."""
    if not certified <= end.highest + end.room(1e-9):
        return f"it certified {certified}, beyond the true {end.highest}"
    if np.isnan(reached):
        return ""
    case, point = end.case, point.astype(float)
    (((goal,),),) = case.clauses[-1:]
    if not end.admits(point, tolerance) or end.level(point, tolerance) == np.inf:
        return f"its input {point.tolist()} lies outside the region"
    if not abs((value := goal.excess(case.net.run_file(point))[0]) - reached) <= 4 * end.noise:
        return f"its input gives {value}, and not {reached}"
    if not (case.sampled or tolerance) and reached < end.lowest - 20 * end.noise - end.room(1e-9):
        return f"it reached {reached}, beyond the true {end.lowest}"
    return ""


@contextmanager
def _misled(worse: float) -> Iterator[None]:
    """Every input seems worse than it is, so the search sets out to prove bounds that are false."""
    honest = Incumbents._evaluate

    def evaluate(incumbents: Incumbents, points: Array, tolerance: float) -> tuple[Array, Array]:
        values, inside = honest(incumbents, points, tolerance)
        return values + worse, inside

    with patch.object(Incumbents, "_evaluate", evaluate):
        yield
