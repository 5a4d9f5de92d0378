"""Read a function of one variable that an exporter has spelt as several nodes as the one that it is.

Such a chain is followed in exact arithmetic, as polynomials in its first tensor, each perhaps times one
*gate*. So the order of the nodes does not matter, and the file's own constants are kept, however rounded.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce
from itertools import zip_longest
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import affine, steps, table
from ..affine import Affine
from .smooth import applied, shifted

MOST_DEGREE, MOST_BITS = 4, 2000

Polynomial: TypeAlias = tuple[Fraction, ...]  # from the constant up, and with no zero at the end
Gate: TypeAlias = tuple[str, Polynomial]  # a function, and its argument
_NONE: Gate = ("", ())
_X: Polynomial = (Fraction(0), Fraction(1))


class Chain(NamedTuple):
    base: Affine | None  # None for a constant
    terms: Mapping[Gate, Polynomial]

    @staticmethod
    def of(value: Any) -> Chain | None:
        if isinstance(value, Affine):
            return Chain(value, {_NONE: _X})
        single = isinstance(value, np.ndarray) and value.size == 1 and np.isfinite(value).all()
        return _constant(value.item()) if single else None

    @property
    def polynomial(self) -> Polynomial | None:
        return None if self.terms.keys() - {_NONE} else self.terms.get(_NONE, ())


def followed(operator: str, operands: Sequence[Chain | None], attributes: Mapping[str, Any]) -> Chain | None:
    """The result of one more node, if it is still such a chain."""
    chains = [chain for chain in operands if chain]
    if len(chains) < len(operands) or len({id(x.base) for x in chains if x.base is not None}) != 1:
        return None
    result = _arithmetic(operator, chains) or _function(operator, chains, attributes)
    if not result or any(len(factor) > MOST_DEGREE + 1 for factor in result.terms.values()):
        return None
    numbers = [part for factor in result.terms.values() for x in factor for part in x.as_integer_ratio()]
    return result if all(part.bit_length() <= MOST_BITS for part in numbers) else None


def fused(chain: Chain) -> Affine | None:
    """As one entry of the table and a linear rest, if it is that."""
    gates = [(gate, factor) for gate, factor in chain.terms.items() if gate != _NONE]
    rest = chain.terms.get(_NONE, ())
    if chain.base is None or len(gates) != 1 or len(gates[0][1]) != 2 or len(rest) > 2:
        return None
    (name, inner), factor = gates[0]
    root = -factor[0] / factor[1]  # the argument, about the factor's zero, must be c0 + c1 t + c3 t^3
    c0, c1, c2, c3 = (*_composed(inner, (root, Fraction(1))), *[Fraction(0)] * 4)[:4]
    if not c1 or c2 or len(inner) > 4 or (c3 and name != "Sigmoid") or (c0 and name != "Clip"):
        return None
    gain, entry, parameter = factor[1] / c1, _ENTRIES.get(name), float(c0)
    if c3:
        entry, parameter = table.TANH_GELU, float(max(min(c3 / c1**3, Fraction(1)), Fraction(0)))
    elif name == "Erf":  # z erf(z) = 2 gelu(z) - z
        c1, side = abs(c1), 1 if c1 > 0 else -1
        gain, rest = 2 * gain, _sum(rest, _times(factor, (Fraction(-side),)))
    modest = _modest([gain, c1, c0 - c1 * root, *rest]) and 0 <= c0 <= 1
    if not (entry and modest) or (c3 and abs(parameter / table.CUBIC - 1) > table.CUBIC_ERROR):
        return None
    curve = applied(chain.base, entry, float(c1), float(c0 - c1 * root), parameter)
    result = affine.scale(curve, float(gain), 1)
    offset, slope = map(float, (*rest, 0, 0)[:2])
    return shifted(affine.add(result, affine.scale(chain.base, slope, 1)) if slope else result, offset)


def ended(operator: str, operands: Sequence[Chain | None]) -> Affine | None:
    """The result of a node that is no part of a chain, but makes one function of it."""
    match operator, operands:
        case "Sign", [Chain(Affine() as base) as chain]:
            return _sign_of_sign(base, chain)
        case "Div", [Chain(Affine() as base) as above, Chain() as below] if below.base is base:
            return _softsign(base, above.polynomial or (), below)
    return None


def _softsign(base: Affine, above: Polynomial, below: Chain) -> Affine | None:
    """g u / (c + k |u|) is g / k times the Softsign of k u / c."""
    match sorted(below.terms.items()):
        case [(("", ()), (c,)), (("Abs", (offset, slope)), (k,))] if c > 0 and k > 0 and len(above) == 2:
            g = above[1] / slope
            numbers = k * slope / c, k * offset / c, g / k
            if above[0] == g * offset and _modest(numbers):
                inner, shift, gain = map(float, numbers)
                return affine.scale(applied(base, table.SOFTSIGN, inner, shift), gain, 1)
    return None


def _modest(numbers: Sequence[Fraction]) -> bool:
    return all(not x or 1e-30 < abs(x) < 1e30 for x in numbers)


def _sign_of_sign(base: Affine, chain: Chain) -> Affine | None:
    """The sign of a chain that takes only three values, as binarised networks spell a step."""
    gates = [gate for gate in chain.terms if gate != _NONE]
    if gates != [("Sign", _X)] or any(len(x) > 1 for x in chain.terms.values()):
        return None
    offset, gain = (sum(chain.terms.get(gate, ())) for gate in (_NONE, gates[0]))
    below, at, above = (float((offset + gain * side > 0) - (offset + gain * side < 0)) for side in (-1, 0, 1))
    jumps = [(at - below, True), (above - at, False)]
    parts = [affine.scale(steps.step(base, at_zero), rise) for rise, at_zero in jumps if rise]
    return steps.plus(reduce(affine.add, parts), below) if parts else None


_ENTRIES = {"Sigmoid": table.SILU, "Erf": table.GELU, "Mish": table.MISH, "Clip": table.HARD_SWISH}


def _arithmetic(operator: str, chains: list[Chain]) -> Chain | None:
    first, last = chains[0], chains[-1]
    number = sum(last.terms.get(_NONE, ()), Fraction(0)) if last.base is None else None
    match operator, len(chains):
        case ("Identity", 1):
            return first
        case ("Add", 2):
            return _added(first, last)
        case ("Sub", 2):
            return _added(first, _scaled(last, -1))
        case ("Neg", 1):
            return _scaled(first, -1)
        case ("Mul", 2):
            return _multiplied(first, last)
        case ("Div", 2) if number:
            return _scaled(first, 1 / number)
        case ("Pow", 2) if number in (2, 3) and (square := _multiplied(first, first)):
            return square if number == 2 else _multiplied(square, first)
    return None


def _function(operator: str, chains: list[Chain], attributes: Mapping[str, Any]) -> Chain | None:
    first, one = chains[0], (Fraction(1),)
    if first.base is None:
        return None
    if operator == "Tanh" and [(name, x) for (name, _), x in first.terms.items()] == [("Softplus", one)]:
        return Chain(first.base, {("Mish", next(iter(first.terms))[1]): one})
    if (inner := first.polynomial) is None:
        return None
    if operator in ("Abs", "Erf", "Sigmoid", "Sign", "Softplus"):
        return Chain(first.base, {(operator, inner): one})
    if operator == "Tanh":
        return Chain(first.base, {("Sigmoid", _sum(inner, inner)): (Fraction(2),), _NONE: (Fraction(-1),)})
    if operator == "HardSigmoid":
        line = attributes.get("beta", 0.5), attributes.get("alpha", float(np.float32(0.2)))
        return Chain(first.base, {("Clip", _composed(tuple(map(Fraction, line)), inner)): one})
    if operator == "Clip" and len(chains) == 3 and chains[1].base is chains[2].base is None:
        low, high = (sum(x.terms.get(_NONE, ()), Fraction(0)) for x in chains[1:])
        if low < high:
            place = _composed((-low / (high - low), 1 / (high - low)), inner)
            return _added(Chain(first.base, {("Clip", place): (high - low,)}), chains[1])
    return None


def _constant(number: Any) -> Chain:
    return Chain(None, {_NONE: (Fraction(number),)} if number else {})


def _added(a: Chain, b: Chain) -> Chain:
    terms = {gate: _sum(a.terms.get(gate, ()), b.terms.get(gate, ())) for gate in {**a.terms, **b.terms}}
    return Chain(a.base or b.base, {gate: x for gate, x in terms.items() if x})


def _scaled(a: Chain, number: Any) -> Chain:
    return Chain(a.base, {gate: _times(x, (Fraction(number),)) for gate, x in a.terms.items()})


def _multiplied(a: Chain, b: Chain) -> Chain | None:
    for one, other in ((a, b), (b, a)):
        if factor := one.polynomial:
            return Chain(a.base or b.base, {gate: _times(x, factor) for gate, x in other.terms.items()})
    return None


def _sum(p: Polynomial, q: Polynomial) -> Polynomial:
    total = [a + b for a, b in zip_longest(p, q, fillvalue=Fraction(0))]
    while total and not total[-1]:
        total.pop()
    return tuple(total)


def _times(p: Polynomial, q: Polynomial) -> Polynomial:
    return reduce(_sum, ((Fraction(0),) * power + tuple(a * b for b in q) for power, a in enumerate(p)), ())


def _composed(outer: Polynomial, inner: Polynomial) -> Polynomial:
    total: Polynomial = ()
    for number in reversed(outer):
        total = _sum(_times(total, inner), (number,))
    return total
