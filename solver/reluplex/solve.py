"""The Reluplex procedure (Katz et al., 2017), as the paper uses it (its sections II-B and III-E).

Simplex finds an assignment that meets the linear constraints. If it breaks no ReLU, it is a counterexample.
Otherwise a broken ReLU is repaired, which may break linear constraints again; one that has been repaired t
times is split into its two phases. After each split, bounds are tightened to fix more ReLUs.

A case is closed only by bounds that cross, or by a conflict that `certified_bound` confirms.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from ..base.arrays import Floats, Indices
from ..networks.network import Network
from ..search.certificate import certified_bound
from ..search.outcome import Finding, Part
from ..search.polarity import most_balanced, prefers_active, unfixed_relus
from ..search.region import Region
from ..search.strategy import Strategy
from ..search.witness import finding_among
from .cells import Cell, hand_back, take_up
from .equations import Equations
from .simplex import Conflict
from .tableau import Tableau
from .tightening import Bounds

MOST_ENTRIES = 20_000_000  # neurons times variables: 160 MB for a dense matrix
LARGEST_BOUND = 1e80
ROOM_BISECTIONS = 7

NO_PHASES = "Reluplex handles only piecewise-linear activations; use --solver bounds"
NO_BALLS = "Reluplex cannot bound over an L1 or L2 ball of so many inputs; use --solver bounds"
TOO_BIG = "the network is too large for Reluplex's tableau; use --solver bounds"
OVERFLOW = "the network's values are too large to be bounded in floating point"


def solve(
    network: Network, region: Region, state: tuple[bytes, ...], strategy: Strategy, stop: Callable[[], bool]
) -> Finding | list[Part]:
    network = network.extended(region.layers)
    if network.activations.phaseless:
        return Finding("unknown", reason=NO_PHASES)
    if region.ball and not region.ball.checked:
        return Finding("unknown", reason=NO_BALLS)
    if (network.size - network.inputs) * network.size > MOST_ENTRIES:
        return Finding("unknown", reason=TOO_BIG)
    with np.errstate(all="ignore"):  # what overflows is never taken for a bound or a proof
        search = _Search(Equations.of(network), region, strategy, stop)
        if state:
            search.stack = take_up(state)
        elif not search.start():
            return Finding("unknown", reason=OVERFLOW)
        return search.run()


class _Search:
    """Depth first, over a stack of cells."""

    def __init__(
        self, equations: Equations, region: Region, strategy: Strategy, stop: Callable[[], bool]
    ) -> None:
        self.equations, self.network = equations, equations.network
        self.region, self.strategy, self.stop = region, strategy, stop
        self.stack: list[Cell] = []
        self.point: Floats = (region.lower + region.upper) / 2  # the last assignment's inputs
        self.tableau: Tableau | None = None

    def start(self) -> bool:
        """False if the bounds overflow."""
        hidden = np.full(self.network.size - self.network.inputs, np.inf)
        lower, upper = np.append(self.region.lower, -hidden), np.append(self.region.upper, hidden)
        disjuncts = tuple(range(len(self.region.disjuncts)))
        cell = Cell(lower, upper, np.zeros(self.network.size, bool), 0, disjuncts, 1.0)
        for neuron, active in self.region.phases:
            cell = cell.with_phase(neuron, active)
        bounds = Bounds(self.equations, cell.lower, cell.upper, cell.imposed)
        empty = not bounds.tighten(self.strategy.symbolic_bounds)
        sizes = np.abs([bounds.lower, bounds.upper])
        if not (sizes[np.isfinite(sizes) | (not empty)] <= LARGEST_BOUND).all():
            return False
        if not empty and disjuncts:
            self.stack.append(self._tightened(cell, bounds))
        return True

    def run(self) -> Finding | list[Part]:
        while self.stack:
            if finding := self._visit(self.stack.pop()):
                return finding
            if self.stack and self.stop():
                return hand_back(self.stack, self.strategy.splits)
        return Finding("unsat")

    def _visit(self, cell: Cell) -> Finding | None:
        """Close the cell, end the search at a point in it, or put its two cases on the stack."""
        if len(cell.disjuncts) > 1:
            cell, others = cell.divided(1)
            self.stack.append(others)
        checks = self.region.checks[list(self.region.disjuncts[cell.disjuncts[0]])]
        bounds = Bounds(self.equations, cell.lower, cell.upper, cell.imposed)
        bounds.upper[checks] = np.minimum(bounds.upper[checks], 0.0)
        bounds.imposed[checks] = True
        if not bounds.tighten(self.strategy.symbolic_bounds, cell.settled):
            return None

        lower, upper = bounds.lower, bounds.upper
        unfixed = unfixed_relus(self.network, lower, upper)
        tableau = self._tableau_for(bounds)
        repairs: Counter[int] = Counter()
        neuron = None
        while neuron is None:
            outcome = self._satisfy(tableau, bounds, interruptible=len(unfixed) > 0)
            if outcome == "refuted":
                return None
            if outcome != "feasible":
                break
            self.point = tableau.point()
            violated = tableau.violated()
            if not len(violated):
                if finding := self._witness(tableau, bounds, checks):
                    return finding
                break
            at = int(violated[0])
            repairs[at] += 1
            relu = int(tableau.relus[at])
            activate = self._activate(lower[relu], upper[relu])
            if repairs[at] > self.strategy.repair_threshold or not tableau.repair(at, activate):
                neuron = relu

        if not len(unfixed):
            return Finding(
                "unknown", np.clip(np.nan_to_num(self.point), self.region.lower, self.region.upper)
            )
        if neuron is None or neuron not in unfixed:  # interrupted, or in numerical trouble
            self.tableau = None
            neuron = most_balanced(unfixed, lower, upper, self.strategy.polarity_candidates)
        half = replace(self._tightened(cell, bounds), share=max(cell.share / 2, 1e-300))
        first = self._activate(lower[neuron], upper[neuron])
        self.stack += [half.with_phase(neuron, not first), half.with_phase(neuron, first)]
        return None

    def _tableau_for(self, bounds: Bounds) -> Tableau:
        if self.tableau is not None and self.tableau.serves(bounds):
            self.tableau.restrict(bounds.lower, bounds.upper)
        else:
            self.tableau = Tableau(bounds, self.point, self.stop)
        return self.tableau

    def _tightened(self, cell: Cell, bounds: Bounds) -> Cell:
        settled = self.region.layers[-1].start
        return replace(cell, lower=bounds.lower, upper=bounds.upper, imposed=bounds.imposed, settled=settled)

    def _activate(self, lower: float, upper: float) -> bool:
        return self.strategy.direction == "polarity" and prefers_active(lower, upper)

    def _satisfy(
        self, tableau: Tableau, bounds: Bounds, interruptible: bool
    ) -> Literal["feasible", "refuted", "gave up"]:
        """A conflict that cannot be confirmed may come from the tableau's drift, so it gets a second try."""
        for last_try in (False, True):
            outcome = tableau.simplex.satisfy(interruptible)
            if not isinstance(outcome, Conflict):
                return outcome
            if certified_bound(self.network, bounds.lower, bounds.upper, tableau.multipliers(outcome)) > 0:
                return "refuted"
            if last_try or not tableau.simplex.refresh():
                break
        return "gave up"

    def _witness(self, tableau: Tableau, bounds: Bounds, checks: Indices) -> Finding | None:
        """Simplex stops on the property's very edge. Keep every phase, and move inwards as far as may be."""
        lower, upper = bounds.lower.copy(), bounds.upper.copy()
        active = tableau.active()
        lower[tableau.relus[active]] = upper[tableau.relus[~active]] = 0.0
        inequalities = checks[self.region.allowance[checks - self.region.checks[0]] <= 0]
        candidates = [self.point]
        reached, missed = -48.0, 0.0  # log2 of the room, as a share of how low each check could be
        for _ in range(ROOM_BISECTIONS):
            room = (reached + missed) / 2
            upper[inequalities] = np.minimum(bounds.upper[inequalities], 2**room * lower[inequalities])
            tableau.restrict(lower, upper)
            if tableau.simplex.satisfy(interruptible=False) == "feasible":
                candidates.append(tableau.point())
                reached = room
            else:
                missed = room
        return finding_among(self.network, self.region, np.array(candidates))
