"""The optimum of a case, by brute force. It shares no code with ggvnn, and relaxes no neuron.

A piecewise-linear network is affine once every ReLU's phase is chosen. We visit each choice that some input
makes, and there solve a linear program over the inputs for each way to meet the property. A network with
sigmoids has two free inputs at most, so a grid and a Lipschitz constant bracket its optimum. Any other is
only sampled: each sample shows what is sat, and nothing shows what is unsat.

Each term of a ball is a column of its own, which lies above tangents of that term. Two describe an L1 ball
exactly. An L2 ball gets more, until no term is short by more than `SHORT`. So the programs bracket its
optimum from below, and from above once the ball is made smaller by all that its terms can be short.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

import highspy
import numpy as np

from .cases import Atom, Case
from .curved import POLES
from .networks import Array, Step

MOST_GRID_POINTS = 2000
SHORT, MOST_ROUNDS = 1e-9, 200  # a share of the most that a ball's term is in the box; rounds of tangents
SAMPLES, ROUNDS, BEST, NEAR = 3000, 14, 8, 24  # then, in each round, so many near each of the best


class Undecided(Exception):
    """The oracle cannot tell."""


def optimum(case: Case) -> tuple[float, float]:
    """Every threshold below the first number is unsat, and every one above the second is sat.

    If the case is only sampled, the first is a guess.
    """
    if case.sampled:
        return (least := _least_sampled(case)), least
    if case.net.smooth:
        return _bracket(case)
    least = _Enumeration(case).least()
    return least, _Enumeration(case, SHORT).least() if case.ball and case.ball.norm == 2 else least


def pole_of(case: Case) -> Literal["none", "unread", "read"]:
    """Whether a value is surely undefined somewhere in the box, and whether the property depends on it.

    What such an operator reads is continuous, as generated, so it is zero between samples of either sign.
    """
    points = case.samples(SAMPLES)
    tensors = case.net.run(points)
    for index, step in enumerate(case.net.steps):
        if step.operator in POLES:
            argument = tensors[step.reads[-1]]
            crosses = (argument.min(axis=0) < 0) & (argument.max(axis=0) > 0)
            divides = step.operator != "Pow" or step.constants[0] < 0
            if np.isnan(tensors[index + 1]).all(axis=1).any() or (divides and crosses.all()):
                steps = (
                    *case.net.steps[:index],
                    Step("Identity", step.reads[-1:]),
                    *case.net.steps[index + 1 :],
                )
                without = replace(case.net, steps=steps).run(points)
                changes = np.abs([x.excess(without) - x.excess(tensors) for x in case.atoms()])
                return "read" if (changes > 1e-6).any() else "unread"
    return "none"


def _least_sampled(case: Case) -> float:
    """Sample each box of the property, faces and corners too, and then ever nearer to the best points."""
    random, options, drawn = np.random.default_rng(0), case.clauses[0], []
    for option in options:
        ends = np.array([case.lower, case.upper])
        for side in (atom for atom in option if atom.kind == "fixed"):
            ((_, position, sign),) = side.terms
            ends[int(sign > 0), position] = sign * side.bound
        places = random.uniform(-0.05, 1.05, (SAMPLES // len(options), len(case.lower)))
        drawn.append(np.clip(ends[0] + places * (ends[1] - ends[0]), *ends))
    points, reach = np.vstack(drawn), (case.upper - case.lower) / 16
    for _ in range(ROUNDS):
        points = case.nearest(points)
        best = points[np.argsort(case.level(points))[:BEST]]
        near = best + reach * random.normal(size=(NEAR, *best.shape))
        points, reach = np.vstack([best, *near]), reach / 2
    return float(case.level(best).min())


class _Undecided(Exception):
    """Carries the inputs of the first ReLUs whose phases have not been chosen."""


class _Enumeration:
    """The free inputs are scaled to u in [-1, 1]. An affine form is its constant, then its gradient.

    A ball's terms are scaled to s in [0, 1], and each counts as `spare` more than its column says.
    """

    def __init__(self, case: Case, spare: float = 0.0) -> None:
        self.case, self.spare, self.ball = case, spare, case.ball or Atom((), 0.0)
        steps = np.diag((case.upper - case.lower) / 2)[case.upper > case.lower]
        self.probes = (case.lower + case.upper) / 2 + np.vstack([np.zeros(len(case.lower)), steps])
        self.disjuncts = [sum(options, ()) for options in itertools.product(*case.clauses)]
        self.best = np.inf
        self.highs = highspy.Highs()
        for name, value in [("output_flag", False), ("presolve", "off"), ("threads", 1)]:
            self.highs.setOptionValue(name, value)
        for side in ("primal", "dual"):
            self.highs.setOptionValue(f"{side}_feasibility_tolerance", 1e-10)
        self.highs.setOptionValue("small_matrix_value", 1e-12)
        offsets = _affine(self.probes[:, [i for _, i, _ in self.ball.terms]] - self.ball.centre).T
        self.farthest = np.abs(offsets).sum(axis=1)
        self.offsets = offsets / self.farthest[:, None]  # (terms, 1 + u): s is |offset| ** norm
        lower = [-1] * len(steps) + [0] * len(offsets)
        self.columns = np.arange(len(lower) + 1)  # u, s, and the threshold
        self.highs.addVars(len(self.columns), [*lower, -np.inf], [1] * len(lower) + [np.inf])
        for at in (-1, 1):
            self._add(self._tangents(np.full(len(offsets), at)))

    def least(self) -> float:
        return min(self.optima([], np.zeros(len(self.probes) - 1)), default=np.inf)

    def optima(self, phases: list[Array], inside: Array) -> Iterator[float]:
        """Ever lower optima of the pieces with these phases for the first ReLUs. `inside` lies in one."""
        chosen = iter(phases)

        def relu(z: Array) -> Array:
            if (active := next(chosen, None)) is None:
                raise _Undecided(z.reshape(len(z), -1))
            return z * active.reshape(z.shape[1:])

        try:
            tensors = self.case.net.run(self.probes, relu)
        except _Undecided as undecided:
            for active, point in self._phases(_affine(undecided.args[0]).T, [], inside):
                yield from self.optima([*phases, np.array(active)], point)
        else:
            yield from self._piece(tensors)

    def _phases(self, forms: Array, active: list[bool], inside: Array) -> Iterator[tuple[list[bool], Array]]:
        """Each choice for these ReLUs that some point makes, while the program holds its constraints."""
        if len(active) == len(forms):
            yield active, inside
            return
        form = forms[len(active)]
        reach = np.abs(form[1:]).sum()
        if abs(form[0]) >= reach:
            yield from self._phases(forms, [*active, form[0] > 0], inside)
            return
        for sign in (1, -1):
            with self._rows([-sign * form / reach]):
                point = inside if sign * (form[0] + form[1:] @ inside) >= 0 else self._solve()
                if point is not None:
                    yield from self._phases(forms, [*active, sign > 0], point[: len(inside)])

    def _piece(self, tensors: Sequence[Array]) -> Iterator[float]:
        forms = {atom: self._form(atom, tensors) for atom in self.case.atoms()}
        for atoms in self.disjuncts:
            moving = np.array([forms[atom] for atom in atoms if atom.kind == "moving"])
            reach = np.abs(moving[:, 1:]).sum(axis=1)
            floor = (moving[:, 0] - reach).max()
            if floor >= self.best:
                continue
            unit = reach.max() or 1.0  # the last column is (threshold - floor) / unit
            moving[:, 0] -= floor
            fixed = [forms[atom] for atom in atoms if atom.kind != "moving"]
            fixed += [-forms[atom] for atom in atoms if atom.kind == "equal"]
            rows = [np.append(form / unit, -1.0) for form in moving]
            rows += [np.append(form / (np.abs(form).sum() or 1.0), 0.0) for form in fixed]
            self.highs.changeColCost(len(self.columns) - 1, 1.0)
            with self._rows(rows):
                point = self._solve_in_ball((self.best - floor) / unit)
            self.highs.changeColCost(len(self.columns) - 1, 0.0)
            if point is not None:
                self.best = min(self.best, floor + unit * point[-1])
                yield self.best

    def _form(self, atom: Atom, tensors: Sequence[Array]) -> Array:
        if not atom.norm:
            return np.append(_affine(atom.excess(tensors)), np.zeros(len(self.offsets)))
        weights = np.array([c for *_, c in atom.terms]) * self.farthest**atom.norm
        return np.r_[self.spare * weights.sum() - atom.bound, np.zeros(len(self.probes) - 1), weights]

    def _tangents(self, at: Array) -> Array:
        """A row for each term, which keeps its s above the tangent at that offset."""
        norm = self.ball.norm
        rows = (norm * np.sign(at) * np.abs(at) ** (norm - 1))[:, None] * self.offsets
        rows[:, 0] -= (norm - 1) * np.abs(at) ** norm
        return np.hstack([rows, -np.eye(len(at))])

    def _solve_in_ball(self, wanted: float) -> Array | None:
        """None unless the last column can be below `wanted`."""
        for _ in range(MOST_ROUNDS):
            if (point := self._solve()) is None or point[-1] >= wanted:
                return None
            u, s = np.split(point[:-1], [len(self.probes) - 1])
            at = self.offsets @ np.r_[1, u]
            if not (short := np.abs(at) ** self.ball.norm - s > SHORT).any():
                return point
            self._add(self._tangents(at)[short])
        raise Undecided("the oracle's tangents did not close in on a ball")

    def _add(self, rows: Iterable[Array]) -> None:
        """Require of each row that row[0] + row[1:] @ (the first columns) <= 0."""
        for row in rows:
            self.highs.addRow(-np.inf, -row[0], len(row) - 1, self.columns[: len(row) - 1], row[1:])

    @contextmanager
    def _rows(self, rows: Sequence[Array]) -> Iterator[None]:
        """Add them for a while. All that is added meanwhile goes with them."""
        first = self.highs.getNumRow()
        self._add(rows)
        yield
        added = np.arange(first, self.highs.getNumRow())
        self.highs.deleteRows(len(added), added)

    def _solve(self) -> Array | None:
        for solver in ("simplex", "simplex", "ipm"):
            self.highs.setOptionValue("solver", solver)
            self.highs.run()
            status = self.highs.getModelStatus()
            if status == highspy.HighsModelStatus.kInfeasible:
                return None
            if status == highspy.HighsModelStatus.kOptimal:
                return np.array(self.highs.getSolution().col_value)
            self.highs.clearSolver()  # a basis left by other rows can be singular
        raise Undecided(f"the oracle's linear program ended with {status}")


def _affine(at_probes: Array) -> Array:
    return np.concatenate([at_probes[:1], at_probes[1:] - at_probes[:1]])


def _bracket(case: Case) -> tuple[float, float]:
    """Halve the grid's squares again and again, keeping those that could hold a lower level."""
    radius = (case.upper - case.lower) / 2
    centres = (case.lower + radius)[None]
    corners = np.array(list(itertools.product(*([-1, 1] if r else [0] for r in radius))))
    highest = np.inf
    for _ in range(30):
        levels, change = case.level(centres), _most_change(case, radius)
        highest, lowest = min(highest, levels.min()), levels.min() - change
        centres, radius = centres[levels - change <= highest], radius / 2
        if len(centres) > MOST_GRID_POINTS:
            break
        centres = (centres[:, None] + corners * radius).reshape(-1, len(radius))
    return float(lowest), float(highest)


def _most_change(case: Case, radius: Array) -> float:
    """A bound on how far the level moves when each input moves by `radius`."""
    changes = [radius]
    for step in case.net.steps:
        if step.operator == "Gemm":
            changes.append(changes[-1] @ np.abs(step.constants[0]))
        else:
            changes.append(changes[-1] * {"Sigmoid": 0.25, "Tanh": 1, "Relu": 1}[step.operator])
    return max(sum(abs(c) * changes[t][i] for t, i, c in atom.terms) for atom in case.atoms())
