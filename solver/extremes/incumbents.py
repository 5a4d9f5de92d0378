"""The attack, turned to finding each end's best value. Every point that it sees counts for all the ends."""

from __future__ import annotations

import time
from collections import deque

import numpy as np

from ..base.arrays import Floats, Indices, Mask, distinct
from ..base.floats import INTEGER
from ..bounds.attack import FULL_ROUND, SAMPLED_INPUTS, Attack
from ..bounds.offsets import in_offsets
from ..bounds.relaxation import Relaxation
from ..kernel.descent import descend
from ..kernel.dual import LANES, NO_ASCENT, Ascent
from ..networks.network import Network
from ..search.region import Region
from ..search.witness import typed

STEPS = 40
STRIDES, POLISH = (0.25, 2e-3), (0.01, 1e-5)  # the first and the last step, as shares of the box
SAMPLES = 16  # for each start
ROOM = 1e-12  # that a point must leave a constraint, to meet it in exact arithmetic too
NEARLY = 1e-8  # by which a point may miss one and still lower a cutoff, as a linear program's solution does
REMEMBERED = 16
PLACES, ZOOMS = 12, 6  # on a line to the edge of the region; and how often to look closer


class Incumbents(Attack):
    """It never has a `finding`, so the searches go on."""

    def __init__(self, network: Network, region: Region, values: Floats, anchor: Floats, seed: int) -> None:
        """`values` is (ends,), the incumbents so far, and `anchor` is an input in the region."""
        self._original, self._offsets = (network.extended(region.layers), region), in_offsets(network, region)
        if self._offsets:
            super().__init__(
                self._offsets.network.extended(self._offsets.region.layers), self._offsets.region, seed
            )
        else:
            super().__init__(*self._original, seed)
        self.ends, self.anchor = len(values), anchor
        self.reached = values.copy()  # by numbers of the model's input types
        self.values = values.copy()  # by real numbers, which is what a proof is about
        self.points: dict[int, Floats] = {}  # of the ends that it has reached itself
        self._interior = deque[Floats](maxlen=REMEMBERED)  # recent points of the region, which may have parts
        self._cases = {disjunct[1:] for disjunct in region.disjuncts}

    def round(self, relaxation: Relaxation, hints: Floats | None = None) -> None:
        """Descend towards each open end, from its best point, the hints and random starts."""
        began, members, passes = time.perf_counter(), relaxation.members, self._passes(relaxation)
        starts_each = int(np.clip(passes // FULL_ROUND, 1, 8))
        count = LANES * min(-(-starts_each * len(members) // LANES), 8)
        aims = members[(self.random.integers(len(members)) + np.arange(count)) % len(members)]
        if relaxation.network.inputs <= SAMPLED_INPUTS and passes >= FULL_ROUND:
            samples = self._scattered(relaxation, count * SAMPLES)
            excess = descend(relaxation.plan, samples, aims.repeat(SAMPLES, axis=0), NO_ASCENT)[1]
            starts = samples[SAMPLES * np.arange(count) + excess.reshape(count, SAMPLES).argmin(axis=1)]
        else:
            starts = self._scattered(relaxation, count)
        if hints is not None and len(given := hints[: count // 2]):
            starts[-len(given) :] = np.clip(given, *relaxation.box)
        self._descend(relaxation, starts, aims, passes)
        self.rounds += 1
        self._since, self._wait, self._seconds = began, 1.0, time.perf_counter() - began

    def offer(self, relaxation: Relaxation, point: Floats, polish: bool = True) -> None:
        self.consider(self._restored(relaxation, point[None]))
        if polish:
            aims = relaxation.members[self.random.permutation(len(relaxation.members))[: 2 * LANES]]
            self._descend(relaxation, np.tile(point, (len(aims), 1)), aims, self._passes(relaxation), False)

    def give_up(self, relaxation: Relaxation, point: Floats | None) -> None:
        """The frontier lowers that cell's cutoff until it closes."""

    def consider(self, points: Floats) -> None:
        """`points` is (points, inputs). Those outside the region are drawn back to its edge."""
        region = self._original[1]
        points = np.clip(np.nan_to_num(points), region.lower, region.upper)
        if region.ball:
            points = region.ball.pulled(points, region.lower, region.upper, region.ball.outer)
        if (whole := region.input_types >= INTEGER).any():
            points = np.where(whole, typed(region, points)[0], points)
        values, inside = self._evaluate(points, NEARLY)
        self.values = np.minimum(self.values, values[inside].min(axis=0, initial=np.inf))
        typed_values, inside = self._keep(points)
        self._interior.extend(points[inside][:1])
        hopes = np.where(inside[:, None], np.inf, np.minimum(values, typed_values))
        if len(better := distinct(hopes.argmin(axis=0)[hopes.min(axis=0) < self.reached])):
            self._draw_back(points[better])

    def at_anchor(self) -> Floats:
        """(ends,): the objectives there, or zero where they are not finite."""
        return np.nan_to_num(self._evaluate(self.anchor[None], 0.0)[0][0], posinf=0.0)

    def _descend(
        self, relaxation: Relaxation, starts: Floats, aims: Mask, passes: int, far: bool = True
    ) -> None:
        """With constraints, descent ends well inside them. So its best points then go on without."""
        steps, end = min(STEPS, passes // 2), aims[:, : self.ends].argmax(axis=1)
        points, excess = descend(relaxation.plan, starts, aims, _pace(steps, *(STRIDES if far else POLISH)))
        best = _least_of_each(end, excess)
        points, aims = points[best], aims[best] & (np.arange(aims.shape[1]) < self.ends)
        self.consider(self._restored(relaxation, points))
        if passes >= FULL_ROUND and (far or self._cases != {()}):
            points = descend(relaxation.plan, points, aims, _pace(steps, *POLISH))[0]
            self.consider(self._restored(relaxation, points))

    def _keep(self, points: Floats) -> tuple[Floats, Mask]:
        """Round them to their types, and keep each end's best."""
        points, in_ball = typed(self._original[1], points)
        values, inside = self._evaluate(points, -ROOM)
        inside &= in_ball
        kept = np.where(inside[:, None], values, np.inf)
        for end in np.flatnonzero(kept.min(axis=0) < self.reached).tolist():
            self.reached[end], self.points[end] = kept[:, end].min(), points[kept[:, end].argmin()]
        self.values = np.minimum(self.values, self.reached)
        return values, inside

    def _draw_back(self, outside: Floats) -> None:
        """Along the lines to the nearest points in the region, as far out as they stay in it."""
        known, far, each = np.array([self.anchor, *self._interior]), outside, np.arange(len(outside))
        near = known[[np.abs(known - point).sum(axis=1).argmin() for point in outside]]
        for _ in range(ZOOMS):
            line = near + np.linspace(0, 1, PLACES + 1)[:, None, None] * (far - near)
            inside = self._keep(line[:-1].reshape(-1, len(self.anchor)))[1].reshape(PLACES, -1)
            last = PLACES - 1 - inside[::-1].argmax(axis=0)
            near, far = line[last, each], line[last + 1, each]

    def _evaluate(self, points: Floats, tolerance: float) -> tuple[Floats, Mask]:
        """(points, ends), and which of the points lie in the region."""
        network, region = self._original
        checks = np.nan_to_num(
            network.evaluate(points)[:, region.checks], nan=np.inf, posinf=np.inf, neginf=np.inf
        )
        size = np.abs(network.layers[-1].bias) + (tolerance > 0)
        met = checks <= region.allowance + tolerance * size
        inside = np.any([met[:, list(case)].all(axis=1) for case in self._cases], axis=0)
        return checks[:, : self.ends], inside

    def _restored(self, relaxation: Relaxation, points: Floats) -> Floats:
        """In the original inputs."""
        whole = self._whole(relaxation, points)
        if self._offsets:
            whole[:, self._offsets.moved] += whole[:, self._offsets.anchors]
        return whole


def _pace(steps: int, first: float, last: float) -> Ascent:
    return Ascent(steps, first, (last / first) ** (1 / max(steps, STEPS // 2)))


def _least_of_each(end: Indices, excess: Floats) -> Indices:
    """For each end that has any, its lane with the least excess."""
    order = np.lexsort((np.nan_to_num(excess, nan=np.inf), end))
    return order[np.unique(end[order], return_index=True)[1]]
