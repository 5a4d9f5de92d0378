"""A network with a family of properties, one for each threshold, and their text in VNN-LIB.

A higher threshold forbids more. So a case has one *optimum*: above it the answer is sat, below it unsat.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

import numpy as np

from .networks import Array, Net

Kind = Literal["moving", "fixed", "equal"]
# How the moving atoms compare. `mixed` leaves it to each atom, and the others make every fixed atom weak.
Relation = Literal["mixed", "weak", "strict", "equal"]
# Each means left <= right, or nearly so: only a threshold that touches can tell them apart.
SPELLINGS = ("(<= {0} {1})", "(>= {1} {0})", "(< {0} {1})", "(not (> {0} {1}))")
STRICT = 2


@dataclass(frozen=True)
class Atom:
    """The sum is at most `bound` plus the threshold, or at most `bound`, or equal to it."""

    terms: tuple[tuple[int, int, float], ...]  # (tensor, flat position, coefficient)
    bound: float
    kind: Kind = "moving"
    spelling: int = 0
    factor: tuple[int, int] | None = None  # a variable that multiplies the first term
    norm: int = 0  # if 1 or 2, it is a ball: each term is its coefficient times |input - centre| ** norm
    centre: tuple[float, ...] = ()

    def excess(self, tensors: Sequence[Array]) -> Array:
        """At each point, by how much the sum is above `bound`."""

        def values(tensor: int, position: int) -> Array:
            return tensors[tensor].reshape(len(tensors[tensor]), -1)[:, position].astype(float)

        terms = [c * values(t, i) for t, i, c in self.terms]
        if self.norm:
            terms = [
                c * abs(values(t, i) - at) ** self.norm
                for (t, i, c), at in zip(self.terms, self.centre, strict=True)
            ]
        if self.factor:
            terms[0] *= values(*self.factor)
        return np.sum(terms, axis=0) - self.bound


Clauses = tuple[tuple[tuple[Atom, ...], ...], ...]  # an `and` of `or`s of `and`s


@dataclass(frozen=True, eq=False)
class Case:
    net: Net
    lower: Array
    upper: Array
    clauses: Clauses

    def atoms(self) -> Iterator[Atom]:
        return (atom for clause in self.clauses for option in clause for atom in option)

    @property
    def ball(self) -> Atom | None:
        """It has one at most."""
        return next((atom for atom in self.atoms() if atom.norm), None)

    @property
    def region(self) -> Clauses:
        """What its fixed atoms require by themselves."""
        fixed = (tuple(tuple(a for a in option if a.kind != "moving") for option in c) for c in self.clauses)
        return tuple(filter(all, fixed))

    @property
    def sampled(self) -> bool:
        """Whether the oracle can do no more than sample it."""
        return self.net.sampled or any(atom.factor for atom in self.atoms())

    def samples(self, count: int = 64) -> Array:
        return self.nearest(
            np.random.default_rng(0).uniform(self.lower, self.upper, (count, len(self.lower)))
        )

    def nearest(self, points: Array) -> Array:
        """In the box, and whole where an input is an integer."""
        whole = np.clip(np.rint(points), np.ceil(self.lower), np.floor(self.upper))
        return np.where(
            np.array(self.net.input_types) == "int64", whole, np.clip(points, self.lower, self.upper)
        )

    def level(self, points: Array, tolerance: float = 0.0) -> Array:
        """At each point, the least threshold at which the property is met."""
        return self.level_of(self.net.run(points), tolerance)

    def level_of(self, tensors: Sequence[Array], tolerance: float = 0.0) -> Array:
        def needed(atom: Atom) -> Array:
            excess = atom.excess(tensors)
            if atom.kind == "moving":
                return np.where(np.isfinite(excess), excess, np.inf)
            return np.where((abs(excess) if atom.kind == "equal" else excess) <= tolerance, -np.inf, np.inf)

        options = [[np.max([needed(a) for a in option], axis=0) for option in c] for c in self.clauses]
        return np.max([np.min(levels, axis=0) for levels in options], axis=0)

    def to_vnnlib(self, threshold: float, relation: Relation = "mixed") -> str:
        """In version 1.0, unless it names a hidden neuron, which needs 2.0."""
        shapes, last = self.net.shapes(), len(self.net.steps)
        hidden = sorted({tensor for atom in self.atoms() for tensor, _, _ in atom.terms} - {0, last})
        letters = {0: "X", **{tensor: f"H{tensor}" for tensor in hidden}, last: "Y"}

        def name(tensor: int, position: int) -> str:
            if not hidden:
                return f"{letters[tensor]}_{position}"
            return f"{letters[tensor]}[{','.join(map(str, np.unravel_index(position, shapes[tensor])))}]"

        def spell(atom: Atom) -> str:
            parts = [name(t, i) for t, i, _ in atom.terms]
            if atom.norm:
                offsets = (f"(- {x} {_number(at)})" for x, at in zip(parts, atom.centre, strict=True))
                parts = [f"(abs {x})" if atom.norm == 1 else f"(* {x} {x})" for x in offsets]
            terms = [
                x if c == 1 else f"(* {_number(c)} {x})" for x, (*_, c) in zip(parts, atom.terms, strict=True)
            ]
            if atom.factor:
                terms[0] = f"(* {terms[0]} {name(*atom.factor)})"
            moving = atom.kind == "moving"
            right = _number(atom.bound + threshold * moving)
            if atom.kind == "equal" or (moving and relation == "equal"):
                return f"({'==' if hidden else '='} {_join('+', terms)} {right})"
            spelling = atom.spelling % (STRICT if relation != "mixed" else 3 if hidden else 4)
            if moving and relation == "strict":
                spelling = STRICT
            return SPELLINGS[spelling].format(_join("+", terms), right)

        if hidden:
            lines = ["(vnnlib-version <2.0>)", f"(declare-network N (declare-input X real {list(shapes[0])})"]
            lines += [f'(declare-hidden H{t} real {list(shapes[t])} "t{t}")' for t in hidden]
            lines += [f"(declare-output Y real {list(shapes[last])}))"]
        else:
            lines = [f"(declare-const {name(t, i)} Real)" for t in letters for i in range(np.prod(shapes[t]))]
        for position, (low, high) in enumerate(zip(self.lower, self.upper, strict=True)):
            lines += [
                f"(assert ({r} {name(0, position)} {_number(x)}))" for r, x in [(">=", low), ("<=", high)]
            ]
        for clause in self.clauses:
            lines.append(
                f"(assert {_join('or', [_join('and', list(map(spell, option))) for option in clause])})"
            )
        return "\n".join(lines) + "\n"


def _join(operator: str, parts: Sequence[str]) -> str:
    return parts[0] if len(parts) == 1 else f"({operator} {' '.join(parts)})"


def _number(x: float) -> str:
    text = f"{Decimal(repr(float(x))):f}"
    return text if "." in text else f"{text}.0"
