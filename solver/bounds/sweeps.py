"""Before branching on neurons, narrow the intermediate bounds for as long as that pays.

The first sweep only optimises slopes. Each later one refines the layers in order, every bound with a tree
of limited size, and breaks off at a layer that the limit is too small for; the next has a higher limit.
Sweeps end when one no longer tightens the relaxations much. Deep networks are often decided here; wide,
shallow ones leave after the first.
"""

from __future__ import annotations

import numpy as np

from ..kernel.dual import Ascent
from .cells import Cells, try_to_close
from .neurons import FIRST_ASCENT, NeuronSearch
from .refinement import refine
from .relaxation import Relaxation
from .stage import Context, News, Table
from .symbolic import tightened

SLOPES = Ascent(15, 0.3, 0.9)
FIRST_LEAVES, GROWTH, MOST_LEAVES = 8, 4, 8192  # for each bound
STEP_LEAVES = 2048  # for all the neurons of one step, which should take well under a second
MOST_NEURONS = 16  # in one step
WORTHWHILE = 0.7  # a sweep must bring the sum of all gaps below this share of what it was
HOPELESS = 0.92  # it breaks off at a layer with this share of its neurons still unstable
USELESS = 0.01  # a layer is left when its bounds narrow by less than this share


class Sweeps:
    divisible = False

    def __init__(self, relaxation: Relaxation, context: Context, cells: Table | None = None) -> None:
        self.relaxation, self.context = relaxation, context
        state = {name: rows[0] for name, rows in (cells or {}).items()}
        self.narrowed = relaxation.within(state["lower"], state["upper"]) if state else relaxation
        self.finished = state.get(
            "finished", np.zeros(relaxation.network.size, bool)
        )  # more leaves would not help
        self.leaves = int(state.get("leaves", FIRST_LEAVES // GROWTH))
        self.cursor = int(state.get("cursor", relaxation.network.size))  # the first neuron not yet swept
        self.looseness = float(state["looseness"]) if state else _looseness(relaxation)

    def open_cells(self) -> Table:
        state = {name: getattr(self, name) for name in ("finished", "leaves", "cursor", "looseness")}
        state |= {"lower": self.narrowed.lower, "upper": self.narrowed.upper, "share": 1.0}
        return {name: np.array([value]) for name, value in state.items()}

    def advance(self) -> News:
        if self.context.attack.is_due():
            self.context.attack.round(self.relaxation)
        relaxation = self.narrowed
        first = relaxation.depth[relaxation.unstable].min(
            initial=relaxation.depth[-1]
        )  # nothing before it can be split
        pending = np.flatnonzero(relaxation.unstable & ~self.finished & (relaxation.depth > first))
        pending = pending[pending >= self.cursor]
        if not len(pending):
            return self._take_stock()
        layer = relaxation.network.layers[relaxation.depth[pending[0]] - 1]
        neurons = pending[pending < layer.stop][: int(np.clip(STEP_LEAVES // self.leaves, 1, MOST_NEURONS))]
        lower, upper = relaxation.lower.copy(), relaxation.upper.copy()
        lower[neurons], upper[neurons], self.finished[neurons] = refine(relaxation, neurons, self.leaves)
        if (lower > upper).any():
            return News(exhausted=True)
        self.narrowed = relaxation.within(lower, upper)
        gain = 1 - ((upper - lower) / (relaxation.upper - relaxation.lower + 1e-300))[neurons].mean()
        self.cursor = layer.stop if gain < USELESS and len(neurons) >= MOST_NEURONS else neurons[-1] + 1
        layer_done = not (pending[pending >= self.cursor] < layer.stop).any()
        if layer_done and (self.narrowed.unstable & ~self.finished)[layer.span].mean() > HOPELESS:
            self.cursor = relaxation.network.size
            if gain > USELESS:
                self.looseness = np.inf  # go on, though the later layers have yet to feel it
        return News()

    def _take_stock(self) -> News:
        """Carry the new bounds to the end of the network, and choose between another sweep and branching."""
        relaxation = tightened(self.narrowed, SLOPES)
        if relaxation is None:
            return News(exhausted=True)
        self.narrowed, relaxation = relaxation, relaxation.pruned()
        if (try_to_close(relaxation, Cells.of(relaxation, 1.0), FIRST_ASCENT).bound > 0).all():
            return News(exhausted=True)
        before, self.looseness = self.looseness, _looseness(relaxation)
        self.leaves, self.cursor = self.leaves * GROWTH, 0
        if self.looseness < WORTHWHILE * before and self.leaves <= MOST_LEAVES:
            return News()
        return News(exhausted=True, next=NeuronSearch(relaxation, self.context))


def _looseness(relaxation: Relaxation) -> float:
    return float(
        relaxation.tracked.gap(
            relaxation.lower[None, relaxation.plan.tracked], relaxation.upper[None, relaxation.plan.tracked]
        ).sum()
    )
