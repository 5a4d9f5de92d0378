"""A property of very many boxes, as a table that can be bounded all at once."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Floats, Indices, Mask, distinct, pack, unpack
from ..base.records import record
from ..networks.network import Layer, Network, layers_from_plain, layers_to_plain

SLICE_WORK = 12 * 10**8  # weights times rows
ROUNDING = 2.0**-8  # more than two last places of a float16


@record
class Sieve:
    """A row for each option of one long disjunction. It says less than the options do, and never more.

    So a row that bounds refute is an option that can be struck out. The others get an ordinary search.
    """

    options: Indices  # (rows,): their places in the disjunction
    lower: Floats  # (rows, inputs), rounded outwards; it may be infinite
    upper: Floats
    sums: Layer  # identity neurons that continue the network
    most: Floats  # (rows, sums): no sum is above this, where the option holds
    choices: tuple[Floats, ...]  # each (options, sums): the same for the property's other disjunctions

    def slices(self, network: Network) -> list[Sieve]:
        """Each is some tenths of a second of work."""
        rows = max(16, SLICE_WORK // (network.weights + 200 * network.size))
        return [self[first : first + rows] for first in range(0, len(self.options), rows)]

    def __getitem__(self, rows: slice) -> Sieve:
        return replace(
            self,
            options=self.options[rows],
            lower=self.lower[rows],
            upper=self.upper[rows],
            most=self.most[rows],
        )

    def refutes(self, least: Floats, rows: Indices) -> Mask:
        """Where these lower bounds on the sums, one set for each of `rows`, leave nothing."""
        refuted = (least > self.most[rows]).any(axis=1)
        for choice in self.choices:
            refuted |= np.all([(least > most).any(axis=1) for most in choice], axis=0)
        return np.asarray(refuted)

    def around(self, point: Floats) -> Indices:
        """The option nearest to the point, and all that would hold it after rounding to any type."""
        distance = np.maximum(self.lower - point, point - self.upper) - ROUNDING * (np.abs(point) + ROUNDING)
        worst = np.nan_to_num(distance, nan=np.inf).max(axis=1)
        return distinct(np.r_[self.options[worst <= 0], self.options[worst.argmin()]])

    def some_boxes(self, count: int) -> list[tuple[Floats, Floats]]:
        rows = np.flatnonzero((np.isfinite(self.upper - self.lower) & (self.lower <= self.upper)).all(axis=1))
        return [(self.lower[row], self.upper[row]) for row in rows[:: 1 + len(rows) // count]]

    def encode(self) -> bytes:
        return pack({**vars(self), "sums": layers_to_plain([self.sums])})

    @staticmethod
    def decode(blob: bytes) -> Sieve:
        fields = unpack(blob)
        return Sieve(**{**fields, "sums": layers_from_plain(fields["sums"])[0]})
