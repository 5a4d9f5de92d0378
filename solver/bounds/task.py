"""A region made ready for searching: the network pruned to it, and bounds on every neuron."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Indices, Mask, pack, unpack
from ..certificate import equation_errors
from ..kernel.plan import Plan
from ..network import Network
from ..records import record
from .pruning import prune


@record
class Task:
    network: Network  # its last layer is the checks
    lower: Floats  # (size,): these hold wherever the imposed ones do
    upper: Floats
    imposed: Indices  # (size,), int8: 1 where the lower bound is a split, -1 where the upper is
    members: Mask  # (disjuncts, checks)
    origin: Indices  # (size,): each neuron's number in the whole network

    @cached_property
    def curved(self) -> Mask:
        """(size,): the neurons that are not linear within their bounds."""
        return self.network.smooth | ((self.lower < 0) & (self.upper > 0) & (self.network.slope != 1))

    @cached_property
    def required(self) -> Mask:
        """(size,): the neurons that carry a constraint."""
        return (self.imposed != 0) | (np.arange(self.network.size) >= self.network.layers[-1].start)

    @cached_property
    def plan(self) -> Plan:
        error = equation_errors(self.network, self.lower, self.upper)
        return Plan(self.network, self.lower, self.upper, error, np.flatnonzero(self.curved | self.required))

    @cached_property
    def depth(self) -> Indices:
        """(size,): each neuron's layer, with the inputs as layer 0."""
        starts = [layer.start for layer in self.network.layers]
        return np.searchsorted(starts, np.arange(self.network.size), "right")

    @property
    def box(self) -> tuple[Floats, Floats]:
        return self.lower[: self.network.inputs], self.upper[: self.network.inputs]

    def pruned(self) -> Task:
        network, kept = prune(self.network, self.lower, self.upper, self.required)
        return Task(
            network, self.lower[kept], self.upper[kept], self.imposed[kept], self.members, self.origin[kept]
        )

    def within(self, lower: Floats, upper: Floats) -> Task:
        """The task with new bounds on its first neurons."""
        rest = slice(len(lower), None)
        return replace(self, lower=np.r_[lower, self.lower[rest]], upper=np.r_[upper, self.upper[rest]])

    @cached_property
    def encoded(self) -> bytes:
        return pack([self.network.encode(), self.lower, self.upper, self.imposed, self.members, self.origin])

    @staticmethod
    def decode(blob: bytes) -> Task:
        network, *arrays = unpack(blob)
        return Task(Network.decode(network), *(array.copy() for array in arrays))
