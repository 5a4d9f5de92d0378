"""How far to lift the floors next.

The work to lift them grows steeply, and each lift does the last one's again. So a rung is as high as a fixed
share of the time so far will pay for, as in iterative deepening. Ends that cost little take longer steps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats

FIRST_STEP, LONGEST_STEP = 0.5, 0.875  # of the way from a floor to its cutoff
SHARE, LEAST_SECONDS = 0.5, 0.1  # of the time of all earlier rungs, for one
CHEAP = 0.25  # of the most blame


@dataclass
class Ladder:
    """Each array is (ends,)."""

    rung: Floats
    steps: Floats
    blame: Floats  # how often each was open, in samples of the work on this rung
    spent: float = 0.0  # seconds, on this rung
    earlier: float = 0.0

    @staticmethod
    def of(ends: int) -> Ladder:
        return Ladder(np.full(ends, np.inf), np.full(ends, FIRST_STEP), np.zeros(ends))

    def climb(self, floors: Floats, cutoffs: Floats) -> None:
        """Take a new rung if this one is reached, is above a cutoff, or takes too long."""
        allowed, cheap = max(LEAST_SECONDS, SHARE * self.earlier), self.blame < CHEAP * self.blame.max()
        if (self.rung <= cutoffs).all():
            if (floors >= self.rung).all():
                self.steps = np.minimum(self.steps * (1 + (cheap | (self.spent < allowed / 3))), LONGEST_STEP)
            elif self.spent > allowed:
                self.steps = np.where(cheap, self.steps, self.steps / 2)
            else:
                return
        self.earlier, self.spent, self.blame = self.earlier + self.spent, 0.0, 0 * self.blame
        self.rung = np.fmin(floors + self.steps * (cutoffs - floors), cutoffs)  # without a floor, the cutoff
