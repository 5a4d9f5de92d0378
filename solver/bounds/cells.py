"""Cells of a search that branches on neurons, in batches."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Indices, Mask
from ..kernel.dual import CLOSING, UNSET, Advice, Ascent, Objectives, Solution, optimise
from ..network import sigmoid
from ..records import value_record
from .task import Task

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

    def __len__(self) -> int:
        return len(self.share)

    def __getitem__(self, which: slice | Indices | Mask) -> Cells:
        return Cells(*(array[which] for array in vars(self).values()))

    def inhabited(self) -> Mask:
        """(cells,): false where bounds have crossed, which shows the cell to be empty."""
        return np.asarray((self.lower <= self.upper).all(axis=1))

    @staticmethod
    def joined(batches: Sequence[Cells]) -> Cells:
        return Cells(
            *(np.concatenate(arrays) for arrays in zip(*(vars(x).values() for x in batches), strict=True))
        )

    @staticmethod
    def of(task: Task, share: float) -> Cells:
        """One for each disjunct."""
        tracked, checks, count = task.plan.tracked, task.plan.checks, len(task.members)
        lower, upper = (np.tile(x[tracked], (count, 1)) for x in (task.lower, task.upper))
        imposed = np.tile(task.imposed[tracked], (count, 1))
        upper[:, -checks:][task.members] = 0.0
        imposed[:, -checks:][task.members] = -1
        scale = np.full(count, np.abs(task.lower[-checks:]).mean())
        return Cells(lower, upper, imposed, np.full(lower.shape, UNSET), scale, np.full(count, share / count))


class Stack:
    def __init__(self, cells: Cells) -> None:
        self._batches = [cells]

    def __bool__(self) -> bool:
        return any(self._batches)

    def push(self, cells: Cells) -> None:
        self._batches.append(cells)

    def pop(self, count: int) -> Cells:
        """Up to `count` cells from the top."""
        taken = []
        while count and self._batches:
            top = self._batches.pop()
            if len(top) > count:
                self._batches.append(top[:-count])
                top = top[-count:]
            taken.append(top)
            count -= len(top)
        self._batches = self._batches or [top[:0]]
        return Cells.joined(taken[::-1])

    def all(self) -> Cells:
        return Cells.joined(self._batches)


def gaps(task: Task, lower: Floats, upper: Floats) -> Floats:
    """How far each tracked neuron strays from its chord: zero if it is not worth splitting."""
    network, tracked = task.network, task.plan.tracked
    gap = np.maximum(-lower, 0) * np.maximum(upper, 0) / (upper - lower + 1e-300)
    gap *= np.abs(1 - network.slope[tracked])
    if (smooth := network.smooth[tracked]).any():
        places = np.linspace(0, 1, 5)[:, None, None]
        values = sigmoid(lower[:, smooth] + places * (upper - lower)[:, smooth])
        stray = np.abs(values - values[0] - places * (values[-1] - values[0])).max(axis=0)
        gap[:, smooth] = np.where(stray > 1e-9, stray, 0)
    return gap


def chord_weights(task: Task, lam: Floats) -> Floats:
    """The coefficients with which a bound leans on each tracked neuron's chord, and so on its gap."""
    network, tracked = task.network, task.plan.tracked
    weights = np.maximum(lam * np.sign(network.slope[tracked] - 1).astype(np.float32), 0)
    return np.where(network.smooth[tracked], np.abs(lam), weights) if network.smooth.any() else weights


def halves(task: Task, cells: Cells, parent: Indices, slot: Indices, lam: Floats) -> Cells:
    """Two cells for each parent: with that neuron above zero, then below. A sigmoid is cut in the middle."""
    children = cells[np.repeat(parent, 2)]
    children.share[:] /= 2
    above, neuron = 2 * np.arange(len(parent)), task.plan.tracked[slot]
    smooth, theta = task.network.smooth[neuron], cells.theta[parent, slot]
    cut = np.where(smooth, (cells.lower[parent, slot] + cells.upper[parent, slot]) / 2, 0.0)
    children.lower[above, slot] = children.upper[above + 1, slot] = cut
    children.imposed[above, slot], children.imposed[above + 1, slot] = 1, -1
    # These multipliers make up for the slope that a bend loses, so a child starts no worse than its parent.
    weight, place = np.maximum(lam[parent, slot] * (1 - task.network.slope[neuron]), 0), np.clip(theta, 0, 1)
    children.theta[above, slot] = np.where(smooth, theta, UNSET - weight * (1 - place))
    children.theta[above + 1, slot] = np.where(smooth, theta, UNSET - weight * place)
    return children


def try_to_close(task: Task, cells: Cells, ascent: Ascent, advice: Sequence[Advice] = ()) -> Solution:
    """Improve each cell's certificate in place. Those whose bound comes out above zero are empty."""
    each, zeros = np.arange(len(cells)), np.zeros(len(cells))
    objectives = Objectives(
        each, np.full(len(cells), CLOSING), zeros, each, MULTIPLIER_STEP * cells.scale, zeros
    )
    return optimise(
        task.plan, cells.lower, cells.upper, cells.imposed, cells.theta, objectives, ascent, advice
    )
