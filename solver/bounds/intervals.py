"""Interval arithmetic: the cheapest bounds, and the start of all others."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Floats
from ..networks.network import Layer, Network
from ..properties.formula import INPUT
from ..search.ball import confined
from ..search.certificate import equation_error, sum_error
from ..search.region import Region
from .relaxation import Relaxation

if TYPE_CHECKING:
    from ..networks.model import Model


class Intervals:
    """Narrows `lower` and `upper` in place, one layer after another."""

    def __init__(self, network: Network, lower: Floats, upper: Floats) -> None:
        self.network, self.lower, self.upper = network, lower, upper
        self._centre, self._extent = np.zeros((network.size, 1)), np.zeros((network.size, 2))  # of the values
        self._known = 0

    def narrow(self, layer: Layer) -> Floats:
        """The bounds before this layer must be final. Gives the errors of its equations."""
        new, self._known = slice(self._known, layer.start), layer.start
        activations, bounds = self.network.activations[new], (self.lower[new], self.upper[new])
        least, most = activations.range(*bounds)
        self._centre[new, 0], self._extent[new, 0] = (least + most) / 2, (most - least) / 2
        self._extent[new, 1] = activations.size(*bounds)
        centre = layer.multiply(self._centre)[:, 0] + layer.bias
        radius, terms = layer.multiply(self._extent, absolute=True).T
        terms += np.abs(centre) + radius
        error = sum_error(layer, terms)
        # Where arithmetic overflows into NaN, `fmax` and `fmin` keep the bound that was known.
        self.lower[layer.span] = np.fmax(self.lower[layer.span], centre - radius - error)
        self.upper[layer.span] = np.fmin(self.upper[layer.span], centre + radius + error)
        return equation_error(self.network, layer, terms)


def input_box(model: Model, least: Floats, most: Floats) -> Floats:
    """(2, elements of INPUT), from bounds on the network's own inputs, of which equalities leave fewer."""
    first = Network(model.network.inputs, model.network.layers[: bool(model.substituted)])
    lower, upper = first.limits()
    lower[: first.inputs], upper[: first.inputs] = least, most
    for layer in first.layers:
        Intervals(first, lower, upper).narrow(layer)
    return np.array([lower, upper])[:, model.tensors[INPUT]]


def whole_relaxation(network: Network, region: Region) -> Relaxation:
    """With interval bounds, which may be infinite. `network` includes the region's layers."""
    lower, upper = network.limits()
    lower[: network.inputs], upper[: network.inputs] = region.lower, region.upper
    imposed = np.zeros(network.size, np.int8)
    for neuron, active in region.phases:
        (lower if active else upper)[neuron] = 0.0
        imposed[neuron] = 1 if active else -1
    intervals = Intervals(network, lower, upper)
    with np.errstate(all="ignore"):
        for layer in network.layers:
            intervals.narrow(layer)
    members = np.zeros((len(region.disjuncts), len(region.checks)), bool)
    for row, checks in zip(members, region.disjuncts, strict=True):
        row[list(checks)] = True
    return Relaxation(confined(network, region.ball), lower, upper, imposed, members, np.arange(network.size))
