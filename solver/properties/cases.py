"""Take `ite` terms, and the absolute values that stand alone, out of comparisons by a case for each side.

An `ite` that only has a kink, as one that spells a maximum does, is an absolute value and needs no cases.
Equal cases are made once, so counting how many of n conditions hold takes about n^2 of them, and not 2^n.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from .formula import ITE, PRODUCT, Atom, Formula, Linear, Variable
from .linear import Products, Term, linear, term_of, weighted_sum
from .rewriting import Budget, Negations, Substitution, at_most_zero, both, either, excess, mapped

MOST_OPENED = 64  # absolute values, as in a maximum of many terms, that one comparison is split at


class _Cut(NamedTuple):
    join: Callable[[Formula, Formula], Formula]
    one: Formula  # an atom, true or false
    other: Formula


_Made: TypeAlias = dict[Atom, Formula]


class Cases:
    def __init__(self, products: Products, budget: Budget) -> None:
        self.products, self.budget, self.negated = products, budget, Negations()
        self._ites: list[tuple[Formula, Formula, Term, Term]] = []  # condition, its opposite, both values
        self._lifted: _Made = {}
        self.line = 0  # of the comparison that is being rewritten, for a refusal

    def ite(self, condition: Formula, then: Term, otherwise: Term) -> Term:
        if isinstance(condition, Atom) and condition.relation != "=":
            level, jump = excess(condition), linear(weighted_sum([(1, then), (-1, otherwise)]))
            self.budget.spend(8 * len(jump[0]), "so long a chain of `ite` terms")
            if (ratio := _ratio(jump, level)) is not None:  # otherwise + ratio * min(level, 0)
                size = self.products.absolute(below := term_of(level))
                return term_of(linear(weighted_sum([(1, otherwise), (ratio / 2, below), (-ratio / 2, size)])))
        sides = self.without_ites(condition), self.without_ites(self.negated(condition))
        self._ites.append((*sides, then, otherwise))
        return ITE, len(self._ites) - 1

    def without_ites(self, formula: Formula) -> Formula:
        if not self._ites:
            return formula
        return mapped(formula, lambda atom: self._split(atom, self._at_ite, self._lifted))

    def opened(self, atom: Atom) -> Formula:
        """|t| <= r as t <= r and -t <= r, and so on, while no absolute value comes in both halves."""
        if not self._sizes(atom):
            return atom
        left = MOST_OPENED

        def cut(part: Atom) -> _Cut | None:
            nonlocal left
            if not (sizes := self._sizes(part)) or not left:
                return None
            if len(sizes) > 1 and not sizes.keys() & dict(self.products.factors[max(sizes)[1]][0][0]).keys():
                return None
            halves = self._at_size(part, max(sizes))
            if self._sizes(halves.one).keys() & self._sizes(halves.other).keys():
                return None
            left -= 1
            return halves

        return self._split(atom, cut, {})

    def opened_for_helpers(self, atom: Atom) -> Formula:
        """At every absolute value that holds a helper variable, whatever it costs."""

        def cut(part: Atom) -> _Cut | None:
            self.budget.spend(len(part.terms), "a helper variable within a sum of absolute values")
            sizes = [size for size in self._sizes(part) if self.products.unknowns(size)]
            return self._at_size(part, max(sizes)) if sizes else None

        return self._split(atom, cut, {})

    def _sizes(self, part: Formula) -> dict[Variable, None]:
        terms, factors = part.terms if isinstance(part, Atom) else (), self.products.factors
        return {x: None for x, weight in terms if weight and x[0] == PRODUCT and len(factors[x[1]]) == 1}

    def _at_size(self, atom: Atom, size: Variable) -> _Cut:
        (terms, constant), inner = excess(atom), term_of(self.products.factors[size[1]][0])
        weight, rest = dict(terms)[size], term_of((tuple(x for x in terms if x[0] != size), constant))
        halves = (weighted_sum([(1, rest), (share, inner)]) for share in (weight, -weight))
        one, other = (at_most_zero(half, atom.relation, atom.line) for half in halves)
        if atom.relation != "=":
            return _Cut(both if weight > 0 else either, one, other)
        above, below = (at_most_zero(weighted_sum([(sign, inner)]), "<=", atom.line) for sign in (-1, 1))
        return _Cut(lambda a, b: either(both(above, a), both(below, b)), one, other)

    def _at_ite(self, atom: Atom) -> _Cut | None:
        held = [x for variable, _ in atom.terms for x in self.products.unknowns(variable) if x[0] == ITE]
        if not held:
            return None
        self.budget.spend(8 * len(atom.terms), "taking its `ite` terms case by case")
        holds, fails, *values = self._ites[(last := max(held))[1]]
        one, other = (Substitution(self.products, {last: value}).atom(atom) for value in values)
        return _Cut(lambda a, b: a if a is b else either(both(holds, a), both(fails, b)), one, other)

    def _split(self, whole: Atom, cut: Callable[[Atom], _Cut | None], made: _Made) -> Formula:
        """Cut the atom, and its halves in turn. It does not recurse."""
        self.line = whole.line
        pending: list[tuple[Atom, _Cut | None]] = [(whole, None)]
        while pending:
            atom, halves = pending.pop()
            if halves:
                made[atom] = halves.join(*(made.get(x, x) if isinstance(x, Atom) else x for x in halves[1:]))
            elif atom not in made and (halves := cut(atom)):
                pending += [(atom, halves), *((x, None) for x in halves[1:] if isinstance(x, Atom))]
        return made.get(whole, whole)


def _ratio(one: Linear, other: Linear) -> Fraction | None:
    """Of which `one` is the multiple of `other`, if it is any."""
    above, below = ({x: w for x, w in (*terms, (None, constant)) if w} for terms, constant in (one, other))
    if not above or above.keys() != below.keys():
        return None
    ratios = {Fraction(weight) / below[x] for x, weight in above.items()}
    return ratios.pop() if len(ratios) == 1 else None
