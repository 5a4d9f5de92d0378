"""A guide as arrays over a network's inputs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from ..base.arrays import Floats, Indices, Mask
from ..base.floats import ORDINARY, is_ordinary
from ..properties.guide import Ends, Guide

FEW_POINTS = 2**20  # values of all whole inputs together, which a search can go through one by one


class KnownInputs:
    def __init__(self, guide: Guide, numbers: Indices, integers: Mask) -> None:
        """The property's input i is the network's `numbers[i]`."""
        self._guide, self._numbers, self._size = guide, numbers, len(integers)
        self.lower, self.upper = self._arrays(guide.hull)  # to the nearest float64
        self.fixed, self.exact, self.plain = np.zeros((3, self._size), bool)
        for at, (low, high) in guide.hull.items():
            if at < len(numbers) and low is not None and low == high and (not low or is_ordinary(low)):
                self.fixed[numbers[at]], self.exact[numbers[at]] = True, low == float(low)
        self.plain[numbers[[at for at in guide.plain if at < len(numbers)]]] = True
        self.integers = integers
        self.indices = np.zeros(self._size, bool)  # real inputs of which only the whole part is ever read
        self.copies: list[int] = []  # the neurons that read those

    def typical_box(self) -> tuple[Floats, Floats]:
        lower, upper = self._arrays(self._guide.typical)
        upper = np.where(np.isfinite(upper), upper, np.where(np.isfinite(lower), lower + 2, 1))
        lower = np.where(np.isfinite(lower), np.minimum(lower, upper), upper - 2)
        whole = self.integers | self.indices
        if np.log2(upper - lower + 1)[whole].sum() <= math.log2(FEW_POINTS):
            lower[whole] = upper[whole] = np.floor(lower / 2 + upper / 2)[whole]
        return lower, upper

    def whole_values(self, neuron: int) -> range | None:
        """At least those that an integer or an index may take. None if there is no end to them."""
        ends = self.lower.item(neuron), self.upper.item(neuron)
        if not (self.integers[neuron] or self.indices[neuron]) or not max(map(abs, ends)) < 2**52:
            return None
        low, high = self._guide.hull[int(np.argmax(self._numbers == neuron))]
        assert low is not None and high is not None
        first, last = (math.ceil(low), math.floor(high)) if self.integers[neuron] else (int(low), int(high))
        return range(first, max(first, last) + 1)

    def _arrays(self, box: Mapping[int, Ends]) -> tuple[Floats, Floats]:
        lower, upper = np.full(self._size, -np.inf), np.full(self._size, np.inf)
        for at, (low, high) in box.items():
            if at < len(self._numbers):
                lower[self._numbers[at]], upper[self._numbers[at]] = _near(low, -np.inf), _near(high, np.inf)
        return lower, upper


def _near(number: Fraction | None, otherwise: float) -> float:
    return float(number) if number is not None and abs(number) < ORDINARY else otherwise
