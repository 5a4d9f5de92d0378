"""Search in the offset between two inputs that the property keeps close, as in |x' - x| <= 0.001.

Such a region is a thin diagonal of its box, which neither bounds nor splits follow. With d = x' - x in the
place of x' it is a box again, and two copies of a network that read x and x' turn out to be twins.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..base.arrays import Floats, Indices
from ..base.floats import INTEGER, types_of
from ..base.records import record
from ..networks.matrices import entry_blocks
from ..networks.network import NOWHERE, Layer, Network
from ..search.outcome import Finding
from ..search.region import Region
from ..search.witness import finding_among

CLOSE = 0.25  # the range of an offset, at most, as a share of its input's
MARGIN = 2.0**-40  # of a check's terms, for the rounding of its weights and of a division


@record
class Offsets:
    """The same question, in which each of the inputs `moved` stands for its offset from its `anchor`."""

    network: Network
    region: Region
    moved: Indices
    anchors: Indices

    def restored(self, finding: Finding, network: Network, region: Region) -> Finding:
        """In the original inputs."""
        if finding.witness is None:
            return finding
        point = finding.witness.copy()
        point[self.moved] += point[self.anchors]
        point = np.clip(point, region.lower, region.upper)
        return finding_among(network.extended(region.layers), region, point[None]) or Finding(
            "unknown", point
        )


@lru_cache(maxsize=1)
def in_offsets(network: Network, region: Region) -> Offsets | None:
    if (region.input_types >= INTEGER).any() or not (close := _close_pairs(region)):
        return None
    inputs, count = network.inputs, len(close)
    moved, anchors = np.array(list(close)).T
    sums = inputs + np.arange(count)
    numbers = np.r_[np.arange(inputs), count + np.arange(inputs, region.layers[-1].stop), NOWHERE].astype(
        np.int32
    )
    numbers[moved] = sums
    blocks = entry_blocks(sums.repeat(2), np.c_[anchors, moved].ravel(), np.ones(2 * count))
    first = Layer(inputs, tuple(blocks), np.zeros(count), np.ones(count), np.zeros(count))
    *layers, checks = (layer.renumbered(numbers) for layer in region.layers)
    added = len(checks.bias) + np.arange(2 * count)  # checks that keep the sums within their own bounds
    blocks = entry_blocks(checks.start + added, np.tile(sums, 2), np.repeat([1.0, -1.0], count))
    bias, zeros = np.r_[checks.bias, -region.upper[moved], region.lower[moved]], np.zeros(2 * count)
    checks = Layer(
        checks.start, (*checks.blocks, *blocks), bias, np.ones(len(bias)), np.r_[checks.slack, zeros]
    )
    lower, upper = region.lower.copy(), region.upper.copy()
    lower[moved], upper[moved] = np.array(list(close.values())).T
    region = Region(
        lower,
        upper,
        (*layers, checks),
        tuple((*disjunct, *added.tolist()) for disjunct in region.disjuncts),
        types_of("float64", inputs),
        lower,
        upper,
        np.r_[region.allowance, zeros],
        tuple((int(numbers[neuron]), active) for neuron, active in region.phases),
        region.ball,
    )
    network = replace(network, layers=(first, *(layer.renumbered(numbers) for layer in network.layers)))
    return Offsets(network, region, moved, anchors)


def _close_pairs(region: Region) -> dict[tuple[int, int], Floats]:
    """The range of x[moved] - x[anchor], for each (moved, anchor). No moved input is in another pair."""
    checks, inputs = region.layers[-1], len(region.lower)
    if not any((block.cols < inputs).any() for block in checks.blocks):
        return {}
    terms: dict[int, list[tuple[int, float]]] = {x: [] for x in set.intersection(*map(set, region.disjuncts))}
    for entries in checks.entries():
        for row, col, weight in zip(*(x.tolist() for x in entries), strict=True):
            terms.get(row - checks.start, []).append((col, weight))
    ranges: dict[tuple[int, int], Floats] = {}
    sizes = np.maximum(-region.lower, region.upper)
    for row, pair in terms.items():
        if len(pair) == 2 and pair[0][1] == -pair[1][1] and min(pair)[0] < max(pair)[0] < inputs:
            (anchor, _), (moved, weight) = sorted(pair)
            most = (checks.slack[row] - checks.bias[row]) / abs(weight)
            most += MARGIN * (abs(most) + sizes[anchor] + sizes[moved]) + 1e-300
            ends = ranges.setdefault((moved, anchor), np.full(2, np.inf))
            ends[int(weight > 0)] = min(ends[int(weight > 0)], most)
    close, used = {}, dict[int, bool]()  # each input that is in a pair, and whether as the anchor
    for (moved, anchor), (below, above) in ranges.items():
        narrow = 0 <= below + above < CLOSE * (region.upper[moved] - region.lower[moved])
        narrow = narrow and not (region.ball and region.ball.weights[moved])  # it would be no ball in offsets
        if narrow and moved not in used and used.get(anchor, True):
            close[moved, anchor], used[moved], used[anchor] = np.array([-below, above]), False, True
    return close
