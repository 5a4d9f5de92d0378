"""A region made ready for searching: the network pruned to it, and bounds on every neuron."""

from __future__ import annotations

from dataclasses import field, replace
from functools import cached_property, lru_cache

import numpy as np

from ..base.arrays import Floats, Indices, Mask, pack, unpack
from ..base.records import record
from ..kernel.plan import Plan
from ..kernel.twins import Twins
from ..networks.activations import Activations
from ..networks.network import Network
from ..search.ball import Ball, Confined, ball_of
from ..search.certificate import LARGEST, equation_errors
from .journal import Journal, Trail
from .pruning import prune


@record
class Relaxation:
    network: Network  # its last layer is the checks
    lower: Floats  # (size,): these hold wherever the imposed ones do
    upper: Floats
    imposed: Indices  # (size,), int8: 1 where the lower bound is a split, -1 where the upper is
    members: Mask  # (disjuncts, checks)
    origin: Indices  # (size,): each neuron's number in the whole network
    twins: Twins | None = None
    dropped: Floats = field(default_factory=lambda: np.empty((2, 0)))  # pruned inputs, and a value for each
    trail: Trail | None = None  # if a proof is wanted

    @cached_property
    def unstable(self) -> Mask:
        """(size,): the neurons that are not linear within their bounds."""
        return self.network.activations.unstable(self.lower, self.upper)

    @cached_property
    def required(self) -> Mask:
        """(size,): the neurons that carry a constraint."""
        return (self.imposed != 0) | (np.arange(self.network.size) >= self.network.layers[-1].start)

    @cached_property
    def plan(self) -> Plan:
        error = equation_errors(self.network, self.lower, self.upper)
        return Plan(
            self.network,
            self.lower,
            self.upper,
            error,
            np.flatnonzero(self.unstable | self.required),
            self.twins,
        )

    @cached_property
    def tracked(self) -> Activations:
        """Those of the plan's tracked neurons."""
        return self.network.activations[self.plan.tracked]

    @cached_property
    def depth(self) -> Indices:
        """(size,): each neuron's layer, with the inputs as layer 0."""
        starts = [layer.start for layer in self.network.layers]
        return np.searchsorted(starts, np.arange(self.network.size), "right")

    @property
    def box(self) -> tuple[Floats, Floats]:
        return self.lower[: self.network.inputs], self.upper[: self.network.inputs]

    @property
    def ball(self) -> Ball | None:
        return ball_of(self.network)

    def in_ball(self, points: Floats) -> Floats:
        """Points of the box, drawn into the ball if there is one. Outside it, the bounds need not hold."""
        return self.ball.pulled(points, *self.box, self.ball.inner) if self.ball else points

    @property
    def bounded(self) -> bool:
        """Whether all bounds are small enough for the rounding margins to hold."""
        activations = self.network.activations
        sizes = activations.size(self.lower, self.upper).max() if activations.phaseless else 0.0
        return bool(max(-self.lower.min(), self.upper.max()) <= LARGEST and sizes <= LARGEST)

    def pruned(self, folded: Mask | None = None) -> Relaxation:
        network, kept = prune(self.network, self.lower, self.upper, self.required, folded)
        gone = np.setdiff1d(np.arange(self.network.inputs), kept[: network.inputs], assume_unique=True)
        values = self.lower[gone] / 2 + self.upper[gone] / 2
        if ball := self.ball:  # these leave the most of it to the others
            values = np.where(ball.weights[gone] > 0, np.clip(ball.centre, *self.box)[gone], values)
        return Relaxation(
            network,
            self.lower[kept],
            self.upper[kept],
            self.imposed[kept],
            self.members,
            self.origin[kept],
            self.twins and self.twins.among(kept),
            np.c_[self.dropped, [self.origin[gone], values]],
            self.trail and self.trail.among(kept),
        )

    def within(self, lower: Floats, upper: Floats) -> Relaxation:
        """The relaxation with new bounds on its first neurons."""
        rest = slice(len(lower), None)
        return replace(self, lower=np.r_[lower, self.lower[rest]], upper=np.r_[upper, self.upper[rest]])

    @cached_property
    def encoded(self) -> tuple[bytes, bytes]:
        """The network apart, since many relaxations share it."""
        twins = self.twins and [self.twins.partner, self.twins.lower, self.twins.upper]
        trail = self.trail and self.trail.to_plain()
        return _encoded(self.network), pack(
            [self.lower, self.upper, self.imposed, self.members, self.origin, twins, self.dropped, trail]
        )

    @staticmethod
    @lru_cache(maxsize=2)
    def decode(network_blob: bytes, blob: bytes) -> Relaxation:
        """A worker's next solve often gets the very same one, and with it all that was derived from it."""
        network = _decoded(network_blob)
        lower, upper, imposed, members, origin, twins, dropped, trail = unpack(blob)
        trail = trail and Trail(Journal(), *trail)
        twins = twins and Twins(twins[0], twins[1], twins[2], np.transpose(network.activations.slopes()))
        return Relaxation(
            network, lower.copy(), upper.copy(), imposed, members, origin, twins, dropped, trail
        )


@lru_cache(maxsize=2)
def _encoded(network: Network) -> bytes:
    return network.encode()


_decoded = lru_cache(maxsize=2)(Confined.decode)
