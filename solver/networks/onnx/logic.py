"""Rules for what jumps: signs, rounding, comparisons and choices. A truth value is 0 or 1."""

from __future__ import annotations

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np

from .. import affine, steps
from ..affine import Affine
from ..network import Layer
from .arithmetic import add, groups_along, mul
from .cases import choices
from .constants import compute
from .node import Node, NotConstant, Rule, Value
from .tensors import FLOAT_TYPES, TYPES, type_name


def _rounding(on_constants: Callable[..., Any], lower: Callable[[Affine], Affine]) -> Rule:
    def rule(node: Node, x: Value, /) -> Value:
        if not isinstance(x, Affine):
            return compute(node, on_constants, x)
        return x if node.whole[0] else lower(x)

    return rule


def sign(node: Node, x: Value, /) -> Value:
    if not isinstance(x, Affine):
        return compute(node, np.sign, x)
    if node.whole[0]:
        return affine.subtract(
            *(steps.step(steps.plus(affine.scale(x, side), -0.5), True) for side in (1.0, -1.0))
        )
    return steps.sign(x)


def _comparison(on_constants: Callable[..., Any], side: float, or_equal: bool) -> Rule:
    def rule(node: Node, a: Value, b: Value, /) -> Value:
        if not (isinstance(a, Affine) or isinstance(b, Affine)):
            return compute(node, on_constants, a, b)
        lead, whole = affine.subtract(node.lift(a), node.lift(b)), all(node.whole)
        if not side:
            return steps.is_zero(lead, whole)
        return steps.step(steps.plus(affine.scale(lead, side), whole * (0.5 if or_equal else -0.5)), or_equal)

    return rule


def _connective(on_constants: Callable[..., Any], of_sum: Callable[[Affine], Affine]) -> Rule:
    def rule(node: Node, a: Value, b: Value, /) -> Value:
        if not (isinstance(a, Affine) or isinstance(b, Affine)):
            return compute(node, on_constants, a, b)
        return of_sum(affine.add(node.lift(a), node.lift(b)))

    return rule


def _opposite(x: Affine) -> Affine:
    return steps.plus(affine.scale(x, -1.0), 1.0)


def not_(node: Node, x: Value, /) -> Value:
    return _opposite(x) if isinstance(x, Affine) else compute(node, np.logical_not, x)


def may_be_undefined(layer: Layer) -> bool:
    """Only a positive exponent makes a function defined at zero."""
    least = layer.limits[0] if layer.limits else -np.inf
    return bool(layer.node) and not np.where(layer.parameter > 0, least >= 0, least > 0).all()


def _never(on_constants: Callable[..., Any]) -> Rule:
    """A real number is neither NaN nor infinite. That it is one may have to be proved, so a pole is kept."""

    def rule(node: Node, x: Value, /) -> Value:
        if not isinstance(x, Affine):
            return compute(node, on_constants, x)
        doubtful = any(map(may_be_undefined, node.net.network().layers))
        return affine.settle(affine.scale(x, 0.0)) if doubtful else np.zeros(x.shape, bool)

    return rule


def where(node: Node, condition: Value, a: Value, b: Value, /) -> Value:
    if isinstance(condition, Affine):
        if isinstance(a, Affine) or isinstance(b, Affine):
            return add(node, b, mul(node, condition, affine.subtract(node.lift(a), node.lift(b))))
        return affine.add(affine.scale(condition, a), affine.scale(_opposite(condition), b))
    if not (isinstance(a, Affine) or isinstance(b, Affine)):
        return compute(node, np.where, condition, a, b)
    first, second = node.lift(a), node.lift(b)
    index = compute(node, np.where, condition, first.positions(), second.positions() + first.size)
    return affine.take(affine.join([first, second]), index)


def thresholded_relu(node: Node, x: Value, /, alpha: float = 1.0) -> Value:
    if not isinstance(x, Affine):
        return compute(node, np.where, x > alpha, x, np.zeros((), x.dtype))
    excess = steps.plus(x, -alpha)
    return affine.add(affine.relu(excess, 0.0), affine.scale(steps.step(excess, False), alpha))


def _position(side: float) -> Rule:
    def rule(node: Node, x: Value, /, axis: int = 0, keepdims: int = 1, select_last_index: int = 0) -> Value:
        groups, shape = groups_along(node, node.lift(x), [axis], keepdims)
        if isinstance(x, Affine):
            found = steps.position_of_largest(
                affine.scale(x, side), groups, bool(select_last_index), any(node.whole[:1])
            )
            return found.reshape(shape)
        rows = side * x.ravel()[groups]
        return (
            groups.shape[1] - 1 - rows[:, ::-1].argmax(1) if select_last_index else rows.argmax(1)
        ).reshape(shape)

    return rule


def one_hot(node: Node, x: Value, depth: Value, values: Value, /, axis: int = -1) -> Value:
    (count,), (off, on) = node.ints(depth, "the depth"), node.fixed(values, "the values")
    node.net.admit((*x.shape, count))
    if isinstance(x, Affine):
        doubtful = node.opset < 11 or not node.whole[0]
    else:
        doubtful = ((x < 0) & ((node.opset < 11) | (x % 1 != 0))).any()
    if doubtful:
        raise node.refusal(
            "runtimes differ on negative indices, unless they are integers in opset 11 or later"
        )
    if not isinstance(x, Affine):
        gaps = np.arange(count) - x.astype(int)[..., None]
        return np.moveaxis(np.where((gaps == 0) | (gaps == count), on, off), -1, axis)
    x = affine.settle(x).reshape((*x.shape, 1))
    chosen = affine.add(
        *(steps.is_zero(steps.plus(x, shift - np.arange(count)), True) for shift in (0, count))
    )
    result = affine.add(affine.scale(chosen, on), affine.scale(_opposite(chosen), off))
    return node.moved(result, lambda array: np.moveaxis(array, -1, axis))


def looked_up(node: Node, table: Value, index: Affine) -> Value:
    """The rows of a table, (*index.shape, row), for indices that each follow from a few integer inputs."""
    rows, count = [], table.shape[0]
    for at in range(index.size):
        # One index that is computed is better left to a table of cases, whose results stay constants.
        found = choices(affine.take(index, np.array([at]))) if index.size > 1 or index.plain else None
        if not found:
            raise NotConstant(
                f"{node.net.place}: an index must follow from integer inputs that the property bounds"
            )
        values, chosen = found
        if not -count <= min(values) <= max(values) < count:
            raise node.refusal(f"an index may be {min(values)} to {max(values)}, and there are {count} rows")
        options = node.moved(node.moved(table, itemgetter(list(values))), np.transpose)
        terms = node.lift(mul(node, options, chosen))
        rows.append(affine.total(terms, terms.positions()))
    return affine.join(rows).reshape((*index.shape, -1))


def cast(node: Node, x: Value, /, to: int, saturate: int = 1, round_mode: str = "up") -> Value:
    """`saturate` and `round_mode` only concern 8-bit floats."""
    if to not in TYPES:
        raise node.refusal(f"a cast to {type_name(to)} is not supported")
    name = TYPES[to][0]
    if isinstance(x, Affine) and to in FLOAT_TYPES:
        return x
    if isinstance(x, Affine) and name == "bool":
        return _opposite(steps.is_zero(x, node.whole[0]))
    if isinstance(x, Affine) and name in ("int32", "int64"):
        return x if node.whole[0] else _whole_part(x)
    if "int" in name and not np.isfinite(node.fixed(x, f"what is cast to {name}")).all():
        raise node.refusal("NaN or an infinite number is cast to an integer")
    return compute(node, lambda array: array.astype(name), x)


def _whole_part(x: Affine) -> Affine:
    """An input that nothing else reads might as well be a whole number. The walk checks that at its end."""
    known = x.net.known
    if x.is_input and known.plain[x.cols].all():
        known.indices[x.cols] = True
        copy = affine.relu(x, 1.0)
        known.copies += copy.neurons.tolist()
        return copy
    return steps.truncated(x)


RULES: dict[str, Rule] = {
    "And": _connective(np.logical_and, lambda total: affine.relu(steps.plus(total, -1.0), 0.0)),
    "ArgMax": _position(1.0),
    "ArgMin": _position(-1.0),
    "Cast": cast,
    "Ceil": _rounding(np.ceil, steps.ceil),
    "Equal": _comparison(np.equal, 0.0, True),
    "Floor": _rounding(np.floor, steps.floor),
    "Greater": _comparison(np.greater, 1.0, False),
    "GreaterOrEqual": _comparison(np.greater_equal, 1.0, True),
    "IsInf": _never(np.isinf),
    "IsNaN": _never(np.isnan),
    "Less": _comparison(np.less, -1.0, False),
    "LessOrEqual": _comparison(np.less_equal, -1.0, True),
    "Not": not_,
    "OneHot": one_hot,
    "Or": _connective(np.logical_or, lambda total: _opposite(affine.relu(_opposite(total), 0.0))),
    "Round": _rounding(np.rint, lambda x: steps.floor(steps.plus(x, 0.5))),
    "Sign": sign,
    "ThresholdedRelu": thresholded_relu,
    "Where": where,
    "Xor": _connective(np.logical_xor, lambda total: _opposite(affine.relu(_opposite(total), -1.0))),
}
