"""Optimised backward linear bounds with split multipliers: alpha- and beta-CROWN (Wang et al., 2021).

Going backwards, a neuron whose value has the coefficient lam gets the multiplier mu = t * lam + beta in the
certificate. On the side where a ReLU is convex, the slope t is free; on the other it is the chord's. beta
prices a bound that is *imposed* on the neuron: a split, or a check that must be met. So each ReLU has one
parameter, theta: its slope's place in [0, 1], or else -beta. Without phases, the slope turns from the chord's
as far as a line can that touches the curve, at a theta of -1 or 1; or else, once the neuron is split, theta
is a beta of either sign. Running the relaxed network forwards on the input that minimises the bound gives the
gradient.
"""

from __future__ import annotations

import ctypes
from collections.abc import Collection, Sequence
from typing import Literal, TypeAlias

import numpy as np

from ..base.arrays import Floats, Indices, Mask
from ..base.records import record, value_record
from ..networks.activations import Activations
from ..search.certificate import UNDERFLOW, least_on_inputs
from . import native
from .plan import Plan

LANES = 32  # the kernel works on this many objectives at once, so fewer cost as much
UNSET = np.float32(-1e-30)
CLOSING = -1  # the target of an objective that seeks to prove its cell empty
KNOTS = 8  # edges of the polygon that stands for a curve
MOMENTUM, MEMORY = 0.7, 0.95  # Adamax's two rates
GRID = 2048  # a ReLU's slope in a proof is one of so many steps from the least to the most

Advice: TypeAlias = Literal["lam", "point"]


@value_record
class Objectives:
    """Bound `sign * z[target]` from below in the cell `cell`. Each array is (count,)."""

    cell: Indices
    target: Indices  # a tracked neuron, or CLOSING: then a bound above zero shows that the cell is empty
    sign: Floats
    row: Indices  # the row of `theta` to start from, and to overwrite with the best parameters
    scale: Floats  # the objective's spread, which sizes the multipliers' steps
    goal: Floats  # the ascent may end above this


@value_record
class Ascent:
    steps: int
    rate: float
    decay: float


NO_ASCENT = Ascent(0, 0.0, 1.0)


@value_record
class Solution:
    """The bounds are certain. The rest is advice, and is only filled in on request."""

    bound: Floats  # (count,)
    lam: Floats  # (count, tracked)
    point: Floats  # (count, inputs): the mean minimising input, which tends to the relaxation's solution


@record
class Certificates:
    """What stands behind some bounds, as docs/proofs.md has it."""

    neurons: Indices  # (tracked,)
    listed: Mask  # (tracked,): false where the default rule gives the same multipliers
    targets: Indices  # (count,)
    signs: Floats
    slopes: Floats  # (count, tracked)
    shifts: Floats

    @staticmethod
    def blank(plan: Plan, objectives: Objectives) -> Certificates:
        numbers = np.zeros((2, len(objectives.cell), len(plan.tracked)), np.float32)
        listed = np.zeros(len(plan.tracked), bool)
        return Certificates(plan.tracked, listed, objectives.target, objectives.sign, *numbers)

    @staticmethod
    def joined(parts: Sequence[Certificates]) -> Certificates:
        neurons, listed, *rows = zip(*(vars(part).values() for part in parts), strict=True)
        return Certificates(neurons[0], np.logical_or.reduce(listed), *map(np.concatenate, rows))


_Objectives = native.structure(
    "i:count i:steps d:rate d:decay p:cell p:target p:row p:sign p:scale p:goal p:lower p:upper p:imposed "
    "p:theta p:bound p:lam p:point p:slopes p:shifts p:listed"
)


def optimise(
    plan: Plan,
    lower: Floats,
    upper: Floats,
    imposed: Indices | None,
    theta: Floats | None,
    objectives: Objectives,
    ascent: Ascent,
    advice: Collection[Advice] = (),
    certificates: Certificates | None = None,
) -> Solution:
    """`lower` and `upper` (float64) and `imposed` (int8: 1 for the lower bound, -1 for the upper) are
    (cells, tracked). `theta` is float32, (rows, tracked). Blank `certificates` are filled in."""
    count = len(objectives.cell)
    lam = np.zeros((count if "lam" in advice else 0, len(plan.tracked)), np.float32)
    point = np.zeros((count if "point" in advice else 0, plan.network.inputs), np.float32)
    solution = Solution(np.empty(count), lam, point)
    if (kernel := plan.kernel) is None:
        for first in range(0, count, 8 * LANES):
            items = slice(first, first + 8 * LANES)
            with np.errstate(all="ignore"):
                reference = _Reference(plan, lower, upper, imposed, theta, objectives, items)
                reference.solve(ascent, solution)
                if certificates:
                    solution.bound[items] = reference.backward(certificates)[0]
        return solution
    types = {"cell": np.int64, "target": np.int64, "row": np.int64}
    arrays = {name: np.ascontiguousarray(x, types.get(name, float)) for name, x in vars(objectives).items()}
    outputs = {name: getattr(solution, name) for name in ("bound", *advice)}
    if certificates:
        outputs |= {name: getattr(certificates, name) for name in ("slopes", "shifts", "listed")}
    assert lower.dtype == upper.dtype == float and (imposed is None or imposed.dtype == np.int8)
    assert theta is None or theta.dtype == np.float32  # C would misread any other type, and prove anything
    state = {"lower": lower, "upper": upper, "imposed": imposed, "theta": theta}
    kernel.optimise(
        plan.pointer(), ctypes.byref(_Objectives(count=count, **vars(ascent), **arrays, **state, **outputs))
    )
    return solution


class _Reference:
    """What dual.h does, except that it climbs on each curve itself and not on a polygon.

    Arrays are (size, objectives).
    """

    def __init__(
        self,
        plan: Plan,
        lower: Floats,
        upper: Floats,
        imposed: Indices | None,
        theta: Floats | None,
        objectives: Objectives,
        items: slice,
    ) -> None:
        self.plan, self.stored, self.items = plan, theta, items
        self.row, self.goal = objectives.row[items], objectives.goal[items]
        cell, target = objectives.cell[items], objectives.target[items]
        self.neurons = plan.network.activations[:, None]
        self.slope, self.phaseless = self.neurons.parameter, ~self.neurons.has_phases

        def spread(default: Floats | float, tracked: Floats | Indices | None, rows: Indices) -> Floats:
            full = np.zeros((plan.network.size, len(cell))) + np.reshape(default, (-1, 1))
            if tracked is not None:
                full[plan.tracked] = tracked[rows].T
            return full

        self.lower, self.upper = spread(plan.lower, lower, cell), spread(plan.upper, upper, cell)
        self.push = -spread(0.0, imposed, cell)
        self.unstable = self.neurons.unstable(self.lower, self.upper)
        self.chord = self.neurons.chord(self.lower, self.upper)
        given = spread(float(UNSET), theta, self.row)
        place = np.where(given >= 0, given, self.upper > -self.lower)
        self.theta = np.where(self.phaseless, given, np.where(self.push != 0, np.maximum(-given, 0), place))
        neurons = np.arange(plan.network.size)[:, None]
        self.own = (neurons == target) * objectives.sign[items]
        self.competing = (neurons >= plan.network.size - plan.checks) & (target == CLOSING) & (self.push != 0)
        multiplier_unit = objectives.scale[items] / (plan.upper - plan.lower + 1e-30)[:, None]
        self.unit = np.where((self.push == 0) | self.competing, 1.0, multiplier_unit)
        self.push = np.where(self.phaseless, np.abs(self.push), self.push)
        self.room = _room(self.neurons, self.lower, self.upper, self.chord)
        self.paired = plan.twins and plan.twins.paired(self.neurons, self.lower, self.upper)
        self.normalise()

    def normalise(self) -> None:
        weights = self.competing * (self.theta + 1e-9)
        self.theta = np.where(self.competing, weights / weights.sum(axis=0), self.theta)

    def backward(
        self, certificates: Certificates | None = None
    ) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The certified bounds; lam; the slopes; where the lines touch; and where t is free."""
        network = self.plan.network
        lam, mu, t, free, lent, self.borrowed = np.zeros((6, *self.theta.shape))
        twins, offsets = self.plan.twins, np.zeros(len(self.row))
        chosen = self.slope + (1 - self.slope) * self.theta
        for layer in reversed(network.layers):
            at = layer.span
            if twins:
                self.borrowed[at] = lam[at]
                offsets += twins.lend(at, np.asarray(self.paired), lam, lent)
            convex = lam[at] * (1 - self.slope[at]) >= 0
            free[at] = (convex | self.phaseless[at]) & self.unstable[at] & (self.push[at] == 0)
            flatter, steeper = np.where(lam[at] > 0, *self.room[:, :, at])
            turned = self.chord[at] + self.theta[at] * np.where(self.theta[at] > 0, steeper, flatter)
            t[at] = np.where(free[at], np.where(self.phaseless[at], turned, chosen[at]), self.chord[at])
            shift = self.push[at] * self.theta[at]
            if certificates:
                t[at], shift = self.write_down(certificates, at, t[at], shift)
            mu[at] = t[at] * lam[at] + shift + self.own[at] + lent[at]
            layer.pull(mu, lam)
        terms, lowest = self.neurons.least(lam, mu - self.own - lent, self.lower, self.upper)
        margin = (
            self.plan.error @ (np.abs(mu - self.own - lent) + np.abs(lent) + np.abs(self.own)) + UNDERFLOW
        )
        least, self.inputs = least_on_inputs(network, lam, self.plan.lower, self.plan.upper)
        bound = terms[network.inputs :].sum(axis=0) + least + offsets + network.bias @ mu - margin
        touch = np.where(
            self.phaseless, lowest, np.where(free, 0.0, np.where(self.push > 0, self.upper, self.lower))
        )
        return np.where(np.isfinite(bound), bound, -np.inf), lam, t, touch, free

    def write_down(self, into: Certificates, at: slice, t: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """One layer's slopes and shifts, moved to the nearest that a proof holds."""
        slope, slots = np.where(self.phaseless[at], 0.0, self.slope[at]), self.plan.slot[at]
        place = np.nan_to_num((t - slope) / (1 - slope))
        place = np.where(self.phaseless[at], place, np.rint(place.clip(0, 1) * GRID) / GRID).astype(
            np.float32
        )
        shift, own = shift.astype(np.float32), slots >= 0
        into.slopes[self.items, slots[own]], into.shifts[self.items, slots[own]] = place[own].T, shift[own].T
        into.listed[slots[own]] = True
        return slope + (1 - slope) * place, shift

    def forward(self, lam: Floats, t: Floats, touch: Floats) -> Floats:
        """The pre-activations of the relaxed network at the minimising input."""
        z = np.where(lam > 0, self.lower, self.upper)
        z[: len(self.inputs)] = self.inputs
        values, offset = z.copy(), self.neurons.value(touch) - t * touch
        for layer in self.plan.network.layers:
            z[layer.span] = layer.multiply(values) + layer.bias[:, None]
            values[layer.span] = t[layer.span] * z[layer.span] + offset[layer.span]
            if twins := self.plan.twins:
                at, partner = layer.span, twins.partner[layer.span]
                lines = twins.lines[at].T[..., None]
                slope, shift = np.where(self.borrowed[at] > 0, lines[:2], lines[2:])
                follows = values[partner] + slope * (z[at] - z[partner]) + shift
                values[at] = np.where(np.asarray(self.paired)[at], follows, values[at])
        return z

    def solve(self, ascent: Ascent, solution: Solution) -> None:
        momentum, largest, mean = np.zeros((3, *self.theta.shape))
        best, reached = self.theta, np.full(len(self.row), -np.inf)
        for step in range(ascent.steps + 1):
            bound, lam, t, touch, free = self.backward()
            best, reached = np.where(bound > reached, self.theta, best), np.maximum(bound, reached)
            if step == ascent.steps or (step and (reached > self.goal).all()):
                break
            z = self.forward(lam, t, touch)
            mean += 2 / (step + 2) * (z - mean)
            level = self.competing * (self.competing * self.theta * z).sum(axis=0)
            room = np.where(self.phaseless, np.where(lam > 0, *self.room.sum(axis=1)), 1 - self.slope)
            gradient = (free * lam * room + self.push) * (z - touch - level)
            momentum = MOMENTUM * momentum + (1 - MOMENTUM) * gradient
            largest = np.maximum(MEMORY * largest, np.abs(gradient) + 1e-20)
            rate = ascent.rate * ascent.decay**step / (1 - MOMENTUM ** (step + 1))
            steepness = np.where(self.phaseless, np.maximum(np.abs(self.chord), room), 1.0)
            unit, most = self.unit + np.abs(self.push * lam) * steepness, np.where(self.push != 0, 1e30, 1.0)
            moved = np.nan_to_num(self.theta + rate * unit * momentum / largest)
            self.theta = np.clip(moved, -most * self.phaseless, most)
            self.normalise()
        solution.bound[self.items], self.theta = reached, best
        tracked = self.plan.tracked
        if self.stored is not None and ascent.steps:
            self.stored[self.row] = np.where((self.push != 0) & ~self.phaseless, UNSET - best, best)[
                tracked
            ].T
        if twins := self.plan.twins:  # what does a pair's harm on the twin's own chord
            harm = np.abs(self.borrowed) * twins.gap[:, None] * 4 / (self.upper - self.lower)
            lam = np.where(np.asarray(self.paired), -harm, lam)
        if len(solution.lam):
            solution.lam[self.items] = lam[tracked].T
        if len(solution.point):
            solution.point[self.items] = mean[: self.plan.network.inputs].T


def _room(neurons: Activations, lower: Floats, upper: Floats, chord: Floats) -> Floats:
    """[below, above][flatter, steeper]: how far a line that touches the curve can turn from its chord."""
    room, width, start = np.zeros((2, 2, *lower.shape)), upper - lower + 1e-300, neurons.ends(lower, upper)[0]
    for place in np.arange(1, KNOTS) / KNOTS if neurons.phaseless else ():
        rise = (neurons.value(lower + place * width) - start) / width - place * chord
        room = np.fmax(room, [[-rise / place, -rise / (1 - place)], [rise / (1 - place), rise / place]])
    return room
