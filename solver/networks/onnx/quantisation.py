"""Rules for quantised models. A quantised tensor is the whole numbers that it holds."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import affine, products, steps
from ..affine import Affine
from . import activations, windows
from .arithmetic import add, div, gemm, matmul, mul, sub
from .constants import compute
from .node import Constant, Node, Rule, Value
from .tensors import FLOAT_TYPES, TYPES, type_name


def _aligned(node: Node, given: Value, x: Value, axis: int, block_size: int = 0) -> Value:
    """A scale or a zero point for the whole tensor, for each index along an axis, or for each block."""
    if block_size:
        return node.moved(given, lambda array: array.take(np.arange(x.shape[axis]) // block_size, axis))
    if given.ndim == x.ndim > 1:
        return given
    return given.reshape(() if given.size == 1 else (-1, *[1] * (x.ndim - node.axis(axis, x.ndim) - 1)))


def _centred(node: Node, x: Value, zero: Value | None, axis: int, block_size: int = 0) -> Value:
    def wide(value: Value) -> Value:
        return value if isinstance(value, Affine) else node.floats(value, "each operand")

    return wide(x) if zero is None else sub(node, wide(x), _aligned(node, wide(zero), x, axis, block_size))


def dequantize(
    node: Node,
    x: Value,
    scale: Value,
    zero: Value | None = None,
    /,
    axis: int = 1,
    block_size: int = 0,
    output_dtype: int = 0,
) -> Value:
    result = mul(node, _centred(node, x, zero, axis, block_size), _aligned(node, scale, x, axis, block_size))
    if isinstance(result, Affine) or isinstance(scale, Affine):
        return result
    return result.astype(FLOAT_TYPES[output_dtype] if output_dtype else scale.dtype)


def quantize(
    node: Node,
    x: Value,
    scale: Value,
    zero: Value | None = None,
    /,
    axis: int = 1,
    block_size: int = 0,
    output_dtype: int = 0,
    precision: int = 0,
    saturate: int = 1,  # only concerns 8-bit floats
) -> Value:
    if output_dtype and output_dtype not in TYPES:
        raise node.refusal(f"quantising to {type_name(output_dtype)} is not supported")
    offset = np.zeros((), TYPES[output_dtype or 2][0]) if zero is None else node.fixed(zero, "the zero point")
    shift = _aligned(node, offset.astype(float), x, axis, block_size * (zero is not None))
    return _rounded(node, div(node, x, _aligned(node, scale, x, axis, block_size)), shift, offset.dtype)


def _rounded(node: Node, x: Value, zero: Value, dtype: np.dtype[Any]) -> Value:
    """Clipping comes first, and leaves a saturated value halfway between two jumps."""
    least, most = float(np.iinfo(dtype).min), float(np.iinfo(dtype).max)
    if not (isinstance(x, Affine) or isinstance(zero, Affine)):
        return compute(node, lambda a, b: np.clip(np.rint(a) + b, least, most).astype(dtype), x, zero)
    clipped = activations.clip(node, affine.add(node.lift(x), node.lift(zero)), least, most)
    return steps.floor(steps.plus(node.lift(clipped), 0.5))


def dynamic_quantize(node: Node, x: Value, /) -> list[Value]:
    lifted = affine.settle(node.lift(x))
    every = lifted.positions().reshape(1, -1)
    above, below = (
        affine.relu(activations.greatest(affine.scale(lifted, side), every), 0.0) for side in (1.0, -1.0)
    )
    scale = affine.settle(affine.divide(affine.add(above, below), 255.0)).reshape(())
    inverse, byte = products.power(scale, -1.0), np.dtype("uint8")
    zero = _rounded(node, mul(node, below.reshape(()), inverse), np.zeros(()), byte)
    with_pole = affine.add(scale, affine.scale(inverse, 0.0))  # where it would be zero, ONNX makes it one
    return [_rounded(node, mul(node, lifted, inverse), zero, byte), with_pole, zero]


def matmul_integer(
    node: Node, a: Value, b: Value, a_zero: Value | None = None, b_zero: Value | None = None, /
) -> Value:
    return matmul(node, _centred(node, a, a_zero, -2), _centred(node, b, b_zero, -1))


def conv_integer(
    node: Node,
    x: Value,
    kernels: Value,
    x_zero: Value | None = None,
    kernel_zero: Value | None = None,
    /,
    group: int = 1,
    kernel_shape: Any = (),
    **window: Any,
) -> Value:
    return windows.conv(
        node, _centred(node, x, x_zero, 1), _centred(node, kernels, kernel_zero, 0), group=group, **window
    )


def _requantised(node: Node, sums: Value, scales: list[Constant], scale: Value, zero: Value) -> Value:
    for factor in scales:
        sums = affine.scale(node.lift(sums), factor)
    return quantize(node, sums, scale, zero)


def linear_matmul(node: Node, /, *operands: Value) -> Value:
    a, a_scale, a_zero, b, b_scale, b_zero, *result = operands
    scales = [
        node.fixed(_aligned(node, s, x, axis), "a scale")
        for s, x, axis in ((a_scale, a, -2), (b_scale, b, -1))
    ]
    return _requantised(node, matmul_integer(node, a, b, a_zero, b_zero), scales, *result)


def linear_conv(
    node: Node, /, *operands: Any, group: int = 1, kernel_shape: Any = (), **window: Any
) -> Value:
    x, x_scale, x_zero, kernels, kernel_scale, kernel_zero, scale, zero = operands[:8]
    sums = conv_integer(node, x, kernels, x_zero, kernel_zero, group=group, **window)
    if len(operands) > 8 and operands[8] is not None:
        sums = add(node, sums, _aligned(node, operands[8], sums, 1))
    scales = [node.fixed(_aligned(node, given, sums, 1), "a scale") for given in (x_scale, kernel_scale)]
    return _requantised(node, sums, scales, scale, zero)


def linear_gemm(node: Node, /, *operands: Any, alpha: float = 1.0, transA: int = 0, transB: int = 0) -> Value:
    a, a_scale, a_zero, b, b_scale, b_zero = operands[:6]
    bias, scale, zero = (*operands[6:], None, None, None)[:3]
    a, b = _centred(node, a, a_zero, 0), _centred(node, b, b_zero, int(not transB))
    sums = gemm(node, a, b, bias, transA=transA, transB=transB)
    for factor in (alpha, a_scale, b_scale):
        sums = affine.scale(node.lift(sums), node.fixed(factor, "a scale"))
    return sums if scale is None else quantize(node, sums, scale, _typed(node, zero))


def linear_add(node: Node, /, *operands: Any) -> Value:
    parts = (dequantize(node, node.lift(operands[at]), *operands[at + 1 : at + 3]) for at in (0, 3))
    return quantize(node, add(node, *parts), operands[6], _typed(node, (*operands, None)[7]))


def _typed(node: Node, zero: Value | None) -> Value:
    if zero is None:
        raise node.refusal("the result needs a zero point, which gives its type")
    return zero


RULES: dict[str, Rule] = {
    "ConvInteger": conv_integer,
    "DequantizeLinear": dequantize,
    "DynamicQuantizeLinear": dynamic_quantize,
    "MatMulInteger": matmul_integer,
    "QLinearConv": linear_conv,
    "QLinearMatMul": linear_matmul,
    "QuantizeLinear": quantize,
    "com.microsoft.QGemm": linear_gemm,
    "com.microsoft.QLinearAdd": linear_add,
}
