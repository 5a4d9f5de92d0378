"""Interval arithmetic: the cheapest bounds, and the start of all others."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats
from ..networks.network import Layer, Network
from ..search.certificate import equation_error


def narrow_layer(network: Network, layer: Layer, lower: Floats, upper: Floats) -> Floats:
    """Narrow the layer's bounds in place from those of the earlier neurons; return its equations' errors."""
    earlier = slice(0, layer.start)
    activations, known = network.activations[earlier], (lower[earlier], upper[earlier])
    least, most = activations.range(*known)
    centre = layer.multiply(((least + most) / 2)[:, None])[:, 0] + layer.bias
    radius, terms = layer.multiply(
        np.stack([(most - least) / 2, activations.size(*known)], 1), absolute=True
    ).T
    error = equation_error(network, layer, terms + np.abs(centre) + radius)
    # Where arithmetic overflows into NaN, `fmax` and `fmin` keep the bound that was known.
    lower[layer.span] = np.fmax(lower[layer.span], centre - radius - error)
    upper[layer.span] = np.fmin(upper[layer.span], centre + radius + error)
    return error
