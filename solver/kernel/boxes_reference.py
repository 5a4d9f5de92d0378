"""What boxes.h does, in NumPy: the reference in tests, and the way without a compiler."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, Indices, Mask
from ..base.records import value_record
from ..search.certificate import UNDERFLOW
from .form import Form
from .goal import DEPTH, FEW, Goal, Status


@dataclass(eq=False)
class _Origin:
    """A box with few unstable neurons, and the work done within it."""

    box: Floats
    number: int
    visits: int = 0


@value_record
class _Entry:
    form: Form
    alive: Mask  # (disjuncts,)
    share: float
    box: Floats  # (2, inputs)
    number: int
    floors: Floats  # (checks,)
    origin: _Origin | None = None


class Reference:
    def __init__(self, form: Form, goal: Goal, boxes: Floats) -> None:
        self._form, self._goal, self._best, self._most = form, goal, np.inf, len(boxes) + DEPTH
        self.restart(boxes)
        self.point, self.stuck, self.visited = self._stack[-1].box.mean(axis=0), self._stack[-1].box, 0
        self.stuck_number, self.log = 0, np.empty((0, 3))

    def restart(self, boxes: Floats, floors: Floats | float = -np.inf) -> None:
        members = self._goal.members
        self._stack = [
            _Entry(self._form, members @ (own > 0) == 0, x[0], x[1:].reshape(2, -1), i, own)
            for i, (x, own) in enumerate(
                zip(boxes, np.full((len(boxes), members.shape[1]), floors), strict=True)
            )
        ]
        self._numbered = len(boxes)

    def open_numbers(self) -> Indices:
        return np.array([entry.number for entry in self._stack], int)

    def floors(self) -> Floats:
        return np.reshape([entry.floors for entry in self._stack], (-1, self._goal.members.shape[1]))

    def open_boxes(self) -> Floats:
        rows = [np.r_[entry.share, entry.box.ravel()] for entry in self._stack]
        return np.reshape(rows, (-1, 1 + self.stuck.size))

    def run(self, work: int) -> Status:
        """One box at a time, since that takes as long here as `work` does in the kernel."""
        self.log = np.array([[entry.number, -1.0, 0.0] for entry in self._stack[-1:]]).reshape(-1, 3)
        if not self._stack:
            return Status.EXHAUSTED
        self.visited += 1
        with np.errstate(all="ignore"):
            return self._visit(self._stack.pop())

    def _visit(self, entry: _Entry) -> Status:
        goal, bounds = self._goal, _Bounds(entry.form, entry.box)
        if (bounds.lower > bounds.upper).any():
            return Status.PAUSED
        checks = slice(entry.form.neurons, None)
        lam, least_values = bounds.substitute(entry.form.rows[checks], entry.form.error[checks])
        planes = lam[:, : bounds.head]
        clipped = {d: _clip(planes[goal.members[d]], entry.box) for d in np.flatnonzero(entry.alive)}
        pieces = {d: box for d, box in clipped.items() if box is not None}
        if not pieces:
            return Status.PAUSED
        alive, corners = np.isin(np.arange(len(entry.alive)), list(pieces)), np.array(list(pieces.values()))
        box = np.array([corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)])
        hardest = np.where(goal.members[alive], least_values, -np.inf).argmax(axis=1)
        guide = planes[hardest[least_values[hardest].argmin()], 1:]
        needed = goal.members[entry.alive].any(axis=0)
        floors = np.where(needed, np.maximum(least_values, entry.floors), np.inf)
        harm = np.abs(lam[needed, bounds.head :]).sum(axis=0)
        gain = (1e-9 * np.abs(guide) + 1e-200 + bounds.input_weights(harm)) * (box[1] - box[0])
        middle = box.mean(axis=0)
        gain[(middle <= box[0]) | (middle >= box[1])] = -1
        form = bounds.eliminate().with_margins(box, goal.rounding)
        found = self._probe(form, alive, middle if self.visited % 2 else np.where(guide > 0, *box))
        origin = entry.origin if entry.origin and entry.form.neurons <= FEW else _Origin(box, entry.number)
        origin.visits += 1
        if origin.visits > goal.most_visits or gain.max() < 0 or len(self._stack) + 2 > self._most:
            self.stuck, self._stack = origin.box, [x for x in self._stack if x.origin is not origin]
            self.stuck_number, self.log = origin.number, self.log[:0]
            return Status.STUCK
        split, low, high = gain.argmax(), box.copy(), box.copy()
        low[1, split] = high[0, split] = middle[split]
        for side, half in [(0, low), (1, high)][:: -1 if guide[split] > 0 else 1]:
            self._stack.append(
                _Entry(form, alive, entry.share / 2, half, self._numbered + side, floors, origin)
            )
        self.log[0, 1:], self._numbered = (split, middle[split]), self._numbered + 2
        return Status.FOUND if found else Status.PAUSED

    def _probe(self, form: Form, alive: Mask, point: Floats) -> bool:
        values = np.r_[1.0, point, np.zeros(form.neurons)]
        for at in form.layers():
            values[1 + len(point) :][at] = form.activations[at].value(form.rows[at] @ values)
        checks = form.rows[form.neurons :] @ values - self._goal.allowance
        excess = np.where(self._goal.members[alive], checks, -np.inf).max(axis=1).min()
        if not excess < self._best:
            return False
        self._best, self.point = excess, point
        return bool(excess <= 0)


class _Bounds:
    """A form's neurons, bounded and relaxed on one box."""

    def __init__(self, form: Form, box: Floats) -> None:
        self.form, self.box, self.head = form, box, 1 + box.shape[1]
        self.lower, self.upper, self.twins = (
            form.lower.copy(),
            form.upper.copy(),
            form.twins.among(np.arange(form.neurons)),
        )
        self.lines, self.gap = np.zeros((form.neurons, 4)), np.zeros(form.neurons)
        self.paired = np.zeros(form.neurons, bool)
        self.spread = np.zeros((form.neurons, box.shape[1]))
        self._done: list[slice] = []
        follows = (self.twins.partner >= 0) & (
            self.twins.upper - self.twins.lower < (self.upper - self.lower) / 2
        )
        for at in form.layers():
            own = np.arange(at.start, at.stop)
            self._bound(own[~follows[at]])
            self._follow(own[follows[at]])
            self._relax(at)
            self._done.append(at)
        self.linear = ~form.activations.unstable(self.lower, self.upper)

    def substitute(self, rows: Floats, error: Floats) -> tuple[Floats, Floats]:
        """Linear bounds below the rows, and their minima on the box."""
        lam = rows.copy()
        lam[:, 0] -= error
        on_values, lent = (
            lam[:, self.head :].T,
            np.zeros((self.form.neurons, len(rows))),
        )  # the first is a view
        for at in reversed(self._done):
            twins = at.start + np.flatnonzero(self.paired[at])
            np.add.at(on_values, self.twins.partner[twins], on_values[twins])
            lines = self.lines[at].T[..., None]
            mu, offsets = on_values[at] * np.where(on_values[at] > 0, lines[:2], lines[2:])
            np.subtract.at(lent, self.twins.partner[twins], mu[twins - at.start])
            lam[:, 0] += offsets.sum(axis=0)
            lam += (mu + lent[at]).T @ self.form.rows[at]
        inputs = lam[:, 1 : self.head]
        bound = lam[:, 0] + (inputs * np.where(inputs > 0, *self.box)).sum(axis=1)
        return lam, np.where(np.isfinite(bound), bound, -np.inf)

    def _range(self, rows: Floats, error: Floats) -> tuple[Floats, Floats, Floats]:
        """The rows' least and most values, and how much each input weighs in those."""
        lam, bound = self.substitute(np.r_[rows, -rows], np.tile(error, 2))
        return bound[: len(rows)], -bound[len(rows) :], np.add(*np.split(np.abs(lam[:, 1 : self.head]), 2))

    def _bound(self, neurons: Indices) -> None:
        lower, upper, self.spread[neurons] = self._range(self.form.rows[neurons], self.form.error[neurons])
        self._narrow(neurons, lower, upper)

    def _follow(self, twins: Indices) -> None:
        rows, error, partners = self.form.rows, self.form.error, self.twins.partner[twins]
        self.twins.narrow(
            twins, *self._range(rows[twins] - rows[partners], error[twins] + error[partners])[:2]
        )
        self.spread[twins] = self.spread[partners]
        below, above = self.twins.lower[twins] - error[twins], self.twins.upper[twins] + error[twins]
        self._narrow(twins, self.lower[partners] + below, self.upper[partners] + above)

    def _narrow(self, neurons: Indices, lower: Floats, upper: Floats) -> None:
        self.lower[neurons] = np.maximum(self.lower[neurons], lower)
        self.upper[neurons] = np.minimum(self.upper[neurons], upper)

    def _relax(self, at: slice) -> None:
        form, twins = self.form, self.twins
        paired = self.paired[at] = twins.paired(
            form.activations[:, None], self.lower[:, None], self.upper[:, None]
        )[at, 0]
        lines = np.where(
            paired[:, None], twins.lines[at], form.activations[at].lines(self.lower[at], self.upper[at])
        )
        error = form.error[at] + paired * form.error[twins.partner[at]]
        lines[:, 1::2] += (np.abs(lines[:, ::2]) * error[:, None] + UNDERFLOW) * [-1, 1]
        middle = np.where(paired, (twins.lower + twins.upper)[at], (self.lower + self.upper)[at]) / 2
        self.lines[at], self.gap[at] = lines, (lines[:, 2] - lines[:, 0]) * middle + lines[:, 3] - lines[:, 1]

    def input_weights(self, harm: Floats) -> Floats:
        return np.where(self.linear, 0, harm * self.gap / (self.upper - self.lower + 1e-300)) @ self.spread

    def eliminate(self) -> Form:
        form, rows, error = self.form, self.form.rows.copy(), self.form.error.copy()
        for at in reversed(self._done):
            mu = rows[:, self.head :][:, at] * (self.lines[at, 0] * self.linear[at])
            rows += mu @ form.rows[at]
            error += np.abs(mu) @ form.error[at]
        kept = ~self.linear
        kept_rows = np.r_[kept, np.ones(len(rows) - form.neurons, bool)]
        reach = np.r_[0, kept.cumsum()][form.reach[kept_rows]]
        rows = rows[kept_rows][:, np.r_[np.ones(self.head, bool), kept]]
        return Form(
            rows,
            error[kept_rows],
            reach,
            self.lower[kept],
            self.upper[kept],
            form.activations[kept],
            self.twins.among(np.flatnonzero(kept)),
        )


def _clip(planes: Floats, box: Floats) -> Floats | None:
    """The box, shrunk to where every plane can be at most zero."""
    for plane in [*planes, *planes[:-1]]:
        slopes = plane[1:]
        lowest = plane[0] + slopes @ np.where(slopes > 0, *box)
        if not np.isfinite(lowest):
            continue
        if lowest > 0:
            return None
        room = -lowest / np.abs(slopes) * (1 + 2.0**-48) + 2.0**-50 * np.abs(box).sum(axis=0) + UNDERFLOW
        lower = np.where(slopes < 0, np.maximum(box[1] - room, box[0]), box[0])
        box = np.array([lower, np.where(slopes > 0, np.minimum(box[0] + room, box[1]), box[1])])
    return box
