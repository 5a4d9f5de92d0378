"""Rules for sums, products and matrices."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from ...base.arrays import Indices
from .. import affine, products
from ..affine import Affine
from ..matrices import matrix_blocks
from ..network import Block
from .constants import compute, nonzero
from .node import Constant, Ints, Node, Rule, Value


def add(node: Node, a: Value, b: Value, /) -> Value:
    if isinstance(a, Affine) or isinstance(b, Affine):
        return affine.add(node.lift(a), node.lift(b))
    return compute(node, np.add, a, b)


def sub(node: Node, a: Value, b: Value, /) -> Value:
    return add(node, a, neg(node, b))


def neg(node: Node, x: Value, /) -> Value:
    return affine.scale(x, -1.0) if isinstance(x, Affine) else compute(node, np.negative, x)


def mul(node: Node, a: Value, b: Value, /) -> Value:
    if isinstance(a, Affine):
        return products.times(a, b) if isinstance(b, Affine) else affine.scale(a, b)
    return affine.scale(b, a) if isinstance(b, Affine) else compute(node, np.multiply, a, b)


def div(node: Node, a: Value, b: Value, /) -> Value:
    if not isinstance(b, Affine) and b.dtype.kind != "f":
        divisor = nonzero(node, b)
        return compute(node, lambda p, q: (p - np.fmod(p, q)) // q, a, divisor)  # towards zero
    if isinstance(b, Affine):
        return mul(node, a, products.power(b, -1.0))
    return affine.divide(a, b) if isinstance(a, Affine) else compute(node, np.divide, a, b)


def sum_(node: Node, /, *parts: Value) -> Value:
    return reduce(partial(add, node), parts)


def mean(node: Node, /, *parts: Value) -> Value:
    return affine.divide(node.lift(sum_(node, *parts)), len(parts))


def matmul(node: Node, a: Value, b: Value, /) -> Affine:
    """As `numpy.matmul`."""
    if not (a.ndim and b.ndim) or a.shape[-1] != b.shape[-min(b.ndim, 2)]:
        raise node.refusal(f"the shapes {list(a.shape)} and {list(b.shape)} do not multiply")
    batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    shape = (*batch, *a.shape[-2:-1], *(b.shape[-1:] if b.ndim > 1 else ()))
    a, b = a.reshape((1, *a.shape)) if a.ndim == 1 else a, b.reshape((*b.shape, 1)) if b.ndim == 1 else b
    rows = np.arange(node.net.admit(shape), dtype=np.int32).reshape(*batch, a.shape[-2], b.shape[-1])
    if isinstance(a, Affine) and isinstance(b, Affine):
        node.net.admit((*shape, a.shape[-1]))
        pairs = np.broadcast_arrays(
            a.positions()[..., None, :], b.positions().swapaxes(-1, -2)[..., None, :, :]
        )
        return products.dot(a, b, *(index.reshape(rows.size, -1) for index in pairs)).reshape(shape)
    if isinstance(b, Affine):
        x, matrices = b, node.fixed(a, "one of the factors")
        rows, cols = rows.swapaxes(-1, -2), x.positions().swapaxes(-1, -2)
    else:
        x, matrices = node.lift(a), node.fixed(b, "one of the factors").swapaxes(-1, -2)
        cols = x.positions()
    return affine.multiply(x, _batched(node, matrices, rows, cols), shape)


def _batched(node: Node, matrices: Constant, rows: Indices, cols: Indices) -> list[Block]:
    """The shapes are (..., height, width), (*batch, vectors, height) and (..., vectors, width)."""
    height, width = matrices.shape[-2:]
    places = rows.shape[:-1]
    node.net.spend(math.prod(places) * width + matrices.size // 2)
    if math.prod(places) == 1:
        return matrix_blocks(matrices.reshape(height, width), rows.ravel(), cols.ravel())
    matrices = matrices.astype(np.float64)
    if math.prod(matrices.shape[:-2]) > 1:
        node.net.spend(rows.size * width)
        matrices = np.broadcast_to(matrices[..., None, :, :], (*places, height, width))
    cols = np.broadcast_to(cols, (*places, width))
    return [Block(matrices.reshape(-1, height, width), rows.reshape(-1, height), cols.reshape(-1, width))]


def gemm(
    node: Node,
    a: Value,
    b: Value,
    c: Value | None = None,
    /,
    alpha: float = 1.0,
    beta: float = 1.0,
    transA: int = 0,
    transB: int = 0,
) -> Value:
    if (a.ndim, b.ndim) != (2, 2):
        raise node.refusal(f"the shapes {list(a.shape)} and {list(b.shape)} are not those of matrices")
    a, b = node.moved(a, np.transpose) if transA else a, node.moved(b, np.transpose) if transB else b
    product = matmul(node, a, b)
    if alpha != 1:
        product = affine.scale(product, alpha)
    if c is None:
        return product
    return affine.add(product, node.lift(c) if beta == 1 else affine.scale(node.lift(c), beta))


def batch_normalization(
    node: Node,
    x: Value,
    /,
    *statistics: Value,
    epsilon: float = float(np.float32(1e-5)),
    momentum: float = 0.9,  # only matters in training
    spatial: int = 1,
    training_mode: int = 0,
) -> Value:
    if training_mode or node.outputs > 1:
        raise node.refusal("training mode is not supported; call `model.eval()` before exporting")
    shape = (-1, *[1] * (x.ndim - 2)) if spatial else x.shape[1:]
    gain, offset, centre, variance = (node.floats(s, "each statistic").reshape(shape) for s in statistics)
    if not (variance + epsilon > 0).all():
        raise node.refusal("a variance is not positive")
    centred = affine.add(node.lift(x), node.lift(-centre))
    standard = affine.divide(centred, np.sqrt(variance + epsilon), roundings=2)
    return affine.add(affine.scale(standard, gain), node.lift(offset))


def groups_along(node: Node, x: Affine, axes: Ints | None, keep: int) -> tuple[Indices, tuple[int, ...]]:
    """The elements that a reduction brings together, (results, length), and the shape of the result."""
    listed = node.ints(axes, "the axes") if axes is not None else []
    gone = sorted({node.axis(axis, x.ndim) for axis in listed} or range(x.ndim))
    kept = [axis for axis in range(x.ndim) if axis not in gone]
    shape = tuple(n if axis in kept else 1 for axis, n in enumerate(x.shape) if keep or axis in kept)
    return x.positions().transpose(kept + gone).reshape(math.prod(shape), -1), shape


def reduction(combine: Callable[[Affine, Indices], Affine], on_integers: Callable[..., Any]) -> Rule:
    """The rule of a Reduce operator. `on_integers` serves in the arithmetic of shapes."""

    def rule(
        node: Node, x: Value, /, axes: Ints | None = None, keepdims: int = 1, noop_with_empty_axes: int = 0
    ) -> Value:
        if noop_with_empty_axes and (axes is None or not node.ints(axes, "the axes")):
            x, axes, keepdims = x.reshape((*x.shape, 1)), [-1], 0
        groups, shape = groups_along(node, node.lift(x), axes, keepdims)
        if not isinstance(x, Affine) and x.dtype.kind != "f":
            return np.asarray(on_integers(x.ravel()[groups], axis=1), x.dtype).reshape(shape)
        return combine(node.lift(x), groups).reshape(shape)

    return rule


def average(x: Affine, groups: Indices) -> Affine:
    return affine.divide(affine.total(x, groups), groups.shape[1])


def _product(x: Affine, groups: Indices) -> Affine:
    if not (x.terms or x.blocks):
        return affine.constant(x.net, x.bias.value[groups].prod(axis=1))
    return reduce(products.times, (affine.take(affine.settle(x), column) for column in groups.T))


def sum_of_sizes(x: Affine, groups: Indices) -> Affine:
    return affine.total(affine.relu(x, -1.0), groups)


def sum_of_squares(x: Affine, groups: Indices) -> Affine:
    return affine.total(products.power(x, 2), groups)


def length(x: Affine, groups: Indices) -> Affine:
    return products.power(sum_of_squares(x, groups), 0.5)


def cumulative_sum(node: Node, x: Value, axis: Value, /, exclusive: int = 0, reverse: int = 0) -> Value:
    (along,) = node.ints(axis, "the axis")
    node.net.admit([x.shape[along]] * 2)
    ones = np.tri(x.shape[along], k=-exclusive)
    sums = matmul(
        node, node.moved(x, lambda array: np.moveaxis(array, along, -1)), ones if reverse else ones.T
    )
    result = node.moved(sums, lambda array: np.moveaxis(array, -1, along))
    return result if isinstance(x, Affine) else node.lift(result).bias.value.reshape(x.shape).astype(x.dtype)


RULES: dict[str, Rule] = {
    "Add": add,
    "BatchNormalization": batch_normalization,
    "CumSum": cumulative_sum,
    "Div": div,
    "Gemm": gemm,
    "MatMul": matmul,
    "Mean": mean,
    "Mul": mul,
    "Neg": neg,
    "ReduceL1": reduction(sum_of_sizes, lambda x, axis: np.abs(x).sum(axis)),
    "ReduceL2": reduction(length, np.linalg.norm),
    "ReduceMean": reduction(average, np.mean),
    "ReduceProd": reduction(_product, np.prod),
    "ReduceSum": reduction(affine.total, np.sum),
    "ReduceSumSquare": reduction(sum_of_squares, lambda x, axis: (x * x).sum(axis)),
    "Sub": sub,
    "Sum": sum_,
}
