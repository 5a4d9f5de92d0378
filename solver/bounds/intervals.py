"""Interval arithmetic: the cheapest bounds, and the start of all others."""

from __future__ import annotations

import numpy as np

from ..activations import value_range, value_size
from ..arrays import Floats
from ..certificate import equation_error
from ..network import Layer, Network


def narrow_layer(network: Network, layer: Layer, lower: Floats, upper: Floats) -> Floats:
    """Narrow the layer's bounds in place from those of the earlier neurons; return its equations' errors."""
    earlier = slice(0, layer.start)
    known = lower[earlier], upper[earlier], network.slope[earlier], network.smooth[earlier]
    least, most = value_range(*known)
    centre = layer.multiply(((least + most) / 2)[:, None])[:, 0] + layer.bias
    radius, terms = layer.multiply(np.stack([(most - least) / 2, value_size(*known)], 1), absolute=True).T
    error = equation_error(network, layer, terms + np.abs(centre) + radius)
    # Where arithmetic overflows into NaN, `fmax` and `fmin` keep the bound that was known.
    lower[layer.span] = np.fmax(lower[layer.span], centre - radius - error)
    upper[layer.span] = np.fmin(upper[layer.span], centre + radius + error)
    return error
