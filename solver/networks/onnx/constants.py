"""Rules that make constants, mostly for the arithmetic of shapes.

What depends on constants alone is computed in its own type, as an exporter that folds constants would.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import affine
from ..affine import Affine
from ..network import NOWHERE
from .node import Constant, Node, Rule, Value


def compute(node: Node, function: Callable[..., Any], *operands: Value) -> Constant:
    arrays = [node.fixed(operand, "each operand of this operator") for operand in operands]
    node.net.admit(np.broadcast_shapes(*(array.shape for array in arrays)))
    return np.asarray(function(*arrays))


def nonzero(node: Node, divisor: Value) -> Constant:
    if not (fixed := node.fixed(divisor, "the divisor")).all():
        raise node.refusal("a divisor may be zero")
    return fixed


def constant(
    node: Node,
    /,
    value: Constant | None = None,
    value_float: float | None = None,
    value_floats: Sequence[float] | None = None,
    value_int: int | None = None,
    value_ints: Sequence[int] | None = None,
) -> Constant:
    spellings = ((value_float, "f4"), (value_floats, "f4"), (value_int, "i8"), (value_ints, "i8"))
    for given, dtype in ((value, None), *spellings):
        if given is not None:
            return np.asarray(given, dtype)
    raise node.refusal("the constant has no value")


def constant_of_shape(node: Node, lengths: Value, /, value: Constant | None = None) -> Constant:
    shape = node.ints(lengths, "the shape")
    node.net.admit(shape)
    return np.full(shape, np.float32(0) if value is None else np.reshape(value, ()))


def shape(node: Node, x: Value, /, start: int = 0, end: int | None = None) -> Constant:
    return np.array(x.shape[start:end], np.int64)


def size(node: Node, x: Value, /) -> Constant:
    return np.array(x.size, np.int64)


def range_(node: Node, /, *operands: Value) -> Constant:
    start, limit, step = (node.fixed(operand, "a range").reshape(()) for operand in operands)
    count = node.net.admit([max(math.ceil((limit.item() - start.item()) / step.item()), 0)])
    return (start + np.arange(count) * step).astype(start.dtype)


def mod(node: Node, a: Value, b: Value, /, fmod: int = 0) -> Constant:
    return compute(node, np.fmod if fmod else np.mod, a, nonzero(node, b))


def trilu(node: Node, x: Value, k: Value | int = 0, /, upper: int = 1) -> Value:
    (shift,) = node.ints(node.fixed(k, "the diagonal"), "the diagonal")
    kept = (np.triu if upper else np.tril)(np.ones(x.shape[-2:], bool), shift)
    if isinstance(x, Affine):
        return affine.take(x, np.where(kept, x.positions(), NOWHERE))
    return compute(node, np.where, kept, x, np.zeros((), x.dtype))


RULES: dict[str, Rule] = {
    "Constant": constant,
    "ConstantOfShape": constant_of_shape,
    "Mod": mod,
    "Range": range_,
    "Shape": shape,
    "Size": size,
    "Trilu": trilu,
}
