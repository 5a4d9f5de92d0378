"""Cells of a search that branches on neurons, many at a time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Floats, Indices, Mask
from ..base.records import value_record
from ..kernel.dual import (
    CLOSING,
    NO_ASCENT,
    UNSET,
    Advice,
    Ascent,
    Certificates,
    Objectives,
    Solution,
    optimise,
)
from .relaxation import Relaxation

MULTIPLIER_STEP = 0.3


@value_record
class Cells:
    """The first four arrays are (cells, tracked neurons). A cell imposes the checks of one disjunct."""

    lower: Floats
    upper: Floats
    imposed: Indices  # int8: 1 where the lower bound is a constraint, -1 where the upper is
    theta: Floats  # float32: the parameters of its best certificate so far
    scale: Floats  # how much its bound stands to gain, which sizes the steps of its multipliers
    share: Floats
    overtime: Floats  # how often its linear program has run out of time
    name: Indices  # in a proof, if one is wanted

    def __len__(self) -> int:
        return len(self.share)

    def __getitem__(self, which: slice | Indices | Mask) -> Cells:
        return Cells(*(array[which] for array in vars(self).values()))

    def inhabited(self) -> Mask:
        """(cells,): false where bounds have crossed, which shows the cell to be empty."""
        return np.asarray((self.lower <= self.upper).all(axis=1))

    def whole(self, relaxation: Relaxation, i: int) -> tuple[Floats, Floats]:
        """One cell's bounds on all neurons."""
        lower, upper, tracked = relaxation.lower.copy(), relaxation.upper.copy(), relaxation.plan.tracked
        lower[tracked], upper[tracked] = self.lower[i], self.upper[i]
        return lower, upper

    def checks(self, relaxation: Relaxation, i: int) -> Indices:
        """The neurons of one cell's disjunct."""
        plan = relaxation.plan
        return plan.tracked[-plan.checks :][self.imposed[i, -plan.checks :] != 0]

    @staticmethod
    def joined(chunks: Sequence[Cells]) -> Cells:
        return Cells(
            *(np.concatenate(arrays) for arrays in zip(*(vars(x).values() for x in chunks), strict=True))
        )

    @staticmethod
    def of(relaxation: Relaxation, share: float) -> Cells:
        """One for each disjunct."""
        tracked, checks, count = relaxation.plan.tracked, relaxation.plan.checks, len(relaxation.members)
        lower, upper = (np.tile(x[tracked], (count, 1)) for x in (relaxation.lower, relaxation.upper))
        imposed = np.tile(relaxation.imposed[tracked], (count, 1))
        upper[:, -checks:][relaxation.members] = 0.0
        imposed[:, -checks:][relaxation.members] = -1
        scale = np.full(count, np.abs(relaxation.lower[-checks:]).mean())
        return Cells(
            lower,
            upper,
            imposed,
            np.full(lower.shape, UNSET),
            scale,
            np.full(count, share / count),
            np.zeros(count),
            relaxation.trail.by_case() if relaxation.trail else np.zeros(count, int),
        )


class Stack:
    def __init__(self, cells: Cells) -> None:
        self._chunks = [cells]

    def __bool__(self) -> bool:
        return any(self._chunks)

    def push(self, cells: Cells) -> None:
        self._chunks.append(cells)

    def pop(self, count: int) -> Cells:
        """Up to `count` cells from the top."""
        taken = []
        while count and self._chunks:
            top = self._chunks.pop()
            if len(top) > count:
                self._chunks.append(top[:-count])
                top = top[-count:]
            taken.append(top)
            count -= len(top)
        self._chunks = self._chunks or [top[:0]]
        return Cells.joined(taken[::-1])

    def widest_last(self) -> None:
        cells = self.all()
        self._chunks = [cells[np.argsort(cells.share, kind="stable")]]

    def all(self) -> Cells:
        return Cells.joined(self._chunks)


def halves(relaxation: Relaxation, cells: Cells, parent: Indices, slot: Indices, lam: Floats) -> Cells:
    """Two cells for each parent: with that neuron above its cut, then below."""
    children = cells[np.repeat(parent, 2)]
    children.share[:] /= 2
    above, split, theta = 2 * np.arange(len(parent)), relaxation.tracked[slot], cells.theta[parent, slot]
    cut = split.split(cells.lower[parent, slot], cells.upper[parent, slot])
    children.lower[above, slot] = children.upper[above + 1, slot] = cut
    children.imposed[above, slot], children.imposed[above + 1, slot] = 1, -1
    # These multipliers make up for the slope that a ReLU loses, so a child starts no worse than its parent.
    weight, place = np.maximum(lam[parent, slot] * (1 - split.parameter), 0), np.clip(theta, 0, 1)
    kept = np.where(cells.imposed[parent, slot] != 0, theta, UNSET)
    children.theta[above, slot] = np.where(split.has_phases, UNSET - weight * (1 - place), kept)
    children.theta[above + 1, slot] = np.where(split.has_phases, UNSET - weight * place, kept)
    if trail := relaxation.trail:
        children.name[above + 1] = trail.split(cells.name[parent], relaxation.plan.tracked[slot], cut)
        children.name[above] = children.name[above + 1] + 1
    if relaxation.twins:
        _carry_to_twins(relaxation, children, slot.repeat(2))
    return children


def _carry_to_twins(relaxation: Relaxation, cells: Cells, slot: Indices) -> None:
    """A cut in one neuron of a pair, given for each cell, nearly holds for the other too."""
    assert relaxation.twins
    twins, each = relaxation.twins.among(relaxation.plan.tracked), np.arange(len(cells))
    own = np.flatnonzero(twins.partner >= 0)
    other, below, above = twins.partner.copy(), -twins.upper, -twins.lower
    partners = twins.partner[own]
    other[partners], below[partners], above[partners] = own, twins.lower[own], twins.upper[own]
    each, slot = each[other[slot] >= 0], slot[other[slot] >= 0]
    at = each, other[slot]
    cells.lower[at] = np.maximum(
        cells.lower[at], np.nextafter(cells.lower[each, slot] + below[slot], -np.inf)
    )
    cells.upper[at] = np.minimum(cells.upper[at], np.nextafter(cells.upper[each, slot] + above[slot], np.inf))


def try_to_close(
    relaxation: Relaxation, cells: Cells, ascent: Ascent, advice: Sequence[Advice] = ()
) -> Solution:
    """Improve each cell's certificate in place. Those whose bound comes out above zero are empty."""
    each, zeros = np.arange(len(cells)), np.zeros(len(cells))
    objectives = Objectives(
        each, np.full(len(cells), CLOSING), zeros, each, MULTIPLIER_STEP * cells.scale, zeros
    )
    plan, trail = relaxation.plan, relaxation.trail
    certificates = Certificates.blank(plan, objectives) if trail else None
    state = cells.lower, cells.upper, cells.imposed, cells.theta
    solution = optimise(plan, *state, objectives, ascent, advice, certificates)
    if trail and certificates:
        trail.refute(cells.name, certificates, solution.bound > 0)
    return solution


def check_floors(relaxation: Relaxation) -> Floats:
    """(checks,), on the whole relaxation: infinite for one that is in no disjunct any more."""
    lower = relaxation.lower[relaxation.network.layers[-1].span] if relaxation.bounded else -np.inf
    return np.where(relaxation.members.any(axis=0), lower, np.inf)


def cell_floors(relaxation: Relaxation, cells: Cells, wanted: Mask) -> Floats:
    """(cells, checks). A cell's certificate is a mean of its checks, and so bounds the heaviest."""
    plan, each = relaxation.plan, np.arange(len(cells))
    held = cells.imposed[:, -plan.checks :] != 0
    floors = np.where(held, cells.lower[:, -plan.checks :], np.inf)
    weights = np.where(held & wanted, np.abs(cells.theta[:, -plan.checks :]), -1)
    check, weight = weights.argmax(axis=1), weights.max(axis=1, keepdims=True)
    theta = np.where(
        (cells.imposed != 0) & (weight > 1e-6), cells.theta / np.maximum(weight, 1e-6), cells.theta
    )
    theta[each, check - plan.checks] = UNSET
    target, ones = plan.tracked[check - plan.checks], np.ones(len(cells))
    state = cells.lower, cells.upper, cells.imposed, theta
    bound = optimise(plan, *state, Objectives(each, target, ones, each, ones, ones), NO_ASCENT).bound
    floors[each, check] = np.maximum(floors[each, check], bound)
    return floors


def without_crossed(relaxation: Relaxation, cells: Cells) -> Cells:
    inhabited = cells.inhabited()
    if relaxation.trail:
        relaxation.trail.close(cells.name[~inhabited])
    return cells[inhabited]
