"""Rules for resizing, by the nearest neighbour or by linear interpolation."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np

from .. import affine
from .node import Node, Rule, Value

_HALF = Fraction(1, 2)
_REPEATING = {
    ("asymmetric", "floor"),
    ("tf_half_pixel_for_nn", "floor"),
    *product(("half_pixel", "pytorch_half_pixel"), ("round_prefer_floor", "round_prefer_ceil")),
}
# Where an output lies among the inputs, from (its position, the factor, the old length, the new length).
_SOURCES: dict[str, Callable[[int, Fraction, int, int], Fraction]] = {
    "half_pixel": lambda at, factor, *_: (at + _HALF) / factor - _HALF,
    "pytorch_half_pixel": lambda at, factor, _, new: ((at + _HALF) / factor - _HALF) * (new > 1),
    "asymmetric": lambda at, factor, *_: at / factor,
    "align_corners": lambda at, _, old, new: Fraction(at * (old - 1), max(new - 1, 1)),
}


def resize(
    node: Node,
    x: Value,
    /,
    *operands: Value | None,
    mode: str = "nearest",
    coordinate_transformation_mode: str = "half_pixel",
    nearest_mode: str = "round_prefer_floor",
    antialias: int = 0,
    axes: Sequence[int] = (),
    cubic_coeff_a: float = 0.0,  # this and the next two only concern other modes
    exclude_outside: int = 0,
    extrapolation_value: float = 0.0,
    keep_aspect_ratio_policy: str = "stretch",
) -> Value:
    if node.opset < 11:
        operands, coordinate_transformation_mode, nearest_mode = (None, *operands), "asymmetric", "floor"
    _, scales, sizes = (*operands, None, None)[:3]
    along, factors = axes or range(x.ndim), [Fraction(1)] * x.ndim
    by_size = sizes is not None and sizes.size
    if sizes is not None and by_size:
        given = [
            Fraction(n, x.shape[axis]) for axis, n in zip(along, node.ints(sizes, "the sizes"), strict=True)
        ]
    else:
        given = list(map(Fraction, node.floats(() if scales is None else scales, "the scales").tolist()))
    for axis, factor in zip(along, given, strict=True):
        factors[axis] = factor
    lengths = [math.floor(length * factor) for length, factor in zip(x.shape, factors, strict=True)]
    node.net.admit(lengths)
    for old, new, factor in zip(x.shape, lengths, factors, strict=True):
        if (factor != 1 and new == old) or (not by_size and int(np.float32(old) * np.float32(factor)) != new):
            raise node.refusal(f"runtimes differ on the scale {float(factor):g}; give the sizes")
    if keep_aspect_ratio_policy != "stretch" or (antialias and min(factors) < 1):
        raise node.refusal("antialiasing and keeping the aspect ratio are not supported")
    if mode == "linear" and coordinate_transformation_mode in _SOURCES:
        if coordinate_transformation_mode == "align_corners" and any(
            n * f % 1 for n, f in zip(x.shape, factors, strict=True)
        ):
            raise node.refusal("runtimes differ on align_corners with such scales; give the sizes")
        for axis in (axis for axis, factor in enumerate(factors) if factor != 1):
            old, new, source = x.shape[axis], lengths[axis], _SOURCES[coordinate_transformation_mode]
            x = _interpolated(node, x, axis, [source(at, factors[axis], old, new) for at in range(new)])
        return x
    repeating = mode == "nearest" and (coordinate_transformation_mode, nearest_mode) in _REPEATING
    if not repeating or any(factor < 1 or factor % 1 for factor in factors):
        raise node.refusal(
            "only linear interpolation, and the nearest neighbour by whole factors, are supported"
        )
    index = np.ix_(*(np.arange(n).repeat(int(factor)) for n, factor in zip(x.shape, factors, strict=True)))
    return node.moved(x, lambda array: array[index])


def _interpolated(node: Node, x: Value, axis: int, sources: list[Fraction]) -> Value:
    lifted, last = node.lift(x), x.shape[axis] - 1
    sources = [min(max(source, Fraction(0)), Fraction(last)) for source in sources]
    sides = [
        affine.scale(
            affine.take(lifted, lifted.positions().take([min(int(at) + side, last) for at in sources], axis)),
            np.reshape([float(abs(1 - side - at % 1)) for at in sources], (-1, *[1] * (x.ndim - axis - 1))),
            roundings=1,
        )
        for side in (0, 1)
    ]
    return affine.add(*sides)


def upsample(node: Node, x: Value, /, scales: Value | Sequence[float], mode: str = "nearest") -> Value:
    return resize(replace(node, opset=10), x, node.floats(scales, "the scales"), mode=mode)


RULES: dict[str, Rule] = {"Resize": resize, "Upsample": upsample}
