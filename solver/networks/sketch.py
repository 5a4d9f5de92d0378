"""Guess where each neuron of a network under construction will lie, and how wide its bounds will be.

It is a zonotope, of which only a few random projections are kept. They are Cauchy's, under which the median
size of a sum is the sum of its terms' sizes (Indyk, 2006). No proof rests on a guess.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Floats, Indices
from .curves import Pair
from .network import Layer

PROJECTIONS = 23
WIDEST = 1e9  # times a neuron's size, or 1


class Sketch:
    def __init__(self, lower: Floats, upper: Floats, layers: Sequence[Layer]) -> None:
        """It follows `layers` as that grows."""
        self._layers, self._done, self._random = layers, 0, np.random.default_rng(0)
        self._rows = np.c_[(lower + upper) / 2, self._noise((upper - lower) / 2)]  # a centre, and projections

    def of_neurons(self, neurons: Indices) -> Pair:
        """The centres and the radii of their values."""
        return _measured(self._up_to_date()[neurons])

    def of_layer(self, layer: Layer) -> Pair:
        """The same for the pre-activations of a layer that might come next."""
        with np.errstate(all="ignore"):
            return _measured(_pre_activations(layer, self._up_to_date()))

    def _up_to_date(self) -> Floats:
        for layer in self._layers[self._done :]:
            if layer.stop > len(self._rows):
                self._rows = np.resize(self._rows, (layer.stop * 3 // 2, 1 + PROJECTIONS))
            with np.errstate(all="ignore"):
                self._rows[layer.span] = self._activated(layer, _pre_activations(layer, self._rows))
        self._done = len(self._layers)
        return self._rows

    def _activated(self, layer: Layer, z: Floats) -> Floats:
        centre, radius = _measured(z)
        places = np.linspace(-1, 1, 5)
        points = centre[:, None] + radius[:, None] * places
        if layer.limits:
            points = np.clip(points, layer.limits[0][:, None], layer.limits[1][:, None])
        values = layer.activate(points)
        values = np.where(np.isfinite(values), values, np.nan_to_num(values[:, 2:3], posinf=0, neginf=0))
        values = np.clip(values, -(most := WIDEST * (1 + np.abs(values[:, 2:3]))), most)
        rise = (values[:, -1] - values[:, 0]) / 2
        stray = values - values[:, 2:3] - rise[:, None] * places
        projections = z[:, 1:] * (rise / (radius + 1e-300))[:, None] + self._noise(np.ptp(stray, axis=1) / 2)
        return np.nan_to_num(np.c_[values[:, 2], projections], posinf=0, neginf=0)

    def _noise(self, radius: Floats) -> Floats:
        noise, own = np.zeros((len(radius), PROJECTIONS)), radius > 0
        turns = self._random.random((own.sum(), PROJECTIONS), np.float32) - np.float32(0.5)
        noise[own] = np.tan(np.float32(3.1415) * turns) * radius[own, None]
        return noise


def _pre_activations(layer: Layer, rows: Floats) -> Floats:
    z = layer.multiply(rows)
    z[:, 0] += layer.bias
    return np.nan_to_num(z, posinf=0, neginf=0)


def _measured(rows: Floats) -> Pair:
    return rows[:, 0], np.sort(np.abs(rows[:, 1:]), axis=1)[:, PROJECTIONS // 2]
