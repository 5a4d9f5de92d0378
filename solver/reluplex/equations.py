"""The network's equations z = W a + b as dense matrices, which is how this solver reads them."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats
from ..base.records import record
from ..networks.network import Layer, Network


@record
class Stage:
    """One layer: z[span] = weights @ a[reads] + bias."""

    span: slice
    reads: slice
    weights: Floats
    magnitudes: Floats  # |weights|, or more where entries at one position cancelled
    bias: Floats
    slack: Floats


@record
class Equations:
    network: Network
    stages: tuple[Stage, ...]

    @staticmethod
    def of(network: Network) -> Equations:
        return Equations(network, tuple(_stage(layer) for layer in network.layers))


def _stage(layer: Layer) -> Stage:
    weights = np.zeros((len(layer.bias), layer.start))
    magnitudes = np.zeros_like(weights)
    for rows, cols, entries in layer.entries():
        np.add.at(weights, (rows - layer.start, cols), entries)
        np.add.at(magnitudes, (rows - layer.start, cols), np.abs(entries))
    used = np.flatnonzero(magnitudes.any(axis=0))
    reads = slice(used[0], used[-1] + 1) if len(used) else slice(0, 0)
    return Stage(
        layer.span, reads, weights[:, reads].copy(), magnitudes[:, reads].copy(), layer.bias, layer.slack
    )
