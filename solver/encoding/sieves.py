"""Make a sieve of a property whose longest disjunction is of many boxes.

Each distinct left side of an atom is a column of the table, and each number is rounded outwards. Whatever
does not fit that, such as a disjunction within an option, is left out, which only makes the table weaker.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ..base.arrays import Floats, Indices
from ..base.floats import is_ordinary
from ..networks.model import Model
from ..networks.network import NOWHERE
from ..properties.formula import INPUT, And, Atom, Formula, Number, Or, Property, atoms, flattened, negative
from ..search.sieve import Sieve
from .checks import affine_layer
from .clauses import Forms
from .fit import check_declarations, with_limits

MANY = 256  # options
MOST_ENTRIES = 2**25
MOST_SUMS = 1024


def sieve_of(model: Model, property: Property) -> Sieve | None:
    longest = _longest(property.formula)
    if longest is None or model.indices:
        return None
    check_declarations(model, property)
    rest = [x for x in flattened(with_limits(model, property), And) if x is not longest]
    others = [x.parts for x in rest if isinstance(x, Or) and x.parts]
    options = [And(tuple(rest)), *longest.parts, *chain.from_iterable(others)]
    columns = _Columns(Forms(model, property))
    table = columns.table(options)
    if table is None or not 0 < len(columns.sums) <= MOST_SUMS:
        return None
    common, own, *choices = np.split(table, np.cumsum([1, len(longest.parts), *map(len, others)])[:-1])
    inputs = model.network.inputs
    upper, below, most = np.split(np.minimum(own, common, out=own), [inputs, 2 * inputs], axis=1)
    sums = affine_layer(model.network.size, [(total, 0.0) for total in columns.sums])
    return Sieve(np.arange(len(own)), -below, upper, sums, most, tuple(x[:, 2 * inputs :] for x in choices))


def restricted(property: Property, kept: Sequence[int]) -> Property:
    """With only these options of the disjunction that has a sieve."""
    longest = _longest(property.formula)
    assert longest is not None
    shorter = Or(tuple(longest.parts[at] for at in kept if at < len(longest.parts)))
    parts = (shorter if part is longest else part for part in flattened(property.formula, And))
    return replace(property, formula=And(tuple(parts)))


def _longest(formula: Formula) -> Or | None:
    choices = (part for part in flattened(formula, And) if isinstance(part, Or) and len(part.parts) >= MANY)
    boxes = (
        x for x in choices if any(key == INPUT for atom in atoms(x.parts[0]) for (key, _), _ in atom.terms)
    )
    return max(boxes, key=lambda choice: len(choice.parts), default=None)


class _Columns:
    """The inputs, the inputs negated, and then the other sums."""

    def __init__(self, forms: Forms) -> None:
        self._checker, self._model = forms, forms.model
        self._columns: dict[object, int] = {}
        self.sums: list[dict[int, float]] = []

    def table(self, options: Sequence[Formula]) -> Floats | None:
        """The least bound that each option puts on each column. A reader may share one atom among many."""
        parts = [option.parts if isinstance(option, And) else (option,) for option in options]
        every = list(chain.from_iterable(parts))
        _, first, which = np.unique(
            np.fromiter(map(id, every), np.intp), return_index=True, return_inverse=True
        )
        distinct = [every[at] for at in first.tolist()]
        rows = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        sides = [self._entries(distinct)]
        if any(isinstance(x, Atom) and x.relation == "=" for x in distinct):
            sides.append(self._entries(list(map(_other_half, distinct))))
        width = 2 * self._model.network.inputs + len(self.sums) + 1  # the last is for what is left out
        if len(parts) * width > MOST_ENTRIES:
            return None
        table = np.full((len(parts), width), np.inf)
        for columns, bounds in sides:
            np.minimum.at(table.reshape(-1), rows * width + (columns % width)[which], bounds[which])
        return table[:, :-1]

    def _entries(self, parts: Sequence[Formula]) -> tuple[Indices, Floats]:
        columns = [self._column(x) if isinstance(x, Atom) else NOWHERE for x in parts]
        bounds = [_nearest(x.bound) if isinstance(x, Atom) else 0.0 for x in parts]
        return np.array(columns, int), np.nextafter(bounds, np.inf)

    def _column(self, atom: Atom) -> int:
        column = self._columns.get(atom.terms)
        if atom is self._checker.unchecked:
            return NOWHERE
        if column is None:
            self._checker.restate(atom)  # it refuses what does not fit the model
            column = self._columns[atom.terms] = self._new_column(atom)
        return column

    def _new_column(self, atom: Atom) -> int:
        inputs = self._model.network.inputs
        terms = [(int(self._model.tensors[key][at]), weight) for (key, at), weight in atom.terms if weight]
        total = {neuron: _nearest(weight) for neuron, weight in terms if neuron != NOWHERE}
        if len(total) < len(terms) or not all(map(is_ordinary, total.values())):
            return NOWHERE
        if len(terms) == 1 and terms[0][0] < inputs and terms[0][1] in (1, -1):
            return terms[0][0] + inputs * (terms[0][1] == -1)
        self.sums.append(total)
        return 2 * inputs + len(self.sums) - 1


def _other_half(part: Formula) -> Formula:
    if not isinstance(part, Atom) or part.relation != "=":
        return And(())
    return Atom(
        tuple((x, negative(weight)) for x, weight in part.terms), "<=", negative(part.bound), part.line
    )


def _nearest(number: Number) -> float:
    try:
        return float(number)
    except OverflowError:
        return np.inf if number > 0 else -np.inf
