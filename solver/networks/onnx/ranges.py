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
from . import integers, operators, shapes
from .node import Node, Value
from .tensors import FLOAT_TYPES
from .walk import Walk

_FIXED = {
    **dict.fromkeys(("HardSigmoid", "Sigmoid", "Softmax"), (0.0, 1.0)),
    **dict.fromkeys(("Cos", "Erf", "Sign", "Sin", "Softsign", "Tanh"), (-1.0, 1.0)),
    **dict.fromkeys(("Abs", "Exp", "ReduceL1", "ReduceL2", "Softplus", "Sqrt"), (0.0, np.inf)),
    "LogSoftmax": (-np.inf, 0.0),
}
_MOVING = {*shapes.RULES, "Resize", "Upsample", "ai.onnx.ml.ArrayFeatureExtractor", "ai.onnx.ml.ZipMap"}
# The operands in which each rises, and does not round.
_RISING = {
    **dict.fromkeys((*_MOVING - {"ScatterElements", "ScatterND"}, "Relu", "Clip"), slice(1)),
    **dict.fromkeys(("Concat", "Max", "Min"), slice(None)),
    "Where": slice(1, None),
}
# Each result is one of the operand's elements.
_MAXIMA = {"MaxPool", "GlobalMaxPool", "ReduceMax", "ReduceMin"}
_MEANS = {"AveragePool", "GlobalAveragePool", "ReduceMean"}  # padding may count as zeros
_ARITHMETIC = {"Add", "Sum", "Sub", "Neg", "Mul", "Div"}
_FOLLOWED = {*_RISING, *_MAXIMA, *_MEANS, *_ARITHMETIC, "Cast"}


def exact_ranges(walk: Walk, nodes: Sequence[Any], wanted: Sequence[str]) -> dict[str, Floats]:
    """(2, *shape) for each wanted tensor."""
    value = walk.value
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
        followed = needed.intersection(node.output) and operators.operator(node) in {*_FOLLOWED, *_FIXED}
        if followed and isinstance(result := value(node.output[0]), Affine):
            known |= zip(node.output, _through(walk, node, result.shape, ends), strict=False)
    return {name: ends(name) for name in wanted}


def _through(walk: Walk, node: Any, shape: tuple[int, ...], ends: Callable[[str], Floats]) -> list[Floats]:
    name, value = operators.operator(node), walk.value
    if integers.may_wrap(walk.sort(node.output[0])) and name in {*_ARITHMETIC, *_FIXED}:
        return []
    if name == "Div" and not _is_float(value(node.input[1])):
        return []
    if name in _FIXED:
        return [_everywhere(*_FIXED[name], shape)]
    if name in _MAXIMA | _MEANS:
        low, high = ends(node.input[0])
        padding = [0.0] * (name == "AveragePool")
        return [_everywhere(min([low.min(), *padding]), max([high.max(), *padding]), shape)]
    if name in _ARITHMETIC:
        return [_arithmetic(name, [np.moveaxis(ends(x), 0, -1) for x in node.input], shape)]
    attributes = operators.attributes_of(walk.net, node)
    if name == "Cast":  # to a float, it changes nothing
        return [ends(node.input[0])] if attributes["to"] in FLOAT_TYPES else []
    varying: Mapping[str, Floats] = {x: ends(x) for x in node.input if x and isinstance(value(x), Affine)}
    others = list(node.input)
    del others[_RISING[name]]
    if varying.keys() & others or attributes.get("mode") == "linear":
        return []
    sides = (
        operators.apply(
            Node(walk.net, walk.opset, len(node.output)),
            operators.RULES[name],
            [varying[x][side] if x in varying else value(x) if x else None for x in node.input],
            attributes,
        )
        for side in (0, 1)
    )
    return [np.array(pair, float) for pair in zip(*sides, strict=True)]


def _is_float(value: Value) -> bool:
    return not isinstance(value, Affine) and value.dtype.kind == "f"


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
