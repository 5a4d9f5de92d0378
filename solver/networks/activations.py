"""The activations of many neurons at once, whichever entries of the table they are."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Floats, Indices, Mask
from ..base.records import record
from .curves import Activation, Pair
from .table import RELU, TABLE

NEGLIGIBLE_GAP = 1e-9
TILT = 1.0001  # a checker must pick the same lines, so bounds that are nearly symmetric must not be a tie


@record
class Activations:
    """The two arrays broadcast against the arguments of each method."""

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

    @cached_property
    def jumps(self) -> Mask:
        return np.take([x.jumps for x in TABLE], self.kind)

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

    def ends(self, lower: Floats, upper: Floats) -> Pair:
        """The values at both ends. Whatever jumps also rises, so there they are its range."""
        if not self.jumps.any():
            return self.value(lower), self.value(upper)
        return tuple(np.where(self.jumps, self.range(lower, upper), [self.value(lower), self.value(upper)]))

    def chord(self, lower: Floats, upper: Floats) -> Floats:
        """The slope of the line through both ends. It is exact for a stable neuron."""
        rise = np.subtract(*self.ends(lower, upper)[::-1]) / (upper - lower + 1e-300)
        return np.where(self.unstable(lower, upper), rise, np.where(lower >= 0, 1.0, self.parameter))

    def lines(self, lower: Floats, upper: Floats) -> Floats:
        """(neurons, 4): the slope and the offset of a line below the value, and of one above.

        Each is the chord's slope or the tangent's in the middle, whichever is nearer there.
        """
        middle, columns = (lower + upper) / 2, []
        tangent = np.where(
            self.has_phases & (upper <= -TILT * lower), self.parameter, self.derivative(middle)
        )
        slopes = np.array([self.chord(lower, upper), np.where(self.jumps, 0.0, tangent)])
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
        for entry in self.phaseless:
            own = np.broadcast_to(self.kind == TABLE.index(entry), gap.shape)
            bounds = lower[own], upper[own], np.broadcast_to(self.parameter, gap.shape)[own]
            stray = entry.gap(*bounds) if entry.gap else _sampled_gap(entry, *bounds)
            gap[own] = np.where(stray > NEGLIGIBLE_GAP, stray, 0)
        return gap

    def leaning(self, lam: Floats) -> Floats:
        """How hard a bound with these coefficients leans on each neuron's chord, and so on its gap."""
        weights = np.maximum(lam * np.sign(self.parameter - 1).astype(np.float32), 0)
        return np.where(self.has_phases, weights, np.abs(lam)) if self.phaseless else weights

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


def _sampled_gap(entry: Activation, lower: Floats, upper: Floats, parameter: Floats) -> Floats:
    places = np.linspace(0, 1, 5)[:, None]
    values = entry.value(lower + places * (upper - lower), parameter)
    return np.abs(values - values[0] - places * (values[-1] - values[0])).max(axis=0)
