"""What the steps that rewrite a formula share: negation, substitution, and a budget for their work.

A formula is a graph: `let` and `define-fun` let one part stand in many places. Every step keeps it so.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Literal

from ..base.errors import Unsupported
from .formula import (
    INPUT,
    PRODUCT,
    And,
    Atom,
    Formula,
    Linear,
    Or,
    Property,
    Variable,
    atoms,
    fold,
    negative,
    reached,
)
from .linear import Products, Term, linear, product, rational, weighted_sum

TRUE, FALSE = And(()), Or(())
SPARE_WORK = 500_000  # terms, besides one for each character of the file


class Budget:
    def __init__(self, characters: int) -> None:
        self._left = SPARE_WORK + characters

    def spend(self, terms: int, on: str) -> None:
        self._left -= terms + 1
        if self._left < 0:
            raise Unsupported(f"{on} makes the property too large; is there a plainer way to state it?")


class Negations:
    """Each part is negated once. It is kept, so that its `id` stays its own."""

    def __init__(self) -> None:
        self._known: dict[int, Formula] = {}

    def __call__(self, whole: Formula) -> Formula:
        known, pending = self._known, [whole]
        while pending:
            if id(part := pending.pop()) in known:
                continue
            if isinstance(part, Atom):
                opposite = _opposite(part)
            elif waiting := [inner for inner in part.parts if id(inner) not in known]:
                pending += [part, *waiting]
                continue
            else:
                opposite = (Or if isinstance(part, And) else And)(tuple(known[id(x)] for x in part.parts))
            known[id(part)], known[id(opposite)] = opposite, part
        return known[id(whole)]


def _opposite(atom: Atom) -> Formula:
    terms, bound = (
        tuple((variable, negative(weight)) for variable, weight in atom.terms),
        negative(atom.bound),
    )
    if atom.relation == "=":
        return Or((Atom(atom.terms, "<", atom.bound, atom.line), Atom(terms, "<", bound, atom.line)))
    return Atom(terms, "<" if atom.relation == "<=" else "<=", bound, atom.line)


def both(*parts: Formula) -> Formula:
    return _joined(parts, TRUE, FALSE, And)


def either(*parts: Formula) -> Formula:
    return _joined(parts, FALSE, TRUE, Or)


def _joined(parts: tuple[Formula, ...], neutral: Formula, final: Formula, kind: type[And | Or]) -> Formula:
    if any(part is final for part in parts):
        return final
    kept = tuple(part for part in parts if part is not neutral)
    return kind(kept) if len(kept) > 1 else kept[0] if kept else neutral


def mapped(formula: Formula, change: Callable[[Atom], Formula]) -> Formula:
    return fold(formula, change, lambda parts: both(*parts), lambda parts: either(*parts))


def on_inputs(property: Property) -> Property:
    """Every other comparison counts as met. No negation is left in a formula, so that only adds inputs."""
    formula = mapped(property.formula, lambda atom: atom if property.is_about_inputs(atom) else TRUE)
    declarations = tuple(declared for declared in property.declarations if declared.tensor == INPUT)
    read = reached(property.products, (term for atom in atoms(formula) for term in atom.terms))
    products = tuple(own if at in read else () for at, own in enumerate(property.products))
    return replace(property, formula=formula, declarations=declarations, products=products)


def excess(atom: Atom) -> Linear:
    """Its left side less its right."""
    return tuple((variable, rational(weight)) for variable, weight in atom.terms), -rational(atom.bound)


def at_most_zero(term: Term, relation: Literal["<=", "<", "="], line: int) -> Formula:
    """The atom `term relation 0`, without the variables that cancel."""
    terms, constant = linear(term)
    if terms := tuple(term for term in terms if term[1]):
        return Atom(terms, relation, -constant, line)
    return TRUE if {"<=": constant <= 0, "<": constant < 0, "=": constant == 0}[relation] else FALSE


class Substitution:
    """Puts terms in the place of some variables, also within products and absolute values."""

    def __init__(self, products: Products, values: Mapping[Variable, Term]) -> None:
        self._products, self._values = products, dict(values)

    def atom(self, atom: Atom) -> Formula:
        if not any(self._changes(variable) for variable, _ in atom.terms):
            return atom
        return at_most_zero(self.term(excess(atom)), atom.relation, atom.line)

    def term(self, whole: Linear) -> Term:
        products, values = self._products, self._values
        stale = reached(products.factors, whole[0], lambda x: x not in values and self._changes(x))
        for at in sorted(stale):
            factors = [self._put(factor) for factor in products.factors[at]]
            values[PRODUCT, at] = product(factors, products) if factors[1:] else products.absolute(*factors)
        return self._put(whole)

    def _changes(self, variable: Variable) -> bool:
        return any(x in self._values for x in self._products.unknowns(variable))

    def _put(self, whole: Linear) -> Term:
        return weighted_sum([(1, whole[1]), *((weight, self._values.get(x, x)) for x, weight in whole[0])])
