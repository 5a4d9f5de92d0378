"""Refute most rows of a sieve at once, by a forward pass of affine arithmetic over all their boxes.

Each value is a centre, plus a linear term in each of the box's few widest inputs, give or take a radius. On a
tiny box few neurons are unstable, and so the radius stays tiny. A box that is not refuted is halved.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats, Indices
from ..networks.activations import Activations
from ..networks.network import Network
from ..search.certificate import LARGEST, UNDERFLOW, equation_error
from ..search.sieve import Sieve

SYMBOLS = 4  # inputs that keep a term of their own
THIN = 2.0**-40  # of its size: an input that is narrower counts as fixed
AT_ONCE = 2**18  # neurons times boxes
PIECES = 4  # boxes that are bounded for each row, on average


def survivors(network: Network, sieve: Sieve) -> list[int]:
    """The options that it cannot refute. An empty or an open box is left to the ordinary path to explain."""
    network, boxes = network.extended([sieve.sums]), np.stack([sieve.lower, sieve.upper], axis=1)
    kept = ~((np.abs(boxes) <= LARGEST).all(axis=(1, 2)) & (sieve.lower <= sieve.upper).all(axis=1))
    rows, budget = np.flatnonzero(~kept), PIECES * len(kept)
    boxes = boxes[rows]
    while 0 < len(rows) <= budget:
        budget -= max(len(rows), 1 + len(kept) // 8)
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
    runs = np.array_split(boxes[new], -(-new.sum() // max(32, AT_ONCE // network.size)))
    return np.hstack([forward_bounds(network, run) for run in runs])[:, new.cumsum() - 1]


def forward_bounds(network: Network, boxes: Floats) -> Floats:
    """(2, boxes, last layer): lower bounds, and a guess at the values in the middle of each box."""
    (lower, upper), count, rounding = boxes.transpose(1, 2, 0), len(boxes), network.rounding
    half, size = (upper - lower) / 2, np.maximum(-lower, upper)
    free = half > THIN * size + UNDERFLOW
    widest = np.argsort(-half * free, axis=0)[: min(SYMBOLS, free.sum(axis=0).max())]
    terms, radius = np.zeros((network.size, 1 + len(widest), count)), np.zeros((network.size, count))
    terms[: network.inputs, 0], radius[: network.inputs] = (lower + upper) / 2, half
    for symbol, chosen in enumerate(widest, 1):
        at = chosen, np.arange(count)
        terms[chosen, symbol, at[1]], radius[at] = half[at], 0.0
    radius[: network.inputs] += 4 * rounding * size + UNDERFLOW  # this also covers the next layer's products
    for layer in network.layers:
        z, spread = terms[layer.span], radius[layer.span]
        z[:] = layer.multiply(terms.reshape(network.size, -1)).reshape(z.shape)
        z[:, 0] += layer.bias[:, None]
        error = equation_error(network, layer, np.zeros(1))[:, None]
        spread[:] = layer.multiply(radius, absolute=True) * (1 + rounding) + error
        extent = np.abs(z[:, 1:]).sum(axis=1) + spread
        margin = 4 * rounding * (np.abs(z[:, 0]) + extent)
        spread += margin
        extent += margin
        lower, upper = z[:, 0] - extent, z[:, 0] + extent
        if layer is not network.layers[-1]:
            _activate(network.activations[layer.span], z, spread, lower, upper, rounding)
    return np.array([np.where(np.isfinite(lower), lower, -np.inf).T, z[:, 0].T])


def _activate(
    activations: Activations, z: Floats, radius: Floats, lower: Floats, upper: Floats, rounding: float
) -> None:
    """In place: the value is the chord's slope times z, give or take how far it strays from that."""
    at: tuple[Indices, ...] = np.nonzero(activations[:, None].unstable(lower, upper))
    slope = np.where(lower >= 0, 1.0, activations.parameter[:, None])
    unstable, ends = activations[at[0]], (lower[at], upper[at])
    slope[at] = chord = unstable.chord(*ends)
    below, above = (sign * unstable.least(sign + 0 * chord, sign * chord, *ends)[0] for sign in (1.0, -1.0))
    z *= slope[:, None]
    radius *= np.abs(slope)
    z[:, 0][at] += (below + above) / 2
    sizes = unstable.size(*ends) + np.abs(chord) * np.maximum(-ends[0], ends[1])
    radius[at] += (above - below) / 2 + 4 * rounding * sizes


def _halves(boxes: Floats) -> Floats:
    each, widest = np.arange(len(boxes)), (boxes[:, 1] - boxes[:, 0]).argmax(axis=1)
    halves = boxes.repeat(2, axis=0)
    halves[2 * each, 1, widest] = halves[2 * each + 1, 0, widest] = boxes[each, :, widest].mean(axis=1)
    return halves
