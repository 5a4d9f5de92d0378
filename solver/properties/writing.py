"""Write a formula as VNN-LIB 1.0, exactly, and in the plain style that other verifiers read."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Self

from ..base import limits
from ..base.errors import Unsupported
from .formula import And, Atom, Formula, Linear, Number, Variable, flattened, negative
from .linear import Term, linear

HEADING = "; The assertions describe what must not happen: `unsat` means that it never does."
UNNUMBERED = -1  # the position of a variable whose name is all its text

_MIRRORED = {"<=": ">=", "<": ">", "=": "="}


class Compound(str):
    """The text of a product or an absolute value, which serves as the name of a variable."""

    operator: str
    operands: tuple[Linear, ...]

    def __new__(cls, text: str, operator: str = "", *operands: Linear) -> Self:
        if len(text) > limits.TEXT_BYTES.most // 64:
            raise Unsupported(limits.TEXT_BYTES.cause)
        self = super().__new__(cls, text)
        self.operator, self.operands = operator, operands
        return self


def write_vnnlib(formula: Formula, sizes: Mapping[str, int]) -> str:
    """`sizes` gives the number of inputs, and of outputs, to declare."""
    declarations = [
        f"(declare-const {name}_{at} Real)" for name in sorted(sizes) for at in range(sizes[name])
    ]
    assertions = [
        f"(assert {formula_text(part, atom_text)})" for part in flattened(formula, And) or [formula]
    ]
    return "\n".join([HEADING, *declarations, "", *assertions, ""])


def written_product(left: Term, right: Term) -> Variable:
    return product_of(linear(left), linear(right))


def product_of(a: Linear, b: Linear) -> Variable:
    return Compound(f"(* {sum_text(a)} {sum_text(b)})", "*", a, b), UNNUMBERED


def written_square(operand: Linear) -> Variable:
    text = _difference_text(operand)
    return Compound(f"(* {text} {text})", "*", operand, operand), UNNUMBERED


def written_abs(operand: Linear) -> Variable:
    return Compound(f"(abs {_difference_text(operand)})", "abs", operand), UNNUMBERED


def sum_text(operand: Linear) -> str:
    terms, constant = operand
    addends = [_term(*term) for term in terms] + [_number(constant)] * bool(constant or not terms)
    return addends[0] if len(addends) == 1 else f"(+ {' '.join(addends)})"


def _difference_text(operand: Linear) -> str:
    terms, constant = operand
    return f"(- {sum_text((terms, 0))} {_number(-constant)})" if constant else sum_text(operand)


def formula_text(
    formula: Formula, atom: Callable[[Atom], str], truth: Sequence[str] = ("false", "true")
) -> str:
    """Chains of one connective are written flat, so a long `a | b | ...` does not nest."""
    words = []
    pending: list[Formula | str] = [formula]
    while pending:
        part = pending.pop()
        if isinstance(part, str | Atom):
            words.append(part if isinstance(part, str) else atom(part))
            continue
        inner = flattened(part, type(part))
        if not inner:
            words.append(truth[isinstance(part, And)])
        elif len(inner) == 1:
            pending.append(inner[0])
        else:
            words.append("(and" if isinstance(part, And) else "(or")
            pending += [")", *reversed(inner)]
    return " ".join(words).replace(" )", ")")


def atom_text(atom: Atom) -> str:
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
    name = variable[0] if variable[1] == UNNUMBERED else f"{variable[0]}_{variable[1]}"
    return name if coefficient == 1 else f"(* {_number(coefficient)} {name})"


def _number(number: Number) -> str:
    if isinstance(number, Decimal) and number:  # the usual case, and the same text
        whole, _, part = f"{number:f}".partition(".")
        return f"{whole}.{part.rstrip('0') or 0}"
    numerator, denominator = number.as_integer_ratio()
    places = denominator.bit_length()  # enough for any denominator that divides a power of ten
    scaled, remainder = divmod(abs(numerator) * 10**places, denominator)
    if remainder:
        return f"(/ {_number(numerator)} {_number(denominator)})"
    digits = f"{Decimal(scaled):f}".rjust(places + 1, "0")
    return f"{'-' * (numerator < 0)}{digits[:-places]}.{digits[-places:].rstrip('0') or 0}"
