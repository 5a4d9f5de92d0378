"""A property as its file states it: the forbidden behaviour, in exact numbers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import Literal, TypeAlias, TypeVar

from ..base.records import record, value_record

# Decimals are quick to read and compare exactly, but their arithmetic rounds: convert them before any.
Number: TypeAlias = Fraction | Decimal | int

INPUT = "X"
OUTPUT = "Y"
HIDDEN = "H:"
PRODUCT = "*"  # the tensor of a property's `products`

# A tensor and a flat, row-major position in it. The tensor is INPUT (all inputs, one after another), OUTPUT
# (likewise), or the name of a hidden tensor behind HIDDEN.
Variable: TypeAlias = tuple[str, int]

Linear: TypeAlias = tuple[
    tuple[tuple[Variable, Fraction | int], ...], Fraction | int
]  # terms, and a constant

T = TypeVar("T")


@dataclass(slots=True, unsafe_hash=True)  # never changed, but a frozen one takes three times as long to make
class Atom:
    """sum(coefficient * variable) `relation` bound. No variable comes twice."""

    terms: tuple[tuple[Variable, Number], ...]
    relation: Literal["<=", "<", "="]
    bound: Number
    line: int = field(default=0, compare=False)


@value_record
class And:
    parts: tuple[Formula, ...]


@value_record
class Or:
    parts: tuple[Formula, ...]


Formula: TypeAlias = Atom | And | Or


@value_record
class Declaration:
    """A tensor that a property declares. It is the part of `tensor` that begins at position `start`."""

    name: str
    line: int
    tensor: str
    start: int
    shape: tuple[int, ...]
    element_type: str = "real"
    network: str = ""

    @property
    def stop(self) -> int:
        return self.start + math.prod(self.shape)


@record
class Property:
    name: str  # of its file
    format: Literal["VNN-LIB 1.0", "VNN-LIB 2.0", "Marabou"]
    formula: Formula
    declarations: tuple[Declaration, ...] = ()  # of VNN-LIB 1.0, only the last input and the last output
    hidden: tuple[str, ...] = ()  # the hidden tensors that it names, without HIDDEN
    networks: tuple[str, ...] = ()  # the names that VNN-LIB 2.0 declares
    equal_to: tuple[tuple[str, str], ...] = ()  # (network, an earlier one that is the same model)
    products: tuple[tuple[Linear, Linear], ...] = ()  # each may hold earlier ones

    def multiplied_inputs(self) -> set[int]:
        return {at for pair in self.products for terms, _ in pair for (key, at), _ in terms if key == INPUT}

    def place(self, line: int) -> str:
        return f"{self.name}, line {line}"

    def hidden_of(self, network: str) -> frozenset[str]:
        """One network's hidden tensors, as its own model names them. Several are told apart by "H:i:"."""
        own = f"{self.networks.index(network)}:" if len(self.networks) > 1 else ""
        return frozenset(HIDDEN + name.removeprefix(own) for name in self.hidden if name.startswith(own))

    def spell(self, variable: Variable) -> str:
        """A variable as the file would write it."""
        tensor, position = variable
        if tensor == PRODUCT:
            factors = (
                " + ".join(self.spell(x) for x, _ in terms[:2]) for terms, _ in self.products[position]
            )
            return f"(the product of {' and '.join(factors)})" if position < 8 else "(a product)"
        if self.format == "Marabou":
            stem = tensor.removeprefix(HIDDEN) + "_" if tensor.startswith(HIDDEN) else tensor.lower()
            return f"{stem}{position}"
        for declared in self.declarations:
            if declared.tensor == tensor and declared.start <= position < declared.stop:
                return declared.name + _subscript(position - declared.start, declared.shape)
        return f"{tensor}_{position}"


def negative(number: Number) -> Number:
    return number.copy_negate() if isinstance(number, Decimal) else -number


def atoms(formula: Formula) -> Iterator[Atom]:
    """In the order of the file."""
    pending = [formula]
    while pending:
        part = pending.pop()
        if isinstance(part, Atom):
            yield part
        else:
            pending.extend(reversed(part.parts))


def flattened(formula: Formula, kind: type[And | Or]) -> list[Formula]:
    """The operands of a formula as one long And, or one long Or, however it was bracketed."""
    parts, pending = [], [formula]
    while pending:
        part = pending.pop()
        if not isinstance(part, Atom) and (isinstance(part, kind) or len(part.parts) == 1):
            pending.extend(reversed(part.parts))
        else:
            parts.append(part)
    return parts


def fold(
    formula: Formula, atom: Callable[[Atom], T], every: Callable[[list[T]], T], some: Callable[[list[T]], T]
) -> T:
    """Work from the atoms up, with `every` for each And and `some` for each Or. It does not recurse."""
    results: list[T] = []
    pending = [(formula, False)]
    while pending:
        part, parts_done = pending.pop()
        if isinstance(part, Atom):
            results.append(atom(part))
        elif parts_done:
            first = len(results) - len(part.parts)
            results[first:] = [(every if isinstance(part, And) else some)(results[first:])]
        else:
            pending.append((part, True))
            pending.extend((inner, False) for inner in reversed(part.parts))
    return results[0]


def _subscript(position: int, shape: tuple[int, ...]) -> str:
    indices = []
    for size in reversed(shape):
        position, index = divmod(position, size)
        indices.append(str(index))
    return f"[{','.join(reversed(indices))}]" if shape else ""
