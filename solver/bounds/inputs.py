"""Branch and bound on the inputs. The kernel's boxes.py does the search; this prepares and steers it."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..base.arrays import Floats, Indices, Mask
from ..kernel import native
from ..kernel.boxes import box_search
from ..kernel.crown import expressed
from ..kernel.form import Form
from ..kernel.goal import FEW, Goal, Status
from ..kernel.twins import Twins
from ..networks.network import Network
from ..search.region import Region
from ..search.strategy import Strategy
from .attack import Attack
from .cells import check_floors
from .journal import BoxNames
from .narrowing import tightened
from .neurons import NeuronSearch
from .relaxation import Relaxation
from .stage import Context, News, Table

FEW_INPUTS = 16  # free ones: past this, halving one hardly narrows any bound
MOST_IN_FORM = 4000  # unstable neurons; a form takes the square of that in memory
MOST_VISITS = 30_000  # boxes; about what branching on neurons takes for a box with few unstable ones
WORK = 4_000_000  # coefficients between two looks at the clock: some 0.3 ms
SAMPLE = 128  # neurons that say which input to halve, where there is no form


class InputSearch:
    at_once = 1

    def __init__(
        self, relaxation: Relaxation, context: Context, cells: Table | None = None, share: float = 1.0
    ) -> None:
        self.relaxation, self.context = relaxation, context
        boxes = np.c_[cells["share"], cells["corners"]] if cells else np.r_[share, *relaxation.box][None]
        form, goal = _recent_form(relaxation, context.attack.region)
        self.boxes = box_search(form, goal, boxes, logs=relaxation.trail is not None)
        self._checks, self._columns = relaxation.plan.checks, goal.members.shape[1]
        self._load(boxes, cells["floors"] if cells else check_floors(relaxation))
        self._names = relaxation.trail and BoxNames(relaxation.trail, cells["name"] if cells else None)
        # A small form soon ends or gets stuck, and a hand-over would only start its count of visits anew.
        self._large = form.neurons > FEW or bool(form.activations.phaseless)

    @property
    def divisible(self) -> bool:
        return self._large and (self.boxes.visited > 0 or len(self.boxes.open_boxes()) > 1)

    def advance(self, widest: bool = False) -> News:
        if widest and len(boxes := self.boxes.open_boxes()) > 1:
            order = np.argsort(boxes[:, 0], kind="stable")
            self._names = self._names and BoxNames(self._names.trail, self.open_cells()["name"][order])
            self._load(boxes[order], self.floors()[order])
        status, attack = self.boxes.run(0 if widest else WORK), self.context.attack
        if self._names:
            self._names.write(self.boxes.log)
        if status == Status.FOUND:
            attack.offer(self.relaxation, self.boxes.point)
        elif status == Status.STUCK and (stuck := tightened(self._stuck())):
            return News(next=[NeuronSearch(stuck.pruned(), self.context, share=0.0)])
        elif status == Status.PAUSED and attack.is_due(self.relaxation):
            attack.round(self.relaxation, self._hints(attack))
        return News(exhausted=status == Status.EXHAUSTED)

    def open_cells(self) -> Table:
        boxes = self.boxes.open_boxes()
        names = {"name": self._names.first + self.boxes.open_numbers()} if self._names else {}
        return {"share": boxes[:, 0], "corners": boxes[:, 1:], "floors": self.floors(), **names}

    def floors(self, wanted: Mask | None = None) -> Floats:
        return self.boxes.floors()[:, : self._checks]

    def restart(self, cells: Table) -> None:
        self._load(np.column_stack([cells["share"], cells["corners"]]), cells["floors"])

    def _load(self, boxes: Floats, floors: Floats) -> None:
        """A proof has each box refute its disjuncts anew."""
        padded = np.full((len(boxes), self._columns), -np.inf)
        padded[:, : self._checks] = np.minimum(floors, 0) if self.relaxation.trail else floors
        self.boxes.restart(boxes, padded)

    def _stuck(self) -> Relaxation:
        trail = self._names.given_up(self.boxes.stuck_number) if self._names else None
        return replace(self.relaxation.within(*self.boxes.stuck), trail=trail)

    def _hints(self, attack: Attack) -> Floats:
        """The best point so far, and a point in each of some open boxes."""
        lower, upper = np.hsplit(attack.random.permutation(self.boxes.open_boxes()[:, 1:]), 2)
        return np.vstack([self.boxes.point, lower + (upper - lower) * attack.random.random(lower.shape)])


def splits_inputs(relaxation: Relaxation, strategy: Strategy) -> bool:
    inputs = relaxation.network.inputs
    if not 0 < inputs <= FEW_INPUTS:
        return inputs > 0 and strategy.split == "input"
    if relaxation.network.activations.phaseless:  # halving such neurons one by one converges slowly
        return True
    return (
        bool(relaxation.unstable.sum() > 2 * inputs)
        if strategy.split == "auto"
        else strategy.split == "input"
    )


def halved(relaxation: Relaxation) -> list[Relaxation]:
    """Along the input that moves the unstable neurons most, if any can be halved."""
    (lower, upper), unstable = relaxation.box, np.flatnonzero(relaxation.unstable)
    sample = unstable[:: 1 + len(unstable) // SAMPLE]
    rows = expressed(relaxation.plan, sample, np.ones(len(sample)), unstable)[0][:, 1 : 1 + len(lower)]
    middle, widths = (lower + upper) / 2, (relaxation.upper - relaxation.lower)[sample] + 1e-300
    gain = np.where(
        (lower < middle) & (middle < upper), ((1 / widths) @ np.abs(rows) + 1e-200) * (upper - lower), -1
    )
    return _halves(relaxation, gain.argmax()) if gain.max() >= 0 else []


def bisected(relaxation: Relaxation, region: Region) -> list[Relaxation]:
    """Along the input that has been halved least, if there are few. It needs no bounds but the box."""
    lower, upper = relaxation.box
    middle, whole = (
        lower / 2 + upper / 2,
        (region.upper / 2 - region.lower / 2)[relaxation.origin[: len(lower)]],
    )
    free = (lower < middle) & (middle < upper)
    if not 0 < free.sum() <= FEW_INPUTS:
        return []
    return _halves(relaxation, np.where(free, (upper / 2 - lower / 2) / whole, -1).argmax())


def _halves(relaxation: Relaxation, along: np.intp) -> list[Relaxation]:
    lower, upper = relaxation.box
    middle, cut = lower / 2 + upper / 2, np.arange(len(lower)) == along
    halves = [
        relaxation.within(lower, np.where(cut, middle, upper)),
        relaxation.within(np.where(cut, middle, lower), upper),
    ]
    if trail := relaxation.trail:
        (below,) = trail.split(trail.cell, along, middle[along])
        return [replace(half, trail=trail.at(below + side)) for side, half in enumerate(halves)]
    return halves


@lru_cache(maxsize=1)
def _recent_form(relaxation: Relaxation, region: Region) -> tuple[Form, Goal]:
    """A worker's next solve usually has the very same relaxation."""
    return form_of(relaxation, region.allowance)


def form_of(relaxation: Relaxation, allowance: Floats) -> tuple[Form, Goal]:
    """Each imposed phase becomes one more check, in every disjunct."""
    network, plan, phased = relaxation.network, relaxation.plan, np.flatnonzero(relaxation.imposed)
    unstable, level = np.flatnonzero(relaxation.unstable), _levels(network)[relaxation.depth]
    unstable = unstable[np.argsort(level[unstable], kind="stable")]
    targets = np.concatenate([unstable, np.arange(network.size - plan.checks, network.size), phased])
    signs = np.r_[np.ones(len(targets) - len(phased)), -relaxation.imposed[phased]]
    reach = np.full(len(targets), len(unstable))
    reach[: len(unstable)] = np.searchsorted(level[unstable], level[unstable])
    activations = network.activations[unstable]
    twins = relaxation.twins.among(unstable) if relaxation.twins else Twins.none(activations)
    twins.partner[twins.partner > np.arange(len(unstable))] = -1
    rows, errors = expressed(plan, targets, signs, unstable)
    form = Form(
        rows, errors, reach, relaxation.lower[unstable], relaxation.upper[unstable], activations, twins
    )
    form = form.with_margins(np.array(relaxation.box), network.rounding)
    members = np.hstack([relaxation.members, np.ones((len(relaxation.members), len(phased)), bool)])
    most_visits = MOST_VISITS if native.available() else MOST_VISITS // 100
    if network.activations.phaseless:
        most_visits = 2**62  # such a neuron stays unstable, however it is split
    return form, Goal(members, np.append(allowance, np.zeros(len(phased))), most_visits, network.rounding)


def _levels(network: Network) -> Indices:
    """(1 + layers,): the longest way to each layer from the inputs, which parallel branches share."""
    levels = np.zeros(1 + len(network.layers), int)
    of_neuron = np.zeros(network.size + 1, np.int32)  # the last stands for NOWHERE
    for depth, layer in enumerate(network.layers, 1):
        levels[depth] = of_neuron[layer.span] = 1 + max(
            (of_neuron[x.cols].max() for x in layer.blocks), default=0
        )
    return levels
