"""Tensors that follow from a few integer inputs, as a table of all their cases.

An operator that needs a constant, such as the start of a slice, is applied to each case. Where the result
meets the rest of the network, it becomes a sum over the cases, each times a neuron that is 1 in that one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from ...base import limits
from ...base.arrays import Floats, Indices, Mask
from ...base.records import record
from .. import affine, products, steps
from ..affine import Affine
from ..builder import Builder
from ..matrices import entry_blocks
from ..network import Layer
from ..table import RELU, SQUARE, STEP
from .node import Constant, Value

_LARGEST = 2.0**40  # below it, rounding cannot turn one whole number into another
_TIE = 2.0**-30
_CALL = 2000  # applying a rule at all takes about as long as handling so many numbers


@record
class Cases:
    inputs: tuple[int, ...]  # neurons, in order
    which: Indices  # an axis for each input: the option for each of its values
    options: Sequence[Constant]


Operand: TypeAlias = Value | Cases | None


def cases_of(x: Affine, dtype: str) -> Cases | None:
    """None unless this tensor of whole numbers follows, exactly, from inputs with finitely many values."""
    net, layer = x.net, affine.as_layer(x)
    network = net.network().extended([layer])
    sources = network.sources(np.arange(layer.start, layer.stop))
    read = np.flatnonzero(sources[: net.inputs]).tolist()
    exact = all(y.activation in (RELU, SQUARE, STEP) for y in network.layers if sources[y.span].any())
    if not exact or not all(map(net.known.whole_values, read)):
        return None
    ranges = dict(zip(read, _ranges(net, read), strict=True))
    inputs = tuple(neuron for neuron in read if len(ranges[neuron]) > 1)
    shape = [len(ranges[neuron]) for neuron in inputs]
    net.spend(math.prod(shape) * network.size)
    points = np.zeros((math.prod(shape), net.inputs))
    points[:, read] = list(product(*ranges.values()))
    values = network.evaluate(points)
    if any(_near_a_jump(y, values)[sources[y.span]].any() for y in network.layers if y.activation is STEP):
        return None
    if not (
        np.abs(values).max() < _LARGEST and (np.abs(values - np.rint(values))[:, layer.span] < 1e-6).all()
    ):
        return None
    options = np.rint(values[:, layer.span]).astype(dtype).reshape(len(points), *x.shape)
    return _distinct(inputs, np.arange(len(points)).reshape(shape), list(options))


def _near_a_jump(layer: Layer, values: Floats) -> Mask:
    """For each step: whether rounding might put it on the wrong side at one of the points."""
    sizes = layer.multiply(np.abs(values.T), absolute=True) + np.abs(layer.bias)[:, None]
    distances = np.abs(layer.multiply(values.T) + layer.bias[:, None])
    return np.asarray((distances <= _TIE * sizes + layer.slack[:, None]).any(axis=1))


def choices(x: Affine) -> tuple[Sequence[int], Affine] | None:
    """The values that one whole number may take, and for each an element that is 1 if it does, or else 0."""
    if x.is_input:
        values = x.net.known.whole_values(x.cols.item())
        limits.CASES.check(len(values or ()), x.net.place)
        return (values, steps.one_hot(x, values)) if values else None
    if not (table := cases_of(x, "int64")):
        return None
    return [option.item() for option in table.options], _chosen(x.net, table.inputs, table.which)


def for_each_case(
    net: Builder, operands: Sequence[Operand], apply: Callable[[list[Value | None]], list[Value]]
) -> list[Value | Cases]:
    tables = [x for x in operands if isinstance(x, Cases)]
    inputs = tuple(sorted({neuron for table in tables for neuron in table.inputs}))
    shape = tuple(map(len, _ranges(net, inputs)))
    choices = [
        np.broadcast_to(
            x.which.reshape([n if at in x.inputs else 1 for at, n in zip(inputs, shape, strict=True)]), shape
        )
        for x in tables
    ]
    distinct, which = np.unique(np.reshape(choices, (len(tables), -1)), axis=1, return_inverse=True)
    net.spend(_CALL * distinct.shape[1])
    results = []
    for chosen in distinct.T.tolist():
        results.append(apply([x.options[chosen.pop(0)] if isinstance(x, Cases) else x for x in operands]))
    return [_gathered(net, inputs, which.reshape(shape), options) for options in zip(*results, strict=True)]


def as_affine(net: Builder, table: Cases) -> Affine:
    first, rows, columns, weights = table.options[0].astype(float), [], [], []
    _check_shapes(net, table.options)
    for number, option in enumerate(table.options):
        rows.append(changed := np.flatnonzero(option != table.options[0]))
        columns.append(np.full(len(changed), number))
        weights.append(option.ravel()[changed] - first.ravel()[changed])
    order = np.argsort(np.concatenate(rows), kind="stable")
    entries: list[Any] = [np.concatenate(parts)[order] for parts in (rows, columns, weights)]
    blocks = entry_blocks(*entries)
    changes = affine.multiply(_chosen(net, table.inputs, table.which), blocks, first.shape)
    return steps.plus(affine.scale(changes, 1.0, roundings=1), first)


def _ranges(net: Builder, inputs: Sequence[int]) -> list[range]:
    ranges = [net.known.whole_values(neuron) or range(0) for neuron in inputs]
    limits.CASES.check(math.prod(map(len, ranges)), net.place)
    return ranges


def _gathered(
    net: Builder, inputs: tuple[int, ...], which: Indices, options: Sequence[Value]
) -> Value | Cases:
    if not any(isinstance(x, Affine) for x in options):
        table = _distinct(inputs, which, options)
        return table if len(table.options) > 1 else table.options[0]
    _check_shapes(net, options)
    every = affine.join([x if isinstance(x, Affine) else affine.constant(net, x) for x in options])
    elements, numbers = np.broadcast_arrays(
        every.positions().reshape(len(options), -1).T, np.arange(len(options))
    )
    return products.dot(every, _chosen(net, inputs, which), elements, numbers).reshape(options[0].shape)


def _distinct(inputs: tuple[int, ...], which: Indices, options: Sequence[Any]) -> Cases:
    seen: dict[object, list[int]] = {}
    kept: list[Constant] = []
    numbers = []
    for option in map(np.asarray, options):
        alike = seen.setdefault((option.shape, hash(option.tobytes())), [])
        if not any(np.array_equal(kept[number := at], option) for at in alike):
            alike.append(number := len(kept))
            kept.append(option)
        numbers.append(number)
    return Cases(inputs, np.asarray(np.take(numbers, which)), kept)


def _chosen(net: Builder, inputs: Sequence[int], which: Indices) -> Affine:
    """For each option, a neuron that is 1 if it is the one that the inputs choose, and otherwise 0."""
    total = affine.constant(net, np.array(0.5 - len(inputs)))
    for axis, (neuron, values) in enumerate(zip(inputs, _ranges(net, inputs), strict=True)):
        copy = affine.relu(affine.of_neurons(net, np.array([neuron], np.int32)), 1.0)
        net.known.copies += copy.neurons.tolist()
        hot = affine.settle(steps.one_hot(copy, values))
        total = affine.add(total, hot.reshape((-1, *[1] * (len(inputs) - axis - 1))))
    order = np.argsort(which.ravel(), kind="stable")
    blocks = entry_blocks(which.ravel()[order], order, np.ones(len(order)))
    return affine.settle(affine.multiply(steps.step(total, True), blocks, (int(which.max()) + 1,)))


def _check_shapes(net: Builder, options: Sequence[Value]) -> None:
    if len({x.shape for x in options}) > 1:
        raise net.refusal("the shape of a tensor depends on the input")
