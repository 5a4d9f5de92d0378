"""The table of activations. No other file knows one from another; `kernel/activations.h` has the same rows.

A proof needs one thing of an activation f: the least of `lam * f(z) - mu * z` on an interval. Every
relaxation that we use comes from that, so any slope that a heuristic picks is sound.

Each neuron has one parameter. A ReLU's is its slope below zero, so "ReLU" also stands for the leaky ones, for
the absolute value (at -1) and for the identity (at 1). It is the one activation with *phases*: it is linear
on either side of zero, so a split there leaves nothing to relax.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..base.arrays import Floats, Indices, Mask
from ..base.records import record

Pair: TypeAlias = tuple[Floats, Floats]

NEGLIGIBLE_GAP = 1e-9


@record
class Activation:
    """Each function works element by element, and its last argument is the neurons' parameter."""

    name: str
    value: Callable[[Floats, Floats], Floats]  # (z, parameter)
    derivative: Callable[[Floats, Floats], Floats]  # only advice
    range: Callable[[Floats, Floats, Floats], Pair]  # (lower, upper, parameter): the least and most value
    least: Callable[[Floats, Floats, Floats, Floats, Floats], Pair]  # (lam, mu, lower, upper, parameter)
    split: Callable[[Floats, Floats, Floats], Floats]  # (lower, upper, parameter): where to cut the interval
    # `range` and `least` may err by a few last places of the largest |value|, or of this if it is larger.
    least_size: float = 0.0
    slopes: Callable[[Floats], Pair] = lambda parameter: (
        parameter - np.inf,
        parameter + np.inf,
    )  # least and most


def least_among(value: Callable[[Floats, Floats], Floats], turn: Callable[[Floats, Floats], Floats]) -> Any:
    """`least`, where it lies at an end or at the one point `turn(lam, mu)`. It gives the value and the z."""

    def least(lam: Floats, mu: Floats, lower: Floats, upper: Floats, parameter: Floats) -> Pair:
        points = np.stack(np.broadcast_arrays(np.clip(turn(lam, mu), lower, upper), lower, upper))
        values = lam * value(points, parameter) - mu * points
        return values.min(axis=0), np.take_along_axis(points, values.argmin(axis=0)[None], axis=0)[0]

    return least


def middle(lower: Floats, upper: Floats, _parameter: Floats) -> Floats:
    return (lower + upper) / 2


def _relu(z: Floats, slope: Floats) -> Floats:
    return np.where(z >= 0, z, z * slope)


def _relu_range(lower: Floats, upper: Floats, slope: Floats) -> Pair:
    ends, kink = (_relu(lower, slope), _relu(upper, slope)), _relu(np.clip(0.0, lower, upper), slope)
    return np.minimum(np.minimum(*ends), kink), np.maximum(np.maximum(*ends), kink)


def _sigmoid(z: Floats, _parameter: Floats) -> Floats:
    small = np.exp(-np.abs(z))
    return np.where(z >= 0, 1.0, small) / (1.0 + small)


def _sigmoid_turn(lam: Floats, mu: Floats) -> Floats:
    """Where the derivative is mu / lam, on the side of zero where that makes a minimum."""
    with np.errstate(all="ignore"):
        derivative = mu / lam
        value = 2 * derivative / (1 + np.sqrt(1 - 4 * derivative))
        point = np.sign(lam) * np.log(value / (1 - value))
    return np.where((derivative > 0) & (derivative < 0.25), point, 0.0)


RELU = Activation(
    "ReLU",
    _relu,
    derivative=lambda z, slope: np.where(z >= 0, 1.0, slope),
    range=_relu_range,
    least=least_among(_relu, lambda lam, _: np.zeros_like(lam)),
    split=lambda lower, *_: np.zeros_like(lower),
    slopes=lambda slope: (np.minimum(slope, 1), np.maximum(slope, 1)),
)
SIGMOID = Activation(
    "Sigmoid",
    _sigmoid,
    derivative=lambda z, p: _sigmoid(z, p) * _sigmoid(-z, p),
    range=lambda lower, upper, p: (_sigmoid(lower, p), _sigmoid(upper, p)),
    least=least_among(_sigmoid, _sigmoid_turn),
    split=middle,
    least_size=1.0,
    slopes=lambda parameter: (0 * parameter, 0 * parameter + 0.25),
)

TABLE = [RELU, SIGMOID]  # a position in it is a *kind*, which is stored: only ever append


@record
class Activations:
    """Those of many neurons. The two arrays broadcast against the arguments of each method."""

    kind: Indices  # uint8
    parameter: Floats

    def __getitem__(self, which: Any) -> Activations:
        return Activations(self.kind[which], self.parameter[which])

    @cached_property
    def has_phases(self) -> Mask:
        return self.kind == 0

    @cached_property
    def phaseless(self) -> list[Activation]:
        """The entries in use that have no phases."""
        return [TABLE[kind] for kind in np.flatnonzero(np.bincount(self.kind.ravel())) if kind]

    @property
    def nonlinear(self) -> Mask:
        return ~self.has_phases | (self.parameter != 1)

    def value(self, z: Floats) -> Floats:
        return self._each("value", z)

    def derivative(self, z: Floats) -> Floats:
        return self._each("derivative", z)

    def range(self, lower: Floats, upper: Floats) -> Pair:
        return self._each("range", lower, upper)

    def least(self, lam: Floats, mu: Floats, lower: Floats, upper: Floats) -> Pair:
        """The least of lam * value(z) - mu * z for z in [lower, upper], and the z that gives it."""
        return self._each("least", lam, mu, lower, upper)

    def split(self, lower: Floats, upper: Floats) -> Floats:
        return self._each("split", lower, upper)

    def slopes(self) -> Pair:
        return self._each("slopes")

    def size(self, lower: Floats, upper: Floats) -> Floats:
        """A bound on |value|, which also sizes the margin for the error of the neuron's rule."""
        least, most = self.range(lower, upper)
        sizes = np.maximum(-least, most)
        return (
            np.maximum(sizes, np.take([x.least_size for x in TABLE], self.kind)) if self.phaseless else sizes
        )

    def unstable(self, lower: Floats, upper: Floats) -> Mask:
        """Where a neuron is not linear between its bounds."""
        return ~self.has_phases | ((lower < 0) & (upper > 0) & (self.parameter != 1))

    def dead(self, upper: Floats) -> Mask:
        """Where a neuron's value is zero below this bound."""
        return self.has_phases & (self.parameter == 0) & (upper <= 0)

    def chord(self, lower: Floats, upper: Floats) -> Floats:
        """The slope of the line through both ends. It is exact for a stable neuron."""
        rise = (self.value(upper) - self.value(lower)) / (upper - lower + 1e-300)
        return np.where(self.unstable(lower, upper), rise, np.where(lower >= 0, 1.0, self.parameter))

    def lines(self, lower: Floats, upper: Floats) -> Floats:
        """(neurons, 4): the slope and the offset of a line below the value, and of one above.

        Each is the chord's slope or the tangent's in the middle, whichever is nearer there.
        """
        middle, columns = (lower + upper) / 2, []
        tangent = np.where(self.has_phases & (middle <= 0), self.parameter, self.derivative(middle))
        slopes = np.array([self.chord(lower, upper), tangent])
        for sign in (1.0, -1.0):
            offsets = self.least(np.full(slopes.shape, sign), sign * slopes, lower, upper)[0]
            heights = sign * slopes * middle + offsets
            second = np.where(self.has_phases, (self.parameter <= 1) == (sign > 0), heights[1] > heights[0])
            columns += [
                np.where(second, slopes[1], slopes[0]),
                sign * np.where(second, offsets[1], offsets[0]),
            ]
        return np.stack(columns, axis=-1)

    def gap(self, lower: Floats, upper: Floats) -> Floats:
        """About how far a neuron strays from its chord: zero if it is not worth splitting."""
        gap = np.maximum(-lower, 0) * np.maximum(upper, 0) / (upper - lower + 1e-300)
        gap *= np.abs(1 - self.parameter)
        if self.phaseless:
            where = np.broadcast_to(~self.has_phases, gap.shape)
            places, low, high = np.linspace(0, 1, 5)[:, None], lower[where], upper[where]
            values = self._at(where).value(low + places * (high - low))
            stray = np.abs(values - values[0] - places * (values[-1] - values[0])).max(axis=0)
            gap[where] = np.where(stray > NEGLIGIBLE_GAP, stray, 0)
        return gap

    def leaning(self, lam: Floats) -> Floats:
        """How hard a bound with these coefficients leans on each neuron's chord, and so on its gap."""
        weights = np.maximum(lam * np.sign(self.parameter - 1).astype(np.float32), 0)
        return np.where(self.has_phases, weights, np.abs(lam)) if self.phaseless else weights

    def _at(self, where: Mask) -> Activations:
        return Activations(
            np.broadcast_to(self.kind, where.shape), np.broadcast_to(self.parameter, where.shape)
        )[where]

    def _each(self, rule: str, *arguments: Floats) -> Any:
        """Most neurons are ReLUs, so that rule runs on all, and the others overwrite their own."""
        result = getattr(RELU, rule)(*arguments, self.parameter)
        if not self.phaseless:
            return result
        kind, *arrays = np.broadcast_arrays(self.kind, *arguments, self.parameter)
        merged = np.array(result)
        for entry in self.phaseless:
            own = kind == TABLE.index(entry)
            merged[..., own] = getattr(entry, rule)(*(array[own] for array in arrays))
        return tuple(merged) if isinstance(result, tuple) else merged
