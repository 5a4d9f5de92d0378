"""A sub-query in the form that solvers take."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats, Indices, pack, unpack
from ..base.floats import Types
from ..base.records import record
from ..networks.network import Layer, layers_from_plain, layers_to_plain
from .ball import Ball


@record
class Region:
    """Does some input in a box, with some neurons' phases fixed, meet one of these disjuncts?

    The property's constraints are neurons too. `layers` continues the network, and ends in a layer of
    identity neurons, the *checks*. A check is met where its value is at most zero, and a disjunct is met
    where all its checks are. A proof treats strict comparisons as weak ones, which only makes it stronger.
    """

    lower: Floats  # (inputs,), finite and rounded outwards: what a proof must cover
    upper: Floats
    layers: tuple[Layer, ...]
    disjuncts: tuple[tuple[int, ...], ...]  # positions in the last layer; there is one at least in each
    # A witness is made of numbers of the model's input types, between these limits (which are such numbers
    # too).
    input_types: Types  # (inputs,)
    witness_lower: Floats  # (inputs,)
    witness_upper: Floats
    # (checks,): zero, or just below it if strict. For half of an equality it is above zero, and says how near
    # a point must come to be worth a closer look.
    allowance: Floats
    phases: tuple[tuple[int, bool], ...] = ()  # (neuron, active): z >= 0 if active, else z <= 0
    ball: Ball | None = None  # only the part of the box that lies in it counts

    @property
    def checks(self) -> Indices:
        return np.arange(self.layers[-1].start, self.layers[-1].stop)

    def holds(self, point: Floats) -> bool:
        """Whether it lies in the box."""
        return bool(np.all((self.lower <= point) & (point <= self.upper)))

    def encode(self) -> bytes:
        fields = {**vars(self), "layers": layers_to_plain(self.layers)}
        ball = fields.pop("ball")
        return pack({**fields, "ball": vars(ball)} if ball else fields)

    @staticmethod
    def decode(blob: bytes) -> Region:
        fields = unpack(blob)
        ball = Ball(**fields["ball"]) if "ball" in fields else None
        return Region(**{**fields, "layers": layers_from_plain(fields["layers"]), "ball": ball})
