"""A property as its file states it: the forbidden behaviour, in exact numbers."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Literal, TypeAlias

Number: TypeAlias = Fraction | Decimal | int

INPUT = "X"
OUTPUT = "Y"

# A tensor and a flat, row-major position in it. The tensor is INPUT (all inputs, one after another), OUTPUT
# (likewise), or the name of a hidden tensor behind "H:".
Variable: TypeAlias = tuple[str, int]


@dataclass(frozen=True)
class Atom:
    """sum(coefficient * variable) `relation` bound."""

    terms: tuple[tuple[Variable, Number], ...]
    relation: Literal["<=", "<", "="]
    bound: Number


@dataclass(frozen=True)
class And:
    parts: tuple[Formula, ...]


@dataclass(frozen=True)
class Or:
    parts: tuple[Formula, ...]


Formula: TypeAlias = Atom | And | Or
