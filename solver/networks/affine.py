"""Tensors as affine functions of the neurons made so far.

Linear operations only rewrite such a function, and an activation turns it into a layer. So biases, scalings,
reshapes and skip connections cost no neurons. Every weight stays a *single product* of stored numbers, which
keeps its relative error small. Where that cannot be kept up, the tensor is first *settled*: it becomes a
layer of identity neurons. Biases do get summed, and `Bias` accounts for that.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Floats, Indices, Mask
from ..base.records import record
from .builder import BLOCK_COST, ROUNDING, UNDERFLOW, Bias, Builder, pruned, shifted
from .curves import Activation
from .network import NOWHERE, WEIGHT_ERROR, Block, Layer
from .table import RELU

# Past these a tensor is settled, so that no chain of operations can make it grow without end.
MOST_ROUNDINGS = int(WEIGHT_ERROR / ROUNDING) - 8  # in a weight; the rest is for the operation at hand
MOST_TERMS = 16  # neurons in the short sum of an element
MOST_OVERLAID = 3  # matrices that add to one element
MOST_SPREAD = 2**22  # weights in a dense layer that has taken in the pooling before it


@record
class Affine:
    """Flat element e is weights[e] @ a[cols[e]], plus row e of each block, plus bias[e]."""

    net: Builder
    shape: tuple[int, ...]
    cols: Indices  # (size, terms): neurons, or NOWHERE
    weights: Floats  # (size, terms)
    bias: Bias
    blocks: tuple[Block, ...] = ()  # rows are elements, and columns are neurons
    overlaid: int = 0  # at most this many blocks add to one element
    roundings: int = 0  # at most this many have touched one weight

    @property
    def size(self) -> int:
        return len(self.cols)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def terms(self) -> int:
        return self.cols.shape[1]

    @cached_property
    def neurons(self) -> Indices:
        """Neurons whose values are the elements, flat. They are made only if there are none yet."""
        return self.cols[:, 0] if self.plain else relu(self, 1.0).cols[:, 0]

    @property
    def plain(self) -> bool:
        """Whether each element is just a neuron."""
        single = self.terms == 1 and not (self.blocks or self.roundings) and self.bias.zero
        return bool(single and (self.weights == 1).all() and (self.cols != NOWHERE).all())

    @property
    def is_input(self) -> bool:
        """Whether each element is just one of the network's inputs."""
        return self.plain and bool((self.cols < self.net.inputs).all())

    def reshape(self, shape: Sequence[int]) -> Affine:
        return replace(self, shape=np.empty(self.size, bool).reshape(shape).shape)

    def positions(self) -> Indices:
        return np.arange(self.size, dtype=np.int32).reshape(self.shape)


def of_neurons(net: Builder, neurons: Indices) -> Affine:
    size = neurons.size
    return Affine(
        net, neurons.shape, neurons.reshape(size, 1), np.ones((size, 1)), Bias.exact(np.zeros(size))
    )


def constant(net: Builder, values: NDArray[Any]) -> Affine:
    size = net.admit(values.shape)
    bias = Bias.exact(values.astype(np.float64).ravel())
    return Affine(net, values.shape, np.empty((size, 0), np.int32), np.empty((size, 0)), bias)


def activate(
    x: Affine, activation: Activation, parameter: float | Floats = 0.0, limits: tuple[Any, Any] | None = None
) -> Affine:
    """As a new layer. `limits` are bounds that x is known to keep."""
    parameters = np.full(x.shape, parameter, np.float64).ravel()
    ends = limits and (np.full(x.size, limits[0], np.float64), np.full(x.size, limits[1], np.float64))
    neurons = x.net.append(_all_blocks(x), x.bias, x.roundings, activation, parameters, ends)
    return of_neurons(x.net, neurons.reshape(x.shape))


def as_layer(x: Affine) -> Layer:
    """The identity neurons that `settle` would add."""
    return x.net.next_layer(_all_blocks(x), x.bias, x.roundings)


def relu(x: Affine, slope: float | Floats) -> Affine:
    """max(x, 0) + slope * min(x, 0)."""
    return activate(x, RELU, slope)


def settle(x: Affine) -> Affine:
    return of_neurons(x.net, x.neurons.reshape(x.shape))


def take(x: Affine, index: Indices) -> Affine:
    """The flat elements that `index` names, in its shape. NOWHERE reads zero."""
    size, flat = x.net.admit(index.shape), index.ravel()
    if size == x.size and (flat == np.arange(size)).all():
        return replace(x, shape=index.shape)
    if (x.blocks or x.terms > 4) and repeats(flat):
        x = settle(x)
    x.net.spend(x.size + size * (2 * x.terms + 2) + sum(block.rows.size for block in x.blocks))
    target = np.full(x.size + 1, NOWHERE, np.int32)
    target[flat] = np.arange(size)
    target[NOWHERE] = NOWHERE
    blocks = [_pruned(x.net, Block(b.weights, target[b.rows], b.cols)) for b in x.blocks]
    return replace(
        x,
        shape=index.shape,
        cols=_read(x.cols, flat, NOWHERE),
        weights=_read(x.weights, flat),
        bias=Bias(_read(x.bias.value, flat), _read(x.bias.bulk, flat), x.bias.roundings),
        blocks=tuple(block for block in blocks if block.rows.size),
    )


def broadcast(x: Affine, shape: tuple[int, ...]) -> Affine:
    if x.shape == shape:
        return x
    return take(x, np.broadcast_to(x.positions(), shape))


def join(parts: Sequence[Affine]) -> Affine:
    """All the elements, flat, one tensor after another."""
    net = parts[0].net
    size = net.admit([sum(part.size for part in parts)])
    terms = max(part.terms for part in parts)
    net.spend(size * (2 * terms + 2))
    net.spend(sum(BLOCK_COST + block.rows.size for part in parts for block in part.blocks))
    cols, weights = np.full((size, terms), NOWHERE, np.int32), np.zeros((size, terms))
    blocks, start = [], 0
    for part in parts:
        cols[start : start + part.size, : part.terms] = part.cols
        weights[start : start + part.size, : part.terms] = part.weights
        blocks += [Block(b.weights, shifted(b.rows, start), b.cols) for b in part.blocks]
        start += part.size
    bias = Bias.joined([part.bias for part in parts])
    overlaid, roundings = max(p.overlaid for p in parts), max(p.roundings for p in parts)
    return Affine(net, (size,), cols, weights, bias, tuple(blocks), overlaid, roundings)


def add(x: Affine, y: Affine) -> Affine:
    shape = np.broadcast_shapes(x.shape, y.shape)
    x, y = (settle(t) if t.terms > MOST_TERMS or t.overlaid > MOST_OVERLAID else t for t in (x, y))
    x, y = broadcast(x, shape), broadcast(y, shape)
    x.net.spend(x.size * 2 * (x.terms + y.terms + 1))
    cols, weights = np.concatenate([x.cols, y.cols], 1), np.concatenate([x.weights, y.weights], 1)
    overlaid, roundings = x.overlaid + y.overlaid, max(x.roundings, y.roundings)
    return Affine(x.net, shape, cols, weights, x.bias.plus(y.bias), x.blocks + y.blocks, overlaid, roundings)


def subtract(x: Affine, y: Affine) -> Affine:
    return add(x, scale(y, -1.0))


def scale(x: Affine, factors: float | NDArray[Any], roundings: int = 0) -> Affine:
    """Multiply by constants, which have been rounded so many times already."""
    given = np.asarray(factors, np.float64)
    x = broadcast(x, np.broadcast_shapes(x.shape, given.shape))
    flat = np.broadcast_to(given, x.shape).ravel()
    if roundings or (np.abs(given) != 1).any():
        roundings += 1
    try:
        return _scaled(x, flat, roundings)
    except _CannotFold:
        return _scaled(settle(x), flat, roundings)


def divide(x: Affine, divisors: float | NDArray[Any], roundings: int = 0) -> Affine:
    sizes = np.abs(np.asarray(divisors, np.float64))
    if not ((sizes > 1e-300) & (sizes < 1e300)).all():
        raise x.net.refusal("a divisor is zero, or too far from one for float64")
    return scale(x, 1.0 / np.asarray(divisors, np.float64), roundings + 1)


def total(x: Affine, groups: Indices) -> Affine:
    """Sum the elements that each row of `groups`, (sums, length), names."""
    if x.blocks or x.terms > 4:
        x = settle(x)
    sums, length = groups.shape
    x.net.spend(groups.size * (2 * x.terms + 2))
    cols = _read(x.cols, groups, NOWHERE).reshape(sums, length * x.terms)
    value, bulk = _read(x.bias.value, groups).sum(1), _read(x.bias.bulk, groups).sum(1)
    bias = Bias(value, bulk, x.bias.roundings + length)
    return Affine(
        x.net, (sums,), cols, _read(x.weights, groups).reshape(cols.shape), bias, (), 0, x.roundings
    )


def multiply(x: Affine, blocks: Sequence[Block], shape: tuple[int, ...]) -> Affine:
    """Apply stored matrices. Their columns are elements of `x`, and no two write the same row."""
    size = x.net.admit(shape)
    blocks = [block for block in (_pruned(x.net, block) for block in blocks) if block.rows.size]
    try:
        folded, roundings = _folded(x, blocks)
    except _CannotFold:
        x = settle(x)
        folded, roundings = _folded(x, blocks)
    bias = _multiplied_bias(x.bias, blocks, size)
    return Affine(
        x.net, shape, np.empty((size, 0), np.int32), np.empty((size, 0)), bias, folded, 1, roundings
    )


def repeats(index: Indices) -> bool:
    named = np.sort(index[index != NOWHERE])
    return bool((named[1:] == named[:-1]).any())


class _CannotFold(Exception):
    """The operation needs a settled tensor."""


def _scaled(x: Affine, factors: Floats, roundings: int) -> Affine:
    if x.roundings > MOST_ROUNDINGS:
        raise _CannotFold
    x.net.spend(
        x.weights.size + 2 * x.size + sum(BLOCK_COST + b.weights.size + b.rows.size for b in x.blocks)
    )
    blocks = []
    for block in x.blocks:
        by_row = _shared(factors[block.rows], block.rows != NOWHERE)
        blocks.append(Block(_product(block.weights, by_row[:, None]), block.rows, block.cols))
    weights, bias = _product(x.weights, factors[:, None]), x.bias.times(factors, roundings)
    return replace(x, weights=weights, bias=bias, blocks=tuple(blocks), roundings=x.roundings + roundings)


def _folded(x: Affine, blocks: Sequence[Block]) -> tuple[tuple[Block, ...], int]:
    """The same matrices over neurons instead of elements, and their roundings."""
    if x.blocks or x.roundings > MOST_ROUNDINGS:
        raise _CannotFold
    all_cols, all_weights = _padded(x.cols, NOWHERE), _padded(x.weights, 0)
    folded, rounded = [], False
    for block in blocks if x.terms else ():
        places, weights = len(block.cols), block.weights
        if x.terms > 1:
            if places > 1 or weights.size * x.terms > MOST_SPREAD or repeats(all_cols[block.cols]):
                raise _CannotFold
            weights = np.repeat(weights, x.terms, axis=2)
        x.net.spend(block.cols.size * x.terms + block.weights.size * (x.terms - 1))
        cols = all_cols[block.cols].reshape(places, -1)
        by_column = _shared(all_weights[block.cols].reshape(places, -1), cols != NOWHERE)
        if (by_column != 1).any():
            x.net.spend(weights.size)
            weights, rounded = _product(weights, by_column), True
        folded.append(_pruned(x.net, Block(weights, block.rows, cols)))
    return tuple(block for block in folded if block.rows.size), x.roundings + rounded


def _multiplied_bias(bias: Bias, blocks: Sequence[Block], size: int) -> Bias:
    if bias.zero:
        return Bias.exact(np.zeros(size))
    value, bulk = np.zeros(size), np.zeros(size)
    values, bulks = _padded(bias.value, 0), _padded(bias.bulk, 0)
    for block in blocks:
        value[block.rows] = (block.weights @ values[block.cols][:, :, None])[:, :, 0]
        bulk[block.rows] = (np.abs(block.weights) @ bulks[block.cols][:, :, None])[:, :, 0]
    widest = max((block.cols.shape[1] for block in blocks), default=0)
    return Bias(value, bulk + UNDERFLOW, bias.roundings + widest)


def _all_blocks(x: Affine) -> tuple[Block, ...]:
    """The blocks, and one more for the short sums, with a place for each element."""
    if not x.terms:
        return x.blocks
    rows = np.arange(x.size, dtype=np.int32)[:, None]
    try:
        weights = _shared(x.weights, x.cols != NOWHERE)[None, None]
    except _CannotFold:
        weights = x.weights[:, None]
    block = _pruned(x.net, Block(weights, rows, x.cols))
    return (*x.blocks, block) if block.rows.size else x.blocks


def _shared(factors: Floats, used: Mask) -> Floats:
    """The one row that `factors`, (places, length), repeats wherever it is `used`."""
    if len(factors) <= 1:
        return factors.sum(0)
    row = factors[used.argmax(0), np.arange(factors.shape[1])]
    if ((factors != row) & used).any():
        raise _CannotFold
    return row


def _product(weights: Floats, factors: Floats) -> Floats:
    try:
        with np.errstate(under="raise", over="raise"):
            return weights * factors
    except FloatingPointError:
        raise _CannotFold from None


def _pruned(net: Builder, block: Block) -> Block:
    smaller = pruned(block)
    net.spend(BLOCK_COST + (smaller is not block) * (block.weights.size + block.cols.size))
    return smaller


def _padded(array: NDArray[Any], fill: int) -> NDArray[Any]:
    """With one more row, which is what the index NOWHERE reads."""
    return np.concatenate([array, np.full((1, *array.shape[1:]), fill, array.dtype)])


def _read(array: NDArray[Any], index: Indices, fill: int = 0) -> NDArray[Any]:
    return _padded(array, fill)[index]
