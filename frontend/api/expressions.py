"""Properties written in Python.

    x, y = inputs(5), outputs(3)
    safe = always((y[1:] < y[0]).all(), given=x.between(lower, upper))
    safe.save("safe.vnnlib")

A condition is not a property until `always` or `never` says on which side of it the danger lies.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, NoReturn, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..solver.base import limits
from ..solver.base.errors import Unsupported
from ..solver.properties.formula import INPUT, OUTPUT, And, Atom, Formula, Or, fold, negative
from ..solver.properties.linear import Sum, Term, arithmetic, compare, linear, product, weighted_sum
from ..solver.properties.writing import write_vnnlib, written_abs, written_product
from .balls import Implied, ball
from .errors import InputError

T = TypeVar("T")
Operand: TypeAlias = "Expression | ArrayLike"
Sizes: TypeAlias = Mapping[str, int]  # how many inputs and outputs there are, where that is known


def inputs(shape: int | Sequence[int]) -> Expression:
    """All of the network's inputs, in row-major order."""
    return _variables(INPUT, shape)


def outputs(shape: int | Sequence[int]) -> Expression:
    """All of the network's outputs, in row-major order."""
    return _variables(OUTPUT, shape)


def always(condition: Condition, *, given: Condition) -> Property:
    """`condition` must hold wherever `given` does. `unsat` proves that, and `sat` shows where it fails."""
    return never(~_condition(condition), given=given)


def never(condition: Condition, *, given: Condition) -> Property:
    """`condition` must hold nowhere that `given` does. `unsat` proves that, and `sat` shows where it does."""
    forbidden = _condition(given) & condition
    return Property(write_vnnlib(forbidden._single(), forbidden._sizes))


@dataclass(frozen=True)
class Property:
    """What `always` and `never` give. It goes wherever the path of a property does."""

    vnnlib: str = field(repr=False)  # the text of a VNN-LIB 1.0 file

    def save(self, path: str | os.PathLike[str]) -> None:
        try:
            Path(path).write_bytes(self.vnnlib.encode())
        except OSError as error:
            raise InputError(f"{os.fspath(path)}: cannot write the file: {error.strerror}") from None


@dataclass(frozen=True, eq=False, repr=False)
class Condition:
    """Comparisons, joined by &, | and ~. An array of them first needs `all()` or `any()`."""

    _formulas: tuple[Formula, ...]
    _sizes: Sizes

    def all(self) -> Condition:
        return Condition((And(self._formulas),), self._sizes)

    def any(self) -> Condition:
        return Condition((Or(self._formulas),), self._sizes)

    def __and__(self, other: Condition) -> Condition:
        return self._beside(other).all()

    def __or__(self, other: Condition) -> Condition:
        return self._beside(other).any()

    def __invert__(self) -> Condition:
        opposite = fold(self._single(), _opposite, lambda parts: Or((*parts,)), lambda parts: And((*parts,)))
        return Condition((opposite,), self._sizes)

    def __bool__(self) -> NoReturn:
        raise InputError(
            "a condition is neither true nor false yet: write & | ~ for and, or, not, with each comparison "
            "in parentheses, and x.between(a, b) for a <= x <= b"
        )

    def _beside(self, other: Condition) -> Condition:
        return Condition((self._single(), _condition(other)._single()), _merged(self._sizes, other._sizes))

    def _single(self) -> Formula:
        if len(self._formulas) != 1:
            raise InputError(
                f"this compares {len(self._formulas)} elements; say which count, by .all() or .any()"
            )
        return self._formulas[0]


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """An array of terms. It indexes, broadcasts and compares as NumPy's arrays do."""

    _terms: Sequence[Term]
    _layout: NDArray[np.intp]  # positions in `_terms`
    _sizes: Sizes

    __array_ufunc__ = None  # so that `array <= x` comes to us whole

    @property
    def shape(self) -> tuple[int, ...]:
        return self._layout.shape

    def between(self, lower: ArrayLike, upper: ArrayLike) -> Condition:
        """Every element lies in its closed interval."""
        return (self >= lower).all() & (self <= upper).all()

    def within(
        self, centre: Operand, radius: float | Fraction | Decimal, norm: float = math.inf
    ) -> Condition:
        """The distance from `centre` is at most `radius`, in the norm 1, 2 or `math.inf`."""
        offsets, reach = self - centre, _expression(np.array(radius))._flat()
        if offsets._layout.size != self._layout.size:
            shapes = f"{_expression(centre).shape} does not fit the shape {self.shape}"
            raise InputError(f"in a property: a centre of the shape {shapes}")
        if len(reach) != 1 or isinstance(reach[0], tuple | Sum) or reach[0] < 0:
            raise InputError(f"in a property: a radius is one number from 0 up, not {radius!r}")
        with _refusing():
            return Condition((ball(offsets._flat(), reach[0], norm),), offsets._sizes)

    def sum(self) -> Expression:
        return _array([weighted_sum((1, term) for term in self._flat())], (), self._sizes)

    def __len__(self) -> int:
        return len(self._layout)

    def __iter__(self) -> Iterator[Expression]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: Any) -> Expression:
        with _refusing():
            return Expression(self._terms, np.asarray(self._layout[index]), self._sizes)

    def __bool__(self) -> NoReturn:
        raise InputError("a term is neither true nor false; compare it with something")

    def __neg__(self) -> Expression:
        return _calculate(0, "-", self)

    def __abs__(self) -> Expression:
        with _refusing():
            sizes = [written_abs(linear(term)) for term in self._flat()]
        return _array(sizes, self.shape, self._sizes)

    def __add__(self, other: Operand) -> Expression:
        return _calculate(self, "+", other)

    def __sub__(self, other: Operand) -> Expression:
        return _calculate(self, "-", other)

    def __rsub__(self, other: Operand) -> Expression:
        return _calculate(other, "-", self)

    def __mul__(self, other: Operand) -> Expression:
        return _calculate(self, "*", other)

    def __truediv__(self, other: Operand) -> Expression:
        return _calculate(self, "/", other)

    def __matmul__(self, other: Operand) -> Expression:
        return _matrix_product(self, _expression(other))

    def __rmatmul__(self, other: Operand) -> Expression:
        return _matrix_product(_expression(other), self)

    __radd__ = __add__
    __rmul__ = __mul__

    def __le__(self, other: Operand) -> Condition:
        return _compare(self, "<=", other)

    def __lt__(self, other: Operand) -> Condition:
        return _compare(self, "<", other)

    def __ge__(self, other: Operand) -> Condition:
        return _compare(self, ">=", other)

    def __gt__(self, other: Operand) -> Condition:
        return _compare(self, ">", other)

    def __eq__(self, other: Operand) -> Condition:  # type: ignore[override]
        return _compare(self, "=", other)

    def __ne__(self, other: Operand) -> Condition:  # type: ignore[override]
        return _compare(self, "!=", other)

    def _flat(self) -> list[Term]:
        return [self._terms[position] for position in self._layout.ravel().tolist()]


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except (Unsupported, ValueError, IndexError, TypeError) as error:
        raise InputError(f"in a property: {error}") from None


def _array(terms: Sequence[Term], shape: int | Sequence[int], sizes: Sizes) -> Expression:
    return Expression(terms, np.arange(len(terms)).reshape(shape), sizes)


def _variables(tensor: str, shape: int | Sequence[int]) -> Expression:
    with _refusing():
        size = math.prod(np.broadcast_shapes(shape))
        if size > limits.COMPUTED.most:
            raise Unsupported(limits.COMPUTED.cause)
        return _array([(tensor, position) for position in range(size)], shape, {tensor: size})


def _expression(operand: Operand) -> Expression:
    if isinstance(operand, Expression):
        return operand
    with _refusing():
        array = np.asarray(operand)
        return _array([_exact(number) for number in array.ravel().tolist()], array.shape, {})


def _exact(number: object) -> Term:
    """A float means the decimal that it prints as, unless it is a float32, which is taken to the last bit."""
    if isinstance(number, int | Fraction):
        return number
    if not isinstance(number, float | Decimal) or not math.isfinite(number):
        raise Unsupported(f"expected a finite number, not {number!r}")
    if isinstance(number, float) and not (math.frexp(number)[0] * 2**24).is_integer():
        return Decimal(repr(number))
    return Decimal(number)


def _elementwise(
    left: Operand, right: Operand, combine: Callable[[Term, Term], T]
) -> tuple[list[T], tuple[int, ...], Sizes]:
    a, b = _expression(left), _expression(right)
    with _refusing():
        layouts = np.broadcast_arrays(a._layout, b._layout)
        pairs = zip(*(layout.ravel().tolist() for layout in layouts), strict=True)
        results = [combine(a._terms[i], b._terms[j]) for i, j in pairs]
    return results, layouts[0].shape, _merged(a._sizes, b._sizes)


def _calculate(left: Operand, operator: str, right: Operand) -> Expression:
    return _array(*_elementwise(left, right, lambda a, b: arithmetic(operator, (a, b), written_product)))


def _compare(left: Operand, operator: str, right: Operand) -> Condition:
    formulas, _, sizes = _elementwise(left, right, lambda a, b: compare(a, operator, b, 0))
    return Condition(tuple(formulas), sizes)


def _matrix_product(left: Expression, right: Expression) -> Expression:
    if not (0 < len(left.shape) <= 2 and 0 < len(right.shape) <= 2 and left.shape[-1] == right.shape[0]):
        raise InputError(f"in a property: the shapes {left.shape} and {right.shape} do not multiply")
    rows = [row._flat() for row in left] if len(left.shape) == 2 else [left._flat()]
    columns = [right[..., at]._flat() for at in range(right.shape[1])] if right.shape[1:] else [right._flat()]
    with _refusing():
        sums = [
            weighted_sum((1, product(p, written_product)) for p in zip(r, c, strict=True))
            for r in rows
            for c in columns
        ]
    return _array(sums, left.shape[:-1] + right.shape[1:], _merged(left._sizes, right._sizes))


def _merged(one: Sizes, other: Sizes) -> Sizes:
    if any(one[tensor] != other[tensor] for tensor in one.keys() & other.keys()):
        raise InputError("a property mixes two sets of inputs, or of outputs, of different sizes")
    return {**one, **other}


def _condition(value: object) -> Condition:
    if not isinstance(value, Condition):
        raise InputError(f"expected a condition such as y[0] <= 1, not {type(value).__name__}")
    return value


def _opposite(atom: Atom) -> Formula:
    if isinstance(atom, Implied):
        return Or(())
    flipped = tuple((variable, negative(coefficient)) for variable, coefficient in atom.terms)
    above = Atom(flipped, "<=" if atom.relation == "<" else "<", negative(atom.bound))
    return Or((Atom(atom.terms, "<", atom.bound), above)) if atom.relation == "=" else above
