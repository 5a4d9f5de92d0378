"""Rules for convolution and pooling, in any number of dimensions.

Each starts from a table of what every output position reads, so no dense matrix is ever made.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ...base import limits
from ...base.arrays import Indices
from ...base.records import value_record
from .. import affine
from ..affine import Affine
from ..builder import BLOCK_COST
from ..network import NOWHERE, Block
from .activations import greatest
from .arithmetic import average
from .node import Constant, Ints, Node, Rule, Value

WINDOW = ("auto_pad", "dilations", "pads", "strides")  # the attributes that rules pass on as **window


@value_record
class _Axis:
    length: int
    kernel: int
    stride: int
    dilation: int
    before: int  # padding
    after: int

    @property
    def reach(self) -> int:
        return (self.kernel - 1) * self.dilation + 1

    def padded(self, amount: int, auto_pad: str) -> _Axis:
        before = amount // 2 if auto_pad == "SAME_UPPER" else amount - amount // 2
        return replace(self, before=before, after=amount - before)


def _axes(
    node: Node,
    x: Value,
    kernel: Sequence[int],
    auto_pad: str = "NOTSET",
    dilations: Sequence[int] = (),
    pads: Sequence[int] = (),
    strides: Sequence[int] = (),
) -> list[_Axis]:
    rank = x.ndim - 2
    if auto_pad not in ("NOTSET", "VALID", "SAME_UPPER", "SAME_LOWER", ""):
        raise node.refusal(f"auto_pad {auto_pad!r} is not supported")
    strides, dilations = strides or [1] * rank, dilations or [1] * rank
    pads = pads if pads and auto_pad != "VALID" else [0] * (2 * rank)
    if rank < 1 or {len(kernel), len(strides), len(dilations), len(pads) / 2} != {rank}:
        raise node.refusal(f"the window does not fit an input of shape {list(x.shape)}")
    if min(*kernel, *strides, *dilations) < 1 or min(pads) < 0 or max(*strides, *dilations, *pads) >= 2**31:
        raise node.refusal("a length, stride, dilation or pad of the window is out of range")
    columns = (x.shape[2:], kernel, strides, dilations, pads[:rank], pads[rank:])
    return [_Axis(*numbers) for numbers in zip(*columns, strict=True)]


def _sliding(node: Node, axis: _Axis, auto_pad: str, ceil_mode: int) -> tuple[_Axis, Indices]:
    """The axis with its padding worked out, and the coordinates that it reads, (outputs, kernel)."""
    if auto_pad.startswith("SAME"):
        last = (axis.length - 1) // axis.stride * axis.stride
        missing = last + axis.reach - axis.length
        # The specification's padding is then negative. Some runtimes skip the first elements, and some do
        # not.
        if missing < (-1 if auto_pad == "SAME_UPPER" else -2):
            raise node.refusal(
                f"runtimes differ on auto_pad {auto_pad} with so long a stride; give explicit pads"
            )
        axis = axis.padded(max(missing, 0), auto_pad)
    room = axis.before + axis.length + axis.after - axis.reach
    count = room // axis.stride + 1
    if ceil_mode and room % axis.stride and count * axis.stride < axis.before + axis.length:
        count += 1
    if count < 1:
        raise node.refusal("the window is larger than the padded input")
    node.net.admit((count, axis.kernel))
    starts = np.arange(count) * axis.stride - axis.before
    return axis, starts[:, None] + np.arange(axis.kernel) * axis.dilation


def _slide(node: Node, x: Value, kernel: Ints, ceil_mode: int, window: Any) -> list[tuple[_Axis, Indices]]:
    axes = _axes(node, x, list(kernel), **window)
    return [_sliding(node, axis, window.get("auto_pad", ""), ceil_mode) for axis in axes]


def _admit_table(node: Node, size: int) -> None:
    limits.ELEMENTS.check(size, f"{node.net.place}, in the table of what its windows read")
    node.net.spend(2 * size)


def _table(node: Node, reads: Sequence[tuple[_Axis, Indices]]) -> Indices:
    """The flat positions in one channel that each window reads, (windows, kernel size)."""
    _admit_table(node, math.prod(coordinates.size for _, coordinates in reads))
    table = np.zeros((1, 1), np.int32)
    for axis, coordinates in reads:
        outer, inner = table[:, None, :, None], coordinates[None, :, None, :]
        inside = (outer != NOWHERE) & (inner >= 0) & (inner < axis.length)
        flat = np.where(inside, outer * axis.length + inner, NOWHERE).astype(np.int32)
        table = flat.reshape(len(table) * len(coordinates), -1)
    return table


def _in_channels(node: Node, x: Value, table: Indices) -> Indices:
    """The same windows in every channel, as flat elements: (batch, channels, windows, kernel size)."""
    batch, channels, *space = x.shape
    _admit_table(node, batch * channels * table.size)
    starts = np.arange(batch * channels, dtype=np.int32).reshape(batch, channels, 1, 1) * math.prod(space)
    return np.where(table == NOWHERE, table, starts + table)


def _convolve(
    node: Node,
    x: Value,
    weights: Constant,  # (groups, outputs in a group, channels in a group, kernel size)
    bias: Value | None,
    reads: Sequence[tuple[_Axis, Indices]],
    phases: Sequence[tuple[slice, ...]] = ((),),
) -> Affine:
    """One block for each group and phase. A phase is a slice of the output positions."""
    groups, height, depth, _ = weights.shape
    if x.shape[1] != groups * depth:
        raise node.refusal(f"the weights are for {groups * depth} channels, but the input has {x.shape[1]}")
    space = tuple(len(coordinates) for _, coordinates in reads)
    shape = (x.shape[0], groups * height, *space)
    rows = np.arange(node.net.admit(shape), dtype=np.int32).reshape(shape[0], groups, height, -1)
    cols = _in_channels(node, x, _table(node, reads))
    cols = cols.reshape(shape[0], groups, depth, *cols.shape[2:])
    node.net.spend(BLOCK_COST * groups * len(phases))
    blocks, positions = [], np.arange(math.prod(space)).reshape(space)
    for phase, group in product(phases, range(groups)):
        places = positions[phase].ravel()
        matrix = weights[group].reshape(1, height, -1)
        written = rows[:, group][:, :, places].transpose(0, 2, 1).reshape(-1, height)
        read = cols[:, group][:, :, places].transpose(0, 2, 1, 3).reshape(-1, matrix.shape[2])
        blocks.append(Block(matrix, written, read))
    result = affine.multiply(node.lift(x), blocks, shape)
    if bias is None:
        return result
    return affine.add(result, node.lift(bias).reshape((groups * height, *[1] * len(space))))


def conv(
    node: Node,
    x: Value,
    kernels: Value,
    bias: Value | None = None,
    /,
    group: int = 1,
    kernel_shape: Ints = (),  # repeats the shape of the weights
    **window: Any,
) -> Value:
    weights = node.floats(kernels, "the weights")
    reads = _slide(node, x, weights.shape[2:], 0, window)
    return _convolve(
        node, x, weights.reshape(group, len(weights) // group, weights.shape[1], -1), bias, reads
    )


def conv_transpose(
    node: Node,
    x: Value,
    kernels: Value,
    bias: Value | None = None,
    /,
    group: int = 1,
    kernel_shape: Ints = (),
    output_padding: Sequence[int] = (),
    output_shape: Sequence[int] = (),
    **window: Any,
) -> Value:
    weights, auto_pad = node.floats(kernels, "the weights"), window.get("auto_pad", "")
    axes = _axes(node, x, weights.shape[2:], **window)
    reads = []
    for i, axis in enumerate(axes):
        full = (axis.length - 1) * axis.stride + axis.reach + (output_padding[i] if output_padding else 0)
        count = full - axis.before - axis.after
        if output_shape:
            count = output_shape[i - len(axes)]
        elif auto_pad.startswith("SAME"):
            count = min(axis.length * axis.stride, full)
        if output_shape or auto_pad.startswith("SAME"):
            axis = axis.padded(max(full - count, 0), auto_pad)
        node.net.admit((count, axis.kernel))
        spread = np.arange(count)[:, None] + axis.before - np.arange(axis.kernel) * axis.dilation
        reads.append((axis, np.where(spread % axis.stride, NOWHERE, spread // axis.stride)))
    # Outputs a stride apart use the same part of the kernel, so each such set gets a smaller block.
    offsets = [range(min(axis.stride, len(coordinates))) for axis, coordinates in reads]
    node.net.spend(BLOCK_COST * math.prod(map(len, offsets)))
    phases = [
        tuple(slice(o, None, a.stride) for o, a in zip(p, axes, strict=True)) for p in product(*offsets)
    ]
    weights = weights.reshape(group, len(weights) // group, weights.shape[1], -1).swapaxes(1, 2)
    return _convolve(node, x, weights, bias, reads, phases)


def _pool_windows(
    node: Node, x: Value, kernel: Ints, ceil_mode: int, window: Any
) -> list[tuple[_Axis, Indices]]:
    reads = _slide(node, x, kernel, ceil_mode, window)
    if window.get("auto_pad", "").startswith("SAME") and any(axis.reach > axis.kernel for axis, _ in reads):
        raise node.refusal("runtimes differ on auto_pad with dilations; give explicit pads")
    return reads


def _pools(node: Node, x: Value, reads: Sequence[tuple[_Axis, Indices]]) -> tuple[Indices, tuple[int, ...]]:
    shape = (*x.shape[:2], *(len(coordinates) for _, coordinates in reads))
    size = node.net.admit(shape)
    return _in_channels(node, x, _table(node, reads)).reshape(size, -1), shape


def max_pool(
    node: Node, x: Value, /, kernel_shape: Ints, ceil_mode: int = 0, storage_order: int = 0, **window: Any
) -> Value:
    """`storage_order` only concerns the output of indices, which is refused if anything reads it."""
    groups, shape = _pools(node, x, _pool_windows(node, x, kernel_shape, ceil_mode, window))
    return greatest(node.lift(x), groups).reshape(shape)


def average_pool(
    node: Node, x: Value, /, kernel_shape: Ints, ceil_mode: int = 0, count_include_pad: int = 0, **window: Any
) -> Value:
    reads = _pool_windows(node, x, kernel_shape, ceil_mode, window)
    groups, shape = _pools(node, x, reads)
    counts = np.ones(())
    for axis, coordinates in reads:
        low, high = (-axis.before, axis.length + axis.after) if count_include_pad else (0, axis.length)
        counts = np.multiply.outer(counts, ((coordinates >= low) & (coordinates < high)).sum(1))
    return affine.divide(affine.total(node.lift(x), groups).reshape(shape), counts)


def _whole_channels(combine: Callable[[Affine, Indices], Affine]) -> Rule:
    def rule(node: Node, x: Value, /) -> Value:
        lifted = node.lift(x)
        groups = lifted.positions().reshape(x.shape[0] * x.shape[1], -1)
        return combine(lifted, groups).reshape((*x.shape[:2], *[1] * (x.ndim - 2)))

    return rule


RULES: dict[str, Rule] = {
    "AveragePool": average_pool,
    "Conv": conv,
    "ConvTranspose": conv_transpose,
    "GlobalAveragePool": _whole_channels(average),
    "GlobalMaxPool": _whole_channels(greatest),
    "MaxPool": max_pool,
}
