"""A sub-query in the form that solvers take, and what they answer."""

from __future__ import annotations

from typing import Literal, TypeAlias

import numpy as np

from ..base.arrays import Floats, Indices, pack, unpack
from ..base.floats import Types
from ..base.records import record, value_record
from ..networks.network import Layer, layers_from_plain, layers_to_plain

Role: TypeAlias = Literal["cells", "chore", "rival"]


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

    @property
    def checks(self) -> Indices:
        return np.arange(self.layers[-1].start, self.layers[-1].stop)

    def holds(self, point: Floats) -> bool:
        return bool(np.all((self.lower <= point) & (point <= self.upper)))

    def encode(self) -> bytes:
        return pack({**vars(self), "layers": layers_to_plain(self.layers)})

    @staticmethod
    def decode(blob: bytes) -> Region:
        fields = unpack(blob)
        return Region(**{**fields, "layers": layers_from_plain(fields["layers"])})


@record
class Finding:
    """How a search ended. A point ends the whole search, since no proof can get past it."""

    result: Literal["sat", "unsat", "unknown"]
    # (inputs,), yet to be replayed on the original file. If unknown, it comes within rounding error of a
    # witness.
    witness: Floats | None = None
    reason: str = ""  # if unknown, and there is no such point
    notes: tuple[bytes, ...] = ()  # what a chore has proved; it is `unknown` unless that settles the region


@value_record
class Part:
    """Some of the cells that a stopped solve left open.

    A solver is `solve(network, region, state, strategy, stop) -> Finding | list[Part]`. It starts afresh if
    `state` is empty, and polls `stop()`. Once that is true, and it has made some progress, it returns from
    one to `strategy.splits` parts of cells, the most promising first. Together they cover all that is
    undecided.

    It may add parts in two other roles. A *chore* is work that its one part of cells waits for, which then
    gets the chores' notes at the end of its state; a chore that is stopped returns chores alone. A *rival* is
    another way to decide all that the cells cover, and more.
    """

    state: tuple[bytes, ...]  # opaque; a blob that several parts hold is stored and sent once
    share: float  # an estimate of how much of the stopped solve's search lies in this part
    role: Role = "cells"
    seconds: float = 0.0  # in which a rival must get somewhere
