"""Ask ggvnn one question whose answer the oracle knows, and judge the reply."""

from __future__ import annotations

import time
import traceback
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ggvnn.solver.base.source import Source
from ggvnn.solver.queries.query import create
from ggvnn.solver.queries.verdict import Verdict

from .cases import Case
from .drivers import Drivers, Hung
from .oracle import optimum
from .settings import Setting

Judgement = Literal["right", "unknown", "wrong", "crashed", "hung"]
FAILURES = ("wrong", "crashed", "hung")


@dataclass(frozen=True)
class Trial:
    setting: Setting
    expected: Literal["sat", "unsat"]
    gap: float  # between the threshold and the optimum, as a share of the range of the property's sums


@dataclass(frozen=True)
class Outcome:
    judgement: Judgement
    detail: str = ""
    seconds: float = 0.0  # of this process's processor time


class Subject:
    """A case, with all that its trials share."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.onnx = case.net.to_onnx()
        self.lowest, self.highest = optimum(case)

    @cached_property
    def _sizes(self) -> tuple[float, float]:
        """How far the property's sums range, and how far rounding to the network's type moves them."""
        case, points = self.case, self.case.samples()
        exact, rounded = case.net.run(points), case.net.run(points.astype(case.net.number_type))
        moving = [atom for atom in case.atoms() if atom.kind == "moving"]
        size = max(abs(self.highest), *(abs(atom.bound) for atom in moving))
        spread = max(float(np.ptp(atom.excess(exact))) for atom in moving)
        noise = max(np.abs(atom.excess(exact) - atom.excess(rounded)).max() for atom in moving)
        return max(spread, 0.01 * size) or 1.0, float(noise + np.finfo(case.net.number_type).eps * size)

    def threshold(self, trial: Trial) -> float:
        """A witness has to survive rounding, and an equality is only met within a tolerance."""
        spread, noise = self._sizes
        equality = any(atom.kind == "equal" for atom in self.case.atoms())
        gap = spread * max(trial.gap, 1e-3 * equality)
        if trial.expected == "unsat":
            return self.lowest - gap
        return self.highest + gap + 20 * noise * (trial.setting.driver != "blind")

    def ask(self, trial: Trial, drivers: Drivers) -> Outcome:
        threshold, start = self.threshold(trial), time.process_time()
        files = (
            Source("network.onnx", self.onnx),
            Source("property.vnnlib", self.case.to_vnnlib(threshold).encode()),
        )
        judgement: Judgement
        try:
            verdict = drivers.run(trial.setting.driver, create(*files, **trial.setting.options))
            judgement, detail = self._judge(trial, threshold, verdict)
        except Hung as hung:
            judgement, detail = "hung", _place(hung)
        except Exception as error:
            judgement, detail = "crashed", f"{type(error).__name__}: {error} {_place(error)}"
        return Outcome(judgement, detail, time.process_time() - start)

    def _judge(self, trial: Trial, threshold: float, verdict: Verdict) -> tuple[Judgement, str]:
        if verdict.result == "unknown":
            return ("right", "") if trial.setting.driver == "blind" else ("unknown", verdict.reason)
        if verdict.result != trial.expected:
            return "wrong", f"it said {verdict.result}"
        if verdict.result == "sat":
            case, point = self.case, np.array(verdict.inputs)
            inside = np.all((case.lower <= point) & (point <= case.upper))
            level = case.level(point[None], tolerance=2 * verdict.tolerance + 1e-12)[
                0
            ]  # it may be for half the sum
            if not inside or level > threshold + self._sizes[1]:
                return "wrong", f"its counterexample {point.tolist()} does not meet the property"
        return "right", ""


def _place(error: BaseException) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name != "hang"]
    return "(in " + " < ".join(f"{frame.name}:{frame.lineno}" for frame in frames[:-5:-1]) + ")"
