"""Read Marabou's .txt properties: one linear constraint a line, such as `+y0 -2y1 <= 0`. All hold."""

from __future__ import annotations

import re
from decimal import Decimal

from ..base.errors import BadInput, Unsupported
from ..base.numbers import COMMON, UNSIGNED, quoted, read_number
from ..base.source import Source
from .formula import HIDDEN, INPUT, OUTPUT, And, Formula, Property, Variable, atoms
from .linear import Rational, Term, compare, rational, weighted_sum

_BOUND = re.compile(rf"x([0-9]{{1,9}}) ([<>]=) ({COMMON})")  # nearly every line of a large file
_COMMENT = re.compile(r"//|#")
_RELATION = re.compile(r"(<=|>=|==|=|<|>)")
_ADDEND = re.compile(rf"\s*+([-+]?)\s*+([-+]?{UNSIGNED})?+(?:\s*+\*?\s*+([a-zA-Z_][\w.]*+))?\s*+")
_NAME = re.compile(r"([xy])_?([0-9]{1,9})|h_([0-9]{1,9})_([0-9]{1,9})")


def read_marabou(source: Source, text: str) -> Property:
    constraints: list[Formula] = []
    for line, content in enumerate(text.split("\n"), 1):
        if match := _BOUND.fullmatch(content):
            constraints.append(compare((INPUT, int(match[1])), match[2], Decimal(match[3]), line))
        elif content := _COMMENT.split(content, maxsplit=1)[0].strip().rstrip(",; \t"):
            try:
                constraints.append(_constraint(content, line))
            except Unsupported as cause:
                raise BadInput(f"{source.place(line)}: {cause}") from None
    if not constraints:
        raise BadInput(f"{source.name}: the file holds no constraint; is it truncated?")
    formula = And(tuple(constraints))
    tensors = {tensor for atom in atoms(formula) for (tensor, _), _ in atom.terms} - {INPUT, OUTPUT}
    hidden = sorted(tensor.removeprefix(HIDDEN) for tensor in tensors)
    return Property(source.name, "Marabou", formula, hidden=tuple(hidden))


def _constraint(content: str, line: int) -> Formula:
    pieces = _RELATION.split(content.replace("≤", "<=").replace("≥", ">="))
    if len(pieces) != 3 or not pieces[0].strip() or not pieces[2].strip():
        raise Unsupported(f"{quoted(content)} is not one constraint, such as x0 >= 0.5 or +y0 -y1 <= 0")
    left, relation, right = pieces
    return compare(_sum(left), relation.replace("==", "="), _sum(right), line)


def _sum(side: str) -> Term:
    parts: list[tuple[Rational, Term]] = []
    position = 0
    while position < len(side):
        match = _ADDEND.match(side, position)
        assert match  # each of its pieces is optional
        sign, digits, name = match.groups()
        # Marabou adds up variables that only a space divides. Between numbers, it may group digits.
        joined = (
            sign or not parts or (name and side[position - 1].isspace() and isinstance(parts[-1][1], tuple))
        )
        if not (digits or name) or not joined or (not digits and "*" in match[0]):
            if "," in side:
                raise Unsupported(f"the comma in {quoted(side.strip())} is ambiguous; write a decimal point")
            raise Unsupported(f"{quoted(side.strip())} is not a sum such as +y0 -2y1, nor a number")
        factor = rational(read_number(digits)) if digits else 1
        parts.append((-factor if sign == "-" else factor, _variable(name) if name else 1))
        position = match.end()
    return weighted_sum(parts)


def _variable(name: str) -> Variable:
    if not (match := _NAME.fullmatch(name.lower())):
        raise Unsupported(
            f"{quoted(name)} is neither a finite number nor a variable: an input is written x0, "
            "an output y0, and a hidden neuron h_LAYER_NEURON"
        )
    letter, position, layer, neuron = match.groups()
    if letter:
        return (INPUT if letter == "x" else OUTPUT, int(position))
    return (f"{HIDDEN}h_{int(layer)}" if int(layer) else INPUT, int(neuron))
