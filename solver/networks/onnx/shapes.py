"""Rules that move, copy or drop elements. None of them makes a weight."""

from __future__ import annotations

import math
from itertools import accumulate
from typing import Any

import numpy as np

from .. import affine
from ..affine import Affine
from ..network import NOWHERE
from .logic import looked_up
from .node import Ints, Node, Rule, Value


def identity(node: Node, x: Value, /) -> Value:
    return x


def dropout(
    node: Node, x: Value, /, ratio: Any = None, training_mode: Value | None = None, seed: int = 0
) -> Value:
    if training_mode is not None and node.fixed(training_mode, "the mode").any():
        raise node.refusal("training mode is not supported; call `model.eval()` before exporting")
    return x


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
    axis = node.axis(axis, x.ndim)
    if isinstance(indices, Affine):
        rows = node.moved(x, lambda array: np.moveaxis(array, axis, 0))
        found = looked_up(node, rows.reshape((x.shape[axis], -1)), indices).reshape((-1, *rows.shape[1:]))
        found = node.moved(found, lambda array: np.moveaxis(array, 0, axis))
        return found.reshape((*x.shape[:axis], *indices.shape, *x.shape[axis + 1 :]))
    node.net.admit((*x.shape[:axis], *indices.shape, *x.shape[axis + 1 :]))
    return node.moved(x, lambda array: array.take(indices, axis))


def gather_elements(node: Node, x: Value, indices: Value, /, axis: int = 0) -> Value:
    chosen = node.fixed(indices, "the indices")
    return node.moved(x, lambda array: array[_along(chosen, axis)])


def gather_nd(node: Node, x: Value, indices: Value, /, batch_dims: int = 0) -> Value:
    chosen = node.fixed(indices, "the indices")
    if chosen.shape[:batch_dims] != x.shape[:batch_dims]:
        raise node.refusal("the indices and the data have different batches")
    node.net.admit((*chosen.shape[:-1], *x.shape[batch_dims + chosen.shape[-1] :]))
    batch = np.indices(chosen.shape[:-1], sparse=True)[:batch_dims]
    return node.moved(x, lambda array: array[(*batch, *np.moveaxis(chosen, -1, 0))])


def scatter_elements(
    node: Node, x: Value, indices: Value, updates: Value, /, axis: int = 0, reduction: str = "none"
) -> Value:
    return _scattered(node, x, _along(node.fixed(indices, "the indices"), axis), updates, reduction)


def scatter_nd(node: Node, x: Value, indices: Value, updates: Value, /, reduction: str = "none") -> Value:
    return _scattered(
        node, x, tuple(np.moveaxis(node.fixed(indices, "the indices"), -1, 0)), updates, reduction
    )


def _along(indices: Any, axis: int) -> tuple[Any, ...]:
    places: list[Any] = list(np.indices(indices.shape, sparse=True))
    places[axis] = indices
    return tuple(places)


def _scattered(node: Node, x: Value, places: tuple[Any, ...], updates: Value, reduction: str) -> Value:
    if reduction not in ("none", "add"):
        raise node.refusal(f"the reduction {reduction!r} is not supported")
    node.net.spend(x.size)
    targets = np.arange(x.size).reshape(x.shape)[places].reshape(updates.size)
    if reduction == "none" and affine.repeats(targets):
        raise node.refusal("an element is written twice, so runtimes may differ")
    if not (isinstance(x, Affine) or isinstance(updates, Affine)):
        flat = x.flatten()
        (np.add.at if reduction == "add" else np.put)(flat, targets, updates.ravel())
        return flat.reshape(x.shape)
    order, counts = np.argsort(targets, kind="stable"), np.bincount(targets, minlength=x.size)
    node.net.admit((x.size, 1 + counts.max()))
    terms = np.full((x.size, 1 + counts.max()), NOWHERE)
    terms[:, 0] = np.where((counts == 0) | (reduction == "add"), np.arange(x.size), NOWHERE)
    places_before = (counts.cumsum() - counts)[targets[order]]
    terms[targets[order], 1 + np.arange(len(order)) - places_before] = x.size + order
    joined = affine.join([node.lift(x), node.lift(updates)])
    result = affine.total(joined, terms) if reduction == "add" else affine.take(joined, terms.max(axis=1))
    return result.reshape(x.shape)


def depth_to_space(node: Node, x: Value, /, blocksize: int, mode: str = "DCR") -> Value:
    (batch, _, height, width), k = x.shape, blocksize
    split, order = {"DCR": ((k, k, -1), (0, 3, 4, 1, 5, 2)), "CRD": ((-1, k, k), (0, 1, 4, 2, 5, 3))}[mode]
    blocks = transpose(node, x.reshape((batch, *split, height, width)), order)
    return blocks.reshape((batch, -1, height * k, width * k))


def space_to_depth(node: Node, x: Value, /, blocksize: int, mode: str = "DCR") -> Value:
    (batch, channels, height, width), k = x.shape, blocksize
    order = {"DCR": (0, 3, 5, 1, 2, 4), "CRD": (0, 1, 3, 5, 2, 4)}[mode]
    blocks = transpose(node, x.reshape((batch, channels, height // k, k, width // k, k)), order)
    return blocks.reshape((batch, -1, height // k, width // k))


def expand(node: Node, x: Value, shape: Value, /) -> Value:
    target = np.broadcast_shapes(x.shape, tuple(node.ints(shape, "the shape")))
    node.net.admit(target)
    return node.moved(x, lambda array: np.broadcast_to(array, target))


def tile(node: Node, x: Value, repeats: Value, /) -> Value:
    counts = node.ints(repeats, "the repeats")
    node.net.admit([max(length, 1) * count for length, count in zip(x.shape, counts, strict=True)])
    return node.moved(x, lambda array: np.tile(array, counts))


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
    if (np.minimum(amounts, 0).sum(axis=1) + x.shape < 0).any():
        raise node.refusal("the pads crop more than there is")
    cropped = tuple(slice(max(-a, 0), n + min(b, 0)) for n, (a, b) in zip(x.shape, amounts, strict=True))
    x, amounts = node.moved(x, lambda array: array[cropped]), np.maximum(amounts, 0)
    node.net.admit([n + int(a) + int(b) for n, (a, b) in zip(x.shape, amounts, strict=True)])
    if mode != "constant":
        return node.moved(x, lambda array: np.pad(array, amounts, mode))  # type: ignore[call-overload]
    fill = node.fixed(0 if value is None else value, "the value").reshape(())
    if not isinstance(x, Affine):
        return np.pad(x, amounts, constant_values=fill)
    index = np.pad(x.positions(), amounts, constant_values=NOWHERE)
    return affine.add(affine.take(x, index), node.lift(np.where(index == NOWHERE, fill, 0)))


RULES: dict[str, Rule] = {
    "Concat": concat,
    "DepthToSpace": depth_to_space,
    "Dropout": dropout,
    "Expand": expand,
    "Flatten": flatten,
    "Gather": gather,
    "GatherElements": gather_elements,
    "GatherND": gather_nd,
    "Identity": identity,
    "Pad": pad,
    "Reshape": reshape,
    "ScatterElements": scatter_elements,
    "ScatterND": scatter_nd,
    "Slice": slice_,
    "SpaceToDepth": space_to_depth,
    "Split": split,
    "Squeeze": squeeze,
    "Tile": tile,
    "Transpose": transpose,
    "Unsqueeze": unsqueeze,
}
