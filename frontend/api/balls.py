"""A ball in the norm 1, 2 or infinity, as an exact formula."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..solver.base.errors import Unsupported
from ..solver.properties.formula import And, Atom, Formula, Number
from ..solver.properties.linear import Rational, Term, linear, rational, within_limit
from ..solver.properties.writing import written_abs, written_square


class Implied(Atom):
    """It follows from another part of its conjunction, so the conjunction's negation need not name it."""


def ball(offsets: Sequence[Term], radius: Number, norm: float) -> Formula:
    """The enclosing box comes first, since every input needs bounds of its own."""
    if norm not in (1, 2, math.inf):
        raise Unsupported(f"the norm is 1, 2 or math.inf, not {norm!r}")
    reach, sums = rational(radius), [linear(offset) for offset in offsets]
    side = Atom if norm == math.inf else Implied
    below = [side(tuple((x, -weight) for x, weight in terms), "<=", reach + at) for terms, at in sums]
    above = [side(terms, "<=", reach - at) for terms, at in sums]
    if norm == math.inf:
        return And((*below, *above))
    counts: dict[tuple[str, int], Rational] = {}
    for size in map(written_abs if norm == 1 else written_square, sums):
        counts[size] = counts.get(size, 0) + 1
    return And((*below, *above, Atom(tuple(counts.items()), "<=", within_limit(reach ** int(norm)))))
