"""Exact arithmetic, and the atoms that come from comparing two terms.

A term is kept as it was written, and is multiplied out once, when it is compared. So
its cost is linear however it nests, and however often a part of it is used.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, Literal, TypeAlias

from ..base import limits
from ..base.errors import Unsupported
from .formula import HELPER, ITE, PRODUCT, Atom, Formula, Linear, Number, Or, Variable, negative

Rational: TypeAlias = Fraction | int

OPPOSITE = {"<=": ">", "<": ">=", ">=": "<", ">": "<=", "=": "!=", "!=": "="}
FEW_PARTS = 32
_NO_UNKNOWNS: frozenset[Variable] = frozenset()


@dataclass(frozen=True, slots=True, eq=False)
class Sum:
    parts: tuple[tuple[Rational, Term], ...]  # (factor, term); one term at least holds a variable


Term: TypeAlias = Number | Variable | Sum
Multiply: TypeAlias = Callable[[Term, Term], Term]  # names the product of two terms that both vary


def rational(number: Number) -> Rational:
    if isinstance(number, Decimal):
        numerator, denominator = number.as_integer_ratio()
        return numerator if denominator == 1 else Fraction(numerator, denominator)
    return number


def within_limit(number: Rational) -> Rational:
    if max(number.numerator.bit_length(), number.denominator.bit_length()) > limits.BITS.most:
        raise Unsupported(limits.BITS.cause)
    return number


def _plus(total: Rational, factor: Rational, number: Number) -> Rational:
    """Arithmetic on fractions is slow, and most of it would be with a 0 or a 1."""
    addend = rational(number) if factor == 1 else factor * rational(number)
    return within_limit(total + addend if total else addend)


def weighted_sum(parts: Iterable[tuple[Rational, Term]]) -> Term:
    constant: Rational = 0
    varying: list[tuple[Rational, Term]] = []
    for factor, term in parts:
        if isinstance(term, tuple | Sum):
            varying.append((factor, term))
        else:
            constant = _plus(constant, factor, term)
    return Sum((*varying, (1, constant))) if varying else constant


class Products:
    """The products of two variable terms in one property, and its absolute values. Each is a variable.

    A factor is scaled to a largest weight of 1, so that those which differ only in scale are one.
    """

    def __init__(self) -> None:
        self.factors: list[tuple[Linear, ...]] = []
        self._numbers: dict[tuple[Linear, ...], int] = {}
        self._unknowns: list[frozenset[Variable]] = []
        self._degrees: list[int] = []  # a shared term may be squared again and again

    def __call__(self, left: Term, right: Term) -> Term:
        a, first = _scaled(left)
        b, second = (a, first) if right is left else _scaled(right)
        if first[0] and second[0]:
            return Sum(((a * b, self.variable((first, second) if first <= second else (second, first))),))
        return weighted_sum([(second[1], left) if first[0] else (first[1], right)])

    def absolute(self, term: Term) -> Term:
        scale, inner = _scaled(term)
        return Sum(((max(scale, -scale), self.variable((inner,))),)) if inner[0] else max(inner[1], -inner[1])

    def unknowns(self, variable: Variable) -> Collection[Variable]:
        """The helpers and `ite` terms that a variable is, or holds."""
        if variable[0] == PRODUCT:
            return self._unknowns[variable[1]]
        return (variable,) if variable[0] in (HELPER, ITE) else ()

    def made(self) -> tuple[tuple[Linear, ...], ...]:
        """Empty for those that hold an unknown: they have been rewritten since, and nothing reads them."""
        return tuple(() if held else own for own, held in zip(self.factors, self._unknowns, strict=True))

    def variable(self, factors: tuple[Linear, ...]) -> Variable:
        """The factors are scaled and in order."""
        number = self._numbers.setdefault(factors, len(self.factors))
        if number == len(self.factors):
            degree, unknowns = 0, _NO_UNKNOWNS
            for terms, _ in factors:
                degree += max([self._degrees[at] if key == PRODUCT else 1 for (key, at), _ in terms])
                unknowns = unknowns.union(*[self.unknowns(variable) for variable, _ in terms])
            if degree > limits.PRODUCTS.most:
                raise Unsupported(limits.PRODUCTS.cause)
            self.factors.append(factors)
            self._degrees.append(degree)
            self._unknowns.append(unknowns)
        return PRODUCT, number


def _scaled(term: Term) -> tuple[Rational, Linear]:
    """Their product is the term."""
    terms, constant = linear(term)
    terms = tuple(x for x in terms if x[1])
    scale = max((weight for _, weight in terms), key=lambda weight: max(weight, -weight), default=1)
    if scale == 1:
        return 1, (terms, constant)
    unit = -1 if scale == -1 else 1 / Fraction(scale)
    return scale, (
        tuple((x, within_limit(weight * unit)) for x, weight in terms),
        within_limit(constant * unit),
    )


def product(terms: Sequence[Term], products: Multiply) -> Term:
    factor: Rational = 1
    varying: Term | None = None
    for term in terms:
        if not isinstance(term, tuple | Sum):
            factor = within_limit(factor * rational(term))
        elif varying is None:
            varying = term
        else:
            varying = products(varying, term)
    return factor if varying is None else Sum(((factor, varying),))


def reciprocal(term: Term) -> Term:
    if isinstance(term, tuple | Sum):
        raise Unsupported("a division by a variable is not supported; multiply both sides by it")
    if term == 0:
        raise Unsupported("a division by zero")
    return 1 / Fraction(term)


def arithmetic(operator: str, terms: Sequence[Term], products: Multiply) -> Term:
    """`operator` is one of + - * /, and associates to the left. There is one term at least."""
    first, *rest = terms
    if operator == "+":
        return weighted_sum((1, term) for term in terms)
    if operator == "-":
        return weighted_sum([(1, first), *((-1, term) for term in rest)] if rest else [(-1, first)])
    return product(terms if operator == "*" else [first, *map(reciprocal, rest)], products)


def compare(left: Term, operator: str, right: Term, line: int) -> Formula:
    """`operator` is a key of OPPOSITE."""
    if operator == "!=":
        return Or((compare(left, "<", right, line), compare(left, ">", right, line)))
    if operator[0] == ">":
        left, right = right, left
    relation: Literal["<=", "<", "="] = "=" if operator == "=" else "<=" if len(operator) == 2 else "<"
    if isinstance(left, tuple) and isinstance(right, Decimal):
        return Atom(((left, 1),), relation, right, line)
    if isinstance(right, tuple) and isinstance(left, Decimal):
        return Atom(((right, -1),), relation, negative(left), line)
    coefficients, constant = _multiplied_out(Sum(((1, left), (-1, right))))
    return Atom(tuple(coefficients.items()), relation, -constant, line)


def linear(term: Term) -> Linear:
    terms, constant = _multiplied_out(Sum(((1, term),)))
    return tuple(sorted(terms.items())), constant


def term_of(whole: Linear) -> Term:
    return weighted_sum([*((weight, variable) for variable, weight in whole[0] if weight), (1, whole[1])])


def shortened(term: Term) -> Term:
    """Multiplied out now if that is quick, so that each link of a chain of names does not walk all before."""
    sums, parts = [term] if isinstance(term, Sum) else [], 0
    for outer in sums:
        if (parts := parts + len(outer.parts)) > FEW_PARTS:
            return term
        sums += [part for _, part in outer.parts if isinstance(part, Sum)]
    return term_of(linear(term)) if sums[1:] else term


def _multiplied_out(whole: Sum) -> tuple[dict[Variable, Rational], Rational]:
    """A variable that cancels stays, with a zero, so that its name is still checked."""
    uses: dict[Sum, int] = {}
    sums = [whole]
    for outer in sums:
        for _, part in outer.parts:
            if isinstance(part, Sum):
                uses[part] = uses.get(part, 0) + 1
                if uses[part] == 1:
                    sums.append(part)
    factors: dict[Any, Rational] = {whole: 1}  # of sums and of variables
    constant: Rational = 0
    ready = [whole]  # a sum is opened once, when every use of it has added to its factor
    for outer in ready:
        factor = factors.pop(outer)
        for inner, part in outer.parts:
            share = inner if factor == 1 else within_limit(factor * inner)
            if isinstance(part, tuple | Sum):
                factors[part] = within_limit(factors[part] + share) if part in factors else share
            elif part:
                constant = _plus(constant, share, part)
            if isinstance(part, Sum):
                uses[part] -= 1
                if not uses[part]:
                    ready.append(part)
    return factors, constant
