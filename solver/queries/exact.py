"""Judge a formula at a point, in exact arithmetic.

Two things can hold only approximately, and get a tolerance that is then stated: an equality (which may be
written as two inequalities), and an input's range that holds no number of the input type.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..base.arrays import Floats
from ..base.floats import INTEGER, Types, type_name
from ..encoding import equality_tolerance
from ..properties.formula import INPUT, PRODUCT, And, Atom, Formula, Property, Variable, flattened

# The left side of an atom, scaled so that its largest coefficient has size 1 and its first is positive.
_Form: TypeAlias = tuple[tuple[Variable, Fraction], ...]
# An end of a form's range is (number, side): just above the number at 1, just below it at -1, on it at 0.
_End: TypeAlias = tuple[Fraction | float, int]
_Range: TypeAlias = tuple[_End, _End]
_UNBOUNDED: _Range = ((-math.inf, 0), (math.inf, 0))


@dataclass(frozen=True, order=True)
class Miss:
    """How far a formula is from holding: not at all, by an amount that is tolerated, or by one that fails."""

    fails: bool = False
    serious: bool = False  # it is no matter of rounding the inputs alone
    amount: Fraction = Fraction(0)
    culprit: Atom | None = field(default=None, compare=False)


def with_products(property: Property, values: Mapping[str, Floats]) -> Mapping[str, Any]:
    extended = {**values, PRODUCT: np.empty(len(property.products), object)}
    for at, own in enumerate(property.products):
        factors = [
            sum((Fraction(extended[key][i]) * w for (key, i), w in terms), constant)
            for terms, constant in own
        ]
        extended[PRODUCT][at] = abs(factors[0]) if len(factors) == 1 else math.prod(factors)
    return extended


def judge(formula: Formula, values: Mapping[str, Floats], types: Types) -> Miss:
    """A conjunction misses by its worst part, and a disjunction by its best. It does not recurse."""
    whole, shared, misses = _Clause(formula, None), dict[int, list[_Clause]](), dict[_Clause, Miss]()
    clauses = [whole]
    for clause in clauses:
        clauses += clause.unfold(shared, whole)
    while clauses:
        if (clause := clauses.pop()) in misses:
            continue
        if waiting := [option for options in clause.choices for option in options if option not in misses]:
            clauses += [clause, *waiting]
            continue
        own = [
            _miss(atom, clause, values, types) for atom in clause.atoms if not _plainly_holds(atom, values)
        ]
        best = [min((misses[c] for c in options), default=Miss(fails=True)) for options in clause.choices]
        misses[clause] = max(own + best, default=Miss())
    return misses[whole]


@dataclass(eq=False)
class _Clause:
    """A conjunction: the whole formula, or one option of a disjunction within `outer`."""

    formula: Formula
    outer: _Clause | None
    atoms: list[Atom] = field(default_factory=list)
    choices: list[list[_Clause]] = field(default_factory=list)

    def unfold(self, shared: dict[int, list[_Clause]], whole: _Clause) -> list[_Clause]:
        """Gives the options that are new. Those that stand in several places are only within the whole."""
        new: list[_Clause] = []
        for part in flattened(self.formula, And):
            if isinstance(part, Atom):
                self.atoms.append(part)
                continue
            for option in shared.get(id(part), ()):
                option.outer = whole
            if id(part) not in shared:
                shared[id(part)] = [_Clause(option, self) for option in part.parts]
                new += shared[id(part)]
            self.choices.append(shared[id(part)])
        return new

    def range_of(self, form: _Form) -> _Range:
        """What this conjunction and those around it leave to a form."""
        result = _UNBOUNDED
        clause: _Clause | None = self
        while clause:
            result, clause = _meet(result, clause.ranges.get(form, _UNBOUNDED)), clause.outer
        return result

    @cached_property
    def ranges(self) -> dict[_Form, _Range]:
        ranges: dict[_Form, _Range] = {}
        for atom in self.atoms:
            form, scale = _normalised(atom)
            end, strict = Fraction(atom.bound) / scale, int(atom.relation == "<")
            low = (end, strict) if scale < 0 or atom.relation == "=" else _UNBOUNDED[0]
            high = (end, -strict) if scale > 0 or atom.relation == "=" else _UNBOUNDED[1]
            ranges[form] = _meet(ranges.get(form, _UNBOUNDED), (low, high))
        return ranges


def _plainly_holds(atom: Atom, values: Mapping[str, Floats]) -> bool:
    """Most atoms bound an input. A float that is below a rounded bound is below the exact one too."""
    if len(atom.terms) != 1 or atom.relation == "=" or not isinstance(atom.bound, Decimal):
        return False
    (key, index), weight = atom.terms[0]
    return weight in (1, -1) and int(weight) * values[key].item(index) < float(atom.bound)


def _miss(atom: Atom, clause: _Clause, values: Mapping[str, Floats], types: Types) -> Miss:
    terms = (Fraction(values[key][index]) * Fraction(weight) for (key, index), weight in atom.terms)
    excess = sum(terms, -Fraction(atom.bound))
    if excess == 0 if atom.relation == "=" else excess < 0 if atom.relation == "<" else excess <= 0:
        return Miss()
    amount, (form, _) = abs(excess), _normalised(atom)
    if len(form) == 1 and form[0][0][0] == INPUT and types[form[0][0][1]] == INTEGER:
        return Miss(True, True, amount, atom)
    if len(form) == 1 and form[0][0][0] == INPUT:
        at = form[0][0][1]
        return _thin_range(values[INPUT][at], type_name(types[at]), clause, form) or Miss(
            True, True, amount, atom
        )
    if form and amount <= equality_tolerance(atom, type_name(types.min())):
        low, high = clause.range_of(form)
        if low == high:
            return Miss(False, any(key != INPUT for (key, _), _ in form), amount, atom)
    return Miss(True, True, amount, atom)


def _thin_range(value: float, input_type: str, clause: _Clause, form: _Form) -> Miss | None:
    """`value` lies outside its range. That is tolerated if the range ends before the type's next number."""
    with np.errstate(over="ignore", under="ignore"):
        below, above = np.nextafter(np.array(value, input_type), np.array([-np.inf, np.inf], input_type))
    low, high = clause.range_of(form)
    if (float(below), 0) < low <= high < (float(above), 0):
        return Miss(False, False, max(abs(Fraction(end) - Fraction(value)) for end, _ in (low, high)))
    return None


def _normalised(atom: Atom) -> tuple[_Form, Fraction]:
    """The atom's left side is the form times the number."""
    weights: dict[Variable, Fraction] = {}
    for variable, weight in atom.terms:
        weights[variable] = weights.get(variable, 0) + Fraction(weight)
    terms = sorted(term for term in weights.items() if term[1])
    if not terms:
        return (), Fraction(1)
    scale = max(abs(weight) for _, weight in terms) * (1 if terms[0][1] > 0 else -1)
    return tuple((variable, weight / scale) for variable, weight in terms), scale


def _meet(one: _Range, other: _Range) -> _Range:
    return max(one[0], other[0]), min(one[1], other[1])
