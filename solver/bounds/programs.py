"""When to put a cell to a linear program.

A linear cell always needs one. For the others an LP can only prove what gradient ascent would reach in the
end, but on badly conditioned networks that end is far off. So it gets a small share of the time, and more for
as long as it closes cells.
"""

from __future__ import annotations

import time

import numpy as np

from ..base.arrays import Mask
from .attack import Attack
from .cells import Cells
from .relaxation import Relaxation

SHARE = 0.02  # of the time, for programs that close nothing
DELAY = 0.1  # seconds before the first that is not needed
MOST_WEIGHTS = 200_000  # in a network for which a program is quick enough to try
SECONDS = 10.0  # for each one


class Programs:
    def __init__(self, relaxation: Relaxation, attack: Attack) -> None:
        self.relaxation, self.attack = relaxation, attack
        self._due = time.perf_counter() + (DELAY if relaxation.network.weights <= MOST_WEIGHTS else np.inf)

    def decide(self, cells: Cells, linear: Mask) -> Mask:
        """The cells that a program has refuted, or has made moot by finding a witness."""
        decided = np.zeros(len(cells), bool)
        for i in np.argsort(cells.share):
            began = time.perf_counter()
            if linear[i] or began >= self._due:
                decided[i] = self.attack.witness is not None or self._solve(cells, i)
                if not decided[i]:
                    self._due = max(self._due, began + (time.perf_counter() - began) / SHARE)
        return decided

    def _solve(self, cells: Cells, i: int) -> bool:
        from ..search.lp import decide

        relaxation, plan = self.relaxation, self.relaxation.plan
        lower, upper = relaxation.lower.copy(), relaxation.upper.copy()
        lower[plan.tracked], upper[plan.tracked] = cells.lower[i], cells.upper[i]
        checks = plan.tracked[-plan.checks :][cells.imposed[i, -plan.checks :] != 0]
        outcome = decide(relaxation.network, lower, upper, checks, SECONDS)
        if not outcome.refuted and outcome.point is not None:
            self.attack.offer(relaxation, outcome.point)
        return outcome.refuted or self.attack.witness is not None
