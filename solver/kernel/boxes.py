"""Depth-first input splitting, for networks with few inputs.

Each box inherits its parent's form and bounds. It bounds the form's neurons and checks by backward linear
bounds, shrinks to where the checks' bounds leave room for a witness, drops the neurons that have become
linear, and is halved along the input that weighs most on the relaxations. A box with few unstable neurons
that still takes many halvings is given up as *stuck*: branching on those neurons will be quicker.
"""

from __future__ import annotations

import ctypes
from typing import Protocol

import numpy as np

from ..base.arrays import Floats, Indices
from . import native
from .boxes_reference import Reference
from .form import Form
from .goal import DEPTH, FEW, Goal, Status

ARENA = 2**24  # a box is stuck if the forms along one branch need more numbers than this, and than 8 forms
LOG = 2**14  # visits in one run


class BoxSearch(Protocol):
    """Boxes are numbered from the last start: the given ones, then each pair of halves, lower first."""

    point: Floats  # (inputs,): the nearest to a witness so far
    stuck: Floats  # (2, inputs)

    @property
    def visited(self) -> int: ...

    @property
    def stuck_number(self) -> int: ...

    @property
    def log(self) -> Floats:
        """(visits, 3), of the last run, if wanted: the box's number, the input halved or -1, the cut."""

    def open_numbers(self) -> Indices: ...

    def run(self, work: int) -> Status:
        """Go on until there is news, or about `work` coefficients have been read."""

    def restart(self, boxes: Floats, floors: Floats | float = -np.inf) -> None:
        """Go on from these boxes instead: a few, or no more than it began with."""

    def floors(self) -> Floats:
        """(boxes, checks): below each check, wherever a disjunct that holds it is met."""

    def open_boxes(self) -> Floats:
        """(boxes, 1 + 2 * inputs): each one's share of the search and its corners. The last comes next."""


def box_search(form: Form, goal: Goal, boxes: Floats, logs: bool = False) -> BoxSearch:
    """`boxes` is laid out as `open_boxes` gives it."""
    if (kernel := native.kernel_for(form.activations)) is not None:
        return _Compiled(kernel, form, goal, boxes, logs)
    return Reference(form, goal, boxes)


_Boxes = native.structure(
    "i:inputs i:checks i:disjuncts i:most_visits i:few i:arena_size i:stack_size i:top i:visited "
    "i:numbered i:stuck_number i:logged i:log_size d:rounding d:best p:member_start p:members p:allowance "
    "p:arena p:stack p:point p:stuck p:numbers p:log p:scratch"
)


class _Compiled:
    def __init__(self, kernel: native.Kernel, form: Form, goal: Goal, boxes: Floats, logs: bool) -> None:
        (disjuncts, checks), inputs = goal.members.shape, boxes.shape[1] // 2
        root = form.laid_out(disjuncts)
        arena = np.empty(max(ARENA, 8 * len(root)))  # only the pages that are used cost memory
        arena[: len(root)] = root
        room, stride = len(boxes) + DEPTH, 2 + 2 * inputs
        stack = np.empty(room * (stride + checks))  # the entries, then their floors
        self._stack, self._floors = (x.reshape(room, -1) for x in np.split(stack, [room * stride]))
        self._numbers, self._log = np.zeros(len(self._stack)), np.empty((LOG * logs, 3))
        self.point, self.stuck = boxes[-1, 1:].reshape(2, -1).mean(axis=0), np.zeros((2, inputs))
        self._search = kernel.search
        self._state = _Boxes(
            inputs=inputs,
            checks=checks,
            disjuncts=disjuncts,
            most_visits=goal.most_visits,
            few=FEW,
            arena_size=len(arena),
            stack_size=len(self._stack),
            log_size=LOG,
            rounding=goal.rounding,
            best=np.inf,
            member_start=np.concatenate([[0], goal.members.sum(axis=1).cumsum()], dtype=np.int64),
            members=np.nonzero(goal.members)[1].astype(np.int64),
            allowance=goal.allowance.astype(float),
            arena=arena,
            stack=stack,
            point=self.point,
            stuck=self.stuck,
            numbers=self._numbers,
            log=self._log if logs else None,
            scratch=np.zeros((len(form.rows) + 64) * (inputs + 64) + disjuncts),
        )
        self.restart(boxes)

    @property
    def visited(self) -> int:
        return self._state.visited

    @property
    def stuck_number(self) -> int:
        return self._state.stuck_number

    @property
    def log(self) -> Floats:
        return self._log[: self._state.logged]

    def open_numbers(self) -> Indices:
        return self._numbers[: self._state.top].astype(int)

    def run(self, work: int) -> Status:
        self._state.logged = 0
        return Status(self._search(ctypes.byref(self._state), work))

    def floors(self) -> Floats:
        return self._floors[: self._state.top].copy()

    def restart(self, boxes: Floats, floors: Floats | float = -np.inf) -> None:
        self._floors[: len(boxes)], self._state.top = floors, len(boxes)
        self._stack[: len(boxes), 0], self._stack[: len(boxes), 1:] = 0, boxes
        self._numbers[: len(boxes)], self._state.numbered = np.arange(len(boxes)), len(boxes)

    def open_boxes(self) -> Floats:
        return self._stack[: self._state.top, 1:].copy()
