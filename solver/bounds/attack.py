"""Look for a witness by projected gradient descent (Madry et al., 2018), beside the search for a proof.

Each start aims at one disjunct. Starts come from the search, which knows where the bounds are weakest, and
from chance. The attack gets a fixed share of the time, so a proof pays little for it.
"""

from __future__ import annotations

import time

import numpy as np

from ..base.arrays import Floats, Indices
from ..kernel.descent import descend
from ..kernel.dual import LANES, NO_ASCENT, Ascent
from ..kernel.plan import Plan
from ..networks.network import Network
from ..search.ball import confined
from ..search.outcome import Finding
from ..search.region import Region
from ..search.witness import finding_among
from .relaxation import Relaxation

SHARE = 0.04  # of the time
WORK = 3e8  # weights times passes, in a first round
FEWEST_PASSES, FULL_ROUND = 8, 64
MANY_JUMPS, JUMPY = 1000, 8  # bounds on so many seldom prove anything, so the attack gets this much more
SPEED, OVERHEAD = 8e8, 0.002  # weights a second, in all lanes at once; and seconds for any round
SNAP = 1e-7  # of its range: an input that is so near an end may be meant to lie on it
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
        self.rounds, self._pace = 0, seed
        self._best = _centre(region)  # where the last round came nearest
        self._since, self._wait = time.perf_counter(), self.random.random()  # in rounds' shares of the time
        self._seconds = 0.0
        self._effort = (
            JUMPY if sum(len(x.bias) for x in network.layers if x.activation.jumps) > MANY_JUMPS else 1
        )

    def seconds(self, relaxation: Relaxation) -> float:
        """About how long a round takes."""
        return (
            self._seconds
            or OVERHEAD + min(FULL_ROUND, self._passes(relaxation)) * relaxation.network.weights / SPEED
        )

    def is_due(self, relaxation: Relaxation) -> bool:
        """The first round comes at random, so that it has its share of short solves too, and no more."""
        return time.perf_counter() >= self._since + self._wait * self.seconds(relaxation) / (
            SHARE * self._effort
        )

    def round(self, relaxation: Relaxation, hints: Floats | None = None) -> None:
        """Descend from the hints, (points, relaxation's inputs), and from random starts."""
        began, plan, members = time.perf_counter(), relaxation.plan, relaxation.members
        passes, free = self._passes(relaxation), relaxation.origin[: relaxation.network.inputs]
        count = LANES * int(np.clip(-(-len(members) // LANES), 1, min(1 + passes // FULL_ROUND, 8)))
        aims = members[(self.random.integers(len(members)) + np.arange(count)) % len(members)]
        if len(members) > count:  # the last starts are the best, and get the nearest disjuncts
            aims[count // 2 :] = members[_nearest(relaxation, self._best[free])[count // 2 - 1 :: -1]]
        if relaxation.network.inputs <= SAMPLED_INPUTS:
            each = min(SAMPLES, 1 + passes // 3)
            samples = self._scattered(relaxation, count * each)
            excess = descend(plan, samples, aims.repeat(each, axis=0), NO_ASCENT)[1]
            starts = samples[each * np.arange(count) + excess.reshape(count, each).argmin(axis=1)]
        else:
            starts = np.vstack(
                [self._scattered(relaxation, count // 4), self._corners(relaxation, count - count // 4)]
            )
        given = np.vstack([self._best[free], *([] if hints is None else [hints])])[: count // 2]
        starts[-len(given) :] = np.clip(given, *relaxation.box)
        pace = _shortened(PACES[(self._pace + self.rounds) % len(PACES)], passes)
        points, excess = descend(plan, starts, aims, pace, enough=0.0)
        self._best[free] = points[excess.argmin()]
        if excess.min() <= max(self.region.allowance.max(), NEAR * np.abs(excess).max()):
            self.offer(relaxation, points[excess.argmin()])
        self.rounds += 1
        self._since, self._wait, self._seconds = began, 1.0, time.perf_counter() - began

    def offer(self, relaxation: Relaxation, point: Floats, polish: bool = True) -> None:
        """Keep this point, or one near it with more room, if it is a witness or touches the property."""
        (lower, upper), polished = relaxation.box, point
        if polish:
            pace, aim = _shortened(POLISH, self._passes(relaxation)), _nearest(relaxation, point)[:1]
            polished = descend(relaxation.plan, point[None], relaxation.members[aim], pace)[0][0]
        edge = SNAP * (upper - lower)
        snapped = np.where(point < lower + edge, lower, np.where(point > upper - edge, upper, point))
        candidates = self._whole(relaxation, np.array([polished, point, snapped]))
        self.finding = self.finding or finding_among(self.network, self.region, candidates)

    def _passes(self, relaxation: Relaxation) -> int:
        """Over the network, that a round may take. Each may take twice as many as the last."""
        first = max(FEWEST_PASSES * self._effort, int(WORK / (1 + relaxation.network.weights)))
        return first << min(self.rounds, 6)

    def give_up(self, relaxation: Relaxation, point: Floats | None) -> None:
        """End the search at a cell that nothing can decide."""
        at = relaxation.in_ball(np.mean(relaxation.box, axis=0) if point is None else point)
        self.finding = self.finding or Finding("unknown", self._whole(relaxation, at[None])[0])

    def _whole(self, relaxation: Relaxation, points: Floats) -> Floats:
        """With the inputs that pruning took out."""
        whole = np.empty((len(points), len(self.region.lower)))
        whole[:, relaxation.dropped[0].astype(int)] = relaxation.dropped[1]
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
        pushes = weights[: relaxation.network.inputs].T
        corners = np.where(pushes > 0, *relaxation.box)
        if (ball := relaxation.ball) and ball.norm == 1:  # its corners move only a few inputs
            shares = (pushes / (np.abs(pushes).max(axis=1, keepdims=True, initial=0.0) + 1e-300)) ** 9
            return np.where(
                ball.weights > 0, np.clip(ball.centre - shares * ball.axes, *relaxation.box), corners
            )
        return corners


def first_look(network: Network, region: Region) -> Finding | None:
    """A few long steps from the centre, towards the nearest disjunct. It needs neither bounds nor lanes."""
    centre, members = _centre(region)[None], np.zeros((1, len(region.checks)), bool)
    with np.errstate(all="ignore"):
        checks = network.evaluate(centre)[0, region.checks]
        members[0, list(min(region.disjuncts, key=lambda x: checks[list(x)].max()))] = True
        plan = Plan(confined(network, region.ball), region.lower, region.upper, np.empty(0), np.empty(0, int))
        points, excess = descend(plan, centre, members, Ascent(2, 0.5, 0.7), enough=0.0)
        return finding_among(network, region, points) if excess[0] <= 0 else None


def _centre(region: Region) -> Floats:
    middle, ball = (region.lower + region.upper) / 2, region.ball
    return ball.pulled(middle, region.lower, region.upper, 0.0) if ball else middle


def _nearest(relaxation: Relaxation, point: Floats) -> Indices:
    """The disjuncts, by how nearly this point meets them."""
    checks = relaxation.network.evaluate(point[None])[0, -relaxation.plan.checks :]
    return np.argsort(np.where(relaxation.members, checks, -np.inf).max(axis=1))


def _shortened(pace: Ascent, passes: int) -> Ascent:
    """With fewer steps if need be, of which the last is as short as it was."""
    steps = min(pace.steps, passes // 2)
    return Ascent(steps, pace.rate, pace.decay ** (pace.steps / steps))
