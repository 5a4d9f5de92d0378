"""Twins: neurons that take nearly the same values, as in a network beside its pruned or rounded copy.

Bounded apart, each gives up its whole gap, though their difference is tiny. But f(z') - f(z) lies between the
least and the most slope of f times z' - z (Paulsen et al., 2020). So a twin can be bounded by its *partner's*
value, plus a line in the difference of their pre-activations. In a backward pass its coefficient then moves
to the partner, where the two copies cancel. That holds for any two neurons with one activation, so whatever
picks the pairs need not be trusted.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..base.arrays import Floats, Indices, Mask
from ..base.records import record
from ..networks.activations import Activations

OUTWARDS = 1 + 2.0**-48


@record
class Twins:
    """Each array has a row for every neuron. A partner comes before its twin, and has no partner itself."""

    partner: Indices  # int32; -1 where there is none
    lower: Floats  # of the twin's pre-activation less its partner's
    upper: Floats
    slopes: Floats  # (neurons, 2): the least and the most slope of the activation

    @staticmethod
    def none(activations: Activations) -> Twins:
        count = len(activations.kind)
        return Twins(
            np.full(count, -1, np.int32), np.zeros(count), np.zeros(count), np.transpose(activations.slopes())
        )

    @cached_property
    def lines(self) -> Floats:
        """(neurons, 4), as `Activations.lines`: around the difference of the values."""
        return cone_lines(self.lower, self.upper, self.slopes)

    @cached_property
    def gap(self) -> Floats:
        """How far apart those lines are, at most."""
        return (np.maximum(self.upper, 0) - np.minimum(self.lower, 0)) * (
            self.slopes[:, 1] - self.slopes[:, 0]
        )

    def narrow(self, twins: Indices, lower: Floats, upper: Floats) -> None:
        """In place, where the kernel sees it."""
        self.lower[twins] = np.fmax(self.lower[twins], lower)
        self.upper[twins] = np.fmin(self.upper[twins], upper)
        part = Twins(self.partner[twins], self.lower[twins], self.upper[twins], self.slopes[twins])
        self.lines[twins], self.gap[twins] = part.lines, part.gap

    def among(self, kept: Indices) -> Twins:
        """A copy for these neurons alone, renumbered."""
        numbers = np.full(len(self.partner) + 1, -1, np.int32)
        numbers[kept] = np.arange(len(kept))
        return Twins(numbers[self.partner[kept]], self.lower[kept], self.upper[kept], self.slopes[kept])

    def paired(self, activations: Activations, lower: Floats, upper: Floats) -> Mask:
        """Where the pair's lines are better than a twin's own. All three have a column for each cell."""
        own = np.where(activations.has_phases, np.minimum(-lower, upper), (upper - lower) / 2)
        return (
            (self.partner >= 0)[:, None]
            & (self.gap[:, None] < own)
            & activations.unstable(lower, upper)[self.partner]
        )

    def lend(self, span: slice, paired: Mask, lam: Floats, mu: Floats) -> Floats:
        """Move the coefficients of a layer's paired twins to their partners, and add the pairs' multipliers
        to `mu`. Gives what that adds to each bound."""
        twins = span.start + np.flatnonzero(paired[span].any(axis=1))
        moved = np.where(paired[twins], lam[twins], 0.0)
        line = np.where(moved > 0, self.lines[twins, :2].T[..., None], self.lines[twins, 2:].T[..., None])
        for array, amount in (lam, -moved), (mu, moved * line[0]):
            array[twins] += amount
            np.subtract.at(array, self.partner[twins], amount)
        return (moved * line[1]).sum(axis=0)


def cone_lines(lower: Floats, upper: Floats, slopes: Floats) -> Floats:
    """The chords of the two envelopes of k * d, for k between the slopes and d between the bounds.

    The offsets are measured from the slopes as they were rounded, and are then rounded outwards.
    """
    below, above = np.clip(lower, -1e150, -1e-150), np.clip(upper, 1e-150, 1e150)
    (least, most), share = slopes.T, above / (above - below)
    low, high = most - (most - least) * share, least + (most - least) * share
    floor = np.minimum((least - low) * above, (most - low) * below)
    ceiling = np.maximum((most - high) * above, (least - high) * below)
    return np.stack([low, np.minimum(floor, 0) * OUTWARDS, high, np.maximum(ceiling, 0) * OUTWARDS], axis=-1)
