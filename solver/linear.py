"""Exact linear arithmetic, and the atoms that come from comparing two terms.

A term is kept as the tree in which it was written, and is multiplied out once, when it is compared. So
its cost is linear however it nests.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Literal, TypeAlias

from . import limits
from .formula import Atom, Formula, Number, Or, Variable, negative

Rational: TypeAlias = Fraction | int

OPPOSITE = {"<=": ">", "<": ">=", ">=": "<", ">": "<=", "=": "!=", "!=": "="}


class Unsupported(Exception):
    """A cause for refusal, to which the reader adds the file and the line."""


@dataclass(frozen=True, slots=True)
class Sum:
    parts: tuple[tuple[Rational, Term], ...]  # (factor, term); one term at least holds a variable


Term: TypeAlias = Number | Variable | Sum


def rational(number: Number) -> Rational:
    if isinstance(number, Decimal):
        numerator, denominator = number.as_integer_ratio()
        return numerator if denominator == 1 else Fraction(numerator, denominator)
    return number


def within_limit(number: Rational) -> Rational:
    if max(number.numerator.bit_length(), number.denominator.bit_length()) > limits.BITS.most:
        raise Unsupported(limits.BITS.cause)
    return number


def weighted_sum(parts: Iterable[tuple[Rational, Term]]) -> Term:
    constant: Rational = 0
    varying: list[tuple[Rational, Term]] = []
    for factor, term in parts:
        if isinstance(term, tuple | Sum):
            varying.append((factor, term))
        else:
            constant = within_limit(constant + factor * rational(term))
    return Sum((*varying, (1, constant))) if varying else constant


def product(terms: Sequence[Term]) -> Term:
    factor: Rational = 1
    varying: Term | None = None
    for term in terms:
        if not isinstance(term, tuple | Sum):
            factor = within_limit(factor * rational(term))
        elif varying is None:
            varying = term
        else:
            raise Unsupported("a product of two variables is not linear")
    return factor if varying is None else Sum(((factor, varying),))


def reciprocal(term: Term) -> Term:
    if isinstance(term, tuple | Sum):
        raise Unsupported("a division by a variable is not linear")
    if term == 0:
        raise Unsupported("a division by zero")
    return 1 / Fraction(term)


def arithmetic(operator: str, terms: Sequence[Term]) -> Term:
    """`operator` is one of + - * /, and associates to the left. There is one term at least."""
    first, *rest = terms
    if operator == "+":
        return weighted_sum((1, term) for term in terms)
    if operator == "-":
        return weighted_sum([(1, first), *((-1, term) for term in rest)] if rest else [(-1, first)])
    return product(terms if operator == "*" else [first, *map(reciprocal, rest)])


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


def _multiplied_out(whole: Term) -> tuple[dict[Variable, Rational], Rational]:
    """A variable that cancels stays, with a zero, so that its name is still checked."""
    coefficients: dict[Variable, Rational] = {}
    constant: Rational = 0
    pending: list[tuple[Rational, Term]] = [(1, whole)]
    while pending:
        factor, term = pending.pop()
        if isinstance(term, Sum):
            pending.extend((within_limit(factor * inner), part) for inner, part in reversed(term.parts))
        elif isinstance(term, tuple):
            coefficients[term] = within_limit(coefficients[term] + factor) if term in coefficients else factor
        elif term:
            constant = within_limit(constant + factor * rational(term))
    return coefficients, constant
