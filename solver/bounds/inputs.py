"""Branch and bound on the inputs. The kernel's boxes.py does the search; this prepares and steers it."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..base.arrays import Floats, Indices
from ..kernel import native
from ..kernel.boxes import box_search
from ..kernel.form import Form
from ..kernel.goal import FEW, Goal, Status
from ..search.region import Region
from .attack import Attack
from .neurons import NeuronSearch
from .relaxation import Relaxation
from .stage import Context, News, Table
from .symbolic import tightened

MOST_VISITS = (
    30_000  # boxes; about what branching on neurons takes to decide a box that has few unstable ones
)
CHUNK = 256  # rows of a form worked out at once
WORK = 4_000_000  # coefficients between two looks at the clock: some 0.3 ms


class InputSearch:
    def __init__(self, relaxation: Relaxation, context: Context, cells: Table | None = None) -> None:
        self.relaxation, self.context = relaxation, context
        boxes = np.c_[cells["share"], cells["corners"]] if cells else np.r_[1.0, *relaxation.box][None]
        form, goal = _recent_form(relaxation, context.attack.region)
        self.boxes = box_search(form, goal, boxes)
        # A small form soon ends or gets stuck, and a hand-over would only start its count of visits anew.
        self.divisible = form.neurons > FEW or bool(form.activations.phaseless)

    def advance(self) -> News:
        status, attack = self.boxes.run(WORK), self.context.attack
        if status == Status.FOUND:
            attack.offer(self.relaxation, self.boxes.point)
        elif status == Status.PAUSED and attack.is_due():
            attack.round(self.relaxation, self._hints(attack))
        elif status == Status.STUCK and (stuck := tightened(self.relaxation.within(*self.boxes.stuck))):
            return News(next=NeuronSearch(stuck.pruned(), self.context, share=0.0))
        return News(exhausted=status == Status.EXHAUSTED)

    def open_cells(self) -> Table:
        boxes = self.boxes.open_boxes()
        return {"share": boxes[:, 0], "corners": boxes[:, 1:]}

    def _hints(self, attack: Attack) -> Floats:
        """The best point so far, and a point in each of some open boxes."""
        lower, upper = np.hsplit(attack.random.permutation(self.boxes.open_boxes()[:, 1:]), 2)
        return np.vstack([self.boxes.point, lower + (upper - lower) * attack.random.random(lower.shape)])


@lru_cache(maxsize=1)
def _recent_form(relaxation: Relaxation, region: Region) -> tuple[Form, Goal]:
    """A worker's next solve usually has the very same relaxation."""
    return form_of(relaxation, region.allowance)


def form_of(relaxation: Relaxation, allowance: Floats) -> tuple[Form, Goal]:
    """Each imposed phase becomes one more check, in every disjunct."""
    network, plan = relaxation.network, relaxation.plan
    unstable, phased = np.flatnonzero(relaxation.unstable), np.flatnonzero(relaxation.imposed)
    targets = np.concatenate([unstable, np.arange(network.size - plan.checks, network.size), phased])
    signs = np.concatenate([np.ones(len(targets) - len(phased)), -relaxation.imposed[phased]])
    chunks = [_equations(relaxation, targets[i : i + CHUNK]) for i in range(0, len(targets), CHUNK)]
    rows, error = (np.concatenate(parts) for parts in zip(*chunks, strict=True))
    reach = np.full(len(targets), len(unstable))
    reach[: len(unstable)] = np.searchsorted(relaxation.depth[unstable], relaxation.depth[unstable])
    known = relaxation.lower[unstable], relaxation.upper[unstable], network.activations[unstable]
    form = Form(rows * signs[:, None], error, reach, *known)
    form = form.with_margins(np.array(relaxation.box), network.rounding)
    members = np.hstack([relaxation.members, np.ones((len(relaxation.members), len(phased)), bool)])
    most_visits = MOST_VISITS if native.available() else MOST_VISITS // 100
    if network.activations.phaseless:
        most_visits = 2**62  # such a neuron stays unstable, however it is split
    return form, Goal(members, np.append(allowance, np.zeros(len(phased))), most_visits, network.rounding)


def _equations(relaxation: Relaxation, targets: Indices) -> tuple[Floats, Floats]:
    """The targets' pre-activations in terms of (1, inputs, unstable neurons), and how far off that may be."""
    network = relaxation.network
    slope = np.where(relaxation.unstable, 0.0, network.activations.chord(relaxation.lower, relaxation.upper))[
        :, None
    ]
    lam, mu = np.zeros((2, network.size, len(targets)))
    mu[targets, np.arange(len(targets))] = 1.0
    for layer in reversed(network.layers):
        if layer.start <= targets.max():
            mu[layer.span] += slope[layer.span] * lam[layer.span]
            layer.pull(mu, lam)
    return np.vstack(
        [network.bias @ mu, lam[: network.inputs], lam[relaxation.unstable]]
    ).T, relaxation.plan.error @ np.abs(mu)
