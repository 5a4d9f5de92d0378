"""Ask ggvnn one question whose answer the oracle knows, and judge the reply."""

from __future__ import annotations

import time
import traceback
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ggvnn import InputError
from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.base.source import Source
from ggvnn.solver.queries.query import create
from ggvnn.solver.queries.verdict import Verdict
from ggvnn.thunks.errors import Refusal

from .cases import Case, Relation
from .curved import JUMPS
from .drivers import OUT_OF_TIME, Drivers, Hung
from .networks import Array
from .oracle import Undecided, optimum, pole_of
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


class Asked(ABC):
    """A network, and the oracle's knowledge of one kind of question about it."""

    case: Case

    @cached_property
    def styles(self) -> list[Style]:
        """Those for which the answer is known."""
        return ["apart"]

    def suits(self, trial: Trial) -> bool:
        return True

    def ask(self, trial: Trial, drivers: Drivers) -> Outcome:
        start = time.process_time()
        try:
            outcome = self._answer(trial, drivers)
        except Undecided:
            raise
        except Hung as hung:
            outcome = Outcome("hung", _place(hung))
        except Exception as error:
            outcome = self._failure(error)
        return replace(outcome, seconds=time.process_time() - start)

    @abstractmethod
    def _answer(self, trial: Trial, drivers: Drivers) -> Outcome: ...

    def _failure(self, error: Exception) -> Outcome:
        detail, net = f"{type(error).__name__}: {error} {_place(error)}", self.case.net
        if (
            isinstance(error, BadInput | Refusal | InputError)
            and ("runtimes differ" in detail or "padding values must be non-negative" in detail)
            and net.disputed
        ):
            return Outcome("excused", "a window on which runtimes differ")
        if "no proof can be made" in detail and any(x.operator.endswith("Pool") for x in net.steps):
            return Outcome("excused", "a window that proofs do not cover")
        return Outcome("crashed", detail)


class Subject(Asked):
    """A case, asked as a property, with all that its trials share."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.onnx = case.net.to_onnx()
        self.lowest, self.highest = optimum(case)
        self.pole = pole_of(case) if case.sampled else "none"
        self._moving = [atom for atom in case.atoms() if atom.kind == "moving"]
        self._spread, self.noise = self._sizes()

    @cached_property
    def styles(self) -> list[Style]:
        styles: list[Style] = ["apart"]
        if self.case.sampled:
            return styles
        on_grid = all((GRID * atom.bound).is_integer() for atom in self._moving)
        ends = GRID * np.r_[self.case.lower, self.case.upper]
        on_grid &= all(x == 0 or x > 1e-8 for x in abs(ends - ends.round()))  # an ulp short touches nothing
        if on_grid and max(abs(x - self._exact) for x in (self.lowest, self.highest)) < 1e-10:
            styles.append("touching")
        if len(list(self.case.atoms())) == 1 and self._reached - self.highest > 1e-3 * self._spread:
            styles.append("equal")
        return styles

    def suits(self, trial: Trial) -> bool:
        case = self.case
        hidden = any(0 < tensor < len(case.net.steps) for x in case.atoms() for tensor, _, _ in x.terms)
        if trial.setting.proof:
            return not (case.sampled or hidden)
        return not (trial.setting.reluplex and (case.sampled or case.net.smooth))

    def room(self, gap: float) -> float:
        """That share of the sums' range, or more far from the origin, where the margin of a proof is wide."""
        far = np.abs(self.case.lower).max() / (self.case.upper - self.case.lower).max()
        return self._spread * max(gap, 1e-10 * far)

    def admits(self, point: Array, tolerance: float) -> bool:
        """Whether an input of ggvnn's lies in the box, or as near as it says that a thin range needs."""
        outside = np.maximum(self.case.lower - point, point - self.case.upper).max()
        whole = point[np.array(self.case.net.input_types) == "int64"]
        return bool(outside <= tolerance and not (whole % 1).any())

    def level(self, point: Array, tolerance: float) -> float:
        return float(self.case.level(point[None], _allowed(point, tolerance))[0])

    def text(self, trial: Trial) -> str:
        return self.case.to_vnnlib(self._threshold(trial), trial.question.relation)

    def _answer(self, trial: Trial, drivers: Drivers) -> Outcome:
        verdict = self._verdict(trial, drivers)
        return Outcome(*self._judge(trial, verdict), result=verdict.result)

    def _verdict(self, trial: Trial, drivers: Drivers) -> Verdict:
        files = Source("network.onnx", self.onnx), Source("property.vnnlib", self.text(trial).encode())
        return drivers.run(trial.setting, create(*files, **trial.setting.options))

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
        """A witness has to survive rounding."""
        question = trial.question
        if question.style == "touching":
            return self._exact
        if question.expected == "unsat":
            return self.lowest - self.room(question.gap)
        above = self.highest + self._spread * question.gap
        if question.style == "equal":
            return min(above, (self.highest + self._reached) / 2)
        return above + 20 * self.noise * (trial.setting.driver != "blind")

    def _judge(self, trial: Trial, verdict: Verdict) -> tuple[Judgement, str]:
        case, question, threshold = self.case, trial.question, self._threshold(trial)
        if verdict.result == "unknown":
            if trial.setting.driver == "blind":
                return "right", verdict.reason
            excuse = self._excuse(question, threshold) or self._limit(trial, verdict.reason)
            return ("excused", excuse) if excuse else ("unknown", verdict.reason)
        if verdict.vacuous and len(self._moving) == 1 and self._on_outputs:
            return "wrong", f"it called the proof vacuous, as {verdict.vacuous}"
        if verdict.result == "unsat" and self.pole == "read":
            return "wrong", "it said unsat, though the network is undefined in the box"
        point = np.array(verdict.inputs)
        if verdict.result == "sat":
            miss = self.level(point, verdict.tolerance) - threshold
            if question.style == "equal":
                miss = abs(miss) - _allowed(point, verdict.tolerance)
            if case.sampled and miss > 0:  # rounding may take the file to the other side of a jump
                miss = case.level_of(case.net.run_file(point))[0] - threshold
            if not self.admits(point, verdict.tolerance) or miss > 4 * self.noise:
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
        if (question.style, question.expected) == ("equal", "sat") and 4 * self.noise > tolerance:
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


def _allowed(point: Array, tolerance: float) -> float:
    """By how much a sum may miss. The tolerance may be for half of it."""
    return 2 * tolerance + 1e-12 * max(np.abs(point).max(), 1)


def _place(error: BaseException) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name != "hang"]
    return "(in " + " < ".join(f"{frame.name}:{frame.lineno}" for frame in frames[:-5:-1]) + ")"
