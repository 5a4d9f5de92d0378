"""Rules for piecewise-linear functions. Each is built from ReLUs, with no approximation."""

from __future__ import annotations

from functools import partial, reduce

import numpy as np

from ...base.arrays import Indices, Mask
from .. import affine
from ..affine import Affine
from ..network import NOWHERE
from .arithmetic import neg, reduction
from .constants import compute
from .node import Node, Rule, Value

_NO_LIMIT = float(np.finfo(np.float32).max)  # how exporters spell the missing side of a Clip
_FAR = 1e4


def relu(node: Node, x: Value, /) -> Value:
    if isinstance(x, Affine):
        return affine.relu(x, 0.0)
    return compute(node, np.maximum, x, np.zeros((), x.dtype))


def leaky_relu(node: Node, x: Value, /, alpha: float = float(np.float32(0.01))) -> Value:
    return affine.relu(node.lift(x), alpha)


def prelu(node: Node, x: Value, slope: Value, /) -> Value:
    return affine.relu(node.lift(x), node.floats(slope, "the slope"))


def abs_(node: Node, x: Value, /) -> Value:
    return affine.relu(x, -1.0) if isinstance(x, Affine) else compute(node, np.abs, x)


def _larger(node: Node, a: Value, b: Value) -> Value:
    """a + relu(b - a). A constant is the best `a`, unless it is so low that it would swamp the other."""
    if not (isinstance(a, Affine) or isinstance(b, Affine)):
        return compute(node, np.maximum, a, b)
    if not isinstance(b, Affine):
        a, b = b, a
    if not isinstance(a, Affine) and (a < -_FAR).any():
        a, b = b, a
    base = node.lift(a)
    return affine.add(base, affine.relu(affine.subtract(node.lift(b), base), 0.0))


def max_(node: Node, /, *parts: Value) -> Value:
    if len(parts) <= 2:
        return reduce(partial(_larger, node), parts)
    half = len(parts) // 2
    return _larger(node, max_(node, *parts[:half]), max_(node, *parts[half:]))


def min_(node: Node, /, *parts: Value) -> Value:
    if not any(isinstance(part, Affine) for part in parts):
        return reduce(partial(compute, node, np.minimum), parts)
    wide = [
        part if isinstance(part, Affine) else part.astype(float) for part in parts
    ]  # unsigned ones would wrap
    return neg(node, max_(node, *(neg(node, part) for part in wide)))


def clip(
    node: Node, x: Value, /, min: Value | float | None = None, max: Value | float | None = None
) -> Value:
    for limit, sign, rule in ((min, -1, max_), (max, 1, min_)):
        if isinstance(limit, Affine):
            x = rule(node, x, limit)
        elif limit is not None and not sign * np.asarray(limit).item() >= _NO_LIMIT:
            if not np.isfinite(limit):
                raise node.refusal(f"a limit is {limit}")
            x = rule(node, x, np.asarray(limit).reshape(()))
    return x


def hard_sigmoid(node: Node, x: Value, /, alpha: float = float(np.float32(0.2)), beta: float = 0.5) -> Value:
    return clip(node, affine.add(affine.scale(node.lift(x), alpha), node.lift(beta)), 0.0, 1.0)


def greatest(x: Affine, groups: Indices) -> Affine:
    """The maximum over each row of `groups`, by a knock-out tournament with one layer for each round."""
    groups = np.take_along_axis(groups, np.argsort(groups == NOWHERE, axis=1, kind="stable"), axis=1)
    if not groups.size or (groups[:, 0] == NOWHERE).any():
        raise x.net.refusal("a maximum is taken over no elements")
    if x.overlaid > 1 or (x.blocks and affine.repeats(groups)):
        x = affine.settle(x)
    while (groups[:, 1:] != NOWHERE).any():
        groups = np.pad(groups, ((0, 0), (0, groups.shape[1] % 2)), constant_values=NOWHERE)
        first, second = groups[:, 0::2], groups[:, 1::2]
        present, paired = first != NOWHERE, second != NOWHERE
        gap = affine.subtract(affine.take(x, second[paired]), affine.take(x, first[paired]))
        gain = affine.take(affine.relu(gap, 0.0), _numbered(paired)[present])
        x, groups = affine.add(affine.take(x, first[present]), gain), _numbered(present)
    return affine.take(x, groups[:, 0])


def least(x: Affine, groups: Indices) -> Affine:
    return affine.scale(greatest(affine.scale(x, -1.0), groups), -1.0)


def _numbered(chosen: Mask) -> Indices:
    return np.where(chosen, np.cumsum(chosen).reshape(chosen.shape) - 1, NOWHERE)


RULES: dict[str, Rule] = {
    "Abs": abs_,
    "Clip": clip,
    "HardSigmoid": hard_sigmoid,
    "LeakyRelu": leaky_relu,
    "Max": max_,
    "Min": min_,
    "PRelu": prelu,
    "ReduceMax": reduction(greatest, np.max),
    "ReduceMin": reduction(least, np.min),
    "Relu": relu,
}
