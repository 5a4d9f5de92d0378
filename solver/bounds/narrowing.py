"""One sweep: narrow the bounds of every unstable neuron, layer by layer.

Intervals settle what they can, and only the neurons still in doubt get more. How much more is the sweep's
*effort*: a backward pass, optimised slopes, or a small branch and bound with so many leaves. Within a layer
the neurons are independent, so any of them may be left to another worker.
"""

from __future__ import annotations

import time
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Indices, Mask, distinct
from ..kernel.crown import lower_bounds
from ..kernel.dual import LANES, Ascent, Certificates, Objectives, optimise
from ..kernel.plan import Plan
from ..networks.network import NOWHERE, Layer, Network
from ..networks.table import RELU
from ..search.certificate import LARGEST, equation_errors
from ..search.region import Region
from .intervals import Intervals, whole_relaxation
from .journal import Rule, Trail
from .refinement import refine
from .relaxation import Relaxation

BACKWARD, SLOPES = 0, 1  # efforts; any higher one is a number of leaves
ASCENT = Ascent(15, 0.3, 0.9)
STEP_SECONDS = 0.02
FIRST_STEP_WORK = 2e8  # weights times passes
STEP_LEAVES = 2048  # for all the neurons of one step, which should take well under a second
MOST_TREES = 16  # neurons that are refined in one step
HUGE, FAN_OUT = 8192, 4  # neurons in a layer; and how many of them read each of its sources
USELESS = 0.01  # refinement leaves a layer when its bounds narrow by less than this share


class Overflow(Exception):
    """The bounds are too large for the rounding margins to hold, or they take in a pole. It says which."""

    def __init__(self, node: str = "") -> None:
        super().__init__(
            f"the {node} may be undefined on this region: its argument was not proved to stay in its domain"
            if node
            else "the network's values on this region are too large to bound"
        )


class Note(NamedTuple):
    """What one step has found out."""

    neurons: Indices
    bounds: Floats  # (2, neurons)
    distances: Floats  # (2, neurons): from their partners; infinite where there is none
    finished: Mask  # more leaves would not help
    lemmas: tuple[bytes, ...] = ()  # the steps that prove the bounds, if a proof is wanted


class Sweep:
    """It stands at a layer, of which some neurons are `pending`, or before the first."""

    def __init__(
        self, relaxation: Relaxation, effort: int, finished: Mask | None = None, depth: int = 0
    ) -> None:
        self.start, self.network, self.effort, self.depth = relaxation, relaxation.network, effort, depth
        self.lower, self.upper = relaxation.lower.copy(), relaxation.upper.copy()
        self.twins = relaxation.twins and relaxation.twins.among(np.arange(self.network.size))
        self.finished = np.zeros(self.network.size, bool) if finished is None else finished.copy()
        self.pending: Indices = np.empty(0, int)
        self.trail = relaxation.trail
        self.pace = 0.0  # seconds for each neuron, in the last step
        self.empty = bool((self.lower > self.upper).any())
        _check(*relaxation.box)
        self.empty |= bool(relaxation.ball and relaxation.ball.misses(*relaxation.box))
        error = equation_errors(self.network, self.lower, self.upper, depth)
        tracked = np.flatnonzero((relaxation.unstable | relaxation.required) & (effort == SLOPES))
        self._plan = Plan(self.network, self.lower, self.upper, error, tracked, self.twins)
        self._intervals = Intervals(self.network, self.lower, self.upper)
        self._at_once = int(max(LANES // 2, FIRST_STEP_WORK / (1 + self.network.weights * self._passes)))

    @property
    def layer(self) -> Layer:
        return self.network.layers[self.depth - 1]

    @property
    def done(self) -> bool:
        return self.empty or (self.depth == len(self.network.layers) and not len(self.pending))

    def current(self) -> Relaxation:
        """With the bounds so far."""
        twins = self.twins and self.twins.among(np.arange(self.network.size))
        return replace(
            self.start, lower=self.lower.copy(), upper=self.upper.copy(), twins=twins, trail=self.trail
        )

    def result(self) -> Relaxation | None:
        """Without the disjuncts that the bounds refute. None if none is left."""
        members = self.start.members
        live = ~(members & (self.lower[self.network.layers[-1].span] > 0)).any(axis=1)
        if self.empty or not live.any():
            if self.trail:
                self.trail.then(Rule.CLOSED)
            return None
        trail = self.trail and replace(self.trail, cases=self.trail.cases[live])
        return replace(self.current(), members=members[live], trail=trail)

    def next_layer(self) -> None:
        if (
            self.depth
            and not (activations := self.network.activations[at := self.layer.span]).has_phases.all()
        ):
            sizes = activations.size(self.lower[at], self.upper[at])
            if not (sizes <= LARGEST).all():
                raise Overflow(self.layer.node)
        if self.trail and (self.effort > BACKWARD or not self.depth):  # a checker does backward passes itself
            self.trail = self.trail.then(Rule.SWEEP if self.effort == BACKWARD else Rule.INTERVALS)
        self.depth += 1
        layer, at = self.layer, self.layer.span
        self._plan.error[at] = self._intervals.narrow(layer)
        _check(self.lower[at], self.upper[at])
        self.empty |= bool((self.lower[at] > self.upper[at]).any())
        doubtful = self.network.activations[at].unstable(self.lower[at], self.upper[at])
        if self.effort > SLOPES:
            splittable = self.start.unstable[: layer.start].any()
            doubtful &= ~self.finished[at] & splittable
        elif self.depth == 1 and not (
            self.start.ball and self.effort == BACKWARD
        ):  # nothing would be tighter
            doubtful &= self.twins is not None and self.twins.partner[at] >= 0
        else:
            doubtful |= layer is self.network.layers[-1]
        if self.effort <= SLOPES and (sources := _through_sources(self.network)) is not None:
            doubtful = (doubtful | (sources[at] > 0) & (self.depth > 1)) & (sources[at] >= 0)
        self.pending = _by_place(layer, layer.start + np.flatnonzero(doubtful))

    def step(self) -> Note:
        """Narrow the first few pending neurons."""
        began, refining = time.perf_counter(), self.effort > SLOPES
        count = int(np.clip(STEP_LEAVES // self.effort, 1, MOST_TREES)) if refining else self._at_once
        neurons, self.pending = self.pending[:count], self.pending[count:]
        widths = self.upper[neurons] - self.lower[neurons] + 1e-300
        self.take(note := self._refined(neurons) if refining else self._bounded(neurons))
        gain = 1 - ((self.upper[neurons] - self.lower[neurons]) / widths).mean()
        if refining and len(neurons) >= MOST_TREES and gain < USELESS:
            self.pending = self.pending[:0]
        self.pace = (time.perf_counter() - began) / len(neurons)
        self._at_once = LANES // 2 * int(1 + min(STEP_SECONDS / self.pace, 4 * self._at_once) // (LANES // 2))
        return note

    def take(self, note: Note) -> None:
        neurons = note.neurons
        self.lower[neurons] = np.maximum(self.lower[neurons], note.bounds[0])
        self.upper[neurons] = np.minimum(self.upper[neurons], note.bounds[1])
        self.finished[neurons] |= note.finished
        self.empty |= bool((self.lower[neurons] > self.upper[neurons]).any())
        if self.twins:
            self.twins.narrow(neurons, *note.distances)
        for lemmas in note.lemmas:
            self.trail = self.trail and self.trail.apply(lemmas)

    @property
    def _passes(self) -> int:
        return 2 if self.effort == BACKWARD else 2 * ASCENT.steps

    def _refined(self, neurons: Indices) -> Note:
        neurons, trail = np.sort(neurons), self.trail and self.trail.aside()
        relaxation = replace(self.start, lower=self.lower, upper=self.upper, trail=trail)
        lower, upper, finished, trail = refine(relaxation, neurons, self.effort)
        return Note(neurons, np.array([lower, upper]), _unbounded(len(neurons)), finished, _lemmas(trail))

    def _bounded(self, neurons: Indices) -> Note:
        plan, target, sign = self._plan, np.repeat(neurons, 2), np.tile([1.0, -1.0], len(neurons))
        trail = None
        if self.effort == BACKWARD:
            bound = lower_bounds(plan, target, sign)
        else:
            zeros = np.zeros(len(target), int)
            cell = self.lower[plan.tracked][None], self.upper[plan.tracked][None]
            objectives = Objectives(zeros, target, sign, zeros, 0 * sign, zeros + np.inf)
            certificates = Certificates.blank(plan, objectives) if self.trail else None
            bound = optimise(plan, *cell, None, None, objectives, ASCENT, (), certificates).bound
            if (trail := self.trail and self.trail.aside()) and certificates:
                narrows = bound > np.where(sign > 0, self.lower[target], -self.upper[target])
                trail = trail.at(trail.bound(zeros + trail.cell, certificates, narrows)[0])
        distances = _unbounded(len(neurons))
        if self.twins and (own := self.twins.partner[target] >= 0).any():
            apart = lower_bounds(plan, target[own], sign[own], self.twins.partner[target[own]])
            distances[:, own[::2]] = (apart * sign[own]).reshape(-1, 2).T
        bounds = (bound * sign).reshape(-1, 2).T
        return Note(neurons, bounds, distances, np.zeros(len(neurons), bool), _lemmas(trail))


def tightened(relaxation: Relaxation, effort: int = BACKWARD) -> Relaxation | None:
    """A whole sweep at once."""
    sweep = Sweep(relaxation, effort)
    while not sweep.done:
        sweep.step() if len(sweep.pending) else sweep.next_layer()
    return sweep.result()


def neuron_bounds(network: Network, region: Region) -> tuple[Floats, Floats] | None:
    """Bounds on each pre-activation, the region's layers included; None if they show that it is empty."""
    with np.errstate(all="ignore"):
        relaxation = tightened(whole_relaxation(network.extended(region.layers), region))
    return None if relaxation is None else (relaxation.lower, relaxation.upper)


@lru_cache(maxsize=2)
def _through_sources(network: Network) -> Indices | None:
    """-1 for a huge layer that reads far fewer neurons, as attention's squares do, and 1 for those few.

    It is much quicker to bound the few, and leave the many to intervals.
    """
    marks = np.zeros(network.size + 1, np.int8)
    for layer in (layer for layer in network.layers if layer.activation is not RELU):
        if len(layer.bias) > HUGE and sum(block.cols.size for block in layer.blocks) <= 2 * len(layer.bias):
            read = distinct(
                np.concatenate([np.array([NOWHERE]), *(block.cols.ravel() for block in layer.blocks)])
            )
            if len(read) * FAN_OUT < len(layer.bias):
                marks[read], marks[layer.span] = 1, -1
    return marks[:-1] if marks.any() else None


def _check(lower: Floats, upper: Floats) -> None:
    if not (np.abs([lower, upper]) <= LARGEST).all():
        raise Overflow


def _lemmas(trail: Trail | None) -> tuple[bytes, ...]:
    return (trail.lemmas(),) if trail else ()


def _unbounded(count: int) -> Floats:
    return np.repeat([[-np.inf], [np.inf]], count, axis=1)


def _by_place(layer: Layer, neurons: Indices) -> Indices:
    """Put neurons that read the same patch side by side, so that a group of lanes needs few others."""
    if not layer.blocks or all(len(block.rows) == 1 for block in layer.blocks):
        return neurons
    place = np.zeros(layer.stop + 1, int)
    for block in reversed(layer.blocks):  # the phases of a transposed convolution are blocks of their own
        place[block.rows] = block.cols.max(axis=1, keepdims=True)
    return neurons[np.argsort(place[neurons], kind="stable")]
