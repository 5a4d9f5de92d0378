"""Decide a cell by its linear relaxation, which is exact once every neuron is stable.

The columns are each neuron's pre-activation z, the value a of each neuron that is not linear on its range,
and the largest check, as a share of its range. That is minimised, which leaves a witness most room.

HiGHS only *suggests* a proof: its multipliers on the equations z = W a + b go to `certified_bound`, so no
tolerance or fault of the program can give a false refutation.

A ball has one more column for each of its terms, which lies above some tangents of that term. A solution
outside the ball adds those at which it lies, and each such round takes three quarters of the error away.
"""

from __future__ import annotations

import time
from functools import lru_cache
from typing import Any, cast

import highspy
import numpy as np

from ..base.arrays import Floats, Indices, Mask, distinct
from ..base.records import record
from ..networks.activations import Activations
from ..networks.network import Network
from .ball import Ball, ball_of
from .certificate import certified_bound

TOLERANCE = 1e-9
ROUGHLY = 0.01  # of a ball's radius
CLEARLY = 1e-7  # an optimum above this should give a proof as it is
OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "solver": "simplex",
    "presolve": "off",  # it would leave an infeasible program without a ray
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "small_matrix_value": 1e-12,
}
_DUAL, _PRIMAL = 1, 4
_STATUS = highspy.HighsModelStatus
_CONCLUSIVE = (_STATUS.kOptimal, _STATUS.kInfeasible, _STATUS.kTimeLimit)


@record
class Decision:
    refuted: bool  # proved: no point within the bounds meets all the checks
    point: Floats | None = None  # (inputs,), where the relaxation's largest check is least
    late: bool = False  # the time ran out, and more might decide it
    multipliers: Floats | None = None  # (size,), if they refute it; there are none where bounds cross


def decide(network: Network, lower: Floats, upper: Floats, checks: Indices, seconds: float) -> Decision:
    """Can every neuron of `checks` be at most zero, while all pre-activations keep within their bounds?

    `network` includes the region's layers. The bounds are (size,) and finite, and are imposed, not assumed.
    """
    deadline = time.monotonic() + seconds
    checks = distinct(checks)
    capped = upper.copy()
    capped[checks] = np.minimum(upper[checks], 0.0)
    if (lower > capped).any():
        return Decision(True)

    program = Program(network, lower, upper, checks)
    # Nothing reads a dead neuron, so its equation matters only if a solution breaks its bounds.
    waiting = network.activations.dead(upper) & (upper < 0)
    program.add_equations(~waiting)
    point = None
    while True:
        multipliers, solution = program.solve(deadline - time.monotonic())
        if multipliers is not None and certified_bound(network, lower, capped, multipliers) > 0:
            return Decision(True, multipliers=multipliers)
        if solution is None:
            return Decision(False, point, late=program.out_of_time)
        z = program.pre_activations(solution)
        broken = waiting & ((z > upper + TOLERANCE) | (z < lower - TOLERANCE))
        point = solution[: network.inputs]
        if broken.any():
            program.add_equations(broken)
            waiting &= ~broken
        elif abs(solution[-1]) > TOLERANCE or not program.excuse_tight_checks():
            return Decision(False, point)


class Program:
    """The relaxation inside HiGHS. Equations can be added between solves, which keep their basis."""

    def __init__(self, network: Network, lower: Floats, upper: Floats, checks: Indices) -> None:
        self.network, self.out_of_time = network, False
        self.highs = cast(Any, highspy).Highs()  # its stubs lack methods that it has
        for name, value in OPTIONS.items():
            self.highs.setOptionValue(name, value)

        relaxed = np.flatnonzero(network.activations.unstable(lower, upper))
        values = network.size + np.arange(len(relaxed))
        self._ball = ball = ball_of(network)
        self._in_ball = np.flatnonzero(ball.weights) if ball else np.empty(0, int)
        self._terms = terms = network.size + len(relaxed) + np.arange(len(self._in_ball))
        largest = network.size + len(relaxed) + len(terms)
        # A neuron's value is gain * (its column).
        self.column = np.arange(network.size)
        self.column[relaxed] = values
        self.gain = network.activations.chord(lower, upper)
        self.gain[relaxed] = 1.0

        slopes, least, most = _strips(network.activations[relaxed], lower[relaxed], upper[relaxed])
        self._relaxed, self._slopes, self._bounds, self._checks = relaxed, slopes, (lower, upper), checks
        self._strip_rows = np.full(slopes.shape, -1)
        ceiling = upper.copy()
        ceiling[checks] = np.inf  # an optimum above zero is a steadier proof than a ray
        floor = np.concatenate([lower, least[0], np.zeros(len(terms)), [-np.inf]])
        self.highs.addVars(
            largest + 1, floor, np.concatenate([ceiling, most[0], np.full(len(terms) + 1, np.inf)])
        )
        self.highs.changeColCost(largest, 1.0)
        ranges = np.maximum(upper[checks], 0.0) - lower[checks]
        shares = np.maximum(ranges / (ranges.max() or 1.0), 1e-6)
        self.roomy = np.arange(len(checks))  # the rows of the checks that the last column bounds
        self._add_differences(checks, shares, largest, np.full(len(checks), -np.inf), np.zeros(len(checks)))
        for slope, low, high, rows in zip(slopes[1:], least[1:], most[1:], self._strip_rows[1:], strict=True):
            used = slope != 0
            rows[used] = self.highs.getNumRow() + np.arange(used.sum())
            self._add_differences(values[used], slope[used], relaxed[used], low[used], high[used])
        if ball:
            self.highs.addRow(
                -np.inf, len(terms) * ball.outer**ball.norm, len(terms), terms, np.ones(len(terms))
            )
            for side in (-1, 1):
                self._add_tangents(
                    ball, np.arange(len(terms)), np.full(len(terms), side / (1 + len(terms)) ** 0.5)
                )
        self._equations: Indices = np.empty((2, 0), int)  # their neurons, and their rows

    def _add_tangents(self, ball: Ball, at: Indices, offsets: Floats) -> None:
        """To these terms of the ball. A term's column is scaled to a mean of 1, for HiGHS's tolerance."""
        inputs, scale = self._in_ball[at], len(self._terms)
        slopes, lifts = (2 * offsets, -(offsets**2)) if ball.norm == 2 else (np.sign(offsets), 0.0)
        slopes = scale * slopes * ball.weights[inputs]
        low = scale * lifts - slopes * ball.centre[inputs]
        self._add_differences(self._terms[at], slopes, inputs, low, np.full(len(at), np.inf))

    def _cut_off(self, solution: Floats) -> bool:
        """False if it lies in the ball, as nearly as matters: a relaxation of the neurons is rough anyway."""
        ball, point = self._ball, solution[: self.network.inputs]
        if ball is None or ball.distance(point) <= ball.outer + (
            ROUGHLY if len(self._relaxed) else TOLERANCE
        ):
            return False
        offsets = (ball.weights * (point - ball.centre))[self._in_ball]
        short = len(offsets) * np.abs(offsets) ** ball.norm - solution[self._terms]
        if len(at := np.flatnonzero(short > max(4 * TOLERANCE, short.mean() / 4))):
            self._add_tangents(ball, at, offsets[at])
        return bool(len(at))

    def _add_differences(
        self, first: Indices, scale: Floats, second: Indices | int, low: Floats, high: Floats
    ) -> None:
        """The rows low <= (column `first`) - scale * (column `second`) <= high."""
        columns = np.stack(np.broadcast_arrays(first, second), axis=1).ravel()
        weights = np.stack(np.broadcast_arrays(np.ones(len(first)), -scale), axis=1).ravel()
        self.highs.addRows(len(first), low, high, len(columns), 2 * np.arange(len(first)), columns, weights)

    def add_equations(self, wanted: Mask) -> None:
        """The rows W a - z = -b of these neurons."""
        rows, cols, weights, bias = _equations(self.network)
        neurons = self.network.inputs + np.flatnonzero(wanted[self.network.inputs :])
        own = rows == cols
        weights = np.where(own, -1.0, weights * self.gain[cols])
        kept = wanted[rows] & (weights != 0)
        columns = np.where(own, cols, self.column[cols])[kept]
        starts = np.searchsorted(rows[kept], neurons)
        side = -bias[neurons]
        self._equations = np.c_[self._equations, [neurons, self.highs.getNumRow() + np.arange(len(neurons))]]
        self.highs.addRows(len(neurons), side, side, len(columns), starts, columns, weights[kept])

    def restrict(self, lower: Floats, upper: Floats) -> None:
        """To bounds that lie within those that it was made with. The strips keep their slopes."""
        changed = (lower != self._bounds[0]) | (upper != self._bounds[1])
        changed[self._checks] = False
        self._bounds, neurons = (lower, upper), np.flatnonzero(changed)
        self.highs.changeColsBounds(len(neurons), neurons, lower[neurons], upper[neurons])
        at = np.flatnonzero(changed[self._relaxed])
        neurons = self._relaxed[at]
        least, most = _offsets(
            self.network.activations[neurons], self._slopes[:, at], lower[neurons], upper[neurons]
        )
        self.highs.changeColsBounds(len(at), self.column[neurons], least[0], most[0])
        used = self._strip_rows[:, at] >= 0
        for row, low, high in zip(
            self._strip_rows[:, at][used].tolist(), least[used], most[used], strict=True
        ):
            self.highs.changeRowBounds(row, low, high)

    def values(self, solution: Floats) -> Floats:
        return self.gain * solution[self.column]

    def excuse_tight_checks(self) -> bool:
        """Ask no more room of the checks that have none, such as an equality's halves, if others are left."""
        tight = np.abs(np.array(self.highs.getSolution().row_dual)[self.roomy]) > TOLERANCE
        if tight.all() or not tight.any():
            return False
        for row in self.roomy[tight]:
            self.highs.changeCoeff(row, self.highs.getNumCol() - 1, 0.0)
        self.roomy = self.roomy[~tight]
        return True

    def pre_activations(self, solution: Floats) -> Floats:
        rows, cols, weights, bias = _equations(self.network)
        return np.bincount(rows, weights * self.values(solution)[cols], self.network.size) + bias

    def solve(self, seconds: float) -> tuple[Floats | None, Floats | None]:
        """Multipliers, (size,), that may refute the cell, and the optimal columns; either may be missing."""
        deadline = time.monotonic() + seconds
        multipliers, solution = self._run(seconds)
        while solution is not None and solution[-1] <= CLEARLY and self._cut_off(solution):
            earlier, (multipliers, solution) = multipliers, self._run(deadline - time.monotonic())
            multipliers = earlier if multipliers is None else multipliers
        return multipliers, solution

    def _run(self, seconds: float) -> tuple[Floats | None, Floats | None]:
        self.out_of_time = seconds <= 0
        if self.out_of_time:
            return None, None
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + seconds)
        self.highs.run()
        if (
            self.highs.getModelStatus() not in _CONCLUSIVE
        ):  # on a very thin cell, the dual simplex may give up
            self.highs.clearSolver()
            self.highs.setOptionValue("simplex_strategy", _PRIMAL)
            self.highs.run()
            self.highs.setOptionValue("simplex_strategy", _DUAL)
        status = self.highs.getModelStatus()
        self.out_of_time = status == _STATUS.kTimeLimit
        if status == _STATUS.kInfeasible:
            _, found, ray = self.highs.getDualRay()
            return (self._multipliers(ray) if found else None), None
        solution = self.highs.getSolution()
        if status != _STATUS.kOptimal:  # whatever it has got to may still be a proof
            return (self._multipliers(np.array(solution.row_dual)) if solution.dual_valid else None), None
        columns = np.array(solution.col_value)
        return (self._multipliers(np.array(solution.row_dual)) if columns[-1] > 0 else None), columns

    def _multipliers(self, duals: Floats) -> Floats:
        multipliers = np.zeros(self.network.size)
        neurons, rows = self._equations
        if len(duals) > rows.max(initial=0):  # or HiGHS refused a huge weight
            multipliers[neurons] = -duals[rows]
        return multipliers


@lru_cache(maxsize=1)
def _equations(network: Network) -> tuple[Indices, Indices, Floats, Floats]:
    """W as (rows, columns, weights), sorted and with an explicit zero diagonal; and b, (size,)."""
    neurons = np.arange(network.inputs, network.size)
    entries = [entry for layer in network.layers for entry in layer.entries()]
    rows, cols, weights = map(np.concatenate, zip(*entries, (neurons, neurons, 0.0 * neurons), strict=True))
    places, place = np.unique(rows.astype(np.int64) * network.size + cols, return_inverse=True)
    bias = np.concatenate([np.zeros(network.inputs), *(layer.bias for layer in network.layers)])
    return places // network.size, places % network.size, np.bincount(place, weights).astype(float), bias


def _strips(neurons: Activations, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """Slopes k, the first of them zero, and the least and most of a - k z on [low, high]; (4, neurons) each.

    The strips along the chord and the tangents at both ends meet in a ReLU's triangle.
    """
    slopes = np.stack([0 * low, neurons.chord(low, high), neurons.derivative(low), neurons.derivative(high)])
    return slopes, *_offsets(neurons, slopes, low, high)


def _offsets(neurons: Activations, slopes: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    ones = np.ones_like(slopes)
    return neurons.least(ones, slopes, low, high)[0], -neurons.least(-ones, -slopes, low, high)[0]
