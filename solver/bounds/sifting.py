"""Refute most rows of a sieve at once, by forward bounds on all their boxes. One that is left is halved."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats
from ..kernel.forward import forward_bounds
from ..networks.network import Network
from ..search.certificate import LARGEST
from ..search.sieve import Sieve

PIECES = 64  # boxes that are bounded for each row, on average: about what an ordinary search would cost


def survivors(network: Network, sieve: Sieve) -> list[int]:
    """The options that it cannot refute. An empty or an open box is left to the ordinary path to explain."""
    network, boxes = network.extended([sieve.sums]), np.stack([sieve.lower, sieve.upper], axis=1)
    kept = ~((np.abs(boxes) <= LARGEST).all(axis=(1, 2)) & (sieve.lower <= sieve.upper).all(axis=1))
    rows, budget = np.flatnonzero(~kept), PIECES * len(kept)
    boxes = boxes[rows]
    while 0 < len(rows) <= budget:
        budget -= max(len(rows), 1 + 2 * len(kept))
        with np.errstate(all="ignore"):
            least, middle = _bounded_once_each(network, boxes)
        kept[rows[~sieve.refutes(middle, rows)]] = True
        open_ = ~sieve.refutes(least, rows) & ~kept[rows]
        rows, boxes = rows[open_].repeat(2), _halves(boxes[open_])
    kept[rows] = True
    return sieve.options[kept].tolist()


def _bounded_once_each(network: Network, boxes: Floats) -> Floats:
    """Options that stand side by side often have one box."""
    new = np.r_[True, (boxes[1:] != boxes[:-1]).any(axis=(1, 2))]
    return forward_bounds(network, boxes[new])[:, new.cumsum() - 1]


def _halves(boxes: Floats) -> Floats:
    each, widest = np.arange(len(boxes)), (boxes[:, 1] - boxes[:, 0]).argmax(axis=1)
    halves = boxes.repeat(2, axis=0)
    halves[2 * each, 1, widest] = halves[2 * each + 1, 0, widest] = boxes[each, :, widest].mean(axis=1)
    return halves
