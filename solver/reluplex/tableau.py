"""A cell's linear constraints, as a simplex tableau.

An unstable ReLU has two variables, p = max(z, 0) and n = max(-z, 0), so z = p - n and a = p - slope * n.
For a ReLU, p is the paper's forward-facing variable and p - n its backward-facing one. The tableau knows
only that p, n >= 0; the ReLU is *violated* while both are positive. A stable neuron is substituted away,
unless it has an imposed bound to keep: then z is its variable.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..base.arrays import Floats, Indices, Mask
from ..search.polarity import unfixed_relus
from .equations import Equations
from .simplex import TOLERANCE, Conflict, Simplex
from .tightening import Bounds

FLOOR = 1e-4  # the least scale, as a share of a neuron's terms: it keeps the tolerance above rounding
WORN = 0.7  # a fresh tableau pays once only this share of its ReLUs is still unstable


class Tableau:
    """The variables are: z or p of each of `kept`, the inputs, and n of each of `relus`."""

    def __init__(self, bounds: Bounds, point: Floats, stop: Callable[[], bool]) -> None:
        """It starts from the network's own values at `point`."""
        self._bounds = bounds
        self.equations = equations = bounds.equations
        inputs, slope = equations.network.inputs, equations.network.activations.parameter
        self.relus = unfixed_relus(equations.network, bounds.lower, bounds.upper)
        unstable = np.zeros(len(slope), bool)
        unstable[self.relus] = True
        self.kept = inputs + np.flatnonzero((unstable | bounds.imposed)[inputs:])
        self._gain = np.where(unstable | (bounds.lower >= 0), 1.0, slope)
        self._neurons = np.concatenate([self.kept, np.arange(inputs), self.relus])
        self._p = np.searchsorted(self.kept, self.relus)
        self._n = len(self.kept) + inputs + np.arange(len(self.relus))
        self._scale = _scales(equations, bounds.lower[:inputs], bounds.upper[:inputs])[self._neurons]

        # Each row is a linear form in the inputs and the n, followed by its value at the start.
        own, value = np.zeros((2, len(slope), inputs + len(self.relus) + 1))
        np.fill_diagonal(value[:inputs], 1.0)
        value[:inputs, -1] = point.clip(bounds.lower[:inputs], bounds.upper[:inputs])
        negative = np.zeros(len(slope))
        for stage in equations.stages:
            span = stage.span
            own[span] = stage.weights @ value[stage.reads]
            own[span, -1] += stage.bias
            which = np.arange(*np.searchsorted(self.relus, [span.start, span.stop]))
            here = self.relus[which]
            negative[here] = np.maximum(-own[here, -1], 0.0)
            own[here, inputs + which] = 1.0
            own[here, -1] += negative[here]
            value[span] = self._gain[span, None] * own[span]
            value[here, inputs + which] -= slope[here]
            value[here, -1] -= slope[here] * negative[here]
        rows = len(self.kept)
        matrix = own[self.kept, :-1] * self._scale[rows:]
        # Where terms cancel, a stable neuron moves far less than was estimated, and its row shows how far.
        measured = np.maximum(np.linalg.norm(matrix, axis=1), FLOOR * self._scale[:rows])
        self._scale[:rows] = np.where(unstable[self.kept], self._scale[:rows], measured)
        matrix /= self._scale[:rows, None]
        start = np.concatenate([own[self.kept, -1], value[:inputs, -1], negative[self.relus]])
        self.simplex = Simplex(matrix, start / self._scale, stop)
        self.restrict(bounds.lower, bounds.upper)

    def serves(self, bounds: Bounds) -> bool:
        """Whether to keep it for another cell, which must lie within its own and not be far simpler."""
        own, network = self._bounds, self.equations.network
        inside = (own.lower <= bounds.lower).all() and (bounds.upper <= own.upper).all()
        checks = network.layers[-1].span
        alike = (own.imposed[checks] == bounds.imposed[checks]).all()
        unfixed = unfixed_relus(network, bounds.lower, bounds.upper)
        return bool(inside and alike and len(unfixed) > WORN * len(self.relus))

    def restrict(self, lower: Floats, upper: Floats) -> None:
        low, high = lower[self._neurons], upper[self._neurons]
        low[self._p], high[self._p] = np.maximum(low[self._p], 0.0), np.maximum(high[self._p], 0.0)
        low[self._n], high[self._n] = np.maximum(-high[self._n], 0.0), np.maximum(-low[self._n], 0.0)
        self.simplex.set_bounds(low / self._scale, high / self._scale)

    def point(self) -> Floats:
        first = len(self.kept)
        return (self.simplex.values * self._scale)[first : first + self.equations.network.inputs]

    def violated(self) -> Indices:
        """Positions in `relus`, in the order of the layers."""
        values = self.simplex.values
        return np.flatnonzero(np.minimum(values[self._p], values[self._n]) > 2 * TOLERANCE)

    def active(self) -> Mask:
        """For each of `relus`, whether its pre-activation is now positive."""
        values = self.simplex.values
        return values[self._p] > values[self._n]

    def repair(self, at: int, activate: bool) -> bool:
        """Set the forward-facing variable from the backward-facing one, or the reverse if that is the only
        way to `activate` the ReLU. False if the equations do not let the two be set."""
        pair = np.array([self._p[at], self._n[at]])
        p, n = self.simplex.values[pair]
        repaired = (p, 0.0) if activate and n > p else (max(p - n, 0.0), max(n - p, 0.0))
        return self.simplex.assign(pair, np.array(repaired))

    def multipliers(self, conflict: Conflict) -> Floats:
        """The multipliers, (size,), that sum the original equations W a + b - z to the conflict's row."""
        rows = len(self.kept)
        multipliers, on_values = np.zeros((2, self.equations.network.size))
        multipliers[self.kept] = -conflict.coefficients[:rows] / self._scale[:rows]
        for stage in reversed(self.equations.stages):
            multipliers[stage.span] += self._gain[stage.span] * on_values[stage.span]
            on_values[stage.reads] += multipliers[stage.span] @ stage.weights
        return multipliers


def _scales(equations: Equations, lower: Floats, upper: Floats) -> Floats:
    """How far each neuron typically moves in this box, which its bounds can vastly overstate."""
    scales = np.zeros(equations.network.size)
    scales[: len(lower)] = upper - lower + FLOOR * np.maximum(-lower, upper)
    for stage in equations.stages:
        scales[stage.span] = np.sqrt(stage.weights**2 @ scales[stage.reads] ** 2) + FLOOR * np.abs(stage.bias)
    return np.where(scales > 0, scales, 1.0)
