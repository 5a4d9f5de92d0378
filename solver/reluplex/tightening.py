"""Bound propagation and symbolic bound tightening, which fix ReLUs without a case split.

Propagation reads each equation forwards, as interval arithmetic, and backwards, from an imposed bound to
the neurons that feed it (Katz et al., 2017). Symbolic tightening bounds a neuron by a linear function of
the inputs (Wang et al., 2018), found here by substituting layer after layer (Singh et al., 2019).

Every bound is moved outwards by its rounding error, so it holds in real arithmetic, and bounds that cross
are a proof. None of this is shared with the default solver, so that each can check the other.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats, Indices, Mask
from .equations import Equations, Stage

ROUNDS = 3
WORTHWHILE = 0.05  # the share of its range that a neuron must lose to be tightened backwards
UNDERFLOW = 1e-150  # added to each error; far above what underflow can lose, and safe to multiply


class Bounds:
    """Bounds on the pre-activations of one cell, tightened in place. All arrays are (size,)."""

    def __init__(self, equations: Equations, lower: Floats, upper: Floats, imposed: Mask) -> None:
        self.equations, self.network = equations, equations.network
        self.lower, self.upper = lower.copy(), upper.copy()
        self.imposed = imposed.copy()  # true where a bound does not follow from those of earlier neurons
        # What follows for the values a, and for their equations; `_forwards` keeps it up to date.
        self._least, self._most, self._size, self._error = np.zeros((4, len(lower)))
        self._below, self._above, self._below_offset, self._above_offset = np.zeros((4, len(lower)))

    def tighten(self, symbolic: bool, settled: int = 0) -> bool:
        """False if the cell is empty. Nothing new is known about the neurons before `settled`."""
        for _ in range(ROUNDS):
            if not self._forwards(symbolic, settled):
                return False
            settled = self._backwards()
            if settled == len(self.lower):
                break
        return not (self.lower > self.upper).any()

    def _forwards(self, symbolic: bool, settled: int) -> bool:
        if (self.lower > self.upper).any():
            return False
        self._relax(slice(0, max(settled + 1, self.network.inputs)))
        for depth, stage in enumerate(self.equations.stages):
            span = stage.span
            reach = stage.magnitudes @ self._size[stage.reads] + np.abs(stage.bias)
            self._error[span] = self.network.rounding * reach + 2 * stage.slack + UNDERFLOW
            if span.stop <= settled:
                continue
            lower, upper = self.lower[span], self.upper[span]
            low, high = self._interval(stage, slice(None))
            np.fmax(lower, low, out=lower)
            np.fmin(upper, high, out=upper)
            if symbolic and depth > 0:
                unstable = (lower < 0) & (upper > 0) & (self.network.activations.parameter[span] != 1)
                rows = np.flatnonzero(unstable | self.imposed[span])
                if len(rows):
                    low, high = self._substitute(depth, rows)
                    lower[rows], upper[rows] = np.fmax(lower[rows], low), np.fmin(upper[rows], high)
            if (lower > upper).any():
                return False
            self._relax(span)
        return True

    def _interval(self, stage: Stage, rows: Indices | slice) -> tuple[Floats, Floats]:
        least, most = self._least[stage.reads], self._most[stage.reads]
        centre = stage.weights[rows] @ ((least + most) / 2) + stage.bias[rows]
        radius = stage.magnitudes[rows] @ ((most - least) / 2) + self._error[stage.span][rows]
        return _or_nothing(centre - radius), _or_nothing(centre + radius)

    def _relax(self, span: slice) -> None:
        """Put each value a between two numbers, and between two lines in z."""
        low, high, slope = self.lower[span], self.upper[span], self.network.activations.parameter[span]
        z = np.array([low, high, np.minimum(np.maximum(low, 0.0), high)])  # the ends and the corner
        a = np.where(z >= 0, z, slope * z)
        self._least[span], self._most[span] = a.min(axis=0), a.max(axis=0)
        self._size[span] = np.abs(a).max(axis=0)
        tangent = np.where(high >= -low, 1.0, slope)
        chord = np.divide(a[1] - a[0], high - low, out=tangent.copy(), where=(low < 0) & (high > 0))
        below, above = np.where(slope <= 1, (tangent, chord), (chord, tangent))
        # Any slopes will do, since the offsets are measured. Their margin covers products with them too.
        steepest = np.maximum(np.abs(chord), np.abs(tangent))
        margin = self.network.rounding * (self._size[span] + steepest * np.maximum(-low, high))
        self._below[span], self._below_offset[span] = below, (a - below * z).min(axis=0) - margin
        self._above[span], self._above_offset[span] = above, (a - above * z).max(axis=0) + margin

    def _substitute(self, depth: int, rows: Indices) -> tuple[Floats, Floats]:
        """Bound these rows of a stage from below, and their negatives too, by functions of the inputs."""
        stage = self.equations.stages[depth]
        weights, bias, error = stage.weights[rows], stage.bias[rows], self._error[stage.span][rows]
        on_values = np.zeros((2 * len(rows), stage.span.start))
        on_values[:, stage.reads] = np.concatenate([weights, -weights])
        constant = np.concatenate([bias - error, -bias - error])
        for earlier in reversed(self.equations.stages[:depth]):
            span = earlier.span
            positive, negative = np.maximum(on_values[:, span], 0.0), np.minimum(on_values[:, span], 0.0)
            on_z = positive * self._below[span] + negative * self._above[span]
            constant += positive @ self._below_offset[span] + negative @ self._above_offset[span]
            constant += on_z @ earlier.bias - np.abs(on_z) @ self._error[span]
            on_values[:, earlier.reads] += on_z @ earlier.weights
        inputs = slice(0, self.network.inputs)
        on_inputs = on_values[:, inputs]
        constant += np.maximum(on_inputs, 0.0) @ self.lower[inputs]
        constant += np.minimum(on_inputs, 0.0) @ self.upper[inputs]
        constant = _or_nothing(constant)
        return constant[: len(rows)], -constant[len(rows) :]

    def _backwards(self) -> int:
        """Tighten what feeds the imposed bounds. Gives the first neuron that changed, or else the size."""
        first = len(self.lower)
        for stage in reversed(self.equations.stages):
            rows = np.flatnonzero(self.imposed[stage.span])
            if not len(rows):
                continue
            low, high = self._interval(stage, rows)
            # No term of a sum can rise further above its least than the sum may, nor likewise fall.
            rise = (self.upper[stage.span][rows] - low)[:, None]
            fall = (high - self.lower[stage.span][rows])[:, None]
            weights, reads = stage.weights[rows], stage.reads
            least, most = self._least[reads], self._most[reads]
            enough = (1 - WORTHWHILE) * (most - least)
            if not (np.minimum(rise, fall) < np.abs(weights) * enough).any():
                continue
            with np.errstate(divide="ignore", invalid="ignore"):
                up = np.fmin.reduce(np.where(weights > 0, rise, fall) / np.abs(weights))
                down = np.fmin.reduce(np.where(weights > 0, fall, rise) / np.abs(weights))
            # From values back to pre-activations: they are the same wherever the value is positive.
            slope = self.network.activations.parameter[reads]
            ceiling, floor = least + up, most - down
            lowered = (up < enough) & ((ceiling >= 0) | (slope == 1)) & (ceiling < self.upper[reads])
            raised = (
                (down < enough) & ((floor > 0) & (slope >= 0) | (slope == 1)) & (floor > self.lower[reads])
            )
            np.copyto(self.upper[reads], ceiling, where=lowered)
            np.copyto(self.lower[reads], floor, where=raised)
            changed = reads.start + np.flatnonzero(lowered | raised)
            self.imposed[changed] = True
            first = int(changed.min(initial=first))
        return first


def _or_nothing(bounds: Floats) -> Floats:
    """An overflow proves nothing. It becomes NaN, which `fmax` and `fmin` pass over."""
    return bounds + 0.0 * bounds
