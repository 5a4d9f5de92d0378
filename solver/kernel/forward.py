"""Affine arithmetic, forwards, on many small boxes at once.

Each value is a centre, plus a linear term in each of the box's few widest inputs, give or take a radius. On a
tiny box few neurons are unstable, and so the radius stays tiny.
"""

from __future__ import annotations

import ctypes
from functools import lru_cache

import numpy as np

from ..base.arrays import Floats, Indices
from ..networks.activations import Activations
from ..networks.network import WEIGHT_ERROR, Network
from ..search.certificate import UNDERFLOW
from . import native
from .dual import LANES
from .plan import Plan

SYMBOLS = 4  # inputs that keep a term of their own
THIN = 2.0**-40  # of its size: an input that is narrower counts as fixed
AT_ONCE = 2**18  # neurons times boxes, in NumPy

_Forward = native.structure("i:count i:symbols p:rounding p:boxes p:sizes p:widest p:rows p:result")


def forward_bounds(network: Network, boxes: Floats) -> Floats:
    """(2, boxes, last layer): lower bounds, and a guess at the values in the middle of each box.

    `boxes` is (count, 2, inputs).
    """
    widths = boxes[:, 1] - boxes[:, 0]
    free = widths > THIN * np.abs(boxes).max(axis=1) + UNDERFLOW
    widest = np.argsort(-widths * free, axis=1)[:, : min(SYMBOLS, free.sum(axis=1).max())]
    plan, rounding, sizes, rows = _prepared(network, widest.shape[1])
    if (kernel := plan.kernel) is None:
        runs = np.array_split(np.arange(len(boxes)), -(-len(boxes) // max(LANES, AT_ONCE // network.size)))
        with np.errstate(all="ignore"):
            return np.hstack([_reference(plan, rounding[:, None], boxes[run], widest[run]) for run in runs])
    result = np.empty((2, len(boxes), plan.checks))
    job = _Forward(
        count=len(boxes),
        symbols=widest.shape[1],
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
def _prepared(network: Network, symbols: int) -> tuple[Plan, Floats, Floats, Floats]:
    """The plan, whose errors are those of the biases alone; for each neuron, the most rounding of its own sum
    and of any that reads it; the sizes of the weights; and room for the rows."""
    error, rounding = np.zeros(network.size), np.full(network.size + 1, WEIGHT_ERROR)
    for layer in network.layers:
        error[layer.span] = layer.rounding * (np.abs(layer.bias) + layer.slack) + layer.slack + UNDERFLOW
        for read in (layer.span, *(block.cols for block in layer.blocks)):
            rounding[read] = np.maximum(rounding[read], layer.rounding)
    sizes = np.concatenate([[], *(np.abs(x.weights).ravel() for y in network.layers for x in y.blocks)])
    rows = np.empty((2 + symbols) * network.size * LANES + 8)
    return Plan(network, *network.limits(), error, np.empty(0, int)), rounding, sizes, rows


def _reference(plan: Plan, rounding: Floats, boxes: Floats, widest: Indices) -> Floats:
    network = plan.network
    (lower, upper), count = boxes.transpose(1, 2, 0), len(boxes)
    half, size = (upper - lower) / 2, np.maximum(-lower, upper)
    terms, radius = np.zeros((network.size, 1 + widest.shape[1], count)), np.zeros((network.size, count))
    terms[: network.inputs, 0], radius[: network.inputs] = (lower + upper) / 2, half
    for symbol, chosen in enumerate(widest.T, 1):
        at = chosen, np.arange(count)
        terms[chosen, symbol, at[1]], radius[at] = half[at], 0.0
    radius[: network.inputs] += 2 * rounding[: network.inputs] * size + UNDERFLOW
    for layer in network.layers:
        z, spread = terms[layer.span], radius[layer.span]
        z[:] = layer.multiply(terms.reshape(network.size, -1)).reshape(z.shape)
        z[:, 0] += layer.bias[:, None]
        spread[:] = layer.multiply(radius, absolute=True) + plan.error[layer.span, None]
        extent = np.abs(z[:, 1:]).sum(axis=1) + spread
        margin = 2 * rounding[layer.span] * (np.abs(z[:, 0]) + extent)
        spread += margin
        lower = np.maximum(z[:, 0] - (extent + margin), plan.lower[layer.span, None])
        upper = np.minimum(z[:, 0] + (extent + margin), plan.upper[layer.span, None])
        if layer is not network.layers[-1]:
            _activate(network.activations[layer.span], z, spread, lower, upper, rounding[layer.span, 0])
    return np.array([np.where(np.isfinite(lower + spread), lower, -np.inf).T, z[:, 0].T])


def _activate(
    activations: Activations, z: Floats, radius: Floats, lower: Floats, upper: Floats, rounding: Floats
) -> None:
    """In place: the value is the chord's slope times z, give or take how far it strays from that."""
    at: tuple[Indices, ...] = np.nonzero(activations[:, None].unstable(lower, upper))
    slope = np.where(lower >= 0, 1.0, activations.parameter[:, None])
    unstable, ends = activations[at[0]], (lower[at], upper[at])
    slope[at] = chord = unstable.chord(*ends)
    below, above = (sign * unstable.least(sign + 0 * chord, sign * chord, *ends)[0] for sign in (1.0, -1.0))
    extent = np.abs(z).sum(axis=1)[at] + radius[at]
    z *= slope[:, None]
    radius *= np.abs(slope)
    z[:, 0][at] += (below + above) / 2
    radius[at] += (above - below) / 2 + 4 * rounding[at[0]] * (unstable.size(*ends) + np.abs(chord) * extent)
