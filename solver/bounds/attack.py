"""Look for a witness by projected gradient descent (Madry et al., 2018), beside the search for a proof.

Each start aims at one disjunct. Starts come from the search, which knows where the bounds are weakest, and
from chance. The attack gets a fixed share of the time, so a proof pays little for it.
"""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..kernel.descent import descend
from ..kernel.dual import LANES, Ascent
from ..network import Network
from ..region import Region
from ..witness import best_witness
from .task import Task

SHARE = 0.05  # of the time
PACES = (Ascent(25, 0.25, 0.85), Ascent(25, 0.03, 0.85), Ascent(80, 0.15, 0.95))  # taken in turn
POLISH = Ascent(20, 0.02, 0.7)


@dataclass
class Attack:
    network: Network  # the whole one, with the region's layers
    region: Region
    random: np.random.Generator
    witness: Floats | None = None
    _rounds: int = 0
    _next_round: float = 0.0

    def is_due(self) -> bool:
        return time.perf_counter() >= self._next_round

    def round(self, task: Task, hints: Floats | None = None) -> None:
        """Descend from the hints, (points, task's inputs), and from random starts."""
        began = time.perf_counter()
        lower, upper = task.box
        count = LANES * min(-(-len(task.members) // LANES), 8)
        # Stretched and clipped, so that faces and corners, where witnesses like to be, get their share.
        stretch = self.random.choice([0.5, 1.0, 2.0, 8.0], (count, 1))
        starts = lower + (upper - lower) * np.clip(0.5 + stretch * (self.random.random((count, len(lower))) - 0.5), 0, 1)
        if hints is not None:
            starts[: min(len(hints), count // 2)] = hints[: count // 2]
        aims = (self.random.integers(len(task.members)) + np.arange(count)) % len(task.members)
        points, excess = descend(task.plan, starts, task.members[aims], PACES[self._rounds % len(PACES)])
        if excess.min() <= max(self.region.allowance.max(), 0):
            self.offer(task, points[excess.argmin()])
        self._rounds += 1
        self._next_round = began + (time.perf_counter() - began) / SHARE

    def offer(self, task: Task, point: Floats) -> None:
        """Keep this point, or one near it with more room, if it is a witness."""
        polished, _ = descend(task.plan, point[None], task.members[[_nearest(task, point)]], POLISH)
        whole = np.tile((self.region.lower + self.region.upper) / 2, (2, 1))
        whole[:, task.origin[: task.network.inputs]] = polished[0], point
        if (witness := best_witness(self.network, self.region, whole)) is not None:
            self.witness = witness


def _nearest(task: Task, point: Floats) -> int:
    """The disjunct that the point comes nearest to meeting."""
    checks = task.network.evaluate(point[None])[0, -task.plan.checks :]
    return int(np.where(task.members, checks, -np.inf).max(axis=1).argmin())
