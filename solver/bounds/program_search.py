"""Branch and bound by linear programs, as a MILP solver does it, but with a certificate at every leaf.

Where checks are tight and the network is small, as in one that encodes a Boolean formula, gradient ascent
does not reach the relaxation's optimum, and so draws no consequences from a split. The simplex method does,
and from the last cell's basis it takes few steps. The neuron to split is the one that the solution is most
wrong about.

A certificate that closes a cell often needs few of its splits, and then it closes the cells around it too. So
each is also tried on the cells that come next, which jumps back over the splits that did not matter.
"""

from __future__ import annotations

import time
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Floats
from ..search.certificate import certified_bound
from .cells import Cells, Stack, halves
from .neurons import NeuronSearch
from .relaxation import Relaxation
from .stage import Context, News, Table

if TYPE_CHECKING:
    from ..search.lp import Program

STEP_SECONDS = 0.01
PROGRAM_SECONDS = 1.0
EXACT = 1e-7  # of a neuron's gap: a solution that errs by less is a run of the network


class ProgramSearch:
    divisible = True

    def __init__(self, relaxation: Relaxation, context: Context, cells: Table | None = None) -> None:
        self.relaxation, self.context = relaxation, context
        self.stack = Stack(Cells(**cells) if cells else Cells.of(relaxation, 1.0))
        self._programs: dict[bytes, Program] = {}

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
            return True
        program = self._program(cell)
        program.restrict(lower, upper)
        multipliers, solution = program.solve(PROGRAM_SECONDS)
        if multipliers is not None and certified_bound(relaxation.network, lower, upper, multipliers) > 0:
            self._jump_back(multipliers)
            return True
        if solution is None:
            return False
        tracked, gap = relaxation.plan.tracked, relaxation.tracked.gap(cell.lower, cell.upper)[0]
        z, values = solution[tracked], program.values(solution)[tracked]
        wrong = np.abs(values - relaxation.tracked.value(z))
        wrong = np.where((gap > 0) & (wrong > EXACT * gap), wrong * self._weights, 0.0)
        if not wrong.any():
            self.context.attack.offer(relaxation, solution[: relaxation.network.inputs])
            return False
        slot = np.array([wrong.argmax()])
        children = halves(relaxation, cell, np.zeros(1, int), slot, np.zeros(cell.theta.shape, np.float32))
        self.stack.push(children[::-1] if z[slot] >= children.lower[0, slot] else children)
        return True

    def _jump_back(self, multipliers: Floats) -> None:
        while self.stack:
            cell = self.stack.pop(1)
            if not certified_bound(self.relaxation.network, *cell.whole(self.relaxation, 0), multipliers) > 0:
                return self.stack.push(cell)

    def _program(self, cell: Cells) -> Program:
        """There is one for each disjunct."""
        from ..search.lp import Program

        relaxation, checks = self.relaxation, cell.checks(self.relaxation, 0)
        if (key := checks.tobytes()) not in self._programs:
            self._programs = {key: Program(relaxation.network, relaxation.lower, relaxation.upper, checks)}
            self._programs[key].add_equations(np.ones(relaxation.network.size, bool))
        return self._programs[key]

    @cached_property
    def _weights(self) -> Floats:
        """(tracked,): how strongly later neurons read each one."""
        network = self.relaxation.network
        entries = [entry for layer in network.layers for entry in layer.entries()]
        weights = sum(np.bincount(cols, np.abs(x), network.size) for _, cols, x in entries) + np.full(
            network.size, 1e-9
        )
        return weights[self.relaxation.plan.tracked]
