"""Rules that move, copy or drop elements. None of them makes a weight."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, product
from typing import Any

import numpy as np

from .. import affine
from ..affine import Affine
from ..network import NOWHERE
from .constants import compute
from .node import Ints, Node, Rule, Value
from .tensors import FLOAT_TYPES, TYPES, type_name

_REPEATING = {
    ("asymmetric", "floor"),
    ("tf_half_pixel_for_nn", "floor"),
    *product(("half_pixel", "pytorch_half_pixel"), ("round_prefer_floor", "round_prefer_ceil")),
}


def identity(node: Node, x: Value, /) -> Value:
    return x


def dropout(
    node: Node, x: Value, /, ratio: Any = None, training_mode: Value | None = None, seed: int = 0
) -> Value:
    if training_mode is not None and node.fixed(training_mode, "the mode").any():
        raise node.refusal("training mode is not supported; call `model.eval()` before exporting")
    return x


def zip_map(
    node: Node, x: Value, /, classlabels_int64s: Any = None, classlabels_strings: Any = None
) -> Value:
    labels = classlabels_int64s or classlabels_strings
    if labels != sorted(set(labels)):  # a map has the order of its keys, and we number the columns
        raise node.refusal("the class labels are not in ascending order; export with `zipmap=False`")
    return x


def cast(node: Node, x: Value, /, to: int, saturate: int = 1, round_mode: str = "up") -> Value:
    """`saturate` and `round_mode` only concern 8-bit floats."""
    if to not in (FLOAT_TYPES if isinstance(x, Affine) else TYPES):
        raise node.refusal(f"a cast to {type_name(to)} is not supported here")
    return x if isinstance(x, Affine) else compute(node, lambda array: array.astype(TYPES[to][0]), x)


def cast_like(node: Node, x: Value, like: Value, /, saturate: int = 1, round_mode: str = "up") -> Value:
    if isinstance(like, Affine):  # which is real, as far as we are concerned
        return x if isinstance(x, Affine) else node.floats(x, "the value")
    return cast(node, x, next(code for code, (name, _) in TYPES.items() if name == like.dtype.name))


def reshape(node: Node, x: Value, shape: Value, /, allowzero: int = 0) -> Value:
    lengths = node.ints(shape, "the shape")
    return x.reshape([x.shape[axis] if n == 0 and not allowzero else n for axis, n in enumerate(lengths)])


def flatten(node: Node, x: Value, /, axis: int = 1) -> Value:
    return x.reshape((math.prod(x.shape[:axis]), math.prod(x.shape[axis:])))


def squeeze(node: Node, x: Value, /, axes: Ints | None = None) -> Value:
    listed = () if axes is None else tuple(node.ints(axes, "the axes"))
    return node.moved(x, lambda array: array.squeeze(listed or None))


def unsqueeze(node: Node, x: Value, /, axes: Ints) -> Value:
    return node.moved(x, lambda array: np.expand_dims(array, tuple(node.ints(axes, "the axes"))))


def transpose(node: Node, x: Value, /, perm: Ints | None = None) -> Value:
    return node.moved(x, lambda array: array.transpose(perm))


def concat(node: Node, /, *parts: Value, axis: int) -> Value:
    node.net.admit([sum(part.size for part in parts)])
    if not any(isinstance(part, Affine) for part in parts):
        return np.concatenate([node.fixed(part, "each part") for part in parts], axis)
    lifted = [node.lift(part) for part in parts]
    starts = accumulate((part.size for part in lifted), initial=0)
    index = np.concatenate([p.positions() + start for p, start in zip(lifted, starts, strict=False)], axis)
    return affine.take(affine.join(lifted), index)


def split(
    node: Node, x: Value, /, split: Ints | None = None, axis: int = 0, num_outputs: int | None = None
) -> list[Value]:
    length = x.shape[axis]
    if split is None:
        each = -(-length // (num_outputs or node.outputs))
        stops = [min(each * (i + 1), length) for i in range(node.outputs)]
    else:
        stops = list(accumulate(node.ints(split, "the sizes")))
    if len(stops) != node.outputs or stops[-1] != length or sorted([0, *stops]) != [0, *stops]:
        raise node.refusal(f"the parts do not add up to the length {length}")
    return [slice_(node, x, [a], [b], [axis]) for a, b in zip([0, *stops], stops, strict=False)]


def slice_(
    node: Node, x: Value, /, starts: Ints, ends: Ints, axes: Ints | None = None, steps: Ints | None = None
) -> Value:
    firsts, lasts = node.ints(starts, "the starts"), node.ints(ends, "the ends")
    along = range(len(firsts)) if axes is None else node.ints(axes, "the axes")
    strides = [1] * len(firsts) if steps is None else node.ints(steps, "the steps")
    slices = [slice(None)] * x.ndim
    for axis, first, last, step in zip(along, firsts, lasts, strides, strict=True):
        # Going backwards from before the start, ONNX keeps the first element where Python keeps none.
        slices[axis] = slice(max(first, -x.shape[axis]), last, step)
    return node.moved(x, lambda array: array[tuple(slices)])


def gather(node: Node, x: Value, indices: Value, /, axis: int = 0) -> Value:
    chosen, axis = node.fixed(indices, "the indices"), node.axis(axis, x.ndim)
    node.net.admit((*x.shape[:axis], *chosen.shape, *x.shape[axis + 1 :]))
    return node.moved(x, lambda array: array.take(chosen, axis))


def array_feature_extractor(node: Node, x: Value, indices: Value, /) -> Value:
    return gather(node, x.reshape((1, -1)) if x.ndim == 1 else x, indices.reshape((-1,)), -1)


def expand(node: Node, x: Value, shape: Value, /) -> Value:
    target = np.broadcast_shapes(x.shape, tuple(node.ints(shape, "the shape")))
    node.net.admit(target)
    return node.moved(x, lambda array: np.broadcast_to(array, target))


def tile(node: Node, x: Value, repeats: Value, /) -> Value:
    counts = node.ints(repeats, "the repeats")
    node.net.admit([max(length, 1) * count for length, count in zip(x.shape, counts, strict=True)])
    return node.moved(x, lambda array: np.tile(array, counts))


def where(node: Node, condition: Value, a: Value, b: Value, /) -> Value:
    chosen = node.fixed(condition, "the condition")
    if not (isinstance(a, Affine) or isinstance(b, Affine)):
        return compute(node, np.where, chosen, a, b)
    first, second = node.lift(a), node.lift(b)
    index = compute(node, np.where, chosen, first.positions(), second.positions() + first.size)
    return affine.take(affine.join([first, second]), index)


def pad(
    node: Node,
    x: Value,
    /,
    pads: Ints,
    value: Value | float | None = None,
    axes: Ints | None = None,
    mode: str = "constant",
) -> Value:
    if mode not in ("constant", "edge", "reflect", "wrap"):
        raise node.refusal(f"mode {mode!r} is not supported")
    amounts = np.zeros((x.ndim, 2), np.int64)
    along = list(range(x.ndim)) if axes is None else node.ints(axes, "the axes")
    amounts[along] = np.reshape(node.ints(pads, "the pads"), (2, -1)).T
    cropped = tuple(
        slice(max(-a, 0), max(n + min(b, 0), 0)) for n, (a, b) in zip(x.shape, amounts, strict=True)
    )
    x, amounts = node.moved(x, lambda array: array[cropped]), np.maximum(amounts, 0)
    node.net.admit([n + int(a) + int(b) for n, (a, b) in zip(x.shape, amounts, strict=True)])
    if mode != "constant":
        return node.moved(x, lambda array: np.pad(array, amounts, mode))  # type: ignore[call-overload]
    fill = node.fixed(0 if value is None else value, "the value").reshape(())
    if not isinstance(x, Affine):
        return np.pad(x, amounts, constant_values=fill)
    index = np.pad(x.positions(), amounts, constant_values=NOWHERE)
    return affine.add(affine.take(x, index), node.lift(np.where(index == NOWHERE, fill, 0)))


def resize(
    node: Node,
    x: Value,
    /,
    *operands: Value | None,
    mode: str = "nearest",
    coordinate_transformation_mode: str = "half_pixel",
    nearest_mode: str = "round_prefer_floor",
    antialias: int = 0,  # this and the next three only concern other modes
    cubic_coeff_a: float = 0.0,
    exclude_outside: int = 0,
    extrapolation_value: float = 0.0,
    keep_aspect_ratio_policy: str = "stretch",
) -> Value:
    """Nearest-neighbour upsampling by whole factors, in the modes where that simply repeats elements."""
    if node.opset < 11:
        operands, coordinate_transformation_mode, nearest_mode = (None, *operands), "asymmetric", "floor"
    _, scales, sizes = (*operands, None, None)[:3]
    if sizes is not None and sizes.size:
        factors = np.divide(node.ints(sizes, "the sizes"), x.shape)
    else:
        factors = node.floats(() if scales is None else scales, "the scales")
    if (
        (mode, keep_aspect_ratio_policy) != ("nearest", "stretch")
        or (coordinate_transformation_mode, nearest_mode) not in _REPEATING
        or ((factors < 1) | (factors % 1 != 0)).any()
    ):
        raise node.refusal("only nearest-neighbour upsampling by whole factors is supported")
    node.net.admit([length * int(factor) for length, factor in zip(x.shape, factors, strict=True)])
    index = np.ix_(*(np.arange(n).repeat(int(factor)) for n, factor in zip(x.shape, factors, strict=True)))
    return node.moved(x, lambda array: array[index])


def upsample(node: Node, x: Value, /, scales: Value | Sequence[float], mode: str = "nearest") -> Value:
    return resize(replace(node, opset=10), x, node.floats(scales, "the scales"), mode=mode)


RULES: dict[str, Rule] = {
    "Cast": cast,
    "CastLike": cast_like,
    "Concat": concat,
    "Dropout": dropout,
    "Expand": expand,
    "Flatten": flatten,
    "Gather": gather,
    "Identity": identity,
    "Pad": pad,
    "Reshape": reshape,
    "Resize": resize,
    "Slice": slice_,
    "Split": split,
    "Squeeze": squeeze,
    "Tile": tile,
    "Transpose": transpose,
    "Unsqueeze": unsqueeze,
    "Upsample": upsample,
    "Where": where,
    "ai.onnx.ml.ArrayFeatureExtractor": array_feature_extractor,
    "ai.onnx.ml.ZipMap": zip_map,
}
