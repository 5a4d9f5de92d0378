"""How far a stopped search is from an answer, in the property's own units.

An input's *margin* is by how much it misses the property: the least, over the cases that apply to it, of the
case's largest excess in a comparison on outputs. The property holds if every margin is above zero.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..base.arrays import Floats
from ..base.floats import is_ordinary
from ..properties.formula import INPUT, Atom, atoms
from ..search.outcome import Part
from ..search.region import Region

if TYPE_CHECKING:
    from ..encoding.clauses import Forms
    from ..queries.parsing import ParsedQuery

MOST_CHECKS = 4096  # in all regions together; past that, working out their units would take noticeable time
UPWARDS = 1 + 2.0**-40  # for the rounding of a unit, and of a product with it

_Shape: TypeAlias = tuple[tuple[int, float], ...]  # a sum of neurons, whose largest weight has size 1


def units_of(parsed: ParsedQuery) -> list[list[float] | None]:
    """For each check of each region, what a step of 1 in it is in its comparison as the property writes it.

    It is zero for a check on inputs alone, and for one that stands for several comparisons.
    """
    from ..encoding.clauses import Forms  # a worker does without

    if sum(len(region.checks) for region in parsed.regions) > MOST_CHECKS:
        return [None] * len(parsed.regions)
    forms, sizes = Forms(parsed.model, parsed.property), dict[_Shape, float]()
    stated = {
        (x.terms, x.relation): x
        for x in atoms(parsed.property.formula)
        if len(x.terms) != 1 or x.terms[0][0][0] != INPUT
    }
    for atom in stated.values():
        if not parsed.property.is_about_inputs(atom):
            for shape, size in _shapes(atom, forms):
                sizes[shape] = max(size, sizes.get(shape, 0.0))  # the safe side for a floor and for a miss
    return [_units(region, sizes) for region in parsed.regions]


def margins(
    parts: Sequence[Part], region: Region, units: Sequence[float], known: Mapping[str, float], seconds: float
) -> list[dict[str, float]]:
    """What each part's thunk is to say, after a solve that began with `known` and took `seconds`."""
    seen = [x.standing.nearest for x in parts if x.standing and x.standing.nearest is not None]
    miss = min([known.get("miss", math.inf), *(miss_of(checks, region, units) for checks in seen)])
    floor = known.get("floor", -math.inf)
    return [
        {
            "floor": max(floor, _floor(x.standing.floors, region, units)) if x.standing else floor,
            "miss": miss,
            "spent": seconds,
            "branching": x.standing.branching if x.standing else True,
        }
        for x in parts
    ]


def _floor(floors: Floats, region: Region, units: Sequence[float]) -> float:
    """A bound below the margins in some cells, if those are not above zero. `floors` is (cells, checks)."""
    floors, scale = floors[:, : len(units)], UPWARDS * np.array(units)
    own = np.where(floors > 0, np.inf, np.where(scale > 0, floors, -np.inf) * np.where(scale > 0, scale, 1))
    return min(_least_case(own, region), 0.0)


def miss_of(checks: Floats, region: Region, units: Sequence[float]) -> float:
    """The least margin of some points, or infinity if none has one. `checks` is (points, checks)."""
    checks, scale = checks[:, : len(units)], np.array(units)
    own = np.where(
        scale > 0, checks * scale, np.where(checks <= np.maximum(region.allowance, 0), -np.inf, np.inf)
    )
    miss = _least_case(np.where(np.isnan(own), np.inf, own), region)
    return miss if miss > 0 else math.inf


def _least_case(values: Floats, region: Region) -> float:
    starts = np.cumsum([0, *map(len, region.disjuncts[:-1])])
    members = values[:, list(chain.from_iterable(region.disjuncts))]
    return float(np.maximum.reduceat(members, starts, axis=1).min(initial=np.inf))


def _shapes(atom: Atom, forms: Forms) -> list[tuple[_Shape, float]]:
    """Its left side over neurons, with its largest weight; and for an equality, the negative too."""
    key, per_unit = forms.restate(replace(atom, bound=1))
    if key is None:
        return []
    form, step = forms.form(key), Fraction(per_unit) - Fraction(forms.restate(replace(atom, bound=0))[1])
    largest = max(abs(weight) for _, weight in form)
    if not is_ordinary(size := largest / step):
        return []
    signs = (1, -1) if atom.relation == "=" else (1,)
    return [(tuple((n, sign * weight / largest) for n, weight in form), float(size)) for sign in signs]


def _units(region: Region, sizes: dict[_Shape, float]) -> list[float]:
    checks = region.layers[-1]
    rows: list[list[tuple[int, float]]] = [[] for _ in checks.bias]
    for entries in checks.entries():
        for row, neuron, weight in zip(*(x.tolist() for x in entries), strict=True):
            rows[row - checks.start].append((neuron, weight))
    largest = [max((abs(weight) for _, weight in row), default=1.0) for row in rows]
    return [
        sizes.get(tuple((neuron, weight / most) for neuron, weight in sorted(row)), 0.0) / most
        for row, most in zip(rows, largest, strict=True)
    ]
