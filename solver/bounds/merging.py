"""Merge ReLUs whose rows are equal or opposite, so that one kink is relaxed once.

Networks that compute maxima with ReLUs are full of them: max(a, b) takes relu(a - b), relu(b - a), and a pair
that only passes a + b on. Since relu(-z) = relu(z) - z, the second of each pair can be a linear neuron.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Floats, Indices, Mask
from ..networks.matrices import entry_blocks
from ..networks.network import WEIGHT_ERROR, Layer
from ..search.certificate import equation_error
from .relaxation import Relaxation

MOST_WEIGHTS = 2_000_000
LEAST_UNSTABLE = 8
MANY = 0.2  # the share of the unstable neurons that must seem to have a match
NEGLIGIBLE = 1e-7  # of a neuron's width: how far rounding may set it apart from its match


def merged(relaxation: Relaxation) -> Relaxation:
    """Every neuron keeps its pre-activation, and so its bounds."""
    network = relaxation.network
    if network.weights > MOST_WEIGHTS or not _has_repeats(relaxation):
        return relaxation
    merger = _Merger(relaxation)
    layers = tuple(map(merger.rewritten, network.layers))
    return replace(relaxation, network=replace(network, layers=layers)).pruned()


def _has_repeats(relaxation: Relaxation) -> bool:
    (lower, upper), unstable = relaxation.box, relaxation.unstable
    if unstable.sum() < LEAST_UNSTABLE:
        return False
    point = lower + (upper - lower) * (np.arange(1, 1 + len(lower)) * np.pi % 1)
    sizes = np.sort(np.abs(relaxation.network.pre_activations(point[None])[0, unstable]))
    return bool((np.diff(sizes) < 1e-12 * sizes[1:]).mean() > MANY)


class _Merger:
    """The old value of neuron n is `own[n]` times its new one plus `factor[n]` times that of `match[n]`, give
    or take `apart[n]`."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, size = relaxation, relaxation.network.size
        self.own, self.match = np.ones(size), np.arange(size)
        self.factor, self.apart = np.zeros((2, size))
        self.extent = np.maximum(-relaxation.lower, relaxation.upper)
        self.sizes = np.maximum(
            relaxation.network.activations.size(relaxation.lower, relaxation.upper), self.extent
        )

    def rewritten(self, layer: Layer) -> Layer:
        network, count = self.relaxation.network, len(layer.bias)
        if not layer.blocks:
            return layer
        rows, cols, weights = map(np.concatenate, zip(*layer.entries(), strict=True))
        rows, sizes = rows - layer.start, np.abs(weights)
        terms = np.bincount(rows, sizes * (self.sizes[cols] + self.sizes[self.match[cols]]), count)
        moved = np.bincount(rows, sizes * self.apart[cols], count)
        layer = replace(layer, slack=layer.slack + moved + network.rounding * (terms + moved))
        places, place = np.unique(
            np.tile(rows.astype(np.int64) * network.size, 2) + np.r_[cols, self.match[cols]],
            return_inverse=True,
        )
        weights = np.bincount(place, np.r_[weights * self.own[cols], weights * self.factor[cols]])
        (rows, cols), weights = np.divmod(places[weights != 0], network.size), weights[weights != 0]
        errors = equation_error(network, layer, self.extent[layer.span] + terms)
        linear = self._match(layer, rows, cols, weights.astype(float), errors)
        blocks = entry_blocks(layer.start + rows, cols, weights.astype(float))
        return replace(
            layer,
            weight_error=WEIGHT_ERROR,
            blocks=tuple(blocks),
            parameter=np.where(linear, 1.0, layer.parameter),
        )

    def _match(self, layer: Layer, rows: Indices, cols: Indices, weights: Floats, errors: Floats) -> Mask:
        """Note the matches within a layer. Gives the neurons that have become linear."""
        relaxation, at = self.relaxation, layer.span
        ends = np.searchsorted(rows, np.arange(len(layer.bias) + 1))
        free = relaxation.network.activations.has_phases[at] & np.isin(layer.parameter, (0, 1))
        free &= (np.diff(ends) > 0) & (errors < NEGLIGIBLE * (relaxation.upper - relaxation.lower)[at])
        linear, seen = np.zeros(len(free), bool), dict[object, tuple[int, bool]]()
        for row in np.flatnonzero(free & ~relaxation.required[at]).tolist():
            span, slope = slice(ends[row], ends[row + 1]), layer.parameter.item(row)
            sign = 1 if (positive := weights.item(span.start) > 0) else -1
            key = cols[span].tobytes(), (sign * weights[span]).tobytes(), sign * layer.bias.item(row), slope
            first, side = seen.setdefault(key, (row, positive))
            if first != row:
                neuron, linear[row] = layer.start + row, side != positive and slope == 0
                self.own[neuron], self.match[neuron] = linear[row], layer.start + first
                self.factor[neuron] = -1 if side != positive and slope == 1 else 1
                self.apart[neuron] = errors[row] + errors[first]
        return linear
