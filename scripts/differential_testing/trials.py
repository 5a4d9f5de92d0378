"""Ask ggvnn one question whose answer the oracle knows, and judge the reply."""

from __future__ import annotations

import time
import traceback
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.base.source import Source
from ggvnn.solver.queries.query import create
from ggvnn.solver.queries.verdict import Verdict
from ggvnn.thunks.errors import Refusal

from .cases import Case, Relation
from .curved import JUMPS
from .drivers import OUT_OF_TIME, Drivers, Hung
from .oracle import optimum, pole_of
from .settings import Setting

Judgement = Literal["right", "excused", "unknown", "wrong", "disagreed", "crashed", "hung"]
FAILURES = ("wrong", "disagreed", "crashed", "hung")
Style = Literal["apart", "touching", "equal"]

GRID = 64  # an optimum that is a multiple of 1 / GRID, to within the oracle's tolerance, is exactly that


@dataclass(frozen=True)
class Question:
    expected: Literal["sat", "unsat"]
    gap: float  # between the threshold and the optimum, as a share of the range of the property's sums
    style: Style = "apart"

    @property
    def relation(self) -> Relation:
        if self.style == "touching":
            return "weak" if self.expected == "sat" else "strict"
        return "equal" if self.style == "equal" else "mixed"


@dataclass(frozen=True)
class Trial:
    setting: Setting
    question: Question


@dataclass(frozen=True)
class Outcome:
    judgement: Judgement
    detail: str = ""
    seconds: float = 0.0  # of this process's processor time
    result: str = ""  # the verdict, if there was one


class Subject:
    """A case, with all that its trials share."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.onnx = case.net.to_onnx()
        self.lowest, self.highest = optimum(case)
        self.pole = pole_of(case) if case.sampled else "none"
        self._moving = [atom for atom in case.atoms() if atom.kind == "moving"]
        self._spread, self._noise = self._sizes()

    @cached_property
    def styles(self) -> list[Style]:
        """Those for which the answer is known."""
        styles: list[Style] = ["apart"]
        if self.case.sampled:
            return styles
        on_grid = all((GRID * atom.bound).is_integer() for atom in self._moving)
        if on_grid and max(abs(x - self._exact) for x in (self.lowest, self.highest)) < 1e-10:
            styles.append("touching")
        if len(list(self.case.atoms())) == 1 and self._reached - self.highest > 1e-3 * self._spread:
            styles.append("equal")
        return styles

    @property
    def names_hidden(self) -> bool:
        return any(
            0 < tensor < len(self.case.net.steps) for x in self.case.atoms() for tensor, _, _ in x.terms
        )

    def text(self, trial: Trial) -> str:
        return self.case.to_vnnlib(self._threshold(trial), trial.question.relation)

    def ask(self, trial: Trial, drivers: Drivers) -> Outcome:
        start, result = time.process_time(), ""
        files = Source("network.onnx", self.onnx), Source("property.vnnlib", self.text(trial).encode())
        judgement: Judgement
        try:
            verdict = drivers.run(trial.setting, create(*files, **trial.setting.options))
            (judgement, detail), result = self._judge(trial, verdict), verdict.result
        except Hung as hung:
            judgement, detail = "hung", _place(hung)
        except Exception as error:
            judgement, detail = "crashed", f"{type(error).__name__}: {error} {_place(error)}"
            if (
                isinstance(error, BadInput | Refusal)
                and ("runtimes differ" in detail or "padding values must be non-negative" in detail)
                and self.case.net.disputed
            ):
                judgement, detail = "excused", "a window on which runtimes differ"
            elif "no proof can be made" in detail and any(
                x.operator.endswith("Pool") for x in self.case.net.steps
            ):
                judgement, detail = "excused", "a window that proofs do not cover"
        return Outcome(judgement, detail, time.process_time() - start, result)

    def _sizes(self) -> tuple[float, float]:
        """How far the property's sums range, and how far rounding to the network's types moves them."""
        net, points = self.case.net, self.case.samples()
        points = points[np.isfinite(net.run(points)[-1].reshape(len(points), -1)).all(axis=1)]
        exact, rounded = net.run(points), net.run(net.rounded(points))
        size = max(abs(self.highest), *(abs(atom.bound) for atom in self._moving))
        if net.steps[-1].operator != "Gemm":  # a plateau or a difference may be zero all over
            size = max(size, np.abs(exact[-2]).max())
        spread = max(float(np.ptp(atom.excess(exact))) for atom in self._moving)
        noise = max(np.abs(atom.excess(exact) - atom.excess(rounded)).max() for atom in self._moving)
        return float(max(spread, 0.01 * size)) or 1.0, float(noise + np.finfo(net.number_type).eps * size)

    @property
    def _exact(self) -> float:
        return float(np.round(GRID * self.highest) / GRID)

    @cached_property
    def _reached(self) -> float:
        """A high level. If the property is one comparison, each level from the optimum to here is taken."""
        return float(self.case.level(self.case.samples()).max())

    def _threshold(self, trial: Trial) -> float:
        """A witness has to survive rounding, and a proof's margin grows with the distance from the origin."""
        question, case = trial.question, self.case
        if question.style == "touching":
            return self._exact
        if question.expected == "unsat":
            far = np.abs(case.lower).max() / (case.upper - case.lower).max()
            return self.lowest - self._spread * max(question.gap, 1e-10 * far)
        above = self.highest + self._spread * question.gap
        if question.style == "equal":
            return min(above, (self.highest + self._reached) / 2)
        return above + 20 * self._noise * (trial.setting.driver != "blind")

    def _judge(self, trial: Trial, verdict: Verdict) -> tuple[Judgement, str]:
        case, question, threshold = self.case, trial.question, self._threshold(trial)
        if verdict.result == "unknown":
            if trial.setting.driver == "blind":
                return "right", ""
            excuse = self._excuse(question, threshold) or self._limit(trial, verdict.reason)
            return ("excused", excuse) if excuse else ("unknown", verdict.reason)
        if verdict.vacuous and len(self._moving) == 1 and self._on_outputs:
            return "wrong", f"it called the proof vacuous, as {verdict.vacuous}"
        if verdict.result == "unsat" and self.pole == "read":
            return "wrong", "it said unsat, though the network is undefined in the box"
        point = np.array(verdict.inputs)
        if verdict.result == "sat":
            tolerance = 2 * verdict.tolerance + 1e-12 * max(
                np.abs(point).max(), 1
            )  # it may be for half the sum
            outside = np.maximum(case.lower - point, point - case.upper).max()  # as a thin range may need
            whole = point[np.array(case.net.input_types) == "int64"]
            inside = outside <= verdict.tolerance and not (whole % 1).any()
            miss = case.level(point[None], tolerance)[0] - threshold
            if question.style == "equal":
                miss = abs(miss) - tolerance
            if case.sampled and miss > 0:  # rounding may take the file to the other side of a jump
                miss = case.level_of(case.net.run_file(point))[0] - threshold
            if not inside or miss > 4 * self._noise:
                return "wrong", f"its counterexample {point.tolist()} does not meet the property"
            exactly = question.relation == "strict" and not verdict.tolerance
            if exactly and case.level_of(case.net.run_file(point))[0] < threshold:
                return "excused", "the file's own rounding passes a threshold that is touched"
            if case.sampled and question.expected == "unsat":
                return "excused", "a counterexample that the oracle accepts, and that its samples missed"
        if verdict.result != question.expected:
            return "wrong", f"it said {verdict.result}"
        return "right", ""

    def _excuse(self, question: Question, threshold: float) -> str:
        """Why `unknown` is all that the documentation promises, if it is."""
        atom, last = self._moving[0], self.case.net.steps[-1]
        right = atom.bound + threshold
        if question.relation == "strict" and len(self._moving) == 1 and last.operator in ("Relu", "Clip"):
            ends = [float(end) for end in last.constants] or [0.0, np.inf]
            if self._on_outputs and sum(c * ends[c < 0] for *_, c in atom.terms) >= right:
                return ""  # it is beyond the operator's range
        if question.style == "touching":
            return "a threshold that is touched"
        tolerance = 1e-5 * max(abs(right), *(abs(c) for *_, c in atom.terms))
        if (question.style, question.expected) == ("equal", "sat") and 4 * self._noise > tolerance:
            return "the file rounds by more than an equality's tolerance"
        return ""

    def _limit(self, trial: Trial, reason: str) -> str:
        """The same for a case that is only sampled."""
        if "may be undefined" in reason:
            if self.pole != "none":
                return "a pole in the box"
            if trial.setting.options.get("split") == "relu":
                return "a pole that only a split of the inputs could rule out"
        if "depends on a tie" in reason and any(step.operator in JUMPS for step in self.case.net.steps):
            return "a tie, where a proof has to cover both sides of a jump"
        return reason if reason == OUT_OF_TIME else ""

    @property
    def _on_outputs(self) -> bool:
        return all(tensor == len(self.case.net.steps) for atom in self._moving for tensor, _, _ in atom.terms)


def _place(error: BaseException) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name != "hang"]
    return "(in " + " < ".join(f"{frame.name}:{frame.lineno}" for frame in frames[:-5:-1]) + ")"
