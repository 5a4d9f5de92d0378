"""What a property says of one network's inputs, for a reader that tailors the network to them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import field, replace
from fractions import Fraction
from typing import TypeAlias

from ..base.records import record
from .fixed import stated_ranges
from .formula import INPUT, And, Atom, Or, Property, atoms, flattened

OPTIONS = 32  # of a disjunction, that are looked at

Ends: TypeAlias = tuple[Fraction | None, Fraction | None]


class NeedsGuide(Exception):
    """The network cannot be read well without knowing the region."""


@record
class Guide:
    """Each is by position among the inputs."""

    hull: Mapping[int, Ends] = field(default_factory=dict)  # these hold wherever the property does
    typical: Mapping[int, Ends] = field(default_factory=dict)  # a box like the property's; only advice
    plain: frozenset[int] = frozenset()  # the property does nothing but bound these, once for all its cases
    inputs: int | None = None  # how many the property is about


def guide_of(property: Property, network: str) -> Guide:
    parts = flattened(property.formula, And)
    hull = _box(property)
    typical, plain = dict(hull), set(hull)
    for part in parts:
        if isinstance(part, Atom) and len(part.terms) == 1:
            continue
        options = part.parts if isinstance(part, Or) else ()
        whole = len(options) <= OPTIONS
        boxes = [
            _box(replace(property, formula=x)) for x in options[:: 1 + (len(options) - 1) // OPTIONS or 1]
        ]
        for at, count in Counter(at for box in boxes for at in box).items():
            if count == len(boxes):
                ends = [box[at] for box in boxes]
                around = _meet(hull.get(at, (None, None)), _around(ends))
                hull |= {at: around} if whole else {}
                typical[at] = ends[0] if all(low == high for low, high in ends) else around
        if plain:
            plain -= {at for atom in atoms(part) for (key, at), _ in atom.terms if key == INPUT}
    plain -= property.multiplied_inputs()
    own = [
        d for d in property.declarations if property.networks and (d.tensor, d.network) == (INPUT, network)
    ]
    declared = own or [d for d in property.declarations if d.tensor == INPUT]
    named = (at + 1 for atom in atoms(property.formula) for (key, at), _ in atom.terms if key == INPUT)
    first, stop = own[0].start if own else 0, declared[-1].stop if declared else max(named, default=0)
    hull, typical = (
        {at - first: x for at, x in box.items() if first <= at < stop} for box in (hull, typical)
    )
    return Guide(hull, typical, frozenset(at - first for at in plain if first <= at < stop), stop - first)


def _box(property: Property) -> dict[int, Ends]:
    return {row[0][0]: (low, high) for row, (low, high) in stated_ranges(property).items() if len(row) == 1}


def _around(ends: list[Ends]) -> Ends:
    lows, highs = ([pair[side] for pair in ends if pair[side] is not None] for side in (0, 1))
    return min(lows) if len(lows) == len(ends) else None, max(highs) if len(highs) == len(ends) else None  # type: ignore[type-var]


def _meet(one: Ends, other: Ends) -> Ends:
    lows, highs = ([end for end in ends if end is not None] for ends in zip(one, other, strict=True))
    return max(lows, default=None), min(highs, default=None)
