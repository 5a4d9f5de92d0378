"""Write a formula as VNN-LIB 1.0, exactly, and in the plain style that other verifiers read."""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal

from ..base import limits
from ..base.errors import Unsupported
from .formula import And, Atom, Formula, Number, Variable, flattened, negative
from .linear import Term, linear

_UNNUMBERED = -1
_MIRRORED = {"<=": ">=", "<": ">", "=": "="}


def write_vnnlib(formula: Formula, sizes: Mapping[str, int]) -> str:
    """`sizes` gives the number of inputs, and of outputs, to declare."""
    declarations = [
        f"(declare-const {name}_{at} Real)" for name in sorted(sizes) for at in range(sizes[name])
    ]
    assertions = [f"(assert {_formula(part)})" for part in flattened(formula, And) or [formula]]
    heading = "; The assertions describe what must not happen: `unsat` means that it never does."
    return "\n".join([heading, *declarations, "", *assertions, ""])


def written_product(left: Term, right: Term) -> Variable:
    """A variable whose name is the product's own text."""
    factors = []
    for terms, constant in map(linear, (left, right)):
        addends = [_term(*term) for term in terms] + [_number(constant)] * bool(constant)
        factors.append(addends[0] if len(addends) == 1 else f"(+ {' '.join(addends)})")
    if sum(map(len, factors)) > limits.TEXT_BYTES.most // 64:
        raise Unsupported(limits.TEXT_BYTES.cause)
    return f"(* {' '.join(factors)})", _UNNUMBERED


def _formula(formula: Formula) -> str:
    """Chains of one connective are written flat, so a long `a | b | ...` does not nest."""
    words = []
    pending: list[Formula | str] = [formula]
    while pending:
        part = pending.pop()
        if isinstance(part, str | Atom):
            words.append(part if isinstance(part, str) else _atom(part))
            continue
        inner = flattened(part, type(part))
        if not inner:
            words.append("true" if isinstance(part, And) else "false")
        elif len(inner) == 1:
            pending.append(inner[0])
        else:
            words.append("(and" if isinstance(part, And) else "(or")
            pending += [")", *reversed(inner)]
    return " ".join(words).replace(" )", ")")


def _atom(atom: Atom) -> str:
    terms, relation, bound = atom.terms, str(atom.relation), atom.bound
    if terms and terms[0][1] < 0:
        terms = tuple((variable, negative(coefficient)) for variable, coefficient in terms)
        relation, bound = _MIRRORED[relation], negative(bound)
    if len(terms) == 2 and terms[1][1] == -1 and not bound:
        return f"({relation} {_term(*terms[0])} {_term(terms[1][0], 1)})"
    addends = [_term(*term) for term in terms] or ["0.0"]
    left = addends[0] if len(addends) == 1 else f"(+ {' '.join(addends)})"
    return f"({relation} {left} {_number(bound)})"


def _term(variable: Variable, coefficient: Number) -> str:
    name = variable[0] if variable[1] == _UNNUMBERED else f"{variable[0]}_{variable[1]}"
    return name if coefficient == 1 else f"(* {_number(coefficient)} {name})"


def _number(number: Number) -> str:
    numerator, denominator = number.as_integer_ratio()
    places = denominator.bit_length()  # enough for any denominator that divides a power of ten
    scaled, remainder = divmod(abs(numerator) * 10**places, denominator)
    if remainder:
        return f"(/ {_number(numerator)} {_number(denominator)})"
    digits = f"{Decimal(scaled):f}".rjust(places + 1, "0")
    return f"{'-' * (numerator < 0)}{digits[:-places]}.{digits[-places:].rstrip('0') or 0}"
