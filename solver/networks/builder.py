"""A network under construction, and the biases that go into it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base import limits
from ..base.arrays import Floats, Indices
from ..base.errors import BadInput
from ..base.records import record
from ..properties.guide import NeedsGuide
from .curves import Activation, Pair
from .inputs import KnownInputs
from .network import NOWHERE, Block, Layer, Network
from .signs import Signs
from .sketch import Sketch
from .table import RELU

ROUNDING = 2.0**-52  # twice the unit roundoff, so n roundings cost less than n * ROUNDING with room to spare
UNDERFLOW = 2.0**-500  # one ROUNDING of this is far more than any sum of products can lose to underflow
BLOCK_COST = 1024  # handling a block at all takes about as long as handling so many numbers


@record
class Bias:
    """Sums of products of stored constants.

    Such a sum may cancel, so its error is no share of its value. It is at most `roundings` * ROUNDING of its
    `bulk`, which is the same sum over absolute values.
    """

    value: Floats  # (size,)
    bulk: Floats
    roundings: int = 0

    @staticmethod
    def exact(value: Floats) -> Bias:
        return Bias(value, np.abs(value))

    @staticmethod
    def joined(parts: Sequence[Bias]) -> Bias:
        value, bulk = np.concatenate([p.value for p in parts]), np.concatenate([p.bulk for p in parts])
        return Bias(value, bulk, max(p.roundings for p in parts))

    @property
    def zero(self) -> bool:
        return not self.bulk.any()

    def plus(self, other: Bias) -> Bias:
        if self.zero or other.zero:
            return other if self.zero else self
        return Bias(
            self.value + other.value, self.bulk + other.bulk, max(self.roundings, other.roundings) + 1
        )

    def times(self, factors: Floats, roundings: int) -> Bias:
        """`roundings` counts those in the factors and in the product."""
        if self.zero or not roundings:
            return Bias(self.value * factors, self.bulk * np.abs(factors), self.roundings)
        return Bias(self.value * factors, self.bulk * np.abs(factors) + UNDERFLOW, self.roundings + roundings)


class Builder:
    """The layers so far, and the account of what they have cost."""

    def __init__(self, place: str, inputs: int, known: KnownInputs | None = None) -> None:
        self.place = place  # what is being read, for messages
        self.node = ""  # the same without the file's name, which is no part of a network
        self.tailored = False  # whether it owes anything to what is known of the inputs
        self.guided = known
        self.inputs = self.size = inputs
        self._layers: list[Layer] = []
        self._bulks: list[Floats] = [np.zeros(inputs)]
        self._spent = 0

    @property
    def known(self) -> KnownInputs:
        if self.guided is None:
            raise NeedsGuide
        self.tailored = True
        return self.guided

    @cached_property
    def sketch(self) -> Sketch:
        return Sketch(*self.known.typical_box(), self._layers)

    @cached_property
    def signs(self) -> Signs:
        return Signs(
            ~((self.known.lower > 0) | ((self.known.lower == 0) & ~np.signbit(self.known.lower))),
            self._layers,
        )

    def refusal(self, cause: str) -> BadInput:
        return BadInput(f"{self.place}: {cause}")

    def spend(self, numbers: int) -> None:
        """Count work before doing it, so that a small file cannot ask for much memory or time."""
        self._spent += numbers
        limits.LOWERED.check(self._spent, self.place)

    def admit(self, shape: Sequence[int]) -> int:
        """Check the shape of a tensor that is about to be made, and give its size."""
        if any(length < 0 for length in shape):
            raise self.refusal(f"the shape {[int(n) for n in shape]} has a negative length")
        limits.COMPUTED.check(math.prod(max(int(length), 1) for length in shape), self.place)
        size = math.prod(int(length) for length in shape)
        self.spend(size)
        return size

    def next_layer(self, blocks: Sequence[Block], bias: Bias, roundings: int) -> Layer:
        """Of identity neurons. The blocks count their rows from zero, and have been rounded so often, and
        perhaps once on their way in."""
        if not all(np.isfinite(part).all() for part in (bias.bulk, *(b.weights for b in blocks))):
            raise self.refusal("the weights overflow float64")
        self.spend(4 * len(bias.value) + sum(BLOCK_COST + block.rows.size for block in blocks))
        moved = tuple(_tidy(b.weights, shifted(b.rows, self.size), b.cols) for b in blocks)
        slack, ones = bias.bulk * (bias.roundings * ROUNDING), np.ones(len(bias.value))
        return Layer(self.size, moved, bias.value + 0.0, ones, slack, RELU, (roundings + 1) * ROUNDING)

    def append(
        self,
        blocks: Sequence[Block],
        bias: Bias,
        roundings: int,
        activation: Activation,
        parameter: Floats,
        limits: Pair | None = None,
    ) -> Indices:
        """Add a layer, and give its neurons."""
        layer, node = self.next_layer(blocks, bias, roundings), self.node * activation.partial
        if not np.isfinite(parameter).all():
            raise self.refusal("the weights overflow float64")
        if len(parameter):
            self._layers.append(
                replace(layer, activation=activation, parameter=parameter, limits=limits, node=node)
            )
            self._bulks.append(bias.bulk)
            self.size = layer.stop
        return np.arange(layer.start, layer.stop, dtype=np.int32)

    def resume(self, network: Network, constant_sizes: Floats) -> None:
        """Go on from a finished network."""
        self._layers[:], self._bulks, self.size = network.layers, [constant_sizes], network.size

    def network(self) -> Network:
        return Network(self.inputs, tuple(self._layers))

    def constant_sizes(self) -> Floats:
        return np.concatenate(self._bulks)


def shifted(indices: Indices, offset: int) -> Indices:
    """Add an offset, and leave NOWHERE as it is."""
    return np.where(indices < 0, indices, indices + offset)


def pruned(block: Block) -> Block:
    """Without the places, rows and columns that touch nothing."""
    writes, reads = block.rows != NOWHERE, block.cols != NOWHERE
    if reads.size and writes.all() and reads.all():
        return block
    places = writes.any(1) & reads.any(1)
    height, width = writes[places].any(0), reads[places].any(0)
    weights = block.weights[places] if len(block.weights) > 1 else block.weights
    return _tidy(weights[:, height][:, :, width], block.rows[places][:, height], block.cols[places][:, width])


def _tidy(weights: Floats, rows: Indices, cols: Indices) -> Block:
    tight = np.ascontiguousarray
    return Block(tight(weights, np.float64), tight(rows, np.int32), tight(cols, np.int32))
