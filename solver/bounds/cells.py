"""Cells of a search that branches on neurons, in batches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Indices, Mask
from ..kernel.dual import CLOSING, UNSET, Ascent, Objectives, Solution, optimise
from .task import Task


@dataclass(frozen=True)
class Cells:
    """Each array but `share` is (cells, tracked neurons). A cell imposes the checks of one disjunct."""

    lower: Floats
    upper: Floats
    imposed: Indices  # int8: 1 where the lower bound is a constraint, -1 where the upper is
    theta: Floats  # float32: the parameters of its best certificate so far
    share: Floats

    def __len__(self) -> int:
        return len(self.share)

    def __getitem__(self, which: slice | Indices | Mask) -> Cells:
        return Cells(*(array[which] for array in vars(self).values()))

    @staticmethod
    def joined(batches: Sequence[Cells]) -> Cells:
        return Cells(*(np.concatenate(arrays) for arrays in zip(*(vars(x).values() for x in batches), strict=True)))

    @staticmethod
    def of(task: Task) -> Cells:
        """One for each disjunct."""
        tracked, checks, count = task.plan.tracked, task.plan.checks, len(task.members)
        lower, upper, imposed = (np.tile(x[tracked], (count, 1)) for x in (task.lower, task.upper, task.imposed))
        upper[:, -checks:][task.members] = 0.0
        imposed[:, -checks:][task.members] = -1
        return Cells(lower, upper, imposed, np.full(lower.shape, UNSET), np.full(count, 1 / count))


def curved(task: Task, cells: Cells) -> Mask:
    """(cells, tracked): the neurons that are still worth splitting."""
    network, tracked = task.network, task.plan.tracked
    bent = (cells.lower < 0) & (cells.upper > 0) & (network.slope[tracked] != 1)
    if not network.smooth.any():
        return bent
    return np.where(network.smooth[tracked], cells.upper - cells.lower > 1e-6 * (1 + np.abs(cells.upper)), bent)


def try_to_close(task: Task, cells: Cells, scale: float, ascent: Ascent, advise: bool = False) -> Solution:
    """Improve each cell's certificate in place. Those whose bound comes out above zero are empty."""
    each, zeros = np.arange(len(cells)), np.zeros(len(cells))
    objectives = Objectives(each, np.full(len(cells), CLOSING), zeros, each, zeros + scale, zeros)
    return optimise(task.plan, cells.lower, cells.upper, cells.imposed, cells.theta, objectives, ascent, advise)
