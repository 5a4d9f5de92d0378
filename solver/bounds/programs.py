"""When to put a cell to a linear program.

A linear cell always needs one. For the others an LP can only prove what gradient ascent would reach in the
end, but on badly conditioned networks that end is far off. So it gets a small share of the time, and more for
as long as it closes cells.
"""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Floats, Mask
from ..kernel.dual import Certificates
from .attack import Attack
from .cells import Cells
from .relaxation import Relaxation

if TYPE_CHECKING:
    from ..search.lp import Decision

SHARE = 0.02  # of the time, for programs that close nothing
DELAY = 0.1  # seconds before the first that is not needed
MOST_WEIGHTS = 200_000  # in a network for which a program is quick enough to try
FIRST_SECONDS = 0.25  # for each one; a linear cell whose program runs out of time gets more on its next turn
GROWTH = 4


class Programs:
    def __init__(self, relaxation: Relaxation, attack: Attack) -> None:
        self.relaxation, self.attack = relaxation, attack
        self.undecided: set[int] = set()  # the checks, by position, of the cells that it has given up
        self._due = time.perf_counter() + (DELAY if relaxation.network.weights <= MOST_WEIGHTS else np.inf)

    def refute(self, cells: Cells, linear: Mask) -> Mask:
        """The cells that a program refutes. Any other linear one gets more time, or ends the search."""
        refuted = np.zeros(len(cells), bool)
        for i in np.argsort(cells.share):
            began = time.perf_counter()
            if self.attack.finding or not (linear[i] or began >= self._due):
                continue
            decision = self._solve(cells, i)
            refuted[i] = decision.refuted
            if decision.refuted:
                note_refuted(self.relaxation, cells[i : i + 1], decision.multipliers)
            else:
                self._due = max(self._due, began + (time.perf_counter() - began) / SHARE)
                if decision.point is not None:
                    self.attack.offer(self.relaxation, decision.point)
                if linear[i] and decision.late:
                    cells.overtime[i] += 1
                    break  # so that the search can be stopped
                if linear[i]:
                    self.undecided.update(
                        np.flatnonzero(cells.imposed[i, -self.relaxation.plan.checks :]).tolist()
                    )
                    self.attack.give_up(self.relaxation, decision.point)
        return refuted

    def _solve(self, cells: Cells, i: int) -> Decision:
        from ..search.lp import decide

        relaxation, seconds = self.relaxation, FIRST_SECONDS * GROWTH ** cells.overtime[i]
        return decide(relaxation.network, *cells.whole(relaxation, i), cells.checks(relaxation, i), seconds)


def note_refuted(relaxation: Relaxation, cell: Cells, mu: Floats | None) -> None:
    """Put a program's multipliers into the proof, if one is wanted. A cell with crossed bounds needs none."""
    network, trail = relaxation.network, relaxation.trail
    if trail and mu is None:
        trail.close(cell.name)
    elif trail and mu is not None:
        lam, neurons = np.zeros((network.size, 1)), np.arange(network.inputs, network.size)
        mu = mu.copy()
        for layer in reversed(network.layers):
            # A proof cannot use a linear neuron's bounds, but they only repeat those of what it reads.
            mu[layer.span] = np.where(trail.neurons[layer.span] < 0, lam[layer.span, 0], mu[layer.span])
            layer.pull(mu[:, None], lam)
        shifts = (mu - network.activations.has_phases * network.activations.parameter * lam[:, 0])[
            None, neurons
        ]
        certificate = Certificates(neurons, neurons >= 0, np.zeros(1, int), np.zeros(1), 0 * shifts, shifts)
        trail.refute(cell.name, certificate, np.ones(1, bool))
