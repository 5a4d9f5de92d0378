"""Branch and bound on neurons, depth first, over batches of cells.

A cell is closed by an optimised certificate, or by tightening its bounds until they cross, or else split.
One with nothing left to split is a linear program, which makes the search complete.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Indices
from ..kernel.dual import LANES, Advice, Ascent, Solution
from ..polarity import polarity
from .branching import best_halves, by_estimate, by_polarity
from .cells import Cells, Stack, chord_weights, gaps, try_to_close
from .programs import Programs
from .search import Context, News, Table
from .task import Task
from .tightening import Tightener

FIRST_ASCENT = Ascent(60, 0.2, 0.95)  # for cells that have no parent to start from
ASCENT = Ascent(20, 0.2, 0.9)
BATCH_WORK = 6e8  # cells times curved neurons times weights: a few tenths of a second

# Once glibc has freed a block this large, it keeps smaller ones instead of mapping each batch's arrays anew.
np.empty(30 << 20, np.uint8)


class NeuronSearch:
    divisible = True

    def __init__(self, task: Task, context: Context, cells: Table | None = None, share: float = 1.0) -> None:
        self.task, self.context = task, context
        self.stack = Stack(Cells(**cells) if cells else Cells.of(task, share))
        self.ascent = ASCENT if cells else FIRST_ASCENT
        self.batch = int(np.clip(BATCH_WORK / (1 + task.curved.sum() * task.network.weights), 2, LANES // 2))
        self.tightener, self.programs = Tightener(task), Programs(task, context.attack)

    def open_cells(self) -> Table:
        return vars(self.stack.all())

    def advance(self) -> News:
        task, attack = self.task, self.context.attack
        cells, solution = self._still_open(self.stack.pop(self.batch), ["lam"])
        self.ascent = ASCENT
        self.tightener.tighten(cells, solution.lam)
        cells = cells[cells.inhabited()]
        cells, solution = self._still_open(cells, ["lam", "point"] if attack.is_due() else ["lam"])
        if len(solution.point):
            attack.round(task, solution.point[np.argsort(solution.bound)])
        gap = gaps(task, cells.lower, cells.upper)
        linear = gap.max(axis=1, initial=0.0) == 0
        decided = self.programs.decide(cells, linear)
        if (split := ~decided & ~linear).any():
            self._branch(cells[split], solution.bound[split], solution.lam[split], gap[split])
        return News(exhausted=not self.stack, undecided=int((linear & ~decided).sum()))

    def _still_open(self, cells: Cells, advice: list[Advice]) -> tuple[Cells, Solution]:
        solution = try_to_close(self.task, cells, self.ascent, advice)
        kept = ~(solution.bound > 0)
        return cells[kept], Solution(*(rows[kept] if len(rows) else rows for rows in vars(solution).values()))

    def _branch(self, cells: Cells, bound: Floats, lam: Floats, gap: Floats) -> None:
        task, strategy = self.task, self.context.strategy
        cells.scale[:] = np.maximum((np.abs(lam) * gap).sum(axis=1), -bound)
        if strategy.branching == "polarity" and not task.network.smooth.any():
            candidates = by_polarity(cells, gap, strategy.polarity_candidates)
        else:
            candidates = by_estimate(gap, chord_weights(task, lam), lam)
        children, slots, bounds = best_halves(task, cells, bound, lam, candidates)
        promise = _wider_phase(cells, slots) if strategy.direction == "polarity" else -bounds
        order = np.argsort(promise, kind="stable")
        self.stack.push(children[order[~(bounds[order] > 0)]])


def _wider_phase(cells: Cells, slots: Indices) -> Floats:
    """For each half, a number that is larger if it has the wider range."""
    each = np.arange(len(cells))
    return np.outer(polarity(cells.lower[each, slots], cells.upper[each, slots]), [1, -1]).ravel()
