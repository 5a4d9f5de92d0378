"""ONNX operators. A rule's parameters are the node's inputs and, by name, each attribute that it understands.

An operand is a `Tensor` if it varies, and otherwise an array. The reader fills in `outputs` and `opset`, and
refuses a `bool` that is neither 0 nor 1, since runtimes differ on those.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .errors import require
from .network import ZERO, Array, Tensor, Term, limited, real

PADDING = -2  # in place of a row
FLOATS = {1: np.float32, 10: np.float16, 11: np.float64}
LEAK, SLANT, EPSILON, MOMENTUM = (float(np.float32(x)) for x in (0.01, 0.2, 1e-5, 0.9))  # ONNX defaults


class Logits(NamedTuple):
    """What a last Softmax reads, and for each element the group that it is normalised with."""

    tensor: Tensor
    groups: Array


def varying(*operands: Any) -> Tensor:
    return next(x for x in operands if isinstance(x, Tensor))


def moved(x: Any, move: Callable[[Array], Any]) -> Any:
    return x.network.read(np.asarray(move(x.rows()))) if isinstance(x, Tensor) else move(x)


def positions(shape: tuple[int, ...]) -> Array:
    limited(math.prod(shape))
    return np.arange(math.prod(shape)).reshape(shape)


def multiply(a: Any, b: Any) -> Any:
    return a.scaled(b) if isinstance(a, Tensor) else b.scaled(a) if isinstance(b, Tensor) else a * b


def divide(a: Any, b: Any) -> Any:
    if isinstance(a, Tensor):
        return a.scaled(1 / real(b), exact=False)
    return a / b if a.dtype.kind == "f" else (a - np.fmod(a, b)) // b


def matmul(a: Any, b: Any) -> Tensor:
    require(isinstance(a, Tensor) != isinstance(b, Tensor), "just one of its factors must vary")
    x = varying(a, b)
    left, right = (x.rows(), real(b)) if x is a else (real(a), x.rows())
    lengths = left.shape[-2:-1] + (right.shape[-1:] if right.ndim > 1 else ())
    left, right = left[None] if left.ndim == 1 else left, right[:, None] if right.ndim == 1 else right
    require(left.shape[-1] == right.shape[-2], "the shapes do not fit")
    batch = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    rows = positions((*batch, left.shape[-2], right.shape[-1]))
    right = right.swapaxes(-1, -2)
    cols, weights, rows = (left, right, rows) if x is a else (right, left, rows.swapaxes(-1, -2))
    height, width = weights.shape[-2:]
    limited(rows.size // height * width)
    if weights.size > height * width:
        weights = real(np.broadcast_to(weights[..., None, :, :], (*rows.shape, width)))
    cols = np.broadcast_to(cols, (*rows.shape[:-1], width)).reshape(-1, width)
    term = Term(np.ascontiguousarray(weights.reshape(-1, height, width)), rows.reshape(-1, height), cols)
    return Tensor(x.network, np.zeros(batch + lengths), (term,))


def gemm(
    a: Any, b: Any, c: Any = None, *, alpha: float = 1.0, beta: float = 1.0,
    transA: bool = False, transB: bool = False,
) -> Tensor:  # fmt: skip
    require(len(a.shape) == len(b.shape) == 2, "its factors must be matrices")
    y = matmul(moved(a, np.transpose) if transA else a, moved(b, np.transpose) if transB else b).scaled(alpha)
    return y if c is None else y + y.network.lift(c).scaled(beta)


def windows(
    rows: Array, kernel: Any, strides: Any, dilations: Any, pads: Any, auto_pad: str, ceil_mode: bool = False
) -> Array:
    """The rows in each window, of shape (batch, channels, *places, size of the kernel)."""
    lengths, rank = np.array(rows.shape[2:]), rows.ndim - 2
    strides, dilations, pads = strides or [1] * rank, dilations or [1] * rank, pads or [0] * 2 * rank
    require(len(kernel) == len(strides) == len(dilations) == len(pads) / 2 == rank, "the ranks do not fit")
    require(min(*kernel, *strides, *dilations) > 0 and min(pads) >= 0, "a length is not positive")
    limited(max(*kernel, *strides, *dilations, *pads))
    extent, before, after = (np.array(kernel) - 1) * dilations + 1, *np.reshape(pads, (2, rank))
    require(auto_pad == "NOTSET" or not (any(pads) or ceil_mode), "auto_pad comes with pads or ceil_mode")
    if auto_pad not in ("NOTSET", "VALID"):
        total = (lengths - 1) // strides * strides + extent - lengths
        require(auto_pad in ("SAME_UPPER", "SAME_LOWER"), f"auto_pad is {auto_pad!r}")
        require(total.min() >= 0 and max(dilations) == 1, "auto_pad comes with long strides or dilations")
        before = (total + (auto_pad == "SAME_LOWER")) // 2
        after = total - before
    require((before + lengths + after >= extent).all(), "the kernel is larger than the input")
    if ceil_mode:
        after = after + (extent - before - lengths - after) % strides
    limited(math.prod([*rows.shape[:2], *(before + lengths + after).tolist()]))
    padded = np.pad(rows, [(0, 0), (0, 0), *zip(before, after, strict=True)], constant_values=PADDING)
    view = sliding_window_view(padded, tuple(extent), tuple(range(2, rows.ndim)))
    view = view[tuple(slice(None, None, step) for step in (1, 1, *strides, *dilations))]
    limited(view.size)
    return view.reshape(*view.shape[: rows.ndim], -1)


def conv(
    x: Tensor, w: Array, b: Any = None, *, group: int = 1, auto_pad: str = "NOTSET",
    kernel_shape: Any = None, strides: Any = None, dilations: Any = None, pads: Any = None,
) -> Tensor:  # fmt: skip
    require(kernel_shape in (None, list(w.shape[2:])), "kernel_shape is not the shape of the weights")
    require(x.shape[1] == w.shape[1] * group, "the channels do not fit")
    cols = np.maximum(windows(x.rows(), w.shape[2:], strides, dilations, pads, auto_pad), ZERO)
    rows = positions((len(cols), len(w), *cols.shape[2:-1]))
    kernels = real(w).reshape(group, 1, len(w) // group, -1)
    heights = np.moveaxis(rows, 1, -1).reshape(-1, group, kernels.shape[2])
    widths = np.moveaxis(cols, 1, -2).reshape(-1, group, kernels.shape[3])
    terms = tuple(Term(kernels[g], heights[:, g], widths[:, g]) for g in range(group))
    bias = np.zeros(len(w)) if b is None else real(b)
    return Tensor(x.network, np.zeros(rows.shape) + bias.reshape(len(w), *[1] * (w.ndim - 2)), terms)


def conv_transpose(
    x: Tensor, w: Array, b: Any = None, *, group: int = 1, auto_pad: str = "NOTSET",
    kernel_shape: Any = None, strides: Any = None, dilations: Any = None, pads: Any = None,
    output_padding: Any = None,
) -> Tensor:  # fmt: skip
    """A convolution, with the kernel turned round, of the input with zeros between its elements."""
    require(auto_pad == "NOTSET" or (auto_pad == "VALID" and not pads), "auto_pad is not covered")
    rank = w.ndim - 2
    steps, reach = strides or [1] * rank, (np.array(w.shape[2:]) - 1) * (dilations or 1)
    require(min(steps) > 0 and min((pads or [0]) + (output_padding or [])) >= 0, "a length is negative")
    shape = (*x.shape[:2], *((n - 1) * step + 1 for n, step in zip(x.shape[2:], steps, strict=True)))
    rows = np.full_like(positions(shape), ZERO)
    rows[tuple(slice(None, None, step) for step in (1, 1, *steps))] = x.rows()
    before, after = reach - np.reshape(pads or [0] * 2 * rank, (2, rank))
    x = pad(x.network.read(rows), [0, 0, *before, 0, 0, *(after + (output_padding or 0))])
    w = w.reshape(group, len(w) // group, *w.shape[1:]).swapaxes(1, 2)
    w = np.flip(w.reshape(-1, *w.shape[2:]), tuple(range(2, rank + 2)))
    return conv(x, w, b, group=group, kernel_shape=kernel_shape, dilations=dilations)


def weighted(x: Tensor, cols: Array, counts: Any) -> Tensor:
    """The sums of the rows along the last axis, divided by the counts."""
    weights = np.reshape(1 / counts, (-1, 1, 1)).repeat(cols.shape[-1], axis=2)
    rows = positions(cols.shape[:-1])
    term = Term(weights, rows.reshape(-1, 1), np.maximum(cols, ZERO).reshape(rows.size, -1))
    return Tensor(x.network, np.zeros(rows.shape), (term,), exact=False)


def reduction(
    mean: bool, x: Tensor, axes: Any = (), *, keepdims: bool = True, noop_with_empty_axes: bool = False
) -> Any:
    axes = tuple(axes) or tuple(range(0 if noop_with_empty_axes else len(x.shape)))
    cols = np.moveaxis(x.rows(), axes, range(-len(axes), 0))
    cols = cols.reshape(*x.rows().sum(axes, keepdims=bool(keepdims)).shape, -1)
    return weighted(x, cols, cols.shape[-1] if mean else 1)


def pool(
    finish: Callable[[Tensor, Array, Any], Tensor], x: Tensor, *, kernel_shape: Any, auto_pad: str = "NOTSET",
    strides: Any = None, dilations: Any = None, pads: Any = None, ceil_mode: bool = False,
    count_include_pad: bool = False, storage_order: int = 0,
) -> Tensor:  # fmt: skip
    cut = partial(windows, x.rows(), kernel_shape, strides, dilations, pads, auto_pad)
    cols = cut(ceil_mode)
    counts = (cols != PADDING).sum(axis=-1)
    require(counts.all(), "a window lies wholly in the padding")
    require(not count_include_pad or cols.shape == cut().shape, "count_include_pad comes with ceil_mode")
    require(auto_pad == "NOTSET" or max(dilations or [1]) == 1, "auto_pad comes with dilations")
    return finish(x, cols, cols.shape[-1] if count_include_pad else counts)


def global_pool(finish: Callable[[Tensor, Array, Any], Tensor], x: Tensor) -> Tensor:
    return pool(finish, x, kernel_shape=x.shape[2:])


def larger(a: Any, b: Any) -> Tensor:
    return a + (b + -a).activated("relu")


def smaller(a: Any, b: Any) -> Tensor:
    return a + -(a + -b).activated("relu")


def knock_out(x: Tensor, cols: Array, _: Any) -> Tensor:
    """The greatest row along the last axis. The neurons of a round go pair by pair, and then row-major."""
    order = np.argsort(cols == PADDING, axis=-1, kind="stable")
    left = np.moveaxis(np.take_along_axis(cols, order, axis=-1), -1, 0)
    while (left[1:] != PADDING).any():
        left, rivals = left[::2].copy(), left[1::2]
        pairs = np.nonzero(rivals != PADDING)
        left[pairs] = larger(x.network.read(left[pairs]), x.network.read(rivals[pairs])).rows()
    return x.network.read(left[0])


def extreme(fold: Any, play: Callable[[Any, Any], Tensor], *operands: Any) -> Any:
    constants = [x for x in operands if not isinstance(x, Tensor)]
    left = ([reduce(fold, constants)] if constants else []) + [x for x in operands if isinstance(x, Tensor)]
    while len(left) > 1:
        left = [reduce(play, left[i : i + 2]) for i in range(0, len(left), 2)]
    return left[0]


def clip(x: Tensor, min: Any = None, max: Any = None) -> Tensor:
    for limit, sign, play in ((min, -1, larger), (max, 1, smaller)):
        double = getattr(limit, "dtype", None) == np.float64  # an attribute has no dtype, and is a float32
        end = float(np.finfo(np.float64 if double else np.float32).max)
        if limit is not None and not sign * np.asarray(limit).item() >= end:
            x = play(real(limit).reshape(()), x)
    return x


def batch_normalization(
    x: Tensor, *statistics: Array, outputs: int, epsilon: float = EPSILON,
    momentum: float = MOMENTUM, spatial: bool = True, training_mode: bool = False,
) -> Tensor:  # fmt: skip
    require(spatial and not training_mode and outputs == 1, "it is in training mode, or not spatial")
    scale, shift, mean, variance = (real(c).reshape(x.shape[1], *[1] * len(x.shape[2:])) for c in statistics)
    return (x + -mean).scaled(scale / np.sqrt(variance + epsilon), exact=False) + shift


def softmax(x: Tensor, *, opset: int, axis: int | None = None) -> Logits:
    axis = (1 if opset < 13 else -1) if axis is None else axis
    axes = tuple(range(range(len(x.shape))[axis], len(x.shape))) if opset < 13 else axis
    return Logits(x, np.broadcast_to(positions(x.shape).min(axes, keepdims=True), x.shape))


def reshape(x: Any, shape: Array, *, allowzero: bool = False) -> Any:
    require(shape.min(initial=0) >= -1, "a length is negative")
    return x.reshape([x.shape[i] if n == 0 and not allowzero else n for i, n in enumerate(shape.tolist())])


def flatten(x: Any, *, axis: int = 1) -> Any:
    require(abs(axis) <= len(x.shape), "there is no such axis")
    return x.reshape((math.prod(x.shape[:axis]), math.prod(x.shape[axis:])))


def squeeze(x: Any, axes: Any = None) -> Any:
    require(axes is None or len(axes), "the list of axes is empty")
    return x.reshape(positions(x.shape).squeeze(None if axes is None else tuple(axes)).shape)


def concat(*operands: Any, axis: int) -> Any:
    limited(sum(math.prod(x.shape) for x in operands))
    if not any(isinstance(x, Tensor) for x in operands):
        return np.concatenate(operands, axis)
    network = varying(*operands).network
    return network.read(np.concatenate([network.lift(x).rows() for x in operands], axis))


def split(x: Any, split: Any = None, *, outputs: int, axis: int = 0, num_outputs: int = 0) -> list[Any]:
    length = x.shape[axis]
    sizes = [-(-length // outputs)] * outputs if split is None else list(split)
    if split is None and num_outputs == outputs:
        sizes[-1] = length - sum(sizes[:-1])
    require(len(sizes) == outputs and min(sizes) > 0 and sum(sizes) == length, "the parts do not fit")
    return [gather(x, part, axis=axis) for part in np.split(np.arange(length), np.cumsum(sizes)[:-1])]


def gather(x: Any, indices: Array, *, axis: int = 0) -> Any:
    limited(math.prod(x.shape) // x.shape[axis] * indices.size)
    return moved(x, lambda array: array.take(indices, axis))


def sliced(x: Any, starts: Any, ends: Any, axes: Any = None, steps: Any = None) -> Any:
    cuts = [slice(None)] * len(x.shape)
    axes, steps = range(len(starts)) if axes is None else axes, [1] * len(starts) if steps is None else steps
    for axis, start, end, step in zip(axes, starts, ends, steps, strict=True):
        require(cuts[axis] == slice(None), "an axis comes twice")
        cuts[axis] = slice(start, end, step)
        require(step > 0 or range(x.shape[axis])[cuts[axis]], "a backward slice is empty")
    return moved(x, lambda array: array[tuple(cuts)])


def pad(x: Any, pads: Any, value: Any = 0.0, axes: Any = None, *, mode: str = "constant") -> Any:
    widths = np.zeros((len(x.shape), 2), int)
    widths[slice(None) if axes is None else axes] = np.reshape(
        pads, (2, len(x.shape if axes is None else axes))
    ).T
    limited(math.prod(n + sum(ends) for n, ends in zip(x.shape, abs(widths).tolist(), strict=True)))
    if mode != "constant":
        require(mode in ("edge", "reflect", "wrap"), f"the mode is {mode!r}")
        require(widths.min() >= 0 and (mode == "edge" or (x.shape > widths.T).all()), "a pad is out of range")
        return moved(x, lambda array: np.pad(array, widths, mode))  # type: ignore[call-overload]
    if isinstance(x, Tensor):
        value = x.network.lift(value).rows().item() if real(value).item() else ZERO
    cuts = tuple(slice(max(-before, 0), after if after < 0 else None) for before, after in widths)
    return moved(x, lambda array: np.pad(array, np.maximum(widths, 0), constant_values=value)[cuts])


def dropout(x: Any, ratio: Any = None, training_mode: Any = False, *, seed: int = 0) -> Any:
    require(not training_mode, "it is in training mode")
    return x


def cast(x: Any, *, to: int, saturate: int = 1, round_mode: str = "") -> Any:
    types = FLOATS if isinstance(x, Tensor) else {**FLOATS, 6: np.int32, 7: np.int64}
    require(to in types, f"a cast to type {to} is not covered")
    require(isinstance(x, Tensor) or x.astype(types[to]).tolist() == x.tolist(), "it rounds a constant")
    return x if isinstance(x, Tensor) else x.astype(types[to])


def constant(
    value: Any = None, value_int: Any = None, value_ints: Any = None,
    value_float: Any = None, value_floats: Any = None,
) -> Array:  # fmt: skip
    kinds = {None: [value], np.int64: [value_int, value_ints], np.float32: [value_float, value_floats]}
    (only,) = (np.asarray(v, kind) for kind, values in kinds.items() for v in values if v is not None)
    return only


FOLDED: dict[str, Callable[..., Any]] = {  # these also take constants alone
    "Add": lambda a, b: a + b,
    "Sub": lambda a, b: a + -b,
    "Neg": lambda x: -x,
    "Mul": multiply,
    "Div": divide,
    "Max": partial(extreme, np.maximum, larger),
    "Min": partial(extreme, np.minimum, smaller),
    "Reshape": reshape,
    "Flatten": flatten,
    "Squeeze": squeeze,
    "Unsqueeze": lambda x, axes: x.reshape(np.expand_dims(positions(x.shape), tuple(np.ravel(axes))).shape),
    "Transpose": lambda x, perm=None: moved(x, lambda array: array.transpose(perm)),
    "Concat": concat,
    "Split": split,
    "Slice": sliced,
    "Gather": gather,
    "Pad": pad,
    "Expand": lambda x, to: moved(x, lambda array: np.broadcast_to(array, np.broadcast_shapes(x.shape, to))),
    "Identity": lambda x: x,
    "Dropout": dropout,
    "Cast": cast,
    "Constant": constant,
    "ConstantOfShape": lambda shape, value=np.float32(0): np.broadcast_to(value.reshape(()), shape),  # noqa: B008
    "Shape": lambda x, start=0, end=None: np.array(x.shape[start:end], np.int64),
}
RULES: dict[str, Callable[..., Any]] = {
    **FOLDED,
    "Sum": lambda *operands: reduce(Tensor.__add__, sorted(operands, key=lambda x: type(x) is not Tensor)),
    "Gemm": gemm,
    "MatMul": matmul,
    "Conv": conv,
    "ConvTranspose": conv_transpose,
    "BatchNormalization": batch_normalization,
    "AveragePool": partial(pool, weighted),
    "GlobalAveragePool": partial(global_pool, weighted),
    "MaxPool": partial(pool, knock_out),
    "GlobalMaxPool": partial(global_pool, knock_out),
    "ReduceMean": partial(reduction, True),
    "ReduceSum": partial(reduction, False),
    "Relu": lambda x: x.activated("relu"),
    "LeakyRelu": lambda x, alpha=LEAK: x.activated("relu", alpha),
    "PRelu": lambda x, slope: x.activated("relu", slope),
    "Abs": lambda x: x.activated("relu", -1.0),
    "Sigmoid": lambda x: x.activated("sigmoid"),
    "Tanh": lambda x: x.activated("tanh"),
    "Clip": clip,
    "HardSigmoid": lambda x, alpha=SLANT, beta=0.5: clip(x.scaled(alpha) + beta, 0.0, 1.0),
    "Softmax": softmax,
    "LogSoftmax": softmax,
}
JOINING = {"Add", "Sub", "Sum", "Mul", "Max", "Min", "Gemm", "MatMul", "Concat"}  # any operand may vary
