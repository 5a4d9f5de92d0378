"""Find twins by what they do, since a user's file may not say that it holds two copies of a network.

Two unstable neurons are paired if they are far nearer to each other at sample points than to any third. That
also finds copies that are pruned, permuted or built from other operators. Only when many neurons have such a
match is the network taken for two copies, since among a few inputs some neurons are alike by chance.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats, Indices
from ..kernel.twins import Twins
from .relaxation import Relaxation

POINTS = 12
SAMPLE = 48  # neurons that are matched first
NEAR = 0.3  # the distance of a match, as a share of the neuron's own spread
CLEAR = 0.3  # and as a share of the distance to the next
MANY = 0.4  # the share of the neurons that must have a match
MOST = 20_000  # unstable neurons; matching takes the square of that in time, some two seconds
CHUNK = 2**22  # distances


def find_twins(relaxation: Relaxation, random: np.random.Generator) -> Twins | None:
    network, (lower, upper) = relaxation.network, relaxation.box
    twins = Twins.none(network.activations)
    neurons = np.flatnonzero(relaxation.unstable & np.isfinite(twins.slopes).all(axis=1))
    if not 2 <= len(neurons) <= MOST:
        return None
    points = relaxation.in_ball(lower + (upper - lower) * random.random((POINTS, network.inputs)))
    traces = np.nan_to_num(network.pre_activations(points)[:, neurons].T)
    sample = np.arange(0, len(neurons), 1 + len(neurons) // SAMPLE)
    if (_matches(traces, sample) >= 0).mean() < MANY:
        return None
    each = np.arange(len(neurons))
    match = np.concatenate([_matches(traces, x) for x in np.array_split(each, 1 + len(each) ** 2 // CHUNK)])
    kind, parameter = network.activations.kind[neurons], network.activations.parameter[neurons]
    later = (match >= 0) & (match < each) & (kind[match] == kind) & (parameter[match] == parameter)
    later &= ~later[match]
    own, partners = neurons[later], neurons[match[later]]
    twins.partner[own] = partners
    twins.lower[own] = np.nextafter(relaxation.lower[own] - relaxation.upper[partners], -np.inf)
    twins.upper[own] = np.nextafter(relaxation.upper[own] - relaxation.lower[partners], np.inf)
    return twins if later.any() else None


def _matches(traces: Floats, chosen: Indices) -> Indices:
    """For each chosen row of `traces`, the other row that it matches, or -1."""
    squares, rows = (traces**2).sum(axis=1), np.arange(len(chosen))
    distances = np.maximum(squares[chosen, None] + squares - 2 * traces[chosen] @ traces.T, 0)
    distances[rows, chosen] = np.inf
    nearest = distances.argmin(axis=1)
    least = distances[rows, nearest]
    distances[rows, nearest] = np.inf
    clear = least <= CLEAR**2 * distances.min(axis=1)
    return np.where(clear & (least < NEAR**2 * POINTS * traces[chosen].var(axis=1)), nearest, -1)
