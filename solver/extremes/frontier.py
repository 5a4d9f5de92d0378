"""The open cells of one relaxation, and the two ways to work on them.

A *dive* goes depth first, which closes cells soonest and leaves few behind, but the floor stays that of the
first cell that it put off. *Widening* splits the lowest cells once each, which raises the floor.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..base.arrays import Floats, Indices, Mask
from ..bounds.neurons import NeuronSearch
from ..bounds.relaxation import Relaxation
from ..bounds.stage import Branching, Context, Search, Table

SHIFT_ERROR = 2.0**-44  # of the numbers in a shift: more than their rounding, and the old bias's own error
DIVED = 256  # cells that a dive starts with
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

    def widen(self, search: Branching, urgency: Floats, pause: Callable[[], bool]) -> Sequence[Search]:
        """`urgency` is (cells,). The halves go to the front, where dives come last."""
        count = max(search.at_once, int(LOWEST * len(self)), int((urgency >= 1).sum()))
        chosen, halves, taken = np.argsort(-urgency)[:count], [], 0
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
