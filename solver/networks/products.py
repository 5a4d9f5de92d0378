"""Products of two variables, and what is made of them: quotients, softmax and normalisation.

A product is a difference of two squares, 4uv = (u + v)^2 - (u - v)^2, so it needs no more of a solver than
any other activation does. That is tight if u and v are centred and equally wide, so the sketch sets their
scale. The bounds of u + v and u - v then see how the two factors are correlated, which McCormick's planes
cannot.
"""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Floats, Indices
from . import affine
from .affine import Affine
from .builder import ROUNDING, Bias
from .curves import Activation
from .network import Block
from .table import EXP, LOG, POWER, RELU, SQUARE

FIXED = 2.0**-10  # of its size, or of 1: the radius that a factor gets if it seems not to vary at all
THIN = 2.0**-30  # of its size: such a radius is no more than rounding
WIDE = 5.0  # scores with such a radius have exponentials whose products would cancel badly
OUTWARDS = 1 + 2.0**-30


def times(x: Affine, y: Affine) -> Affine:
    """Element by element."""
    if x is y:
        return affine.activate(x, SQUARE)
    for one, other in ((x, y), (y, x)):
        if (values := fixed_values(one)) is not None:
            return affine.scale(other, values, roundings=1)
    left, right = np.broadcast_arrays(x.positions(), y.positions())
    x.net.admit(left.shape)
    return dot(x, y, left.reshape(-1, 1), right.reshape(-1, 1)).reshape(left.shape)


def fixed_values(x: Affine) -> Floats | None:
    """To the nearest float64, if x is made of inputs that the property fixes."""
    known = x.net.known
    if x.is_input and known.fixed[x.cols].all():
        return known.lower[x.cols].reshape(x.shape)
    return None


def dot(x: Affine, y: Affine, left: Indices, right: Indices) -> Affine:
    """The sums of x[left] * y[right] along each row. Both index flat elements, and are (sums, length).

    With u = a x - p and v = b y - q, x y = (u v + q a x + p b y - p q) / (a b).
    """
    net, (sums, length) = x.net, left.shape
    net.spend(40 * left.size)
    (xs, a, p), (ys, b, q) = _standardised(x, left.ravel()), _standardised(y, right.ravel())
    weights = np.stack([a, b, a, -b], axis=1).reshape(-1, 2, 2)
    block = Block(weights, np.arange(2 * left.size, dtype=np.int32).reshape(-1, 2), np.c_[xs, ys])
    bias = Bias(np.c_[-p - q, q - p].ravel(), (np.abs(p) + np.abs(q)).repeat(2), 1)
    squares = net.append([block], bias, 0, SQUARE, np.zeros(2 * left.size)).reshape(-1, 2)
    quarter, constants = 0.25 / (a * b), (-(p / a) * (q / b)).reshape(sums, length)
    return Affine(
        net,
        (sums,),
        np.c_[squares, xs, ys].reshape(sums, -1),
        np.c_[quarter, -quarter, q / b, p / a].reshape(sums, -1),
        Bias(constants.sum(axis=1), np.abs(constants).sum(axis=1), length + 3),
        roundings=2,
    )


def _standardised(x: Affine, index: Indices) -> tuple[Indices, Floats, Floats]:
    """The neurons, and the factor and the offset that should bring each between -1 and 1."""
    centre, radius = x.net.sketch.of_neurons(x.neurons)
    centre = np.where(np.abs(centre) > 1e-30, np.clip(centre, -1e30, 1e30), 0.0)  # so that nothing underflows
    radius = np.where(
        radius > THIN * np.abs(centre) + 1e-30, np.minimum(radius, 1e30), FIXED * (1 + np.abs(centre))
    )
    return x.neurons[index], 1 / radius[index], (centre / radius)[index]


def power(x: Affine, exponent: float) -> Affine:
    if exponent == 2:
        return affine.activate(x, SQUARE)
    return partial(x, POWER, exponent)


def partial(x: Affine, activation: Activation, parameter: float = 0.0) -> Affine:
    """A function with a pole or an edge at zero. Bounds give up a margin, so they cannot show that a sum of
    squares is not negative; but its signs can."""
    floor = x.net.signs.floor(affine.as_layer(x))
    return affine.activate(x, activation, parameter, (floor, np.inf) if np.isfinite(floor).any() else None)


def within(x: Affine, lower: float, upper: float) -> Affine:
    """The same tensor, which is known to keep these bounds."""
    return affine.activate(x, RELU, 1.0, (lower, upper))


def softmax(x: Affine, groups: Indices, logarithm: bool = False) -> Affine:
    """Along each row of `groups`, (groups, length), which names every element once.

    Any one number may be taken from all scores of a group. With the tangent of their log-sum-exp for that
    number, the sum of the exponentials is at least 1 by Jensen's inequality, and hardly varies.
    """
    net, scores = x.net, affine.take(affine.settle(x), groups)
    centre, radius = (x.reshape(groups.shape) for x in net.sketch.of_neurons(scores.neurons))
    weights = np.exp(centre - centre.max(axis=1, keepdims=True))
    weights = np.floor(weights / weights.sum(axis=1, keepdims=True) * 2**30) / 2**30
    weights[np.arange(len(groups)), weights.argmax(axis=1)] += 1 - weights.sum(axis=1)  # all this is exact
    entropy = -(weights * np.log(weights + 1e-300)).sum(axis=1)
    tangent = affine.add(
        affine.total(affine.scale(scores, weights), scores.positions()), affine.constant(net, entropy)
    )
    shifted = affine.subtract(scores, affine.settle(tangent).reshape((-1, 1)))
    powers = affine.activate(shifted, EXP)
    total, limits = affine.total(powers, powers.positions()).reshape((-1, 1)), (1 / OUTWARDS, np.inf)
    if logarithm or radius.max() > WIDE:
        logarithms = affine.subtract(shifted, affine.activate(total, LOG, 0.0, limits))
        result = logarithms if logarithm else affine.activate(logarithms, EXP, 0.0, (-np.inf, 0.0))
    else:
        result = within(times(powers, affine.activate(total, POWER, -1.0, limits)), 0.0, 1.0)
    return _scattered(result, groups, x.shape)


def normalised(x: Affine, groups: Indices, epsilon: float, centred: bool = True) -> Affine:
    """Each row of `groups` gets a mean of 0, if it is `centred`, and is divided by its root mean square."""
    values, length = affine.take(affine.settle(x), groups), groups.shape[1]

    def mean(terms: Affine) -> Affine:
        return affine.divide(affine.total(terms, terms.positions()), length).reshape((-1, 1))

    if centred:
        values = affine.settle(affine.subtract(values, affine.settle(mean(values))))
    variance = affine.add(mean(affine.activate(values, SQUARE)), affine.constant(x.net, np.array(epsilon)))
    inverse = affine.activate(variance, POWER, -0.5, (epsilon - abs(epsilon) * 4 * ROUNDING, np.inf))
    most = math.sqrt(length - centred) * OUTWARDS if epsilon >= 0 else np.inf
    return _scattered(within(times(values, inverse), -most, most), groups, x.shape)


def _scattered(x: Affine, groups: Indices, shape: tuple[int, ...]) -> Affine:
    return affine.take(x, np.argsort(groups.ravel()).reshape(shape))
