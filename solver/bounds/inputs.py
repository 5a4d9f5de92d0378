"""Branch and bound on the inputs. The kernel's boxes.py does the search; this prepares and steers it."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..arrays import Floats, Indices
from ..kernel import native
from ..kernel.boxes import FEW, Goal, Status, box_search
from ..kernel.form import Form
from ..region import Region
from .attack import Attack
from .neurons import NeuronSearch
from .search import Context, News, Table
from .symbolic import tightened
from .task import Task

PATIENCE = 30_000  # boxes; about what branching on neurons takes to decide a box that has few curved ones
CHUNK = 256  # rows of a form worked out at once
WORK = 4_000_000  # coefficients between two looks at the clock: some 0.3 ms


class InputSearch:
    def __init__(self, task: Task, context: Context, cells: Table | None = None) -> None:
        self.task, self.context = task, context
        boxes = np.c_[cells["share"], cells["corners"]] if cells else np.r_[1.0, *task.box][None]
        form, goal = _recent_form(task, context.attack.region)
        self.boxes = box_search(form, goal, boxes)
        # A small form soon ends or gets stuck, and a hand-over would only renew its patience.
        self.divisible = form.neurons > FEW or bool(form.smooth.any())

    def advance(self) -> News:
        status, attack = self.boxes.run(WORK), self.context.attack
        if status == Status.FOUND:
            attack.offer(self.task, self.boxes.point)
        elif status == Status.PAUSED and attack.is_due():
            attack.round(self.task, self._hints(attack))
        elif status == Status.STUCK and (stuck := tightened(self.task.within(*self.boxes.stuck))):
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
def _recent_form(task: Task, region: Region) -> tuple[Form, Goal]:
    """A worker's next solve usually has the very same task."""
    return form_of(task, region.allowance)


def form_of(task: Task, allowance: Floats) -> tuple[Form, Goal]:
    """Each imposed phase becomes one more check, in every disjunct."""
    network, plan = task.network, task.plan
    curved, phased = np.flatnonzero(task.curved), np.flatnonzero(task.imposed)
    targets = np.concatenate([curved, np.arange(network.size - plan.checks, network.size), phased])
    signs = np.concatenate([np.ones(len(targets) - len(phased)), -task.imposed[phased]])
    chunks = [_equations(task, targets[i : i + CHUNK]) for i in range(0, len(targets), CHUNK)]
    rows, error = (np.concatenate(parts) for parts in zip(*chunks, strict=True))
    reach = np.full(len(targets), len(curved))
    reach[: len(curved)] = np.searchsorted(task.depth[curved], task.depth[curved])
    known = task.lower[curved], task.upper[curved], network.slope[curved], network.smooth[curved]
    form = Form(rows * signs[:, None], error, reach, *known)
    form = form.with_margins(np.array(task.box), network.rounding)
    members = np.hstack([task.members, np.ones((len(task.members), len(phased)), bool)])
    patience = PATIENCE if native.available() else PATIENCE // 100
    if network.smooth.any():
        patience = 2**62  # a sigmoid stays curved, however it is split
    return form, Goal(members, np.append(allowance, np.zeros(len(phased))), patience, network.rounding)


def _equations(task: Task, targets: Indices) -> tuple[Floats, Floats]:
    """The targets' pre-activations in terms of (1, inputs, curved neurons), and how far off that may be."""
    network = task.network
    slope = np.where(task.curved, 0.0, np.where(task.lower >= 0, 1.0, network.slope))[:, None]
    lam, mu = np.zeros((2, network.size, len(targets)))
    mu[targets, np.arange(len(targets))] = 1.0
    for layer in reversed(network.layers):
        if layer.start <= targets.max():
            mu[layer.span] += slope[layer.span] * lam[layer.span]
            layer.pull(mu, lam)
    return np.vstack(
        [network.bias @ mu, lam[: network.inputs], lam[task.curved]]
    ).T, task.plan.error @ np.abs(mu)
