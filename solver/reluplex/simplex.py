"""The simplex method for bounded variables, on a dense tableau.

It looks for any point within the bounds, by lowering the sum of the basic variables' violations. As in
Dutertre and de Moura (2006), a non-basic variable may rest anywhere in its range, so bounds can be moved
and values assigned without starting again. Nothing here is trusted: the caller checks what it reports.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np

from ..base.arrays import Floats, Indices
from ..base.records import record

TOLERANCE = 1e-10  # variables are expected to be of order one
LEAST_PIVOT = 1e-11
MOST_IDLE = 20  # steps without gain before choices become random, which breaks a cycle
STEPS_PER_VARIABLE = 50
STEPS_PER_POLL = 16
MOST_FLIPS = 64


@record
class Conflict:
    """The equations make coefficients @ variables a constant, but within the bounds it is always more."""

    coefficients: Floats


class Simplex:
    """The first `len(matrix)` variables start as basic: they move by `matrix` @ (the others' moves).

    `values` must satisfy the equations. Arrays are kept by position in the tableau, basic variables first.
    """

    def __init__(self, matrix: Floats, values: Floats, stop: Callable[[], bool]) -> None:
        self._original, self._origin = matrix, values
        self._matrix, self._value = matrix.copy(), values.copy()
        self._lower, self._upper = np.full(len(values), -np.inf), np.full(len(values), np.inf)
        self._variable, self._position = np.arange(len(values)), np.arange(len(values))
        self._rows = len(matrix)
        self._stop, self._steps = stop, 0

    @property
    def values(self) -> Floats:
        return self._value[self._position]

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._lower, self._upper = lower[self._variable], upper[self._variable]
        self._move(slice(None), (self._value.clip(self._lower, self._upper) - self._value)[self._rows :])

    def assign(self, variables: Indices, values: Floats) -> bool:
        """Make these variables non-basic and give them these values. False if they are not independent."""
        for variable in variables:
            if (row := self._position[variable]) < self._rows:
                sizes = np.abs(self._matrix[row]) * (self._upper > self._lower)[self._rows :]
                held = self._position[variables] - self._rows
                sizes[held[held >= 0]] = 0.0
                if sizes.max() < 1e-6:
                    return False
                self._pivot(row, int(sizes.argmax()))
        at = self._position[variables]
        self._move(at - self._rows, values.clip(self._lower[at], self._upper[at]) - self._value[at])
        return True

    def refresh(self) -> bool:
        """Work out the tableau again from the original equations. False if the basis is singular."""
        rows = self._rows
        system = np.hstack([-np.eye(rows), self._original])[:, self._variable]
        try:
            self._matrix = np.linalg.solve(-system[:, :rows], system[:, rows:])
        except np.linalg.LinAlgError:
            return False
        origin = self._origin[self._variable]
        self._value[:rows] = origin[:rows] + self._matrix @ (self._value - origin)[rows:]
        return True

    def satisfy(self, interruptible: bool) -> Conflict | Literal["feasible", "gave up"]:
        """Move until every variable is within its bounds, or that is seen to be impossible."""
        rows = self._rows
        value, lower, upper = self._value, self._lower, self._upper
        best, idle = np.inf, 0
        for _ in range(STEPS_PER_VARIABLE * len(value)):
            self._steps += 1
            if interruptible and self._steps % STEPS_PER_POLL == 0 and self._stop():
                break
            excess = value[:rows] - np.minimum(np.maximum(value[:rows], lower[:rows]), upper[:rows])
            signs = np.sign(excess) * (np.abs(excess) > TOLERANCE)
            violation = signs @ excess
            if violation == 0:
                return "feasible"
            costs = signs @ self._matrix
            moves = np.where(costs > 0, lower[rows:], upper[rows:]) - value[rows:]
            gains = -costs * moves
            if gains.sum() < 0.9 * violation:
                return Conflict(np.concatenate([-signs, costs])[self._position])
            if not np.isfinite(violation):
                break

            # Steepest edge, among the variables that can move far enough to matter.
            scores = costs * costs / (1.0 + np.einsum("ij,ij->j", self._matrix, self._matrix))
            scores *= gains > 1e-6 * violation / len(gains)
            best, idle = (violation, 0) if violation < best * (1 - 1e-9) else (best, idle + 1)
            if idle > MOST_IDLE:
                scores = (scores > 0) * np.random.default_rng(self._steps).random(len(scores))
            column = int(scores.argmax())
            row, share = self._ratio_test(self._matrix[:, column] * moves[column], signs, gains[column])
            if share >= 1:
                self._flip(scores, moves)
            else:
                self._move(slice(column, column + 1), share * moves[column : column + 1])
                self._pivot(row, column)
        return "gave up"

    def _ratio_test(self, change: Floats, signs: Floats, gain: float) -> tuple[int, float]:
        """The row at whose bound the violation stops falling, and the share of `change` that reaches it.

        The violation is convex along the way: each bound that is passed raises its slope by that row's speed.
        """
        rows = self._rows
        moving = np.abs(change) > LEAST_PIVOT * np.abs(change).max()
        to_lower = np.flatnonzero(moving & ((change > 0) == (signs < 0)))
        to_upper = np.flatnonzero(moving & ((change < 0) == (signs > 0)))
        passed = np.concatenate([to_lower, to_upper])
        bounds = np.concatenate([self._lower[to_lower], self._upper[to_upper]])
        shares = (bounds - self._value[:rows][passed]) / change[passed]
        order = shares.argsort()
        last = np.abs(change[passed[order]]).cumsum().searchsorted(gain * (1 - 1e-9))
        if last == len(order):
            return 0, np.inf
        return passed[order[last]], max(shares[order[last]], 0.0)

    def _flip(self, scores: Floats, moves: Floats) -> None:
        """Send the best variable to its other bound, with as many of the next best as do most good."""
        rows = self._rows
        columns = np.argsort(-scores, kind="stable")[: min(MOST_FLIPS, max(np.count_nonzero(scores), 1))]
        reached = self._value[:rows] + np.cumsum(self._matrix.T[columns] * moves[columns, None], axis=0)
        violations = np.maximum(np.maximum(reached - self._upper[:rows], self._lower[:rows] - reached), 0.0)
        columns = columns[: violations.sum(axis=1).argmin() + 1]
        self._move(columns, moves[columns])

    def _move(self, columns: Indices | slice, moves: Floats) -> None:
        self._value[: self._rows] += self._matrix[:, columns] @ moves
        self._value[self._rows :][columns] += moves

    def _pivot(self, row: int, column: int) -> None:
        matrix = self._matrix
        # An outer product, padded with zeros to rank two: NumPy gives only that to BLAS, at twice the speed.
        entering, solved = np.zeros((2, len(matrix))), np.zeros((2, matrix.shape[1]))
        entering[0] = matrix[:, column]
        matrix[:, column] = 0.0
        matrix[row, column] = -1.0
        solved[0] = matrix[row] / -entering[0, row]
        matrix += entering.T @ solved
        matrix[row] = solved[0]
        other = self._rows + column
        for array in (self._value, self._lower, self._upper, self._variable):
            array[row], array[other] = array[other], array[row]
        self._position[self._variable[row]], self._position[self._variable[other]] = row, other
