"""Properties written in Python.

    x, y = inputs(5), outputs(3)
    safe = always((y[1:] < y[0]).all(), given=x.between(lower, upper))
    safe.save("safe.vnnlib")

A condition is not a property until `always` or `never` says on which side of it the danger lies.
A property about two runs of a network gives each a name: `a, b = inputs(5, "a"), inputs(5, "b")`.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, NoReturn, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..solver.base import limits
from ..solver.base.errors import Unsupported
from ..solver.properties.formula import INPUT, OUTPUT, And, Atom, Formula, Or, fold, negative
from ..solver.properties.linear import Sum, Term, arithmetic, linear, product, weighted_sum
from ..solver.properties.linear import compare as related  # `ggvnn` must not find a `compare` here
from ..solver.properties.writing import write_vnnlib, written_abs, written_product
from ..solver.properties.writing2 import as_one_network, as_several_networks, of_copy, write_vnnlib2
from .balls import Implied, ball
from .errors import InputError
from .result import Counterexample, Result, found
from .scopes import Declared, Scope, copies, merged, sizes, warn_of_aliases, warn_of_two_runs

T = TypeVar("T")
Operand: TypeAlias = "Expression | ArrayLike"


def inputs(shape: int | Sequence[int], name: str | None = None) -> Expression:
    """All of the network's inputs, in row-major order. Only another `name` gives other variables."""
    return _variables(INPUT, shape, name)


def outputs(shape: int | Sequence[int], name: str | None = None) -> Expression:
    """All of the network's outputs, in row-major order. With a `name`, those for the inputs of that name."""
    return _variables(OUTPUT, shape, name)


def always(condition: Condition, *, given: Condition) -> Property:
    """`condition` must hold wherever `given` does. `unsat` proves that, and `sat` shows where it fails."""
    return never(~_condition(condition), given=given)


def never(condition: Condition, *, given: Condition) -> Property:
    """`condition` must hold nowhere that `given` does. `unsat` proves that, and `sat` shows where it does."""
    forbidden = _condition(given) & condition
    warn_of_two_runs(forbidden._scope)
    if not (networks := copies(forbidden._scope)):
        return Property(write_vnnlib(forbidden._single(), sizes(forbidden._scope)))
    with _refusing():
        text = write_vnnlib2(forbidden._single(), networks)
    counts = tuple((name, math.prod(*x.inputs), math.prod(*x.outputs)) for name, x in networks.items())
    alike = len({count[1:] for count in counts}) == 1
    return Property(as_one_network(text, min(networks)) if alike else text, counts)


@dataclass(frozen=True)
class Property:
    """What `always` and `never` give. It goes wherever the path of a property does."""

    vnnlib: str = field(repr=False)  # the text of a file: VNN-LIB 2.0 with named copies, and otherwise 1.0
    _copies: tuple[tuple[str, int, int], ...] = field(default=(), repr=False)  # name, inputs and outputs

    def apart(self) -> Property:
        """The same property, with a network of its own for each name."""
        return replace(self, vnnlib=as_several_networks(self.vnnlib))

    def copies(self, result: Result) -> dict[str, Counterexample]:
        """Each name's part of the counterexample."""
        if (whole := found(result)) is None:
            raise InputError(f"the answer is {result.verdict}, so there is no counterexample")
        parts, first_input, first_output = {}, 0, 0
        for name, taken, given in self._copies:
            x = whole.inputs[first_input : (first_input := first_input + taken)]
            y = whole.outputs[first_output : (first_output := first_output + given)]
            parts[name] = Counterexample(replace(whole, inputs=x, outputs=y))
        if (first_input, first_output) != (len(whole.inputs), len(whole.outputs)):
            raise InputError("this is not the result of a property over these named copies")
        return parts

    def save(self, path: str | os.PathLike[str]) -> None:
        try:
            Path(path).write_bytes(self.vnnlib.encode())
        except OSError as error:
            raise InputError(f"{os.fspath(path)}: cannot write the file: {error.strerror}") from None


@dataclass(frozen=True, eq=False, repr=False)
class Condition:
    """Comparisons, joined by &, | and ~. An array of them first needs `all()` or `any()`."""

    _formulas: tuple[Formula, ...]
    _scope: Scope

    def all(self) -> Condition:
        return Condition((And(self._formulas),), self._scope)

    def any(self) -> Condition:
        return Condition((Or(self._formulas),), self._scope)

    def __and__(self, other: Condition) -> Condition:
        return self._beside(other).all()

    def __or__(self, other: Condition) -> Condition:
        return self._beside(other).any()

    def __invert__(self) -> Condition:
        opposite = fold(self._single(), _opposite, lambda parts: Or((*parts,)), lambda parts: And((*parts,)))
        return Condition((opposite,), self._scope)

    def __bool__(self) -> NoReturn:
        raise InputError(
            "a condition is neither true nor false yet: write & | ~ for and, or, not, with each comparison "
            "in parentheses, and x.between(a, b) for a <= x <= b"
        )

    def _beside(self, other: Condition) -> Condition:
        return Condition((self._single(), _condition(other)._single()), merged(self._scope, other._scope))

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
    _scope: Scope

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
            return Condition((ball(offsets._flat(), reach[0], norm),), offsets._scope)

    def sum(self) -> Expression:
        return _array([weighted_sum((1, term) for term in self._flat())], (), self._scope)

    def __len__(self) -> int:
        return len(self._layout)

    def __iter__(self) -> Iterator[Expression]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: Any) -> Expression:
        with _refusing():
            return Expression(self._terms, np.asarray(self._layout[index]), self._scope)

    def __bool__(self) -> NoReturn:
        raise InputError("a term is neither true nor false; compare it with something")

    def __neg__(self) -> Expression:
        return _calculate(0, "-", self)

    def __abs__(self) -> Expression:
        with _refusing():
            terms = [written_abs(linear(term)) for term in self._flat()]
        return _array(terms, self.shape, self._scope)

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


def _array(terms: Sequence[Term], shape: int | Sequence[int], scope: Scope) -> Expression:
    return Expression(terms, np.arange(len(terms)).reshape(shape), scope)


def _variables(tensor: str, shape: int | Sequence[int], name: str | None) -> Expression:
    if not isinstance(name, str | None):
        raise InputError(f"the name of a copy is a string, not {name!r}; write a shape as one tuple")
    with _refusing():
        tensor = tensor if name is None else of_copy(tensor, name)
        size = math.prod(shape := np.broadcast_shapes(shape))
        if size > limits.COMPUTED.most:
            raise Unsupported(limits.COMPUTED.cause)
        scope = {tensor: Declared(shape, name or "", frozenset([object()]))}
        return _array([(tensor, position) for position in range(size)], shape, scope)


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
) -> tuple[list[T], tuple[int, ...], Scope]:
    a, b = _expression(left), _expression(right)
    scope = merged(a._scope, b._scope)
    with _refusing():
        layouts = np.broadcast_arrays(a._layout, b._layout)
        places = zip(*(layout.ravel().tolist() for layout in layouts), strict=True)
        pairs = [(a._terms[i], b._terms[j]) for i, j in places]
        results = [combine(*pair) for pair in pairs]
    warn_of_aliases(a._scope, b._scope, pairs)
    return results, layouts[0].shape, scope


def _calculate(left: Operand, operator: str, right: Operand) -> Expression:
    return _array(*_elementwise(left, right, lambda a, b: arithmetic(operator, (a, b), written_product)))


def _compare(left: Operand, operator: str, right: Operand) -> Condition:
    formulas, _, scope = _elementwise(left, right, lambda a, b: related(a, operator, b, 0))
    return Condition(tuple(formulas), scope)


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
    return _array(sums, left.shape[:-1] + right.shape[1:], merged(left._scope, right._scope))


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
