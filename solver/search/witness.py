"""Turn candidate points into witnesses that should survive a replay on the original file."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats
from ..networks.network import Network
from .region import Region


def best_witness(network: Network, region: Region, candidates: Floats) -> Floats | None:
    """The candidate, rounded to the input type, that meets the property with most room, if any does.

    `network` includes the region's layers, and `candidates` is (points, inputs).
    """
    inside = np.clip(np.nan_to_num(candidates), region.witness_lower, region.witness_upper)
    points = inside.astype(region.input_type).astype(float)
    excess = np.nan_to_num(network.evaluate(points)[:, region.checks] - region.allowance, nan=np.inf)
    worst = np.min([excess[:, checks].max(axis=1) for checks in region.disjuncts], axis=0)
    best = worst.argmin()
    return points[best] if worst[best] <= 0 else None
