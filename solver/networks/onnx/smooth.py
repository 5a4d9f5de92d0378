"""Rules for functions of one variable that are not piecewise linear. Each is one entry of the table."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...base.arrays import distinct
from .. import affine, products, table
from ..affine import Affine
from ..builder import Bias
from ..curves import Activation
from .constants import compute
from .node import Node, NotConstant, Rule, Value


def applied(
    x: Affine, activation: Activation, inner: float = 1.0, offset: float = 0.0, parameter: float = 0.0
) -> Affine:
    """activation(inner * x + offset). Both constants may have been rounded a few times."""
    z = x if inner == 1 else affine.scale(x, inner, roundings=3)
    return affine.activate(shifted(z, offset), activation, parameter)


def shifted(x: Affine, offset: float) -> Affine:
    """By a constant that may have been rounded a few times."""
    bias = Bias(np.array([offset]), np.array([abs(offset)]), 3)
    return (
        affine.add(x, Affine(x.net, (), np.empty((1, 0), np.int32), np.empty((1, 0)), bias)) if offset else x
    )


def _entry(
    activation: Activation, inner: float = 1.0, offset: float = 0.0, parameter: float = 0.0
) -> Callable[[Node, Value], Value]:
    """activation(inner * x + offset) / inner."""

    def rule(node: Node, x: Value, /) -> Value:
        if not isinstance(x, Affine):
            z = inner * x.astype(float) + offset
            return compute(node, lambda z: activation.value(z, 0 * z + parameter) / inner, z).astype(x.dtype)
        if activation.partial:
            return products.partial(x, activation, parameter)
        result = applied(x, activation, inner, offset, parameter)
        return result if inner == 1 else affine.divide(result, inner, roundings=3)

    return rule


def tanh(node: Node, x: Value, /) -> Value:
    """2 sigmoid(2x) - 1."""
    if not isinstance(x, Affine):
        return compute(node, np.tanh, x)
    halfway = affine.activate(affine.scale(x, 2.0), table.SIGMOID)
    return affine.add(affine.scale(halfway, 2.0), node.lift(-1.0))


def gelu(node: Node, x: Value, /, approximate: str = "none") -> Value:
    if approximate == "tanh":
        return _entry(table.TANH_GELU, math.sqrt(8 / math.pi), parameter=table.CUBIC)(node, x)
    if approximate != "none":
        raise node.refusal(f"the approximation {approximate!r} is not supported")
    return _entry(table.GELU, math.sqrt(0.5))(node, x)


def swish(node: Node, x: Value, /, alpha: float = 1.0) -> Value:
    return _entry(table.SILU, alpha)(node, x)


def elu(node: Node, x: Value, /, alpha: float = 1.0) -> Value:
    return _entry(table.ELU, parameter=_positive(node, alpha))(node, x)


def celu(node: Node, x: Value, /, alpha: float = 1.0) -> Value:
    return _entry(table.ELU, 1 / _positive(node, alpha), parameter=1.0)(node, x)


def selu(
    node: Node,
    x: Value,
    /,
    alpha: float = 1.67326319217681884765625,
    gamma: float = 1.05070102214813232421875,
) -> Value:
    return affine.scale(node.lift(elu(node, x, alpha)), gamma)


def _positive(node: Node, alpha: float) -> float:
    if not alpha > 0:
        raise node.refusal(f"alpha is {alpha:g}, and only one above zero is supported")
    return alpha


def pow_(node: Node, x: Value, exponent: Value, /) -> Value:
    if isinstance(exponent, Affine):  # exp(exponent * log x), for a positive x
        if isinstance(x, Affine):
            return affine.activate(products.times(exponent, products.partial(x, table.LOG)), table.EXP)
        if x.dtype.kind != "f" or not (x > 0).all():
            raise NotConstant(
                f"{node.net.place}: the base must be a positive float, as the exponent depends on the input"
            )
        return affine.activate(affine.scale(exponent, np.log(x.astype(float)), 4), table.EXP)
    if not isinstance(x, Affine):
        return compute(node, lambda a, b: np.power(a, b, dtype=np.float64).astype(a.dtype), x, exponent)
    x = affine.broadcast(x, np.broadcast_shapes(x.shape, exponent.shape))
    exponents = np.broadcast_to(exponent, x.shape).ravel()
    runs = [np.flatnonzero(exponents == each) for each in distinct(exponents)]
    parts = [_power(affine.take(x, run), float(exponents[run[0]])) for run in runs]
    return affine.take(affine.join(parts), np.argsort(np.concatenate(runs)).reshape(x.shape))


def _power(x: Affine, exponent: float) -> Affine:
    if exponent == 0:
        return affine.add(affine.scale(x, 0.0), affine.constant(x.net, np.ones(())))
    return x if exponent == 1 else products.power(x, exponent)


def reciprocal(node: Node, x: Value, /) -> Value:
    return products.power(x, -1.0) if isinstance(x, Affine) else compute(node, np.reciprocal, x)


RULES: dict[str, Rule] = {
    "Celu": celu,
    "Cos": _entry(table.SINE, offset=math.pi / 2),
    "Elu": elu,
    "Erf": _entry(table.ERF),
    "Exp": _entry(table.EXP),
    "Gelu": gelu,
    "HardSwish": _entry(table.HARD_SWISH, 1 / 6, 0.5, 0.5),
    "Log": _entry(table.LOG),
    "Mish": _entry(table.MISH),
    "Pow": pow_,
    "Reciprocal": reciprocal,
    "Selu": selu,
    "Sigmoid": _entry(table.SIGMOID),
    "Sin": _entry(table.SINE),
    "Softplus": _entry(table.SOFTPLUS),
    "Softsign": _entry(table.SOFTSIGN),
    "Sqrt": _entry(table.POWER, parameter=0.5),
    "Swish": swish,
    "Tanh": tanh,
}
