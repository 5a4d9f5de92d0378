"""Functions that jump: steps, rounding, and the choice of one among several.

At a jump, a proof covers the values of both sides. Whole numbers are compared halfway between, so they never
tie.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Indices
from . import affine
from .affine import Affine
from .table import FLOOR, STEP

STAND_IN = 0.03  # the width of a step's stand-in for the attack, as a share of its neuron's radius


def plus(x: Affine, constants: ArrayLike) -> Affine:
    return affine.add(x, affine.constant(x.net, np.asarray(constants)))


def step(x: Affine, at_zero: bool) -> Affine:
    """1 above zero, and 0 below."""
    radius = x.net.sketch.of_layer(affine.as_layer(x))[1].reshape(x.shape)
    return affine.activate(x, STEP, np.clip(STAND_IN * radius, 1e-12, 1e12) * (1 if at_zero else -1))


def sign(x: Affine) -> Affine:
    return plus(affine.add(step(x, True), step(x, False)), -1.0)


def floor(x: Affine) -> Affine:
    return affine.activate(x, FLOOR)


def ceil(x: Affine) -> Affine:
    return affine.scale(floor(affine.scale(x, -1.0)), -1.0)


def truncated(x: Affine) -> Affine:
    """Towards zero, where it does not jump."""
    above, below = (
        floor(plus(affine.relu(plus(affine.scale(x, side), -0.5), 0.0), 0.5)) for side in (1.0, -1.0)
    )
    return affine.subtract(above, below)


def is_zero(x: Affine, whole: bool) -> Affine:
    if whole:
        return affine.subtract(step(plus(x, 0.5), True), step(plus(x, -0.5), True))
    return affine.subtract(step(x, True), step(x, False))


def one_hot(x: Affine, values: range) -> Affine:
    """(len(values),), for one whole number that is known to be among these."""
    if len(values) == 1:
        return affine.constant(x.net, np.ones(1))
    x.net.admit([len(values)])
    reached = step(plus(x.reshape((1,)), 0.5 - np.array(values[1:])), True)
    one, zero = (affine.constant(x.net, np.full(1, number)) for number in (1.0, 0.0))
    return affine.subtract(affine.join([one, reached]), affine.join([reached, zero]))


def position_of_largest(x: Affine, groups: Indices, last: bool, whole: bool) -> Affine:
    """Within each row of `groups`: the first that is largest, or the last. It has beaten all the others."""
    count, length = groups.shape
    x.net.admit((count, length, length))
    if length == 1:
        return affine.constant(x.net, np.zeros(count))
    x, (earlier, later) = affine.settle(x), np.triu_indices(length, 1)
    lead = affine.subtract(affine.take(x, groups[:, later]), affine.take(x, groups[:, earlier]))
    overtakes = step(plus(lead, whole * (0.5 if last else -0.5)), last)
    match = np.zeros((length, length), int)
    match[later, earlier] = match[earlier, later] = np.arange(len(later))
    signs = np.sign(np.subtract.outer(*[np.arange(length)] * 2))
    points = affine.scale(affine.take(overtakes, overtakes.positions()[:, match]), signs)
    total = affine.total(points, points.positions().reshape(-1, length)).reshape((count, length))
    wins = affine.relu(plus(total, 1.0 - np.arange(length)), 0.0)
    # Where ties take both their values, there may be no winner or several, so this can claim no limits.
    return affine.total(affine.scale(wins, np.arange(length)), wins.positions())
