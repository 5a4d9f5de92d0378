"""Eliminate helper variables exactly. As in SMT-LIB, a property is met if some values of them meet it.

What is left speaks of the network alone, so a counterexample needs no values for them. An equality is solved
for its helper. Between inequalities, a helper goes by Fourier-Motzkin elimination, in which several bounds on
one side may become their maximum: d >= x and d >= -x give |x|, and so a sum of such helpers is not multiplied
out. A helper within a disjunction is eliminated from each option in turn, and a lone one within many by
trying each value that matters (Loos and Weispfenning, 1993).
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import product

from ..base.errors import Unsupported
from .cases import Cases
from .formula import HELPER, PRODUCT, And, Atom, Formula, Linear, Or, Variable, atoms, flattened
from .linear import Rational, Term, linear, term_of, weighted_sum, within_limit
from .rewriting import FALSE, TRUE, Substitution, at_most_zero, both, either, excess, mapped

DEEPEST = 100  # disjunctions within each other
FEW = 16  # bounds on the other side, each of which then gets a copy of a maximum
WORK = "eliminating its helper variables"

_ONE: Variable = ("", 0)  # under which a row keeps its constant


@dataclass(eq=False)
class _Row:
    """The sum is at most zero, or below it."""

    weights: dict[Variable, Rational]
    strict: bool = False
    line: int = 0
    sources: frozenset[int] = frozenset()  # the stated rows of which it is a sum

    def add(self, other: dict[Variable, Rational], factor: Rational) -> None:
        for variable, weight in other.items():
            if total := within_limit(self.weights.pop(variable, 0) + factor * weight):
                self.weights[variable] = total

    def helpers(self) -> list[Variable]:
        return [variable for variable in self.weights if variable[0] == HELPER]

    def term(self, factor: Rational = 1, without: Variable | None = None) -> Term:
        return weighted_sum(
            (factor * w, 1 if x == _ONE else x) for x, w in self.weights.items() if x != without
        )


def without_helpers(formula: Formula, cases: Cases, names: list[str]) -> Formula:
    return _Elimination(cases, names).of(formula, 0)


class _Elimination:
    def __init__(self, cases: Cases, names: list[str]) -> None:
        self.cases, self.products, self.names = cases, cases.products, names

    def of(self, formula: Formula, depth: int) -> Formula:
        if depth > DEEPEST:
            raise Unsupported(f"a helper variable stands within more than {DEEPEST} disjunctions")
        while solved := self._solved(flattened(formula, And)):
            formula = mapped(formula, Substitution(self.products, solved).atom)
        formula = mapped(formula, lambda atom: self.cases.opened(atom) if self._is_curved(atom) else atom)
        done, rows, hard = list[Formula](), list[_Row](), list[Formula]()
        for part in flattened(formula, And):
            if not self._held(part):
                done.append(part)
            elif isinstance(part, Atom) and not self._is_curved(part):
                rows += _rows(part)
            else:
                hard.append(part)
        for row in self._projected(rows, {helper for part in hard for helper in self._held(part)}):
            part = at_most_zero(row.term(), "<" if row.strict else "<=", row.line)
            (hard if row.helpers() else done).append(part)
        return both(*done, *(self._by_cases(group, depth + 1) for group in self._groups(hard)))

    def _held(self, part: Formula) -> set[Variable]:
        terms = [(variable, atom.line) for atom in atoms(part) for variable, _ in atom.terms]
        lines = {helper: line for variable, line in terms for helper in self.products.unknowns(variable)}
        self.cases.line = min(lines.values(), default=self.cases.line)
        self.cases.budget.spend(len(terms) // 4, WORK)
        return set(lines)

    def _is_curved(self, atom: Atom) -> bool:
        """Whether it holds a helper within a product or an absolute value."""
        return any(weight and x[0] == PRODUCT and self.products.unknowns(x) for x, weight in atom.terms)

    def _solved(self, parts: list[Formula]) -> dict[Variable, Term]:
        """Some helpers in terms of other variables, by Gaussian elimination."""
        flat = [x for x in parts if isinstance(x, Atom) and self._held(x) and not self._is_curved(x)]
        uses = Counter(variable for atom in flat for variable, _ in atom.terms)
        solved: dict[Variable, _Row] = {}

        def reduce(row: _Row) -> None:
            self.cases.line = row.line or self.cases.line
            while pivots := [helper for helper in row.helpers() if helper in solved]:
                for pivot in pivots:
                    self.cases.budget.spend(len(solved[pivot].weights), WORK)
                    row.add(solved[pivot].weights, row.weights.pop(pivot, 0))

        for row in _equalities(flat):
            reduce(row)
            if helpers := row.helpers():
                unit = row.weights.pop(pivot := min(reversed(helpers), key=uses.__getitem__))
                solved[pivot] = _Row({x: -Fraction(weight) / unit for x, weight in row.weights.items()})
        for row in reversed(solved.values()):
            reduce(row)
        return {pivot: row.term() for pivot, row in solved.items()}

    def _projected(self, stated: list[_Row], kept: set[Variable]) -> list[_Row]:
        """Without any helper but those `kept`."""
        rows: dict[_Row, None] = {}  # a set that keeps its order
        readers: dict[Variable, dict[_Row, None]] = defaultdict(dict)

        def enter(row: _Row, helpers: list[Variable]) -> None:
            rows[row] = None
            for helper in helpers:
                readers[helper][row] = None

        for number, row in enumerate(stated):
            row.sources = frozenset([number])
            enter(row, row.helpers())
        for gone, helper in enumerate(sorted(readers.keys() - kept, key=lambda x: (len(readers[x]), x)), 1):
            own = [row for row in readers.pop(helper) if row in rows and helper in row.weights]
            for row in own:
                del rows[row]
                self.cases.line = row.line
            sides = ([row for row in own if (row.weights[helper] > 0) == above] for above in (False, True))
            near, far = sorted(sides, key=_complexity)
            if len(near) * len(far) > 4 * len(own) or any(_complexity(far)):
                near, far = self._tightest(near, helper), self._tightest(far, helper) if far[FEW:] else far
            for bound, row in product(near, far):
                sources = bound.sources | row.sources
                if len(sources) > gone + 1:  # it follows from the others (Chernikov, 1965)
                    continue
                self.cases.budget.spend(len(bound.weights) + len(row.weights) * (len(near) > 1), WORK)
                new = row if len(near) == 1 else _Row(dict(row.weights), row.strict, row.line)
                new.add(bound.weights, -Fraction(new.weights[helper]) / bound.weights[helper])
                new.strict, new.sources = new.strict or bound.strict, sources
                enter(new, [x for x in (bound if new is row else new).helpers() if x != helper])
        return list(rows)

    def _tightest(self, bounds: list[_Row], helper: Variable) -> list[_Row]:
        """The bounds on one side of a helper, with a maximum for those that hold no other."""
        merged = [row for row in bounds if len(row.helpers()) > 1]
        for strict in (False, True):
            if alike := [row for row in bounds if len(row.helpers()) == 1 and row.strict == strict]:
                ends = [row.term(1 / abs(Fraction(row.weights[helper])), helper) for row in alike]
                terms, constant = linear(self._maximum(ends))
                row = _Row({helper: 1 if alike[0].weights[helper] > 0 else -1}, strict, alike[0].line)
                row.add({**dict(terms), _ONE: constant}, 1)
                merged.append(row)
        return merged

    def _maximum(self, terms: list[Term]) -> Term:
        """By a tournament of pairs. A constant is left out if it is at most the mean of two terms."""
        half = Fraction(1, 2)
        constants = [term for term in terms if isinstance(term, int | Fraction)]
        terms = [term for term in terms if not isinstance(term, int | Fraction)]
        mean = term_of(linear(weighted_sum((half, term) for term in terms))) if len(terms) == 2 else None
        if constants and not (isinstance(mean, int | Fraction) and max(constants) <= mean):
            terms.append(max(constants))
        while len(terms) > 1:
            pairs = list(zip(terms[::2], terms[1::2], strict=False))
            gaps = (self.products.absolute(weighted_sum([(1, a), (-1, b)])) for a, b in pairs)
            winners = [
                weighted_sum((half, x) for x in (*pair, gap)) for pair, gap in zip(pairs, gaps, strict=True)
            ]
            terms = winners + terms[2 * len(pairs) :]
        return terms[0]

    def _groups(self, parts: list[Formula]) -> Iterator[list[Formula]]:
        """No two groups share a helper."""
        held, readers = [self._held(part) for part in parts], defaultdict(list)
        for at, helpers in enumerate(held):
            for helper in helpers:
                readers[helper].append(at)
        left = dict(enumerate(parts))
        for first in range(len(parts)):
            group, reached = [], [first]
            for at in reached:
                if at in left:
                    group.append(left.pop(at))
                    reached += [other for helper in sorted(held[at]) for other in readers.pop(helper, ())]
            if group:
                yield group

    def _by_cases(self, group: list[Formula], depth: int) -> Formula:
        choices, whole = [part for part in group if isinstance(part, Or)], And(tuple(group))
        helper, *others = self._held(whole)
        if (choices[1:] or depth > 1) and not others and not any(map(self._is_curved, atoms(whole))):
            return self._by_values(whole, helper)
        if choices:
            rest = [part for part in group if part is not choices[0]]
            return either(*(self.of(both(option, *rest), depth) for option in flattened(choices[0], Or)))
        opened = mapped(whole, self.cases.opened_for_helpers)
        for atom in filter(self._is_curved, atoms(opened)):
            held = (self.products.unknowns(x) for x, _ in atom.terms if x[0] == PRODUCT)
            self.cases.line = atom.line
            raise Unsupported(
                f"the helper variable {self.names[min(min(x) for x in held if x)[1]]} is multiplied by a "
                "variable, which is only supported if an equality gives its value"
            )
        return self.of(opened, depth)

    def _by_values(self, formula: Formula, helper: Variable) -> Formula:
        """If any value will do, then so will a very low one, or one at or just above a lower bound."""
        rows = [row for atom in atoms(formula) for row in _rows(atom) if row.weights.get(helper, 0) < 0]
        ends = {
            (linear(row.term(-1 / Fraction(row.weights[helper]), helper)), row.strict): None for row in rows
        }

        def at(end: Linear | None, above: bool, atom: Atom) -> Formula:
            self.cases.budget.spend(4 * len(atom.terms), WORK)
            weight = dict(atom.terms).get(helper, 0)
            if end is None and weight:
                return TRUE if weight > 0 and atom.relation != "=" else FALSE
            if above and weight:
                if atom.relation == "=":
                    return FALSE
                atom = Atom(atom.terms, "<" if weight > 0 else "<=", atom.bound, atom.line)
            return Substitution(self.products, {helper: term_of(end) if end else 0}).atom(atom)

        return either(*(mapped(formula, partial(at, *end)) for end in [(None, False), *ends]))


def _rows(atom: Atom) -> list[_Row]:
    (terms, constant), rows = excess(atom), []
    for sign in (1, -1) if atom.relation == "=" else (1,):
        rows.append(_Row({}, atom.relation == "<", atom.line))
        rows[-1].add({**dict(terms), _ONE: constant}, sign)
    return rows


def _equalities(stated: list[Atom]) -> Iterator[_Row]:
    """As stated by `=`, or by two inequalities."""
    signs: dict[frozenset[tuple[Variable, Fraction]], bool] = {}
    for row in (row for atom in stated for row in _rows(atom) if not row.strict and row.weights):
        unit = Fraction(row.weights[max(row.weights)])
        if signs.setdefault(frozenset((x, w / unit) for x, w in row.weights.items()), unit > 0) != (unit > 0):
            yield row


def _complexity(side: list[_Row]) -> tuple[bool, bool]:
    """Whether some bound holds a further helper, and whether some holds a product."""
    if any(len(row.weights) > 64 for row in side):  # not worth looking through for each of its helpers
        return True, True
    tensors = [[tensor for tensor, _ in row.weights] for row in side]
    return any(x.count(HELPER) > 1 for x in tensors), any(PRODUCT in x for x in tensors)
