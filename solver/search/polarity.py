"""Polarity, and the two heuristics built on it (the paper's sections III-C and III-E).

A ReLU whose input lies in [a, b], with a < 0 < b, has polarity (a + b) / (b - a). Near 0 its two phases are
equally wide, so a split on it should give sub-queries of equal difficulty. Near 1 or -1 one phase holds
almost everything: a counterexample is likelier there, and the other phase is the easier one to refute.

`lower` and `upper` bound the pre-activations, and are indexed by neuron.
"""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Floats, Indices
from ..networks.network import Network


def polarity(lower: Floats, upper: Floats) -> Floats:
    return (lower + upper) / (upper - lower)


def unfixed_relus(network: Network, lower: Floats, upper: Floats) -> Indices:
    """The ReLUs that may still take either phase, earliest layer first."""
    return np.flatnonzero(network.activations.has_phases & network.activations.unstable(lower, upper))


def most_balanced(unfixed: Indices, lower: Floats, upper: Floats, per_cent: float) -> int:
    """The branching heuristic: the ReLU with polarity closest to 0 among the first `per_cent` of `unfixed`.

    Early ReLUs are preferred because more bounds depend on them.
    """
    first = unfixed[: max(1, math.ceil(len(unfixed) * per_cent / 100))]
    return int(first[np.abs(polarity(lower[first], upper[first])).argmin()])


def prefers_active(lower: float, upper: float) -> bool:
    """The direction heuristic: is the active phase the wider one, to explore or repair towards first?"""
    return bool(lower + upper > 0)
