"""The paper's two partitioning strategies (section III-B): by input range, and by ReLU phase.

Both are exhaustive. Pieces are closed, so neighbours share their boundary and no point falls between them.
"""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np

from ..base.arrays import Floats, Indices
from ..base.floats import INTEGER
from ..networks.network import Network
from ..search.polarity import most_balanced, prefers_active, unfixed_relus
from ..search.presets import FEW_INPUTS
from ..search.region import Region
from ..search.strategy import Strategy


def partition(network: Network, region: Region, count: int, strategy: Strategy) -> list[Region]:
    """Up to `count` regions that cover this one, in the order in which to solve them.

    There are fewer where bounds alone refute a piece, or where nothing is left to split.
    """
    few_inputs = np.count_nonzero(region.witness_upper > region.witness_lower) <= FEW_INPUTS
    by_input = strategy.split == "input" or (strategy.split == "auto" and few_inputs)
    # Breadth first, to keep the pieces of one size. A path is a piece's place in the tree of bisections.
    pieces: deque[tuple[tuple[int, ...], Region]] = deque([((), region)])
    for _ in range(count - 1):
        if not pieces:
            break
        path, piece = pieces.popleft()
        halves = split_input(piece) if by_input else split_relu(network, piece, strategy)
        pieces.extend(((*path, side), half) for side, half in enumerate(halves))
    return [piece for _, piece in sorted(pieces, key=lambda entry: entry[0])]


def split_input(region: Region) -> list[Region]:
    """Bisect the widest input range, if there is a number inside one."""
    middle = region.lower / 2 + region.upper / 2
    whole = (region.input_types >= INTEGER) & (np.abs(middle) < 2**51)
    below, above = np.where(whole, [np.floor(middle), np.floor(middle) + 1], middle)
    divisible = (region.lower < above) & (below < region.upper)
    if not divisible.any():
        return [region]
    widest = np.where(divisible, region.upper / 2 - region.lower / 2, -1).argmax()
    chosen = np.arange(len(middle)) == widest
    return [
        replace(region, upper=np.where(chosen, below, region.upper)),
        replace(region, lower=np.where(chosen, above, region.lower)),
    ]


def split_relu(network: Network, region: Region, strategy: Strategy) -> list[Region]:
    """Fix the ReLU that polarity picks to each of its phases. With all of them fixed, split an input."""
    if (relus := open_relus(network, region)) is None:
        return []
    unfixed, lower, upper = relus
    if not len(unfixed):
        return split_input(region)
    relu = most_balanced(unfixed, lower, upper, strategy.polarity_candidates)
    active_first = strategy.direction == "polarity" and prefers_active(lower[relu], upper[relu])
    return [with_phases(region, (relu, active)) for active in (active_first, not active_first)]


def open_relus(network: Network, region: Region) -> tuple[Indices, Floats, Floats] | None:
    """The unfixed ReLUs, and every neuron's bounds. None if those alone refute the region."""
    from ..bounds.narrowing import Overflow, neuron_bounds

    try:
        bounds = neuron_bounds(network, region)
    except Overflow:  # without bounds there is no polarity; the solver says what is wrong
        return np.empty(0, int), np.empty(0), np.empty(0)
    if bounds is None:
        return None
    unfixed = unfixed_relus(network.extended(region.layers), *bounds)
    return unfixed[~np.isin(unfixed, [neuron for neuron, _ in region.phases])], *bounds


def with_phases(region: Region, *phases: tuple[int, bool]) -> Region:
    return replace(region, phases=tuple(sorted({*region.phases, *phases})))
