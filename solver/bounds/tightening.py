"""Bound each cell's intermediate neurons again, under its splits and its checks.

In a deep network a relaxation's gap widens the next layer's bounds, and so their gaps, layer after layer.
Undoing that after each split matters more than the split itself. The same passes show which gaps the
final bound really depends on, which makes a far better branching rule there than the final bound's own
coefficients.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices
from ..kernel.dual import UNSET, Ascent, Objectives, optimise
from .cells import Cells, chord_weights, gaps
from .task import Task

ASCENT = Ascent(8, 0.2, 0.9)
MULTIPLIER_STEP = 2.0  # in widths of the neuron being bounded


class Pass(NamedTuple):
    """One layer's objectives: the lower and then the upper bound of each (cell, slot)."""

    cell: Indices
    slot: Indices
    lam: Floats  # (2 * len(cell), tracked)


class Tightener:
    def __init__(self, task: Task) -> None:
        self.task, depth = task, task.depth[task.plan.tracked]
        self._layers = [np.flatnonzero(depth == k) for k in np.unique(depth)[:-1]]
        # Cells that follow each other are alike, so each objective starts from where it last ended.
        self._theta = np.full((2 * len(depth), len(depth)), UNSET)

    def tighten(self, cells: Cells) -> list[Pass]:
        """Narrow the bounds in place. A cell whose bounds cross is empty."""
        passes, curved = [], gaps(self.task, cells.lower, cells.upper) > 0
        for slots in self._layers:
            cell, position = np.nonzero(curved[:, slots] & (cells.lower <= cells.upper).all(axis=1)[:, None])
            slot = slots[position]
            side, width = np.tile([0, 1], len(cell)), (cells.upper - cells.lower)[cell, slot].repeat(2)
            objectives = Objectives(
                cell=cell.repeat(2),
                target=self.task.plan.tracked[slot].repeat(2),
                sign=1.0 - 2 * side,
                row=2 * slot.repeat(2) + side,
                scale=MULTIPLIER_STEP * width,
                goal=width + np.inf,
            )
            state = cells.lower, cells.upper, cells.imposed, self._theta
            solution = optimise(self.task.plan, *state, objectives, ASCENT, advice=["lam"])
            cells.lower[cell, slot] = np.maximum(cells.lower[cell, slot], solution.bound[::2])
            cells.upper[cell, slot] = np.minimum(cells.upper[cell, slot], -solution.bound[1::2])
            passes.append(Pass(cell, slot, solution.lam))
        return passes

    def total_weights(self, cells: Cells, passes: list[Pass], weights: Floats) -> Floats:
        """`weights`, from the final bound, plus what each chord contributes through later neurons' bounds."""
        weights = np.array(weights, np.float32)
        lower, upper = np.minimum(cells.lower, 0), np.maximum(cells.upper, 0)
        # How a bend's gap, -lower * upper / (upper - lower), grows with each of its bounds.
        growth = (np.stack([upper, lower], axis=2) / (upper - lower + 1e-300)[:, :, None]) ** 2
        for (cell, slot, lam), slots in zip(passes[::-1], self._layers[::-1], strict=True):
            pull = (weights[cell, slot, None] * growth[cell, slot]).ravel()
            owner = cell.repeat(2) == np.arange(len(cells))[:, None]
            earlier = slice(0, slots[0])
            weights[:, earlier] += (owner * pull).astype(np.float32) @ chord_weights(self.task, lam)[
                :, earlier
            ]
        return weights
