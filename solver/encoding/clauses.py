"""Restate a formula as upper bounds on linear forms of neurons, and decide what can be decided exactly.

Each form has a number, its *key*, and ~key is the same form negated. An input's key is its own neuron. Forms
that differ only in scale share a key, so repeats, contradictions and equalities all show in a dictionary.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypeAlias

from ..base import limits
from ..base.errors import BadInput
from ..networks.model import Definition, Model
from ..networks.network import NOWHERE
from ..properties.formula import PRODUCT, And, Atom, Formula, Number, Or, Property, flattened, negative
from ..properties.linear import Rational, rational
from .balls import unchecked_ball
from .fit import out_of_range, refuse_variable, with_limits

Form: TypeAlias = tuple[tuple[int, int], ...]  # (neuron, coefficient), in order; the coefficients are coprime
Bound: TypeAlias = tuple[Number, bool]  # (most, may it be reached?); the lesser of two is the tighter
Bounds: TypeAlias = dict[int, Bound]  # by key


@dataclass(eq=False, slots=True)
class Clause:
    """All of these bounds hold, and one option of each choice."""

    bounds: Bounds = field(default_factory=dict)
    choices: list[Choice] = field(default_factory=list)


@dataclass(eq=False, slots=True)
class Choice:
    options: list[Clause]
    size: int = 0  # of all that it holds, in terms, with a shared choice counted wherever it stands
    hull: Bounds = field(default_factory=dict)  # bounds on inputs that hold in every option


class Forms:
    """The table of keys for one property of one model."""

    def __init__(self, model: Model, property: Property) -> None:
        self.model, self.property = model, property
        self.inputs = model.network.inputs
        self._neurons = {tensor: neurons.tolist() for tensor, neurons in model.tensors.items()}
        self._keys: dict[Form, int] = {}
        self._forms: list[Form] = []
        self._lines: list[int] = []
        self._constraints = 0
        self._products, ball = set(self._neurons.get(PRODUCT, ())), unchecked_ball(model, property)
        self.unchecked = ball.atom if ball else None

    def is_input(self, key: int) -> bool:
        return -self.inputs <= key < self.inputs

    def is_facet(self, key: int) -> bool:
        """Whether it holds only inputs and the property's products, and nothing else of the network."""
        return all(neuron < self.inputs or neuron in self._products for neuron, _ in self.form(key))

    def form(self, key: int) -> Form:
        if key < 0:
            return tuple((neuron, -coefficient) for neuron, coefficient in self.form(~key))
        return ((key, 1),) if key < self.inputs else self._forms[key - self.inputs]

    def size(self, keys: Iterable[int]) -> int:
        return sum(
            1 if self.is_input(key) else len(self._forms[max(key, ~key) - self.inputs]) for key in keys
        )

    def place(self, key: int) -> str:
        if self.is_input(key):
            return self.property.name
        return self.property.place(self._lines[max(key, ~key) - self.inputs])

    def restate(self, atom: Atom) -> tuple[int | None, Number]:
        """The key and the bound that say the same as the atom. There is no key if its left side is zero."""
        coefficients: dict[int, Rational] = {}
        bound = atom.bound
        for variable, coefficient in atom.terms:
            try:
                neuron = self._neurons[variable[0]][variable[1]]
            except LookupError:
                refuse_variable(self.model, self.property, variable, atom.line)
            if len(atom.terms) == 1 and 0 <= neuron < self.inputs and coefficient in (1, -1):
                return (neuron if coefficient == 1 else ~neuron), atom.bound
            assert neuron != NOWHERE or variable[0] != PRODUCT or not coefficient
            factors, constant = self.model.substituted.get(neuron) or _itself(neuron)
            for source, factor in factors.items():
                coefficients[source] = coefficients.get(source, 0) + factor * rational(coefficient)
            if constant:
                bound = rational(bound) - constant * rational(coefficient)
        terms = sorted(
            (neuron, value) for neuron, value in coefficients.items() if value and neuron != NOWHERE
        )
        if not terms:
            return None, bound
        unit = self._common_unit(terms, atom.line)
        flipped = terms[0][1] < 0
        form = tuple((neuron, value // (-unit if flipped else unit)) for neuron, value in terms)
        key = self._key(form, atom.line)
        return (~key if flipped else key), bound if unit == 1 else Fraction(bound) / unit

    def _common_unit(self, terms: list[tuple[int, Rational]], line: int) -> Rational:
        """The largest number of which every coefficient is a whole multiple."""
        above, below = math.gcd(*(value.numerator for _, value in terms)), 1
        for denominator in {value.denominator for _, value in terms} - {1}:
            below = math.lcm(below, denominator)
            limits.BITS.check(below.bit_length(), self.property.place(line))
        return above if below == 1 else Fraction(above, below)

    def _key(self, form: Form, line: int) -> int:
        if len(form) == 1 and form[0][0] < self.inputs:
            return form[0][0]
        self._constraints += 1
        limits.CHECKS.check(self._constraints, self.property.name)
        if form not in self._keys:
            sizes = [abs(coefficient) for _, coefficient in form]
            if max(sizes) > min(sizes) << 1000:
                raise BadInput(f"{self.property.place(line)}: the coefficients differ too much for float64")
            self._keys[form] = self.inputs + len(self._forms)
            self._forms.append(form)
            self._lines.append(line)
        return self._keys[form]


def _itself(neuron: int) -> Definition:
    return {neuron: 1}, 0


def tighten(bounds: Bounds, key: int, bound: Bound) -> None:
    if key not in bounds or bound < bounds[key]:
        bounds[key] = bound


def contradict(bound: Bound, opposite: Bound) -> bool:
    """Do a bound on a form and a bound on its negation leave it no value?"""
    least = negative(opposite[0])
    return least > bound[0] if bound[1] and opposite[1] else least >= bound[0]


def is_equality(bounds: Mapping[int, Bound], key: int) -> bool:
    return ~key in bounds and negative(bounds[~key][0]) == bounds[key][0]


def implied_bounds(clause: Clause, forms: Forms) -> Bounds:
    """The bounds on inputs that a clause states, and those that its choices imply."""
    implied = {key: bound for key, bound in clause.bounds.items() if forms.is_input(key)}
    for choice in clause.choices:
        for key, bound in choice.hull.items():
            tighten(implied, key, bound)
    return implied


def bottom_up(choices: Iterable[Choice], known: Container[object] = ()) -> list[Choice]:
    """These choices and all within them, once each, and each after those that it holds."""
    order, seen = list[Choice](), set()
    pending = [(choice, False) for choice in choices]
    while pending:
        choice, opened = pending.pop()
        if opened:
            order.append(choice)
        elif choice not in seen and choice not in known:
            seen.add(choice)
            pending.append((choice, True))
            pending += [(inner, False) for option in choice.options for inner in option.choices]
    return order


def simplified(forms: Forms) -> Clause | None:
    """The whole property, or None if nothing can meet it."""
    whole = Clause()
    count, impossible, choices = 0, set(), dict[int, Choice]()
    pending: list[tuple[Formula, Clause]] = [(with_limits(forms.model, forms.property), whole)]
    while pending:  # from the top down: join each And to the And around it, and each Or to the Or
        formula, clause = pending.pop()
        for part in flattened(formula, And):
            if isinstance(part, Atom):
                if part is not forms.unchecked and not _add_atom(part, clause.bounds, forms):
                    impossible.add(clause)
                continue
            if id(part) not in choices:
                options = [(option, Clause()) for option in flattened(part, Or)]
                choices[id(part)] = Choice([option for _, option in options])
                limits.DISJUNCTS.check(count := count + len(options), forms.property.name)
                pending.extend(reversed(options))
            clause.choices.append(choices[id(part)])
    for choice in bottom_up(whole.choices):  # and from the bottom up
        choice.options = [option for option in choice.options if option not in impossible and _settle(option)]
        if choice.options and all(option.bounds or option.choices for option in choice.options):
            _measure(choice, forms)
    return whole if whole not in impossible and _settle(whole) else None


def _add_atom(atom: Atom, bounds: Bounds, forms: Forms) -> bool:
    """False if the atom cannot hold beside the bounds."""
    key, most = forms.restate(atom)
    if forms.model.ranges and out_of_range(atom, forms.model):
        return False
    if key is None:
        return {"<=": most >= 0, "<": most > 0, "=": most == 0}[atom.relation]
    tighten(bounds, key, (most, atom.relation != "<"))
    if atom.relation == "=":
        tighten(bounds, ~key, (negative(most), True))
    return ~key not in bounds or not contradict(bounds[key], bounds[~key])


def _settle(clause: Clause) -> bool:
    """Drop the choices that always hold, which have no size. False if a choice has no option left."""
    if not clause.choices:
        return True
    possible = all(choice.options for choice in clause.choices)
    clause.choices = [choice for choice in dict.fromkeys(clause.choices) if choice.size]
    return possible


def _measure(choice: Choice, forms: Forms) -> None:
    choice.size = sum(forms.size(o.bounds) + sum(inner.size for inner in o.choices) for o in choice.options)
    each = [implied_bounds(option, forms) for option in choice.options]
    everywhere = [key for key in min(each, key=len) if all(key in bounds for bounds in each)]
    choice.hull = {key: max(bounds[key] for bounds in each) for key in everywhere}
