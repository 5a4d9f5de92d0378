"""Affine arithmetic, forwards, on many small boxes at once.

Each value is a centre, plus a linear term in each of the box's few widest inputs, give or take a radius. On a
tiny box few neurons are unstable, and so the radius stays small, though it grows with every layer. So if
there are few checks, a backward pass for each weighs what every neuron has added to the radius by what that
can really do to the check.
"""

from __future__ import annotations

import ctypes
from functools import lru_cache

import numpy as np

from ..base.arrays import Floats, Indices
from ..networks.activations import Activations
from ..networks.network import Network
from ..search.certificate import OWN_ERROR, UNDERFLOW
from . import native
from .dual import LANES
from .plan import Plan

SYMBOLS = 4  # inputs that keep a term of their own
FEW_CHECKS = 8
THIN = 2.0**-40  # of its size: an input that is narrower counts as fixed
AT_ONCE = 2**18  # neurons times boxes, in NumPy

_Forward = native.structure(
    "i:count i:symbols i:backwards d:whole_rounding p:rounding p:boxes p:sizes p:widest p:rows p:result"
)


def forward_bounds(network: Network, boxes: Floats) -> Floats:
    """(2, boxes, last layer): lower bounds, and a guess at the values in the middle of each box.

    `boxes` is (count, 2, inputs), and the last layer is linear.
    """
    widths = boxes[:, 1] - boxes[:, 0]
    free = widths > THIN * np.abs(boxes).max(axis=1) + UNDERFLOW
    widest = np.argsort(-widths * free, axis=1)[:, : min(SYMBOLS, free.sum(axis=1).max())]
    plan, rounding, sizes, rows = _prepared(network)
    if (kernel := plan.kernel) is None:
        runs = np.array_split(np.arange(len(boxes)), -(-len(boxes) // max(LANES, AT_ONCE // network.size)))
        with np.errstate(all="ignore"):
            return np.hstack([_reference(plan, rounding[:, None], boxes[run], widest[run]) for run in runs])
    result = np.empty((2, len(boxes), plan.checks))
    job = _Forward(
        count=len(boxes),
        symbols=widest.shape[1],
        backwards=plan.checks <= FEW_CHECKS,
        whole_rounding=network.rounding,
        rounding=rounding,
        boxes=np.ascontiguousarray(boxes, float),
        widest=np.ascontiguousarray(widest, np.int64),
        sizes=sizes,
        rows=rows,
        result=result,
    )
    kernel.forward(plan.pointer(), ctypes.byref(job))
    return result


@lru_cache(maxsize=2)
def _prepared(network: Network) -> tuple[Plan, Floats, Floats, Floats]:
    """The plan, whose errors are those of the biases alone; for each neuron, the most rounding of its own sum
    or of any that reads it, and of a few more steps; the sizes of the weights; and room for the rows."""
    error, rounding = np.zeros(network.size), np.zeros(network.size + 1)
    for layer in network.layers:
        error[layer.span] = layer.rounding * (np.abs(layer.bias) + layer.slack) + layer.slack + UNDERFLOW
        for read in (np.arange(layer.start, layer.stop), *(block.cols for block in layer.blocks)):
            rounding[read] = np.maximum(rounding[read], layer.rounding)
    sizes = np.concatenate(
        [np.zeros(0), *(np.abs(x.weights).ravel() for y in network.layers for x in y.blocks)]
    )
    lists = 5 * sum(len(x.rows) for y in network.layers for x in y.blocks) + 2 * network.size + 64
    rows = np.empty((5 + SYMBOLS) * network.size * LANES + lists)  # only the pages that are used cost memory
    return Plan(network, *network.limits(), error, np.empty(0, int)), rounding + 2.0**-50, sizes, rows


def _reference(plan: Plan, rounding: Floats, boxes: Floats, widest: Indices) -> Floats:
    network, (lower, upper), inputs = plan.network, boxes.transpose(1, 2, 0), slice(plan.network.inputs)
    terms = np.zeros((network.size, 1 + widest.shape[1], len(boxes)))
    radius, size, slope, added = np.zeros((4, network.size, len(boxes)))
    terms[inputs, 0], radius[inputs] = (lower + upper) / 2, (upper - lower) / 2
    size[inputs] = np.maximum(-lower, upper)
    added[inputs] = radius[inputs] + network.rounding * size[inputs] + UNDERFLOW
    for symbol, chosen in enumerate(widest.T, 1):
        own = chosen, np.arange(len(boxes))
        terms[chosen, symbol, own[1]], radius[own] = radius[own], 0.0
    radius[inputs] += rounding[inputs] * size[inputs] + UNDERFLOW
    for layer in network.layers:
        at, z = layer.span, terms[layer.span]
        z[:] = layer.multiply(terms.reshape(network.size, -1)).reshape(z.shape)
        z[:, 0] += layer.bias[:, None]
        radius[at] = layer.multiply(radius, absolute=True) + plan.error[at, None]
        extent = np.abs(z[:, 1:]).sum(axis=1) + radius[at]
        margin = rounding[at] * (np.abs(z[:, 0]) + extent)
        lower = np.maximum(z[:, 0] - (extent + margin), plan.lower[at, None])
        upper = np.minimum(z[:, 0] + (extent + margin), plan.upper[at, None])
        extent += margin + np.abs(z[:, 0])
        error = plan.error[at, None] + network.rounding * (layer.multiply(size, absolute=True) + extent)
        slope[at], offset, stray = _relaxed(network.activations[at, None], lower, upper, extent, rounding[at])
        z *= slope[at, None]
        z[:, 0] += offset
        radius[at] = np.abs(slope[at]) * (radius[at] + margin) + stray
        size[at] = np.abs(slope[at]) * extent + np.abs(offset) + stray
        added[at] = np.abs(slope[at]) * error + stray
    lower = np.where(np.isfinite(lower + (pole := 0 * radius.sum(axis=0))), lower, -np.inf)
    for check in range(plan.checks) if plan.checks <= FEW_CHECKS else ():
        lam, mu = np.zeros((2, network.size, len(boxes)))
        lam[at.start + check] = 1
        for layer in reversed(network.layers):
            mu[layer.span] = lam[layer.span] * slope[layer.span]
            layer.pull(mu, lam)
        least = z[check, 0] - (np.abs(lam) * added).sum(axis=0) * (1 + network.rounding) - UNDERFLOW
        lower[check] = np.where(np.isfinite(least + pole), np.maximum(least, lower[check]), lower[check])
    return np.array([lower.T, z[:, 0].T])


def _relaxed(
    activations: Activations, lower: Floats, upper: Floats, extent: Floats, rounding: Floats
) -> Floats:
    """The value is a slope times z plus an offset, give or take how far it strays from that."""
    unstable, chord = activations.unstable(lower, upper), activations.chord(lower, upper)
    below, above = (
        sign * activations.least(sign + 0 * chord, sign * chord, lower, upper)[0] for sign in (1, -1)
    )
    margin = 4 * (rounding + OWN_ERROR) * (activations.size(lower, upper) + np.abs(chord) * extent)
    return np.array([chord, *np.where(unstable, [(below + above) / 2, (above - below) / 2 + margin], 0.0)])
