"""Branch and bound on neurons, depth first, over batches of cells.

A cell is closed by an optimised certificate, or else split. One with nothing left to split is a linear
program, which makes the search complete.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Indices
from ..kernel.dual import LANES, Ascent
from ..polarity import polarity
from .branching import best_halves, by_estimate, by_polarity
from .cells import Cells, Stack, chord_weights, gaps, try_to_close
from .search import Context, News, Table
from .task import Task
from .tightening import Tightener

FIRST_ASCENT = Ascent(60, 0.2, 0.95)  # for cells that have no parent to start from
ASCENT = Ascent(12, 0.2, 0.88)
CANDIDATES = 4
BATCH_WORK = 2_000_000  # weights times cells: enough to hide Python's cost for a batch
LP_SECONDS = 10.0
# Tightening every cell costs a pass for each curved neuron, which pays only in deep and narrow networks.
DEEP, NARROW, TIGHTENED_BATCH = 5, 500, 8

# Once glibc has freed a block this large, it keeps smaller ones instead of mapping each batch's arrays anew.
np.empty(30 << 20, np.uint8)


class NeuronSearch:
    divisible = True

    def __init__(self, task: Task, context: Context, cells: Table | None = None, share: float = 1.0) -> None:
        self.task, self.context = task, context
        self.stack = Stack(Cells(**cells) if cells else Cells.of(task, share))
        self.ascent = ASCENT if cells else FIRST_ASCENT
        deep = len(np.unique(task.depth[task.curved])) >= DEEP and task.curved.sum() <= NARROW
        self.tightener = Tightener(task) if deep else None
        weights = sum(b.rows.size * b.cols.shape[1] for x in task.network.layers for b in x.blocks)
        self.batch = (
            TIGHTENED_BATCH if deep else LANES * int(np.clip(BATCH_WORK // (LANES * (weights + 1)), 1, 8))
        )

    def open_cells(self) -> Table:
        return vars(self.stack.all())

    def advance(self) -> News:
        task, cells, passes = self.task, self.stack.pop(self.batch), []
        if self.tightener:
            cells = cells[~(try_to_close(task, cells, self.ascent).bound > 0)]
            passes = self.tightener.tighten(cells)
        attacking = self.context.attack.is_due()
        solution = try_to_close(task, cells, self.ascent, ["lam", "point"] if attacking else ["lam"])
        self.ascent = ASCENT
        weights, gap = chord_weights(task, solution.lam), gaps(task, cells.lower, cells.upper)
        if self.tightener:
            weights = self.tightener.total_weights(cells, passes, weights)
        still_open = ~(solution.bound > 0) & ~(cells.lower > cells.upper).any(axis=1)
        if attacking and still_open.any():
            self.context.attack.round(task, solution.point[np.argsort(solution.bound)[: still_open.sum()]])
        linear = still_open & ~gap.any(axis=1)
        undecided = sum(not self._decide(cells[[i]]) for i in np.flatnonzero(linear))
        if (split := still_open & ~linear).any():
            self._branch(cells[split], solution.bound[split], solution.lam[split], weights[split], gap[split])
        return News(exhausted=not self.stack, undecided=undecided)

    def _branch(self, cells: Cells, bound: Floats, lam: Floats, weights: Floats, gap: Floats) -> None:
        strategy = self.context.strategy
        if strategy.branching == "polarity" and not self.task.network.smooth.any():
            candidates = by_polarity(cells, gap, strategy.polarity_candidates)
        else:
            candidates = by_estimate(gap, weights, lam, 1 if self.tightener else CANDIDATES)
        children, slots, bounds = best_halves(self.task, cells, bound, lam, candidates)
        promise = _wider_phase(cells, slots) if strategy.direction == "polarity" else -bounds
        order = np.argsort(promise, kind="stable")
        self.stack.push(children[order[~(bounds[order] > 0)]])

    def _decide(self, cell: Cells) -> bool:
        """Refute a linear cell, or find a witness in it. False if the LP can do neither."""
        from ..lp import decide

        task, attack = self.task, self.context.attack
        if attack.witness is not None:
            return True
        lower, upper, checks = task.lower.copy(), task.upper.copy(), task.plan.checks
        lower[task.plan.tracked], upper[task.plan.tracked] = cell.lower[0], cell.upper[0]
        members = task.plan.tracked[-checks:][cell.imposed[0, -checks:] != 0]
        outcome = decide(task.network, lower, upper, members, LP_SECONDS)
        if not outcome.refuted and outcome.point is not None:
            attack.offer(task, outcome.point)
        return outcome.refuted or attack.witness is not None


def _wider_phase(cells: Cells, slots: Indices) -> Floats:
    """For each half, a number that is larger if it has the wider range."""
    each = np.arange(len(cells))
    return np.outer(polarity(cells.lower[each, slots], cells.upper[each, slots]), [1, -1]).ravel()
