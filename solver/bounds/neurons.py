"""Branch and bound on neurons, depth first, many cells at a time.

A cell is closed by an optimised certificate, or by tightening its bounds until they cross, or else split.
One with nothing left to split is a linear program, which makes the search complete.
"""

from __future__ import annotations

import time
from functools import lru_cache

import numpy as np

from ..base.arrays import Floats, Indices, Mask
from ..kernel.dual import LANES, Advice, Ascent, Solution
from ..search.polarity import polarity
from .branching import best_halves, by_estimate, by_polarity
from .cells import Cells, Stack, cell_floors, try_to_close, without_crossed
from .programs import Programs
from .relaxation import Relaxation
from .stage import Context, News, Table
from .tightening import Tightener

FIRST_ASCENT = Ascent(60, 0.2, 0.95)  # for cells that have no parent to start from
ASCENT = Ascent(20, 0.2, 0.9)
LONG_ASCENT = Ascent(150, 0.2, 0.975)  # with many multipliers at once, a short one may stand still
LONG_SHARE, PAYING = 0.04, 0.1  # it gets this share of the time, and more while it closes this share of cells
LONG_DELAY = 0.03  # seconds before the first
STEP_WORK = 6e8  # cells times unstable neurons times weights: a few tenths of a second

# Once glibc has freed a block this large, it keeps smaller ones instead of mapping each step's arrays anew.
np.empty(30 << 20, np.uint8)


_tightener = lru_cache(maxsize=1)(Tightener)  # what it remembers also serves a worker's next solve


class NeuronSearch:
    divisible = True

    def __init__(
        self, relaxation: Relaxation, context: Context, cells: Table | None = None, share: float = 1.0
    ) -> None:
        self.relaxation, self.context = relaxation, context
        self.stack = Stack(Cells(**cells) if cells else Cells.of(relaxation, share))
        self.ascent = ASCENT if cells else FIRST_ASCENT
        self.at_once = int(
            np.clip(STEP_WORK / (1 + relaxation.unstable.sum() * relaxation.network.weights), 2, LANES // 2)
        )
        self.tightener, self.programs = _tightener(relaxation), Programs(relaxation, context.attack)
        self._long_due = time.perf_counter() + LONG_DELAY

    def open_cells(self) -> Table:
        return vars(self.stack.all())

    def floors(self, wanted: Mask) -> Floats:
        return cell_floors(self.relaxation, self.stack.all(), wanted)

    def restart(self, cells: Table) -> None:
        own = Cells(**{name: rows.copy() for name, rows in cells.items() if name != "floors"})
        relaxation, checks = self.relaxation, slice(-self.relaxation.plan.checks, None)
        held = own.imposed[:, checks] != 0
        own.lower[:, checks] = np.maximum(relaxation.lower[checks], np.where(held, cells["floors"], -np.inf))
        own.upper[:, checks] = np.where(held, 0.0, relaxation.upper[checks])
        self.stack = Stack(own)

    def advance(self, widest: bool = False) -> News:
        if widest:
            self.stack.widest_last()
        relaxation, attack = self.relaxation, self.context.attack
        cells, solution = self._still_open(self.stack.pop(self.at_once), self.ascent, ["lam"])
        self.ascent = ASCENT
        self.tightener.tighten(cells, solution.lam)
        cells = without_crossed(relaxation, cells)
        advice: list[Advice] = ["lam", "point"] if attack.is_due(relaxation) else ["lam"]
        cells, solution = self._still_open(cells, ASCENT, advice)
        if len(cells) and (began := time.perf_counter()) >= self._long_due:
            before, (cells, solution) = len(cells), self._still_open(cells, LONG_ASCENT, advice)
            if len(cells) > (1 - PAYING) * before:
                self._long_due = began + (time.perf_counter() - began) / LONG_SHARE
        if len(solution.point):
            attack.round(relaxation, solution.point[np.argsort(solution.bound)])
        gap = relaxation.tracked.gap(cells.lower, cells.upper)
        linear = gap.max(axis=1, initial=0.0) == 0
        still_open = ~self.programs.refute(cells, linear)
        if (split := still_open & ~linear).any():
            self._branch(cells[split], solution.bound[split], solution.lam[split], gap[split])
        if (waiting := still_open & linear).any():
            self.stack.push(cells[waiting])
        return News(exhausted=not self.stack)

    def _still_open(self, cells: Cells, ascent: Ascent, advice: list[Advice]) -> tuple[Cells, Solution]:
        solution = try_to_close(self.relaxation, cells, ascent, advice)
        kept = ~(solution.bound > 0)
        return cells[kept], Solution(*(rows[kept] if len(rows) else rows for rows in vars(solution).values()))

    def _branch(self, cells: Cells, bound: Floats, lam: Floats, gap: Floats) -> None:
        relaxation, strategy = self.relaxation, self.context.strategy
        cells.scale[:] = np.maximum((np.abs(lam) * gap).sum(axis=1), -bound)
        if strategy.branching == "polarity" and not relaxation.tracked.phaseless:
            candidates = by_polarity(cells, gap, strategy.polarity_candidates)
        else:
            candidates = by_estimate(gap, relaxation.tracked.leaning(lam), lam)
        children, slots, bounds = best_halves(relaxation, cells, bound, lam, candidates)
        promise = _wider_phase(cells, slots) if strategy.direction == "polarity" else -bounds
        order = np.argsort(promise, kind="stable")
        self.stack.push(children[order[~(bounds[order] > 0)]])


def _wider_phase(cells: Cells, slots: Indices) -> Floats:
    """For each half, a number that is larger if it has the wider range."""
    each = np.arange(len(cells))
    return np.outer(polarity(cells.lower[each, slots], cells.upper[each, slots]), [1, -1]).ravel()
