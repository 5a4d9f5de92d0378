"""What a property says of its inputs outright, before any model is at hand."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple, TypeAlias

from .formula import INPUT, And, Atom, Property, flattened

Row: TypeAlias = tuple[tuple[int, Fraction], ...]  # (position, coefficient), in order; the first is 1


class DeclaredInput(NamedTuple):
    shape: tuple[int, ...]
    values: tuple[Fraction, ...] | None  # flat, if the property fixes them all


def declared_inputs(property: Property, network: str) -> tuple[DeclaredInput, ...]:
    """One network's input tensors. Only VNN-LIB 2.0 declares any, and only one among several can be fixed."""
    own = [
        d for d in property.declarations if property.networks and (d.tensor, d.network) == (INPUT, network)
    ]
    fixed = (
        {row[0][0]: value for row, value in equalities(property).items() if len(row) == 1} if own[1:] else {}
    )
    spans = ([fixed[at] for at in range(d.start, d.stop) if at in fixed] for d in own)
    return tuple(
        DeclaredInput(d.shape, tuple(values) if len(values) == d.stop - d.start else None)
        for d, values in zip(own, spans, strict=True)
    )


def equalities(property: Property) -> dict[Row, Fraction]:
    """Each sum of inputs that always has one value, as stated by `=` or by two inequalities."""
    return {
        row: low for row, (low, high) in stated_ranges(property).items() if low is not None and low == high
    }


def stated_ranges(property: Property) -> dict[Row, list[Fraction | None]]:
    """The least and the most that the property's own top level allows each sum of inputs."""
    ranges: dict[Row, list[Fraction | None]] = {}
    for atom in flattened(property.formula, And):
        if not isinstance(atom, Atom) or any(tensor != INPUT for (tensor, _), _ in atom.terms):
            continue
        if terms := sorted((position, Fraction(weight)) for (_, position), weight in atom.terms if weight):
            unit = terms[0][1]
            ends = ranges.setdefault(
                tuple((position, weight / unit) for position, weight in terms), [None, None]
            )
            for side in (0, 1) if atom.relation == "=" else (int(unit > 0),):
                known, end = ends[side], Fraction(atom.bound) / unit
                ends[side] = end if known is None else (max, min)[side](known, end)
    return ranges
