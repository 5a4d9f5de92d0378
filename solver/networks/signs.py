"""Which neurons of a network under construction are never negative, by the signs of their terms alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Floats, Mask
from .network import NOWHERE, Layer
from .table import POWER, RELU

MARGIN = 2.0**-40


class Signs:
    def __init__(self, signed_inputs: Mask, layers: Sequence[Layer]) -> None:
        """It follows `layers` as that grows."""
        self._layers, self._done = layers, 0
        self._signed = np.append(signed_inputs, False)  # where a value may be negative; the last is NOWHERE

    def floor(self, layer: Layer) -> Floats:
        """Bounds below the pre-activations of a layer that might come next."""
        for earlier in self._layers[self._done :]:
            activation, parameter = earlier.activation, earlier.parameter
            even = parameter <= 0 if activation is RELU else (activation is POWER) & (parameter % 2 == 0)
            signed = ~(activation.not_negative | even)
            if signed.any() and activation in (RELU, POWER):
                signed &= self._floor(earlier) < 0
            self._signed = np.r_[self._signed[:-1], signed, False]
        self._done = len(self._layers)
        return self._floor(layer)

    def _floor(self, layer: Layer) -> Floats:
        signed = np.zeros(len(layer.bias) + 1, bool)
        for block in layer.blocks:
            own = (block.weights < 0).any(axis=2) | ((block.weights != 0) @ self._signed[block.cols, None])[
                ..., 0
            ]
            signed[np.maximum(block.rows - layer.start, NOWHERE)[own]] = True
        bias = layer.bias - MARGIN * np.abs(layer.bias) - (1 + MARGIN) * layer.slack
        floor = np.where(signed[:-1], -np.inf, bias)
        return np.maximum(floor, layer.limits[0]) if layer.limits else floor
