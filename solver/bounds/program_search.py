"""Branch and bound by linear programs, as a MILP solver does it, but with a certificate at every leaf.

Where checks are tight and the network is small, as in one that encodes a Boolean formula, gradient ascent
does not reach the relaxation's optimum, and so draws no consequences from a split. The simplex method does,
and from the last cell's basis it takes few steps. The neuron to split is one that the solution is wrong
about, and whose split would settle many others.
"""

from __future__ import annotations

import time
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Floats
from ..search.certificate import certified_bound
from .cells import Cells, Stack, halves
from .neurons import NeuronSearch
from .programs import note_refuted
from .relaxation import Relaxation
from .stage import Context, News, Table

if TYPE_CHECKING:
    from ..search.lp import Program

STEP_SECONDS = 0.01
PROGRAM_SECONDS = 1.0
BENEFIT = 5  # times its gap: what a neuron counts as wrong by, even where the solution has it right
EXACT = 1e-7  # of a neuron's gap: a solution that errs by less is a run of the network


class ProgramSearch:
    divisible = True

    def __init__(self, relaxation: Relaxation, context: Context, cells: Table | None = None) -> None:
        self.relaxation, self.context = relaxation, context
        self.stack = Stack(Cells(**cells) if cells else Cells.of(relaxation, 1.0))
        self._effects = _Effects(relaxation)
        self._last: tuple[bytes, Program] | None = None

    def open_cells(self) -> Table:
        return vars(self.stack.all())

    def advance(self, widest: bool = False) -> News:
        if widest:
            self.stack.widest_last()
        deadline = time.perf_counter() + STEP_SECONDS * (not widest)
        while self.stack and not self.context.attack.finding:
            cell = self.stack.pop(1)
            if not self._visit(cell):  # that search has more ways to go on, and to give up
                return News(not self.stack, [NeuronSearch(self.relaxation, self.context, vars(cell))])
            if time.perf_counter() > deadline:
                break
        return News(exhausted=not self.stack)

    def _visit(self, cell: Cells) -> bool:
        """Close the cell or split it. False if the program tells how to do neither."""
        relaxation, (lower, upper) = self.relaxation, cell.whole(self.relaxation, 0)
        if (lower > upper).any():
            note_refuted(relaxation, cell, None)
            return True
        program = self._program(cell)
        program.restrict(lower, upper)
        multipliers, solution = program.solve(PROGRAM_SECONDS)
        if multipliers is not None and certified_bound(relaxation.network, lower, upper, multipliers) > 0:
            note_refuted(relaxation, cell, multipliers)
            return True
        if solution is None:
            return False
        tracked, gap = relaxation.plan.tracked, relaxation.tracked.gap(cell.lower, cell.upper)[0]
        z, values = solution[tracked], program.values(solution)[tracked]
        wrong = np.abs(values - relaxation.tracked.value(z))
        if not ((gap > 0) & (wrong > EXACT * gap)).any():
            self.context.attack.offer(relaxation, solution[: relaxation.network.inputs])
            return False
        effects = self._effects.of(cell, solution[: relaxation.network.size], program.values(solution))
        slot = np.array([np.where(gap > 0, (wrong + BENEFIT * gap) * effects, -1).argmax()])
        children = halves(relaxation, cell, np.zeros(1, int), slot, np.zeros(cell.theta.shape, np.float32))
        self.stack.push(children[::-1] if z[slot] >= children.lower[0, slot] else children)
        return True

    def _program(self, cell: Cells) -> Program:
        """The last one serves for as long as the cells are of one disjunct."""
        from ..search.lp import Program

        relaxation, checks = self.relaxation, cell.checks(self.relaxation, 0)
        if self._last is None or self._last[0] != checks.tobytes():
            program = Program(relaxation.network, relaxation.lower, relaxation.upper, checks)
            program.add_equations(np.ones(relaxation.network.size, bool))
            self._last = checks.tobytes(), program
        return self._last[1]


class _Effects:
    """A guess at how much a split of each neuron would settle.

    A split pins down what its neuron reads, the more so the fewer values it reads. That helps the other
    readers of those values, above all those that are close to being settled. In a formula, this picks the
    variable of the most short clauses that are still open.
    """

    def __init__(self, relaxation: Relaxation) -> None:
        network, self._tracked = relaxation.network, relaxation.plan.tracked
        entries = [entry for layer in network.layers for entry in layer.entries()]
        self._rows, self._cols, self._weights = map(np.concatenate, zip(*entries, strict=True))
        self._ends = np.array(network.activations.range(relaxation.lower, relaxation.upper))
        self._sum = partial(np.bincount, minlength=network.size)
        reach = np.abs(self._weights) * (self._ends[1] - self._ends[0])[self._cols]
        self._grip = (reach / (self._sum(self._rows, reach)[self._rows] + 1e-300)) ** 2
        self._read = self._sum(self._cols, np.abs(self._weights))[self._tracked] + 1e-9
        self._unstable = relaxation.unstable

    def of(self, cell: Cells, z: Floats, values: Floats) -> Floats:
        """(tracked,), near a solution of the cell's program."""
        rows, cols, split = self._rows, self._cols, np.zeros(len(z))
        split[self._tracked] = cell.imposed[0] != 0
        free = np.maximum(1 - self._sum(cols, self._grip * split[rows]), 0)
        moves = self._weights * ((self._ends - values) * free)[:, cols]
        fall, rise = self._sum(rows, moves.min(axis=0)), self._sum(rows, moves.max(axis=0))
        open_ = self._unstable & (z + fall < -EXACT) & (z + rise > EXACT)
        help_ = self._sum(cols, np.abs(moves[1] - moves[0]) * (open_ / (rise - fall + 1e-100))[rows])
        return self._read * (self._sum(rows, self._grip * help_[cols])[self._tracked] + 1e-100)
