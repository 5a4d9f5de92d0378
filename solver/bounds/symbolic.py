"""The first bounds on a region: intervals, then backward linear bounds (CROWN; Zhang et al., 2018).

Layer by layer, intervals settle what they can, and only the neurons still in doubt get a backward pass.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Floats, Indices
from ..kernel.dual import NO_ASCENT, Ascent, Objectives, optimise
from ..kernel.plan import Plan
from ..networks.network import Layer, Network
from ..search.certificate import LARGEST
from ..search.region import Region
from .intervals import narrow_layer
from .relaxation import Relaxation


class Overflow(Exception):
    """The bounds are too large for the rounding margins to hold."""


def whole_relaxation(network: Network, region: Region) -> Relaxation:
    """With interval bounds, which may be infinite. `network` includes the region's layers."""
    lower, upper = np.full(network.size, -np.inf), np.full(network.size, np.inf)
    lower[: network.inputs], upper[: network.inputs] = region.lower, region.upper
    imposed = np.zeros(network.size, np.int8)
    for neuron, active in region.phases:
        (lower if active else upper)[neuron] = 0.0
        imposed[neuron] = 1 if active else -1
    with np.errstate(all="ignore"):
        for layer in network.layers:
            narrow_layer(network, layer, lower, upper)
    members = np.zeros((len(region.disjuncts), len(region.checks)), bool)
    for row, checks in zip(members, region.disjuncts, strict=True):
        row[list(checks)] = True
    return Relaxation(network, lower, upper, imposed, members, np.arange(network.size))


def tightened(relaxation: Relaxation, ascent: Ascent = NO_ASCENT) -> Relaxation | None:
    """With narrower bounds, and without the disjuncts that they refute. None if none is left."""
    network, lower, upper = relaxation.network, relaxation.lower.copy(), relaxation.upper.copy()
    if (lower > upper).any():
        return None
    if not (np.abs(relaxation.box) <= LARGEST).all():
        raise Overflow
    plan = Plan(
        network,
        lower,
        upper,
        np.zeros(network.size),
        np.flatnonzero(relaxation.unstable | relaxation.required),
    )
    for layer in network.layers:
        plan.error[layer.span] = narrow_layer(network, layer, lower, upper)
        if not (np.abs([lower[layer.span], upper[layer.span]]) <= LARGEST).all():
            raise Overflow
        unstable = network.activations[layer.span].unstable(lower[layer.span], upper[layer.span])
        doubtful = layer.start + np.flatnonzero(unstable | (layer is network.layers[-1]))
        if layer.start > network.inputs and len(doubtful):  # intervals are exact on the first layer
            _narrow_backwards(plan, _by_place(layer, doubtful), ascent)
        if (lower[layer.span] > upper[layer.span]).any():
            return None
    members = relaxation.members[~(relaxation.members & (lower[-plan.checks :] > 0)).any(axis=1)]
    return replace(relaxation, lower=lower, upper=upper, members=members) if len(members) else None


def neuron_bounds(network: Network, region: Region) -> tuple[Floats, Floats] | None:
    """Bounds on each pre-activation, the region's layers included; None if they show that it is empty."""
    with np.errstate(all="ignore"):
        relaxation = tightened(whole_relaxation(network.extended(region.layers), region))
    return None if relaxation is None else (relaxation.lower, relaxation.upper)


def _by_place(layer: Layer, neurons: Indices) -> Indices:
    """Put neurons that read the same patch side by side, so that a group of lanes needs few others."""
    if not layer.blocks or len(layer.blocks[0].rows) == 1:
        return neurons
    rows = layer.blocks[0].rows
    place = np.zeros(layer.stop + 1, int)
    place[rows] = np.arange(len(rows))[:, None]
    return neurons[np.argsort(place[neurons], kind="stable")]


def _narrow_backwards(plan: Plan, neurons: Indices, ascent: Ascent) -> None:
    lower, upper = plan.lower[plan.tracked][None], plan.upper[plan.tracked][None]
    target, sign = np.repeat(neurons, 2), np.tile([1.0, -1.0], len(neurons))
    zeros = np.zeros(len(target), int)
    objectives = Objectives(zeros, target, sign, zeros, 0 * sign, zeros + np.inf)
    bound = optimise(plan, lower, upper, None, None, objectives, ascent).bound
    plan.lower[neurons] = np.maximum(plan.lower[neurons], bound[::2])
    plan.upper[neurons] = np.minimum(plan.upper[neurons], -bound[1::2])
