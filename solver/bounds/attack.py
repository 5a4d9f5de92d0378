"""Look for a witness by projected gradient descent (Madry et al., 2018), beside the search for a proof.

Each start aims at one disjunct. Starts come from the search, which knows where the bounds are weakest, and
from chance. The attack gets a fixed share of the time, so a proof pays little for it.
"""

from __future__ import annotations

import time

import numpy as np

from ..base.arrays import Floats
from ..kernel.descent import descend
from ..kernel.dual import LANES, NO_ASCENT, Ascent
from ..networks.network import Network
from ..search.region import Finding, Region
from ..search.witness import finding_among
from .relaxation import Relaxation

SHARE = 0.04  # of the time
DELAY = 0.05  # seconds before a round is first due, so that a short solve of handed-on cells has none
PACES = (Ascent(20, 0.25, 0.85), Ascent(20, 0.03, 0.85), Ascent(60, 0.15, 0.93))  # taken in turn
POLISH = Ascent(20, 0.02, 0.7)
SAMPLED_INPUTS = 16  # with at most so many inputs, sampling finds much that descent alone does not
SAMPLES = 32  # for each start
NEAR = 1e-6  # of the other starts' misses: float32 cannot tell a point that near from one that touches


class Attack:
    def __init__(self, network: Network, region: Region, seed: int) -> None:
        """`network` is the whole one, with the region's layers."""
        self.network, self.region, self.random = network, region, np.random.default_rng(seed)
        self.finding: Finding | None = None  # a point that ends the search
        self._best = (region.lower + region.upper) / 2  # where the last round came nearest
        self.rounds = seed
        self._next_round = time.perf_counter() + DELAY

    def is_due(self) -> bool:
        return time.perf_counter() >= self._next_round

    def round(self, relaxation: Relaxation, hints: Floats | None = None) -> None:
        """Descend from the hints, (points, relaxation's inputs), and from random starts."""
        began = time.perf_counter()
        count, free = (
            LANES * min(-(-len(relaxation.members) // LANES), 8),
            relaxation.origin[: relaxation.network.inputs],
        )
        aims = relaxation.members[
            (self.random.integers(len(relaxation.members)) + np.arange(count)) % len(relaxation.members)
        ]
        if relaxation.network.inputs <= SAMPLED_INPUTS:
            samples = self._scattered(relaxation, count * SAMPLES)
            excess = descend(relaxation.plan, samples, aims.repeat(SAMPLES, axis=0), NO_ASCENT)[1]
            starts = samples[SAMPLES * np.arange(count) + excess.reshape(count, SAMPLES).argmin(axis=1)]
        else:
            starts = np.vstack(
                [self._scattered(relaxation, count // 4), self._corners(relaxation, count - count // 4)]
            )
        given = np.vstack([self._best[free], *([] if hints is None else [hints])])[: count // 2]
        starts[-len(given) :] = np.clip(given, *relaxation.box)
        points, excess = descend(relaxation.plan, starts, aims, PACES[self.rounds % len(PACES)])
        self._best[free] = points[excess.argmin()]
        if excess.min() <= max(self.region.allowance.max(), NEAR * np.abs(excess).max()):
            self.offer(relaxation, points[excess.argmin()])
        self.rounds += 1
        self._next_round = began + (time.perf_counter() - began) / SHARE

    def offer(self, relaxation: Relaxation, point: Floats) -> None:
        """Keep this point, or one near it with more room, if it is a witness or touches the property."""
        checks = relaxation.network.evaluate(point[None])[0, -relaxation.plan.checks :]
        nearest = np.where(relaxation.members, checks, -np.inf).max(axis=1).argmin()
        polished = descend(relaxation.plan, point[None], relaxation.members[[nearest]], POLISH)[0][0]
        self.finding = self.finding or finding_among(
            self.network, self.region, self._whole(relaxation, np.array([polished, point]))
        )

    def give_up(self, relaxation: Relaxation, point: Floats | None) -> None:
        """End the search at a cell that nothing can decide."""
        at = np.mean(relaxation.box, axis=0) if point is None else point
        self.finding = self.finding or Finding("unknown", self._whole(relaxation, at[None])[0])

    def _whole(self, relaxation: Relaxation, points: Floats) -> Floats:
        """With the inputs that pruning took out."""
        whole = np.tile((self.region.lower + self.region.upper) / 2, (len(points), 1))
        whole[:, relaxation.origin[: relaxation.network.inputs]] = points
        return np.clip(whole, self.region.lower, self.region.upper)

    def _scattered(self, relaxation: Relaxation, count: int) -> Floats:
        """Random points, stretched and clipped so that faces, where witnesses like to be, get their share."""
        lower, upper = relaxation.box
        stretch = self.random.choice([1.0, 1.0, 2.0, 8.0], (count, 1))
        places = 0.5 + stretch * (self.random.random((count, len(lower))) - 0.5)
        return lower + (upper - lower) * np.clip(places, 0, 1)

    def _corners(self, relaxation: Relaxation, count: int) -> Floats:
        """Corners that push the first layer far in random directions. Random points of a box with many
        inputs all look alike to it."""
        layer = relaxation.network.layers[0]
        weights = np.zeros((layer.stop, count))
        widths = (relaxation.upper - relaxation.lower)[layer.span, None] + 1e-300
        weights[layer.span] = self.random.standard_normal((len(widths), count)) / widths
        layer.pull(weights, weights)
        return np.where(weights[: relaxation.network.inputs].T > 0, *relaxation.box)
