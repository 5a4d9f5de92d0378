"""A property as its file states it: the forbidden behaviour, in exact numbers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from itertools import chain
from typing import Literal, TypeAlias, TypeVar

from ..base.records import record, value_record

# Decimals are quick to read and compare exactly, but their arithmetic rounds: convert them before any.
Number: TypeAlias = Fraction | Decimal | int

INPUT = "X"
OUTPUT = "Y"
HIDDEN = "H:"
PRODUCT = "*"  # the tensor of a property's `products`
HELPER, ITE = "helper", "ite"  # of the variables that are gone once a property has been read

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
class StatedBall:
    """The norm of (input - centre) / axis is at most 1. The atom is exact, and the floats are rounded."""

    atom: Atom
    norm: Literal[1, 2]
    inputs: tuple[int, ...]  # positions in INPUT
    centres: tuple[float, ...]
    axes: tuple[float, ...]


@record
class Property:
    name: str  # of its file
    format: Literal["VNN-LIB 1.0", "VNN-LIB 2.0", "Marabou"]
    formula: Formula
    declarations: tuple[Declaration, ...] = ()  # of VNN-LIB 1.0, only the last input and the last output
    hidden: tuple[str, ...] = ()  # the hidden tensors that it names, without HIDDEN
    networks: tuple[str, ...] = ()  # the names that VNN-LIB 2.0 declares
    equal_to: tuple[tuple[str, str], ...] = ()  # (network, an earlier one that is the same model)
    # Each is two factors, or one that stands for its absolute value. They may hold earlier products.
    # One that nothing reads may be empty.
    products: tuple[tuple[Linear, ...], ...] = ()
    ball: StatedBall | None = None  # one of the formula's conjuncts, for solvers to bound over

    def multiplied_inputs(self) -> set[int]:
        return {at for pair in self.products for terms, _ in pair for (key, at), _ in terms if key == INPUT}

    def is_about_inputs(self, atom: Atom) -> bool:
        """Alone, also within its products."""
        if not self.products:
            return all(key == INPUT for (key, _), _ in atom.terms)
        held = (term for at in reached(self.products, atom.terms) for x in self.products[at] for term in x[0])
        return all(key in (INPUT, PRODUCT) for (key, _), _ in chain(atom.terms, held))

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
            return self._spell_product(self.products[position])
        if self.format == "Marabou":
            stem = tensor.removeprefix(HIDDEN) + "_" if tensor.startswith(HIDDEN) else tensor.lower()
            return f"{stem}{position}"
        for declared in self.declarations:
            if declared.tensor == tensor and declared.start <= position < declared.stop:
                return declared.name + _subscript(position - declared.start, declared.shape)
        return f"{tensor}_{position}"

    def _spell_product(self, factors: tuple[Linear, ...]) -> str:
        texts = []
        for terms, constant in factors:
            words = [_addend(w, "(...)" if x[0] == PRODUCT else self.spell(x)) for x, w in terms[:3]]
            words += ["+ ..."] if terms[3:] else [_addend(constant, "")] if constant else []
            texts.append(" ".join(words).removeprefix("+ "))
        if len(texts) == 1:
            return f"|{texts[0]}|"
        first, second = (f"({text})" if " " in text else text for text in texts)
        return f"{first}^2" if factors[0] == factors[1] else f"{first} {second}"


def _addend(weight: Fraction | int, name: str) -> str:
    size = "" if abs(weight) == 1 and name else f"{Decimal(abs(weight.numerator)) / weight.denominator:.6g}"
    return " ".join(filter(None, ["-" if weight < 0 else "+", size, name]))


def reached(
    products: Sequence[tuple[Linear, ...]],
    terms: Iterable[tuple[Variable, Number]],
    through: Callable[[Variable], bool] = lambda _: True,
) -> set[int]:
    """The products that these terms hold, also within each other."""
    found, pending = set(), list(terms)
    for variable, _ in pending:
        if variable[0] == PRODUCT and variable[1] not in found and through(variable):
            found.add(variable[1])
            pending += [term for own, _ in products[variable[1]] for term in own]
    return found


def negative(number: Number) -> Number:
    return number.copy_negate() if isinstance(number, Decimal) else -number


def atoms(formula: Formula) -> Iterator[Atom]:
    """In the order of the file. Here and below, a part that stands in many places is visited once."""
    pending, seen = [formula], set()
    while pending:
        part = pending.pop()
        if isinstance(part, Atom):
            yield part
        elif id(part) not in seen:
            seen.add(id(part))
            pending.extend(reversed(part.parts))


def flattened(formula: Formula, kind: type[And | Or]) -> list[Formula]:
    """The operands of a formula as one long And, or one long Or, however it was bracketed."""
    parts, pending, seen = [], [formula], set()
    while pending:
        part = pending.pop()
        if isinstance(part, Atom) or not (isinstance(part, kind) or len(part.parts) == 1):
            parts.append(part)
        elif id(part) not in seen:
            seen.add(id(part))
            pending.extend(reversed(part.parts))
    return parts


def fold(
    formula: Formula, atom: Callable[[Atom], T], every: Callable[[list[T]], T], some: Callable[[list[T]], T]
) -> T:
    """Work from the atoms up, with `every` for each And and `some` for each Or. It does not recurse."""
    results: list[T] = []
    known: dict[int, T] = {}
    pending = [(formula, False)]
    while pending:
        part, parts_done = pending.pop()
        if isinstance(part, Atom):
            results.append(atom(part))
        elif parts_done:
            first = len(results) - len(part.parts)
            known[id(part)] = (every if isinstance(part, And) else some)(results[first:])
            results[first:] = [known[id(part)]]
        elif id(part) in known:
            results.append(known[id(part)])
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
