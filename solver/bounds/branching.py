"""Which neuron to split in each cell.

A bound that leans on a neuron's chord loses up to the chord's gap, which a split wins back (Bunel et al.,
2020). That estimate names a few candidates, and a short ascent on both halves of each picks among them, as
in filtered smart branching (De Palma et al., 2021).
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats, Indices
from ..kernel.dual import Ascent
from ..search.polarity import most_balanced
from .cells import Cells, halves, try_to_close
from .relaxation import Relaxation

CANDIDATES = 4
LOOK_AHEAD = Ascent(3, 0.15, 0.8)


def by_estimate(gaps: Floats, weights: Floats, lam: Floats) -> Indices:
    """(cells, up to CANDIDATES): the slots with the best estimates. Each cell needs a gap."""
    # Where nothing leans on a chord, any unstable neuron is better than none.
    gain = np.where(gaps > 0, np.nan_to_num(weights + 1e-3 * np.abs(lam) + 1e-20) * gaps, -1.0)
    best = gain.argmax(axis=1)[:, None]
    if gain.shape[1] <= CANDIDATES:
        return best
    top = np.argpartition(gain, -CANDIDATES, axis=1)[:, -CANDIDATES:]
    return np.where(np.take_along_axis(gaps, top, axis=1) > 0, top, best)


def by_polarity(cells: Cells, gaps: Floats, per_cent: float) -> Indices:
    """(cells, 1): the paper's choice."""
    rows = zip(gaps, cells.lower, cells.upper, strict=True)
    return np.array(
        [[most_balanced(np.flatnonzero(gap), lower, upper, per_cent)] for gap, lower, upper in rows]
    )


def best_halves(
    relaxation: Relaxation, cells: Cells, bound: Floats, lam: Floats, slots: Indices
) -> tuple[Cells, Indices, Floats]:
    """Each cell's halves along its best candidate; that slot; and a bound for each half."""
    each, count = np.arange(len(cells)), slots.shape[1]
    children = halves(relaxation, cells, each.repeat(count), slots.ravel(), lam)
    if count == 1:
        return children, slots[:, 0], bound.repeat(2)
    reached = try_to_close(relaxation, children, LOOK_AHEAD).bound.reshape(len(cells), count, 2)
    before = bound[:, None, None]
    best = np.maximum(np.minimum(reached, 0) - before, -1e-3 * before).prod(axis=2).argmax(axis=1)
    chosen = (2 * (each * count + best)[:, None] + [0, 1]).ravel()
    return children[chosen], slots[each, best], reached[each, best].ravel()
