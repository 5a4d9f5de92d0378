"""What a search writes down when a proof is wanted. docs/proofs.md has the rules.

Every cell has a random name, and a step says which cells a rule makes of one. So workers need not agree on
anything, and a search may try several things on one cell: whichever closes it goes into the proof.
"""

from __future__ import annotations

import os
import zlib
from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.arrays import Floats, Indices, Mask, pack, unpack
from ..base.records import record
from ..kernel.dual import Certificates


class Rule(IntEnum):
    CLOSED, SPLIT, ASSUME, BOUND, INTERVALS, SWEEP, SHRINK, SEARCH, MARK, RECALL = range(10)


CHILDREN = np.array([0, 2, 2, 1, 1, 1, 1, 0, 1, 1])  # by rule

# A second child's name follows the first's. A `bound` has `count` certificates of the page `subject`.
_FIELDS = "cell:<i8 child:<i8 rule:u1 subject:<i4 cut:<f8 first:<i4 count:<i4"


def step_type() -> np.dtype[Any]:
    return np.dtype([tuple(field.split(":")) for field in _FIELDS.split()])


def new_name() -> int:
    """The names that follow it are free too."""
    return int.from_bytes(os.urandom(8)) >> 3


def squeezed(array: ArrayLike, kind: str) -> bytes:
    """As a proof file holds an array."""
    return zlib.compress(np.ascontiguousarray(array, kind).tobytes(), 1)


class Journal:
    def __init__(self) -> None:
        self._type = step_type()
        self._steps: list[Any] = []  # arrays, which `bytes.join` joins far sooner than NumPy does
        self.pages: list[bytes] = []

    def steps(self) -> NDArray[Any]:
        return np.frombuffer(b"".join(self._steps), self._type)

    def write(self, rule: Rule, cells: ArrayLike, **fields: ArrayLike) -> Indices:
        """One step for each of these cells. Gives their first children, which are new unless given."""
        steps = np.zeros(np.size(cells), self._type)
        for name, values in {"child": new_name() + 2 * np.arange(len(steps)), **fields}.items():
            steps[name] = values
        steps["cell"], steps["rule"] = cells, rule
        self._steps.append(steps)
        return steps["child"].copy()

    def drain(self) -> bytes:
        """All that has been written since the last time."""
        drained = pack([b"".join(self._steps), self.pages])
        del self._steps[:], self.pages[:]
        return drained

    def add(self, drained: bytes) -> NDArray[Any]:
        """Gives the new steps, which may still be changed."""
        data, pages = unpack(drained)
        steps = np.frombuffer(bytearray(data), self._type)
        steps["subject"][steps["rule"] == Rule.BOUND] += len(self.pages)
        self._steps.append(steps)
        self.pages += pages
        return steps


@record
class Trail:
    """Where a relaxation stands in a proof."""

    journal: Journal
    cell: int
    neurons: Indices  # (size,): the proof's number for each; -1 for a linear one, which has none
    cases: Indices  # (disjuncts,)

    def to_plain(self) -> list[Any]:
        return [self.cell, self.neurons, self.cases]

    def at(self, cell: int | np.integer[Any]) -> Trail:
        return replace(self, cell=int(cell))

    def among(self, kept: Indices) -> Trail:
        return replace(self, neurons=self.neurons[kept])

    def then(self, rule: Rule) -> Trail:
        return self.at(self.journal.write(rule, self.cell)[0])

    def close(self, cells: ArrayLike) -> None:
        self.journal.write(Rule.CLOSED, cells)

    def split(self, cells: ArrayLike, neurons: ArrayLike, cuts: ArrayLike, **child: Indices) -> Indices:
        """Gives the halves below the cuts."""
        return self.journal.write(
            Rule.SPLIT, cells, subject=self.neurons[np.array(neurons)], cut=cuts, **child
        )

    def by_case(self) -> Indices:
        """A cell for each disjunct."""
        own = new_name() + 2 * np.arange(len(self.cases))
        self.journal.write(Rule.ASSUME, np.r_[self.cell, own[:-1] + 1], subject=self.cases, child=own)
        self.close(own[-1] + 1)
        return own

    def bound(self, cells: Indices, certificates: Certificates, useful: Mask) -> Indices:
        """Each certificate is for the cell at its place, and a cell's are side by side.

        Gives for each what the useful ones make of its cell.
        """
        if not useful.any():
            return cells
        self.journal.pages.append(self._page(certificates, useful))
        own, first, count = np.unique(cells[useful], return_index=True, return_counts=True)
        page = len(self.journal.pages) - 1
        narrowed = self.journal.write(Rule.BOUND, own, subject=page, first=first, count=count)
        place = np.searchsorted(own, cells).clip(max=len(own) - 1)
        return np.where(own[place] == cells, narrowed[place], cells)

    def refute(self, cells: Indices, certificates: Certificates, refuted: Mask) -> None:
        if refuted.any():
            self.close(self.bound(cells, certificates, refuted)[refuted])

    def aside(self) -> Trail:
        """For lemmas, which may be applied to any cell that lies within this one, by any worker."""
        return replace(self, journal=Journal(), cell=0)

    def lemmas(self) -> bytes:
        """The steps from `aside` to here."""
        return pack([self.cell, self.journal.drain()])

    def apply(self, lemmas: bytes) -> Trail:
        last, drained = unpack(lemmas)
        steps, shift = self.journal.add(drained), new_name()
        steps["cell"] = np.where(steps["cell"] == 0, self.cell, steps["cell"] + shift)
        steps["child"] += shift
        return self.at(last + shift) if last else self

    def _page(self, certificates: Certificates, useful: Mask) -> bytes:
        listed = certificates.listed & (self.neurons[certificates.neurons] >= 0)
        slopes, shifts = (x[useful].compress(listed, 1) for x in (certificates.slopes, certificates.shifts))
        places, signs = np.flatnonzero(shifts != 0), certificates.signs[useful]
        return pack(
            {
                "neurons": squeezed(self.neurons[certificates.neurons[listed]], "<i4"),
                "targets": squeezed(self.neurons[certificates.targets[useful]] * (signs != 0), "<i4"),
                "signs": squeezed(signs, "i1"),
                "slopes": squeezed(slopes, _narrowest(slopes)),
                "places": squeezed(places, "<i4"),
                "shifts": squeezed(shifts.ravel()[places], "<f8"),
            }
        )


class BoxNames:
    """Turns the log of a search over boxes into steps. A box's name is `first` plus its number."""

    def __init__(self, trail: Trail, given: Indices | None) -> None:
        """Boxes that were put down are picked up with the relaxation's bounds, and not their parents'."""
        self.trail, self.first, self._count = trail, new_name(), 1 if given is None else len(given)
        rule, cells = (Rule.MARK, trail.cell) if given is None else (Rule.RECALL, given)
        trail.journal.write(rule, cells, child=self.first + np.arange(self._count))

    def write(self, log: Floats) -> None:
        journal, cells, halved = self.trail.journal, self.first + log[:, 0].astype(int), log[:, 1] >= 0
        halves = self.first + self._count + 2 * np.arange(halved.sum())
        self._count += 2 * len(halves)
        journal.write(Rule.SEARCH, cells[~halved])
        shrunk = journal.write(Rule.SHRINK, cells[halved])
        self.trail.split(shrunk, log[halved, 1].astype(int), log[halved, 2], child=halves)

    def given_up(self, number: int) -> Trail:
        return self.trail.at(self.first + number).then(Rule.SHRINK).then(Rule.RECALL)


def _narrowest(slopes: Floats) -> str:
    """Float16 holds each multiple of 2**-11 between 0 and 1."""
    steps = slopes * np.float32(2**11)
    return "<f2" if (steps == np.rint(steps)).all() and np.abs(steps).max(initial=0) <= 2**11 else "<f4"
