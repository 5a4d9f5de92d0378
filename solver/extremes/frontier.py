"""The open cells of one relaxation, and the three ways to work on them.

A *dive* goes depth first, which closes cells soonest and leaves few behind, but the floor stays that of the
first cell that it put off. *Widening* splits the lowest cells once each, which raises the floor while there
are few. A *lift* proves a higher floor for a cell, by a dive against that floor. It stores nothing but the
number, and narrows bounds far better than a distant cutoff does.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..base.arrays import Floats, Indices, Mask
from ..bounds.neurons import NeuronSearch
from ..bounds.relaxation import Relaxation
from ..bounds.stage import Branching, Context, Search, Table
from .ladder import Ladder

SHIFT_ERROR = 2.0**-44  # of the numbers in a shift: more than their rounding, and the old bias's own error
DIVED = 256  # cells that a dive starts with
LIFT_SECONDS, LIFT_STEPS = 0.1, 16  # after both, a lift gives way to splitting its cells
SAMPLED = 8  # one step in so many shows which ends a lift is working on
LOWEST = 1 / 8  # of the cells are widened in one go


class Frontier:
    """In `relaxation`, each end's check is its objective less its `level`."""

    def __init__(self, kind: type[Branching], relaxation: Relaxation, levels: Floats, cells: Table) -> None:
        """`cells` are the search's, except that their "floors" are (cells, ends), of the objectives."""
        self.kind, self.relaxation, self.levels, self.cells = kind, relaxation, levels, cells
        self.search: Branching | None = (
            None  # on the relaxation shifted to `cutoffs`; it holds no cells itself
        )
        self.cutoffs = levels
        self._lifter: Frontier | None = None

    @staticmethod
    def of(search: Branching, levels: Floats) -> Frontier:
        frontier = Frontier(type(search), search.relaxation, levels, {})
        frontier.cells, frontier.search = frontier._unload(search), search
        return frontier

    def __len__(self) -> int:
        return len(self.cells["share"])

    @property
    def floors(self) -> Floats:
        """(ends,): infinite where no cell is open."""
        return self.cells["floors"].min(axis=0, initial=np.inf)

    @property
    def bytes(self) -> int:
        return sum(rows.nbytes for rows in self.cells.values())

    def close(self, cutoffs: Floats, known: Floats) -> None:
        """Drop what cannot go below the cutoffs. `known` holds on every cell."""
        floors = self.cells["floors"]
        floors = np.where(np.maximum(floors, known) < cutoffs, floors, np.inf)
        self.cells = rows_of({**self.cells, "floors": floors}, floors.min(axis=1) < np.inf)

    def aim(self, cutoffs: Floats, context: Context, near: float) -> Branching:
        """The search, against cutoffs that are at most `near` above these."""
        if self.search is None or (cutoffs < self.cutoffs - near).any():
            self.search, self.cutoffs = None, cutoffs.copy()  # the old one's memory is free for the new
            relaxation = shifted(self.relaxation, self.levels, cutoffs)
            self.search = self.kind(relaxation, context)
        return self.search

    def dive(self, search: Branching, pause: Callable[[], bool]) -> Sequence[Search]:
        """From the last cells. Gives the searches that have taken some over."""
        search.restart(self._loadable(search.relaxation, rows_of(self.cells, slice(-DIVED, None))))
        while not (news := search.advance()).exhausted and not news.next and not pause():
            pass
        self.cells = _joined([rows_of(self.cells, slice(-DIVED)), self._unload(search)])
        return news.next

    def most_urgent(self, urgency: Floats, least: int) -> Indices:
        """`urgency` is (cells,), and at least 1 for a cell that holds an end's floor down."""
        return np.argsort(-urgency)[: max(least, int(LOWEST * len(self)), int((urgency >= 1).sum()))]

    def widen(self, search: Branching, chosen: Indices, pause: Callable[[], bool]) -> Sequence[Search]:
        """The halves go to the front, where dives come last."""
        halves, taken = [], 0
        others: Sequence[Search] = ()
        while taken < len(chosen) and not others and not (taken and pause()):
            cells = rows_of(self.cells, chosen[taken : (taken := taken + search.at_once)])
            search.restart(self._loadable(search.relaxation, cells))
            others = search.advance(widest=True).next
            halves.append(self._unload(search))
        waiting = np.ones(len(self), bool)
        waiting[chosen[:taken]] = False
        self.cells = _joined([*halves, rows_of(self.cells, waiting)])
        return others

    def lift(
        self,
        ladder: Ladder,
        urgency: Floats,
        context: Context,
        pause: Callable[[], bool],
        interrupted: Callable[[], bool],
    ) -> Indices:
        """Lift the lowest cells to the ladder's rung. Gives those, if any, for which that takes too long.

        A lift that is cut short is lost, so `pause` only keeps the next from starting.
        """
        rung, floors, order = ladder.rung, self.cells["floors"], np.argsort(-urgency)
        if self._lifter is None or not np.array_equal(self._lifter.cutoffs, rung):
            self._lifter = Frontier(self.kind, self.relaxation, self.levels, {})
        lifter, low, steps = self._lifter, order[(floors[order] < rung).any(axis=1)], itertools.count(1)
        search = lifter.aim(rung, context, 0.0)

        def gives_up(late: Callable[[], bool]) -> bool:
            if next(steps) % SAMPLED == 0:
                ladder.blame = ladder.blame + (lifter._unload(search)["floors"][-1:] < rung).sum(axis=0)
            return late() or interrupted()

        for first in range(0, len(low), search.at_once):
            own, late = low[first : first + search.at_once], _lateness()
            lifter.cells = rows_of(self.cells, own)
            lifter.close(rung, rung - np.inf)
            if lifter.dive(search, partial(gives_up, late)) or len(lifter):
                return own if late() or not interrupted() else own[:0]
            floors[own] = np.maximum(floors[own], rung)
            if pause():
                break
        return low[:0]

    def forget(self) -> None:
        """Its searches, which may take much memory."""
        self.search = self._lifter = None

    def undecided(self) -> list[int]:
        """The ends that have a cell which nothing can split or close, since the last call."""
        if not isinstance(self.search, NeuronSearch):
            return []
        checks, self.search.programs.undecided = self.search.programs.undecided, set()
        return [check for check in checks if check < len(self.levels)]

    def _loadable(self, relaxation: Relaxation, cells: Table) -> Table:
        floors = np.full((len(cells["share"]), relaxation.members.shape[1]), -np.inf)
        floors[:, : len(self.levels)] = sum_below(cells["floors"], -self.cutoffs)
        return {**cells, "floors": floors}

    def _unload(self, search: Branching) -> Table:
        ends = len(self.levels)
        floors = search.floors(np.arange(search.relaxation.members.shape[1]) < ends)[:, :ends]
        return {**search.open_cells(), "floors": sum_below(floors, self.cutoffs)}


def _lateness() -> Callable[[], bool]:
    deadline, steps = time.monotonic() + LIFT_SECONDS, itertools.count(1)
    return lambda: next(steps) > LIFT_STEPS and time.monotonic() > deadline


def shifted(relaxation: Relaxation, levels: Floats, cutoffs: Floats) -> Relaxation:
    """With the ends' checks measured from `cutoffs` in place of `levels`."""
    *layers, checks = relaxation.network.layers
    shift, error = np.zeros((2, len(checks.bias)))
    shift[: len(levels)] = levels - cutoffs
    error[: len(levels)] = SHIFT_ERROR * (
        np.abs(checks.bias[: len(levels)]) + np.abs(levels) + np.abs(cutoffs)
    )
    slack = (checks.slack + error) * (1 + SHIFT_ERROR)
    network = replace(
        relaxation.network, layers=(*layers, replace(checks, bias=checks.bias + shift, slack=slack))
    )
    lower, upper = relaxation.lower.copy(), relaxation.upper.copy()
    lower[checks.span] = sum_below(lower[checks.span], shift - error)
    upper[checks.span] = -sum_below(-upper[checks.span], -shift - error)
    return replace(relaxation, network=network, lower=lower, upper=upper)


def sum_below(one: Floats, other: Floats) -> Floats:
    total = one + other
    return np.where(np.isfinite(total), np.nextafter(total, -np.inf), total)


def _joined(tables: Sequence[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def rows_of(cells: Table, which: slice | Indices | Mask) -> Table:
    return {name: rows[which] for name, rows in cells.items()}
