"""Bound a cell's intermediate neurons again, under its splits and its checks.

Only the runs that meet the checks matter, and as a cell nears its proof they fill less and less of the
relaxation. Narrower bounds give smaller gaps, which narrow the later bounds in turn. Each bound costs a few
passes over the network, so only the neurons whose gaps harm the cell's bound most are bounded again.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats, Mask, distinct
from ..kernel.dual import UNSET, Ascent, Certificates, Objectives, optimise
from .cells import Cells
from .relaxation import Relaxation

ASCENT = Ascent(5, 0.3, 0.8)
COVER = 0.85  # the share of the harm that the chosen neurons do
FEWEST, MOST = 48, 1024  # neurons to choose
REMEMBERED = 2**24  # parameters


class Tightener:
    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, self._depth = relaxation, relaxation.depth[relaxation.plan.tracked]
        # Cells that follow each other are alike, so each objective starts from where it last ended.
        tracked = len(self._depth)
        self._theta = np.full((min(2 * tracked, 1 + REMEMBERED // tracked), tracked), UNSET)

    def tighten(self, cells: Cells, lam: Floats) -> None:
        """Narrow the bounds in place, layer by layer. A cell whose bounds cross is empty."""
        plan, trail = self.relaxation.plan, self.relaxation.trail
        chosen_cell, chosen_slot = np.nonzero(self._harmful(cells, lam))
        for depth in distinct(self._depth[chosen_slot]):
            now = (self._depth[chosen_slot] == depth) & cells.inhabited()[chosen_cell]
            cell, slot = chosen_cell[now], chosen_slot[now]
            side = np.tile([0, 1], len(cell))
            width = (cells.upper[cell, slot] - cells.lower[cell, slot]).repeat(2)
            objectives = Objectives(
                cell=cell.repeat(2),
                target=plan.tracked[slot].repeat(2),
                sign=1.0 - 2 * side,
                row=(2 * slot.repeat(2) + side) % len(self._theta),
                scale=width,
                goal=width + np.inf,
            )
            state = cells.lower, cells.upper, cells.imposed, self._theta
            certificates = Certificates.blank(plan, objectives) if trail else None
            bound = optimise(plan, *state, objectives, ASCENT, (), certificates).bound
            if trail and certificates:
                narrows = bound > np.c_[cells.lower[cell, slot], -cells.upper[cell, slot]].ravel()
                cells.name[objectives.cell] = trail.bound(cells.name[objectives.cell], certificates, narrows)
            cells.lower[cell, slot] = np.maximum(cells.lower[cell, slot], bound[::2])
            cells.upper[cell, slot] = np.minimum(cells.upper[cell, slot], -bound[1::2])

    def _harmful(self, cells: Cells, lam: Floats) -> Mask:
        harm = np.nan_to_num(
            self.relaxation.tracked.leaning(lam) * self.relaxation.tracked.gap(cells.lower, cells.upper)
        )
        ranked = -np.sort(-harm, axis=1)
        total = ranked.cumsum(axis=1)
        last = np.clip((total < COVER * total[:, -1:]).sum(axis=1), min(FEWEST, harm.shape[1]) - 1, MOST)
        return (harm >= ranked[np.arange(len(cells)), last, None]) & (harm > 0)
