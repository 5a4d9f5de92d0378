"""The one form to which every model is lowered.

All neurons share one numbering: the inputs first, then layer after layer. A neuron has a pre-activation
z, which is an affine function of the values of *any* earlier layers, and a value a = activation(z).
So skip connections need nothing special, and reshaping, slicing or padding only moves indices about.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Floats, Indices, Mask, pack, unpack
from ..base.records import record
from .activations import Activations
from .curves import Activation, Pair
from .table import RELU, TABLE

NOWHERE = -1  # as a column it reads zero (padding); as a row it discards what is written

# Lowering may round. Each weight and bias is within this share of its own size of the real one; whatever
# else is lost (to cancellation in a bias, say) must be covered by `Layer.slack`.
WEIGHT_ERROR = 2.0**-46

GATHERED = 2**18  # numbers


@record
class Block:
    """A small dense matrix, laid down in many places: z[rows[p]] += weights[p] @ a[cols[p]].

    A dense layer has one place. A convolution has one for each output position, all sharing one matrix.
    """

    weights: Floats  # (places, or 1 if shared; height, width), float64
    rows: Indices  # (places, height), int32
    cols: Indices  # (places, width), int32


@record
class Layer:
    start: int  # its first neuron
    blocks: tuple[Block, ...]
    bias: Floats  # (size,)
    parameter: Floats  # (size,), of the activation, such as a ReLU's slope below zero
    slack: Floats  # (size,), how far the real bias may lie from `bias`, beyond WEIGHT_ERROR
    activation: Activation = RELU
    weight_error: float = WEIGHT_ERROR  # or less, where that is known; it holds for the bias too
    limits: Pair | None = None  # (size,) each: bounds on z that hold on every run, by how the layer was made
    node: str = ""  # in the user's file, if the activation is partial

    @property
    def stop(self) -> int:
        return self.start + len(self.bias)

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)

    @cached_property
    def rounding(self) -> float:
        """The most, relative to the sizes of its terms, by which one neuron's sum in float64 can err."""
        lengths = np.zeros(len(self.bias) + 1)
        for block in self.blocks:
            rows = np.maximum(block.rows.ravel() - self.start + 1, 0)
            lengths += np.bincount(rows, minlength=len(lengths)) * (block.cols.shape[1] + 1)
        return (float(lengths[1:].max(initial=0) + 2) * 2.0**-53 + self.weight_error) * (1 + 2.0**-20)

    def multiply(self, values: Floats, absolute: bool = False) -> Floats:
        """W @ a, or |W| @ a, without the bias. `values` is (earlier neurons or more, points)."""
        result = np.zeros((len(self.bias) + 1, values.shape[1]))
        for block in self.blocks:
            weights = np.abs(block.weights) if absolute else block.weights
            for places in _slices(block, values.shape[1]):
                terms = _product(weights, places, _gather(values, block.cols[places]))
                _scatter(result, np.maximum(block.rows[places] - self.start, NOWHERE), terms)
        return result[:-1]

    def pull(self, mu: Floats, coefficients: Floats) -> None:
        """Add W.T @ mu to the earlier neurons' coefficients. Both are (neurons, objectives)."""
        last = coefficients[NOWHERE].copy()  # no layer reads the last neuron, so padding may land there
        for block in self.blocks:
            for places in _slices(block, mu.shape[1]):
                terms = _product(block.weights.swapaxes(1, 2), places, _gather(mu, block.rows[places]))
                _scatter(coefficients, block.cols[places], terms)
        coefficients[NOWHERE] = last

    def activate(self, z: Floats) -> Floats:
        """`z` is (size, points)."""
        return self.activation.value(z, self.parameter[:, None])

    def part(self, kept: Mask, **changes: Any) -> Layer:
        """Some of its neurons. The caller gives the new `start` and `blocks`."""
        own = {name: getattr(self, name)[kept] for name in ("bias", "parameter", "slack")}
        limits = self.limits and (self.limits[0][kept], self.limits[1][kept])
        return replace(self, **(own | changes), limits=limits)

    def renumbered(self, numbers: Indices) -> Layer:
        """With `numbers[n]` in place of each neuron n; its last element stands for NOWHERE."""
        blocks = tuple(Block(b.weights, numbers[b.rows], numbers[b.cols]) for b in self.blocks)
        return replace(self, start=int(numbers[self.start]), blocks=blocks)

    def entries(self) -> Iterator[tuple[Indices, Indices, Floats]]:
        """Each block's non-zero weights as (rows, columns, weights). Entries at one position add up."""
        for block in self.blocks:
            rows, cols, weights = np.broadcast_arrays(
                block.rows[:, :, None], block.cols[:, None], block.weights
            )
            real = (rows != NOWHERE) & (cols != NOWHERE) & (weights != 0)
            yield rows[real], cols[real], weights[real]


@record
class Network:
    inputs: int
    layers: tuple[Layer, ...]

    @property
    def size(self) -> int:
        return self.layers[-1].stop if self.layers else self.inputs

    @cached_property
    def weights(self) -> int:
        """How many products one pass takes."""
        return sum(block.rows.size * block.cols.shape[1] for layer in self.layers for block in layer.blocks)

    @cached_property
    def activations(self) -> Activations:
        """(size,), with the identity at the inputs."""
        kinds = np.array([TABLE.index(x) for x in (RELU, *(x.activation for x in self.layers))], np.uint8)
        parameters = [np.ones(self.inputs), *(layer.parameter for layer in self.layers)]
        return Activations(kinds.repeat([len(x) for x in parameters]), np.concatenate(parameters))

    @cached_property
    def bias(self) -> Floats:
        """(size,), with 0 at the inputs."""
        return np.concatenate([np.zeros(self.inputs), *(layer.bias for layer in self.layers)])

    def limits(self) -> Pair:
        """(size,) each: what the layers know of their own bounds."""
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        for layer in self.layers:
            if layer.limits:
                lower[layer.span], upper[layer.span] = layer.limits
        return lower, upper

    @cached_property
    def rounding(self) -> float:
        """The most, relative to the sizes of its terms, by which a float64 pass over the network can err.

        No sum in a pass is deeper than `depth`; docs/soundness.md accounts for the factors.
        """
        blocks = [block for layer in self.layers for block in layer.blocks]
        uses = np.concatenate([[0], *(x[x != NOWHERE] for b in blocks for x in (b.rows, b.cols))])
        longest = max((max(block.weights.shape[1:]) for block in blocks), default=0)
        depth = 2 * self.size + longest + int(np.bincount(uses).max()) + 32
        return depth * 2.0**-51 + 2 * max([WEIGHT_ERROR, *(layer.weight_error for layer in self.layers)])

    def sources(self, wanted: Indices) -> Mask:
        """(size,): the wanted neurons, and all that they depend on."""
        needed = np.zeros(self.size + 1, bool)  # the last stands for NOWHERE
        needed[wanted] = True
        for layer in reversed(self.layers):
            for block in layer.blocks:
                needed[block.cols[needed[block.rows].any(1)]] = True
                needed[NOWHERE] = False
        return needed[:-1]

    def extended(self, layers: Sequence[Layer]) -> Network:
        return Network(self.inputs, (*self.layers, *layers))

    def evaluate(self, points: Floats) -> Floats:
        """Every neuron's value, (points, size), at `points`, (points, inputs), in float64."""
        values = np.empty((self.size, len(points)))
        values[: self.inputs] = points.T
        for layer in self.layers:
            values[layer.span] = layer.activate(layer.multiply(values) + layer.bias[:, None])
        return values.T

    def pre_activations(self, points: Floats) -> Floats:
        """As `evaluate`, but before each activation."""
        values = self.evaluate(points).T
        return np.concatenate([points.T, *(x.multiply(values) + x.bias[:, None] for x in self.layers)]).T

    def encode(self) -> bytes:
        return pack([self.inputs, layers_to_plain(self.layers)])

    @staticmethod
    def decode(blob: bytes) -> Network:
        inputs, layers = unpack(blob)
        return Network(inputs, layers_from_plain(layers))


def _slices(block: Block, points: int) -> Iterator[slice]:
    """The places, a few at a time, so that what is gathered stays in the cache."""
    step = 1 + GATHERED // (1 + points * max(block.weights.shape[1:]))
    return (slice(first, first + step) for first in range(0, len(block.rows), step))


def _gather(source: Floats, where: Indices) -> Floats:
    if not len(source):
        return np.zeros((*where.shape, source.shape[1]))
    read = source.take(where, axis=0)
    if where.size and where.min() == NOWHERE:
        read[where == NOWHERE] = 0.0
    return read


def _product(weights: Floats, places: slice, read: Floats) -> Floats:
    """weights @ read at each place. With few points, one product for all places is far quicker."""
    if len(weights) > 1:
        return weights[places] @ read
    if len(read) == 1 or read.shape[2] > 8:
        return weights @ read
    return np.tensordot(read, weights[0], (1, 1)).swapaxes(1, 2)


def _scatter(target: Floats, where: Indices, terms: Floats) -> None:
    """target[where] += terms, adding up repeats."""
    width = target.shape[1]
    # NumPy is only quick at this along one axis.
    flat = where if width == 1 else where.astype(np.intp)[..., None] * width + np.arange(width)
    np.add.at(target.reshape(-1), flat.ravel(), terms.ravel())


def dense_layer(start: int, weights: Floats, cols: Indices, bias: Floats, slope: float | Floats) -> Layer:
    """The layer of ReLUs whose pre-activations are weights @ a[cols] + bias."""
    size = len(bias)
    rows = np.arange(start, start + size, dtype=np.int32)
    block = Block(np.asarray(weights, float)[None], rows[None], np.asarray(cols, np.int32)[None])
    return Layer(start, (block,), np.asarray(bias, float), np.full(size, slope, float), np.zeros(size))


def layers_to_plain(layers: Sequence[Layer]) -> list[Any]:
    return [
        [
            x.start,
            [[b.weights, b.rows, b.cols] for b in x.blocks],
            x.bias,
            x.parameter,
            x.slack,
            TABLE.index(x.activation),
            *(x.weight_error, x.limits, x.node),
        ]
        for x in layers
    ]


def layers_from_plain(plain: Sequence[Any]) -> tuple[Layer, ...]:
    return tuple(
        Layer(start, tuple(Block(*b) for b in blocks), bias, parameter, slack, TABLE[kind], *more)
        for start, blocks, bias, parameter, slack, kind, *more in plain
    )
