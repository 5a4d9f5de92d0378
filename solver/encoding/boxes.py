"""Round exact bounds on inputs: outwards for proofs, and inwards for witnesses."""

from __future__ import annotations

import math
import sys
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from itertools import chain

import numpy as np

from ..base.arrays import Floats
from ..base.errors import BadInput
from ..base.floats import INDEX, INTEGER, Types, largest, rounded
from ..base.records import record
from ..properties.formula import INPUT
from .clauses import Bound, Bounds, Clause, Form, Forms, contradict, implied_bounds
from .polytopes import Facet, enclosed


@record
class Box:
    """Each array is (2 * inputs,) and indexed by key: at n it bounds input n, and at ~n its negation."""

    outer: Floats  # the least float64 that is not below the exact bound
    inner: Floats  # the greatest float64 that meets it
    nearest: Floats

    @property
    def lower(self) -> Floats:
        return _sides(self.outer)[0]

    @property
    def upper(self) -> Floats:
        return _sides(self.outer)[1]

    def tightened(self, bounds: Bounds) -> Box:
        if not bounds:
            return self
        keys = np.fromiter(bounds, np.intp)
        floats = np.fromiter(chain.from_iterable(map(_round, bounds.values())), float).reshape(-1, 3)
        arrays = np.stack([self.outer, self.inner, self.nearest])
        arrays[:, keys] = np.minimum(arrays[:, keys], floats.T)
        return Box(*arrays)

    def searched(self, types: Types) -> tuple[Floats, Floats]:
        """What a proof must cover, where only whole numbers count for some inputs."""
        both = np.r_[types, types[::-1]]
        whole = (both >= INTEGER) & (np.abs(self.outer) < 2**52)
        wholly = np.where(
            both == INDEX, np.trunc(np.where(self.outer > 0, self.inner, self.outer)), np.floor(self.inner)
        )
        return _sides(np.where(whole, wholly, self.outer))

    def witness_limits(self, types: Types) -> tuple[Floats, Floats]:
        """The innermost numbers of each input's type. Where there are none, both are the nearest one."""
        lower, upper = _sides(rounded(self.inner, np.r_[types, types[::-1]], down=True))
        if (none := lower > upper).any():
            low, high = _sides(self.nearest)
            middle = np.clip(low + (high / 2 - low / 2), -largest(types), largest(types))
            lower[none] = upper[none] = rounded(middle, types)[none]
        return lower, upper


def boxes(common: Bounds, cases: list[Clause], forms: Forms) -> Iterator[tuple[Box, list[Clause]]]:
    """Each distinct box that is not empty, with what the cases over it say besides."""
    stated: dict[frozenset[tuple[int, Bound]], list[Clause]] = defaultdict(list)
    for case in cases:
        own = {k: b for k, b in implied_bounds(case, forms).items() if k not in common or b < common[k]}
        opposites = ((bound, own.get(~key) or common.get(~key)) for key, bound in own.items())
        if not any(opposite and contradict(bound, opposite) for bound, opposite in opposites):
            rest = {key: bound for key, bound in case.bounds.items() if not forms.is_input(key)}
            stated[frozenset(own.items())].append(Clause(rest, case.choices))
    base = Box(*np.full((3, 2 * forms.inputs), np.inf)).tightened(common)
    for bounds, within in stated.items():
        yield from _under_linear_constraints(base.tightened(dict(bounds)), within, forms)


def _under_linear_constraints(
    box: Box, cases: list[Clause], forms: Forms
) -> Iterator[tuple[Box, list[Clause]]]:
    """Constraints on several inputs may close a box's open sides, or show that a case is empty."""
    closed = bool(np.isfinite(box.outer).all())
    groups: dict[frozenset[tuple[int, Bound]], tuple[Box, list[Clause]]] = {}
    derived: dict[frozenset[tuple[int, Bound]], Bounds] = {}  # cases often differ only in their outputs
    for case in cases:
        stated = ((forms.form(key), bound) for key, bound in case.bounds.items())
        linear = [(form, bound) for form, bound in stated if form[-1][0] < forms.inputs]
        sides: Bounds = {}
        if not closed:
            facets = frozenset(x for x in case.bounds.items() if forms.is_facet(x[0]))
            if facets not in derived:
                derived[facets] = _open_sides(
                    box, linear, [(forms.form(k), b) for k, b in sorted(facets)], forms
                )
            sides = derived[facets]
        if (name := frozenset(sides.items())) not in groups:
            groups[name] = (box.tightened(sides), [])
        whole, within = groups[name]
        if not any(_excludes(whole.outer, form, bound) for form, bound in linear):
            within.append(case)
    for whole, within in groups.values():
        if within and (whole.lower <= whole.upper).all():
            _check_closed(whole.outer, forms)
            yield whole, within


def _open_sides(box: Box, linear: list[Facet], facets: list[Facet], forms: Forms) -> Bounds:
    """Exactly, as far as one constraint at a time will go, and then by linear programs."""
    sides = _propagate(box, linear)
    box = box.tightened(sides)
    empty = (box.lower > box.upper).any() or any(_excludes(box.outer, *facet) for facet in linear)
    if empty or np.isfinite(box.outer).all():
        return sides
    outer = enclosed(box.outer, facets, forms)
    _check_closed(outer, forms)
    return sides | {at: (Fraction(outer[at]), True) for at in np.flatnonzero(np.isinf(box.outer)).tolist()}


def _propagate(box: Box, constraints: list[Facet]) -> Bounds:
    """Bounds for open sides. A constraint bounds one term from above once all others are bounded below."""
    outer = box.outer.copy()
    derived: Bounds = {}
    waiting = defaultdict(list)  # the constraints that each open side would help
    missing = []
    for number, (form, _) in enumerate(constraints):
        needed = [~_side(*term) for term in form if math.isinf(outer[~_side(*term)])]
        missing.append(len(needed))
        for key in needed:
            waiting[key].append(number)
    ready = [number for number, count in enumerate(missing) if count <= 1]
    while ready:
        form, (most, _) = constraints[ready.pop()]
        known, unknown = _least(outer, form)
        room = Fraction(most) - sum(known.values())
        for neuron, coefficient in unknown or form:
            key = _side(neuron, coefficient)
            bound = ((room + known.get(neuron, 0)) / abs(coefficient), True)
            if math.isinf(outer[key]) and math.isfinite(limit := _round(bound)[0]):
                derived[key], outer[key] = bound, limit
                for number in waiting[key]:
                    missing[number] -= 1
                    if missing[number] <= 1:
                        ready.append(number)
    return derived


def _side(neuron: int, coefficient: int) -> int:
    """The key whose bound limits this term from above."""
    return neuron if coefficient > 0 else ~neuron


def _least(outer: Floats, form: Form) -> tuple[dict[int, Fraction], Form]:
    """The least value in the box of each term that has one, by neuron, and the other terms."""
    known, unknown = {}, []
    for neuron, coefficient in form:
        if math.isinf(limit := outer[~_side(neuron, coefficient)]):
            unknown.append((neuron, coefficient))
        else:
            known[neuron] = Fraction(limit) * -abs(coefficient)
    return known, tuple(unknown)


def _excludes(outer: Floats, form: Form, bound: Bound) -> bool:
    known, unknown = _least(outer, form)
    return not unknown and contradict(bound, (-sum(known.values()), True))


def _check_closed(outer: Floats, forms: Forms) -> None:
    below, above = np.isinf(_sides(outer))
    unbounded = np.flatnonzero(below | above)
    if not len(unbounded):
        return
    first = unbounded[0]
    name = forms.property.spell((INPUT, int(np.argmax(forms.model.tensors[INPUT] == first))))
    lacks = "bounds" if below[first] and above[first] else "lower bound" if below[first] else "upper bound"
    others = f" (of the network's {forms.inputs:,} inputs, {len(unbounded):,} lack one)" * (
        len(unbounded) > 1
    )
    raise BadInput(
        f"{forms.property.name}: the input {name} has no finite {lacks}{others}; "
        "every input needs a lower and an upper bound"
    )


def _round(bound: Bound) -> tuple[float, float, float]:
    """The outer, the inner and the nearest float64."""
    numerator, denominator = bound[0].as_integer_ratio()
    try:
        nearest = numerator / denominator
    except OverflowError:
        most = sys.float_info.max
        return (math.inf, most, most) if numerator > 0 else (-most, -math.inf, -most)
    above, below = nearest.as_integer_ratio()
    excess = above * denominator - numerator * below
    if excess < 0:
        return math.nextafter(nearest, math.inf), nearest, nearest
    return nearest, (nearest if excess == 0 and bound[1] else math.nextafter(nearest, -math.inf)), nearest


def _sides(by_key: Floats) -> tuple[Floats, Floats]:
    """(lower, upper). Adding to zero clears the sign of a zero, so that equal boxes have equal bytes."""
    inputs = len(by_key) // 2
    return 0.0 - by_key[inputs:][::-1], 0.0 + by_key[:inputs]
