"""What the operators of VNN-LIB 1.0 mean. They follow SMT-LIB's theories Core and Reals."""

from __future__ import annotations

from functools import reduce
from itertools import combinations, pairwise
from typing import Any, TypeAlias

from ..base.errors import Unsupported
from .cases import Cases
from .formula import And, Formula, Or
from .linear import OPPOSITE, Sum, Term, arithmetic, compare, product, rational
from .rewriting import both, either

Value: TypeAlias = Term | Formula

MOST_EXPONENT = 16

_COMPARISONS = {**{name: name for name in OPPOSITE}, "==": "=", "distinct": "!="}
_ARITHMETIC = {"+", "-", "*", "/"}
_CONNECTIVES = {"and", "or", "not", "=>", "xor"}
_ARITY = {"assert": 1, "not": 1, "abs": 1, "!=": 2, "^": 2, "ite": 3}
_FEWEST = {"and": 0, "or": 0, "+": 1, "-": 1, "*": 1, **_ARITY}

OPERATORS = {*_COMPARISONS, *_ARITHMETIC, *_CONNECTIVES, "abs", "^", "ite"}


def evaluate(operator: str, arguments: list[Any], line: int, cases: Cases) -> Any:
    """The operator may also be `assert`, or empty for needless parentheses."""
    if not operator:
        if len(arguments) != 1:
            raise Unsupported("expected an operator after the parenthesis, as in (<= X_0 1.5)")
        return arguments[0]
    if len(arguments) != _ARITY.get(operator, len(arguments)):
        raise Unsupported(f"{operator} has {len(arguments)} arguments, and takes {_ARITY[operator]}")
    if len(arguments) < _FEWEST.get(operator, 2):
        raise Unsupported(f"{operator} has too few arguments")
    if operator == "ite":
        return _ite(cases, *arguments)
    relation = _COMPARISONS.get(operator)
    logical = operator in _CONNECTIVES or operator == "assert"
    logical = logical or (relation in ("=", "!=") and isinstance(arguments[0], Formula))
    for argument in arguments:
        if isinstance(argument, Formula) != logical:
            raise Unsupported(f"the arguments of {operator} must be {'comparisons' if logical else 'terms'}")
    if operator in _ARITHMETIC:
        return arithmetic(operator, arguments, cases.products)
    if relation:
        if relation == "!=":
            cases.budget.spend(len(arguments) ** 2, "`distinct` of so many terms")
        pairs = combinations(arguments, 2) if relation == "!=" else pairwise(arguments)
        if logical:
            return both(*(_xor(cases, a, b if relation == "!=" else cases.negated(b)) for a, b in pairs))
        return _joined(And, [compare(left, relation, right, line) for left, right in pairs])
    if logical:
        return _connect(operator, arguments, cases)
    return cases.products.absolute(*arguments) if operator == "abs" else _power(cases, *arguments)


def _connect(operator: str, parts: list[Formula], cases: Cases) -> Formula:
    if operator == "not":
        return cases.negated(*parts)
    if operator == "=>":  # it associates to the right
        return Or((*map(cases.negated, parts[:-1]), parts[-1]))
    if operator == "xor":
        return reduce(lambda a, b: _xor(cases, a, b), parts)
    return _joined(Or if operator == "or" else And, parts)


def _joined(kind: type[And | Or], parts: list[Formula]) -> Formula:
    return parts[0] if len(parts) == 1 else kind(tuple(parts))


def _xor(cases: Cases, one: Formula, other: Formula) -> Formula:
    return either(both(one, cases.negated(other)), both(cases.negated(one), other))


def _ite(cases: Cases, condition: Value, then: Value, otherwise: Value) -> Value:
    if isinstance(condition, Formula):
        if isinstance(then, Formula) and isinstance(otherwise, Formula):
            return either(both(condition, then), both(cases.negated(condition), otherwise))
        if not isinstance(then, Formula) and not isinstance(otherwise, Formula):
            return cases.ite(condition, then, otherwise)
    raise Unsupported("the arguments of ite must be a comparison, and then two terms or two comparisons")


def _power(cases: Cases, base: Term, exponent: Term) -> Term:
    if isinstance(exponent, tuple | Sum) or rational(exponent) not in range(1, MOST_EXPONENT + 1):
        raise Unsupported(f"the exponent of ^ must be a whole number from 1 to {MOST_EXPONENT}")
    return product([base] * int(exponent), cases.products)
