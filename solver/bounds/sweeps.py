"""The stage before any branching: sweeps over the layers, for as long as they pay.

The first gives backward bounds, and is repeated if the network turns out to hold twins. With few inputs,
splitting those comes next. Otherwise a sweep of optimised slopes follows, and then by turns one of refinement
and one of slopes. Refinement breaks off at a layer that its number of leaves is too small for, and the next
has more. Sweeps end when they no longer tighten the relaxations much, or when a short trial of branching on
neurons closes what is left. Deep networks are often decided here; wide, shallow ones leave early.
"""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from ..base.arrays import Indices, Mask
from .cells import Cells, try_to_close
from .inputs import MOST_IN_FORM, InputSearch, bisected, halved, splits_inputs
from .matching import find_twins
from .narrowing import BACKWARD, HUGE, SLOPES, Note, Overflow, Sweep
from .neurons import FIRST_ASCENT, NeuronSearch
from .relaxation import Relaxation
from .stage import Context, News, Table

FIRST_LEAVES, GROWTH, MOST_LEAVES = 8, 4, 8192  # for each bound
WORTHWHILE = 0.7  # a sweep must bring the sum of all gaps below this share of what it was
HOPELESS = 0.92  # refinement breaks off at a layer with this share of its neurons still unstable
USELESS = 0.01  # and is not repeated for that layer's sake, if its gaps shrank by less than this share
WORTH_SHARING = 0.04  # seconds of pending work
KEEP_SHARING = 0.12  # seconds of it, which a sweep that has been shared before hands out unasked
LEAST_CHORE, LONG_CHORE = 0.01, 1.0  # seconds
QUICK = 0.03  # seconds, for a round of the attack
MOST_CHORES = 256
MANY_CURVES = 2000  # none is ever stable, so it is better to tighten only those that harm a cell
LEAST_SHARE = 2.0**-32  # of a box that is halved to get any bounds
TRIAL, SHORTEST_TRIAL, LONGEST_TRIAL = 0.5, 0.02, 0.1  # of the sweeps' time so far; and in seconds

_SCALARS = ("share", "leaves", "looseness", "layer_looseness", "attacked", "shared", "is_chore")


class Sweeps:
    """As a *chore*, it narrows only the neurons that are pending, and reports its `notes`."""

    def __init__(
        self, relaxation: Relaxation, context: Context, cells: Table | None = None, share: float = 1.0
    ) -> None:
        self.context, self.notes = context, list[Note]()
        self.share, self.leaves = share, FIRST_LEAVES  # for the next refinement
        self.looseness = self.layer_looseness = np.inf  # before this round of sweeps, and before this layer
        self.shared = self.is_chore = False
        self.attacked = relaxation.trail is not None  # a proof is only sought after an `unsat`
        self._began = time.perf_counter()
        if cells is None:
            self.sweep = Sweep(relaxation, BACKWARD)
            return
        vars(self).update({name: cells[name].item() for name in _SCALARS})
        self.sweep = Sweep(relaxation, cells["effort"].item(), cells["finished"][0], cells["depth"].item())
        self.sweep.pending, self.sweep.pace = cells["pending"][0].astype(int), cells["pace"].item()

    @property
    def relaxation(self) -> Relaxation:
        return self.sweep.current()

    @property
    def seconds_left(self) -> float:
        """In this layer, as an estimate."""
        return self.sweep.pace * len(self.sweep.pending)

    @property
    def divisible(self) -> bool:
        return len(self.sweep.pending) > 1 and self.seconds_left > WORTH_SHARING

    @property
    def wants_sharing(self) -> bool:
        return self.shared and not self.is_chore and self.divisible and self.seconds_left > KEEP_SHARING

    def open_cells(self, pending: Indices | None = None, **changes: bool) -> Table:
        sweep = self.sweep
        state = {name: getattr(self, name) for name in _SCALARS} | changes
        state |= {name: getattr(sweep, name) for name in ("effort", "finished", "depth", "pace")}
        state["pending"] = (sweep.pending if pending is None else pending).astype(np.int32)
        return {name: np.array([value]) for name, value in state.items()}

    def chores(self, most: int) -> list[Table]:
        """The pending neurons, in runs. If there has been no attack, one more chore is for that."""
        pending = self.sweep.pending
        count = chore_count(self.seconds_left, len(pending), most)
        runs = np.array_split(pending, count if self.sweep.effort > SLOPES else min(count, most))
        attack = [] if self.attacked else [self.open_cells(pending[:0], is_chore=True)]
        return attack + [self.open_cells(run, is_chore=True, attacked=True, shared=True) for run in runs]

    def advance(self, widest: bool = False) -> News:
        sweep, attack = self.sweep, self.context.attack
        if self._attack_is_due():
            attack.round(sweep.start)
            self.attacked = True
        elif len(sweep.pending) and not sweep.empty:
            note = sweep.step()
            self.notes += [note] * self.is_chore
        elif self.is_chore and not sweep.empty:
            return News(exhausted=True)
        elif sweep.effort > SLOPES and not sweep.empty and (sweep.done or self._is_hopeless()):
            self._begin(sweep.current(), SLOPES)
        elif not sweep.done:
            if sweep.effort == BACKWARD:
                return self._next_first_bounds()
            sweep.next_layer()
            refining = sweep.effort > SLOPES and len(sweep.pending)
            self.layer_looseness = self._layer_looseness() if refining else 0.0
        elif (relaxation := sweep.result()) is None:
            return News(exhausted=True)
        else:
            first = sweep.effort == BACKWARD
            return self._choose(relaxation.pruned()) if first else self._take_stock(relaxation)
        return News()

    def _next_first_bounds(self) -> News:
        """A smaller box may keep clear of a pole, or of an overflow."""
        sweep = self.sweep
        if sweep.depth and not sweep.trail and (flat := _flat(sweep)).sum() > HUGE:
            relaxation, stop = sweep.current().pruned(flat), sweep.start.origin[sweep.layer.stop]
            depth = int(relaxation.depth[relaxation.origin < stop].max(initial=0))
            self.sweep = sweep = Sweep(relaxation, BACKWARD, depth=depth)
        try:
            sweep.next_layer()
        except Overflow:
            halves = bisected(sweep.current(), self.context.attack.region) if self.share > LEAST_SHARE else []
            if not halves:
                raise
            return News(True, [self._on_half(half) for half in halves])
        return News()

    def _attack_is_due(self) -> bool:
        """The first round comes before bounds that would take longer. No later one keeps a layer waiting."""
        attack, relaxation = self.context.attack, self.sweep.start
        seconds = attack.seconds(relaxation)
        if not self.attacked:
            return self.is_chore or time.perf_counter() - self._began + self.seconds_left > seconds
        return attack.is_due(relaxation) and not (self.shared and seconds > max(QUICK, self.seconds_left))

    def _begin(self, relaxation: Relaxation, effort: int) -> None:
        same = relaxation.network is self.sweep.network
        self.sweep = Sweep(relaxation, effort, self.sweep.finished if same else None)

    def _choose(self, relaxation: Relaxation) -> News:
        """After the first bounds."""
        context = self.context
        if self.share == 1 and relaxation.twins is None and not relaxation.trail:
            if not self.attacked or context.attack.seconds(relaxation) < QUICK:
                context.attack.round(relaxation)
            self.attacked = True
            if not context.attack.finding and (twins := find_twins(relaxation, context.attack.random)):
                self._begin(replace(relaxation, twins=twins), BACKWARD)
                return News()
        if context.attack.finding:
            return News()
        if splits_inputs(relaxation, context.strategy) and (not relaxation.ball or relaxation.ball.checked):
            if relaxation.unstable.sum() <= MOST_IN_FORM:
                return News(True, [InputSearch(relaxation, context, share=self.share)])
            if halves := halved(relaxation):
                return News(True, [self._on_half(half) for half in halves])
        if (~relaxation.network.activations.has_phases).sum() > MANY_CURVES:
            return News(True, [NeuronSearch(relaxation, context, share=self.share)])
        self.looseness = _looseness(relaxation, slice(None))
        self._begin(relaxation, SLOPES)
        return News()

    def _on_half(self, relaxation: Relaxation) -> Sweeps:
        half = Sweeps(relaxation, self.context, share=self.share / 2)
        half.attacked = True
        return half

    def _take_stock(self, whole: Relaxation) -> News:
        """Choose between another round of sweeps and branching."""
        relaxation = whole.pruned()
        cells = Cells.of(relaxation, self.share)
        cells = cells[~(try_to_close(relaxation, cells, FIRST_ASCENT).bound > 0)]
        if not len(cells):
            return News(exhausted=True)
        before, self.looseness = self.looseness, _looseness(relaxation, slice(None))
        search = NeuronSearch(relaxation, self.context, vars(cells))
        if self.looseness >= WORTHWHILE * before or self.leaves > MOST_LEAVES:
            return News(True, [search])
        if self.leaves > FIRST_LEAVES and self._closes_at_once(search):
            return News(exhausted=True)
        self._begin(whole, self.leaves)
        self.leaves *= GROWTH
        return News()

    def _closes_at_once(self, search: NeuronSearch) -> bool:
        now = time.perf_counter()
        seconds = LONGEST_TRIAL if self.shared else min(TRIAL * (now - self._began), LONGEST_TRIAL)
        while seconds > SHORTEST_TRIAL and time.perf_counter() < now + seconds:
            if search.advance().exhausted or self.context.attack.finding:
                return True
        return False

    def _is_hopeless(self) -> bool:
        sweep = self.sweep
        if not self.layer_looseness:
            return False
        at = sweep.layer.span
        unstable = sweep.network.activations[at].unstable(sweep.lower[at], sweep.upper[at])
        if (unstable & ~sweep.finished[at]).mean() <= HOPELESS:
            return False
        if self._layer_looseness() < (1 - USELESS) * self.layer_looseness:
            self.looseness = np.inf  # go on, though the later layers have yet to feel it
        return True

    def _layer_looseness(self) -> float:
        return _looseness(self.sweep, self.sweep.layer.span)


def chore_count(seconds: float, neurons: int, splits: int) -> int:
    """Long work is dealt out finely at once, since no worker can pass any on in the middle of a neuron."""
    return min(
        neurons, max(2, min(splits, int(seconds / LEAST_CHORE)), min(MOST_CHORES, int(seconds / LONG_CHORE)))
    )


def _flat(sweep: Sweep) -> Mask:
    """The present layer's curves that a constant bounds about as well as a line, as it does most squares.

    Folding them gives up splitting them, and saves nearly all the work on a large transformer.
    """
    at, flat = sweep.layer.span, np.zeros(sweep.network.size, bool)
    activations, bounds = sweep.network.activations[at], (sweep.lower[at], sweep.upper[at])
    if len(sweep.layer.bias) > HUGE and activations.phaseless and not sweep.layer.activation.jumps:
        least, most = activations.range(*bounds)
        flat[at] = most - least < 2.5 * activations.gap(*bounds)
    return flat


def _looseness(bounds: Relaxation | Sweep, neurons: slice) -> float:
    return float(bounds.network.activations[neurons].gap(bounds.lower[neurons], bounds.upper[neurons]).sum())
