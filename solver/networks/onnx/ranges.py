"""The limits that a tensor keeps whatever the input, exactly: a ReLU is not negative, a Tanh is within 1.

A certificate always gives up a rounding margin, so it cannot prove a bound that is attained. These can. The
walk goes back from a tensor only as far as the first matrix, and every operation on the limits rounds
outwards.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from ...base.arrays import Floats
from ..affine import Affine
from ..builder import Builder
from . import operators, shapes
from .node import Value

_FIXED = {"Sigmoid": (0.0, 1.0), "HardSigmoid": (0.0, 1.0), "Tanh": (-1.0, 1.0), "Abs": (0.0, np.inf)}
_RISING = {*shapes.RULES, "Relu", "Clip", "Max", "Min"}  # in each operand that is not constant
_MAXIMA = {
    "MaxPool",
    "GlobalMaxPool",
    "ReduceMax",
    "ReduceMin",
}  # each result is one of the operand's elements
_MEANS = {"AveragePool", "GlobalAveragePool", "ReduceMean"}  # padding may count as zeros
_ARITHMETIC = {"Add", "Sum", "Sub", "Neg", "Mul", "Div"}
_FOLLOWED = _RISING | _MAXIMA | _MEANS | _ARITHMETIC


def exact_ranges(
    net: Builder, opset: int, nodes: Sequence[Any], value: Callable[[str], Value], wanted: Sequence[str]
) -> dict[str, Floats]:
    """(2, *shape) for each wanted tensor. `value` gives any tensor as it was lowered."""
    needed = set(wanted)
    for node in reversed(nodes):
        if needed.intersection(node.output) and operators.operator(node) in _FOLLOWED:
            needed.update(name for name in node.input if name and isinstance(value(name), Affine))
    known: dict[str, Floats] = {}

    def ends(name: str) -> Floats:
        tensor = value(name)
        if not isinstance(tensor, Affine):
            return np.array([tensor, tensor], float)
        return known[name] if name in known else _everywhere(-np.inf, np.inf, tensor.shape)

    for node in nodes:
        if needed.intersection(node.output) and isinstance(result := value(node.output[0]), Affine):
            known |= zip(node.output, _through(net, opset, node, result.shape, value, ends), strict=False)
    return {name: ends(name) for name in wanted}


def _through(
    net: Builder,
    opset: int,
    node: Any,
    shape: tuple[int, ...],
    value: Callable[[str], Value],
    ends: Callable[[str], Floats],
) -> list[Floats]:
    name = operators.operator(node)
    if name in _FIXED:
        return [_everywhere(*_FIXED[name], shape)]
    if name in _MAXIMA | _MEANS:
        low, high = ends(node.input[0])
        padding = [0.0] * (name == "AveragePool")
        return [_everywhere(min([low.min(), *padding]), max([high.max(), *padding]), shape)]
    if name in _ARITHMETIC:
        return [_arithmetic(name, [np.moveaxis(ends(x), 0, -1) for x in node.input], shape)]
    if name in ("Cast", "CastLike"):  # between floats, which changes nothing
        return [ends(node.input[0])]
    varying: Mapping[str, Floats] = {x: ends(x) for x in node.input if x and isinstance(value(x), Affine)}
    if name not in _RISING or (name == "Clip" and varying.keys() != {node.input[0]}):
        return []
    sides = (
        operators.apply(
            net,
            opset,
            node,
            [varying[x][side] if x in varying else value(x) if x else None for x in node.input],
        )
        for side in (0, 1)
    )
    return [np.array(pair, float) for pair in zip(*sides, strict=True)]


def _arithmetic(name: str, operands: list[Floats], shape: tuple[int, ...]) -> Floats:
    """Here the two ends lie along the last axis, so that the operands broadcast."""
    first, last = operands[0], operands[-1]
    if name in ("Neg", "Sub"):
        operands[-1] = -last[..., ::-1]
    if name in ("Mul", "Div"):
        a, b = np.broadcast_arrays(first[..., [0, 0, 1, 1]], last[..., [0, 1, 0, 1]])
        near = np.where((a == 0) | (b == 0), 0.0, a * b if name == "Mul" else a / b)
        exact = (a == 0) | (b == 0) | (_short(b) & _short(a if name == "Mul" else near) & _short(a))
        exact &= (name == "Mul") | (near * b == a)
        low, high = (np.where(exact, near, np.nextafter(near, side)) for side in (-np.inf, np.inf))
        result = np.stack([low.min(axis=-1), high.max(axis=-1)], axis=-1)
    else:
        result = reduce(_sum, operands)
    result = np.where(np.isnan(result), [-np.inf, np.inf], result)
    return np.moveaxis(np.broadcast_to(result, (*shape, 2)), -1, 0)


def _sum(a: Floats, b: Floats) -> Floats:
    total = a + b
    exact = (total - a == b) & (total - b == a)
    return np.where(exact, total, np.nextafter(total, [-np.inf, np.inf]))


def _short(numbers: Floats) -> Any:
    """Whether each is a float32, so that the product of two is exact in float64."""
    return numbers.astype(np.float32) == numbers


def _everywhere(low: float, high: float, shape: tuple[int, ...]) -> Floats:
    return np.broadcast_to(np.reshape([low, high], (2, *[1] * len(shape))), (2, *shape))
