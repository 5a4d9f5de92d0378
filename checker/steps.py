"""Walks a proof's forest with many cells at a time, and applies each step's rule."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from heapq import heappop, heappush
from itertools import count
from typing import Any

import numpy as np

from .errors import Invalid, place
from .narrowing import Narrower
from .network import Array
from .problem import Problem
from .proof import Proof, Rule

COSTLY = np.isin(range(len(Rule)), [Rule.BOUND, Rule.INTERVALS, Rule.SWEEP, Rule.SHRINK, Rule.SEARCH])
MOST_SEARCHED = 4096


@dataclass(eq=False)
class Cells:
    step: Array  # which each is handed to
    lower: Array  # (cells, rows)
    upper: Array
    live: Array  # (cells, the root's cases)
    mark: Array  # what the nearest mark above remembers, or None

    def __len__(self) -> int:
        return len(self.step)

    def __getitem__(self, index: Any) -> Cells:
        return Cells(*(array[index] for array in vars(self).values()))

    def only(self, mask: Any) -> Cells:
        return self if mask.all() else self[np.flatnonzero(mask)]


def joined(batches: list[Cells]) -> Cells:
    batches = [cells for cells in batches if len(cells)] or batches
    fields = zip(*(vars(cells).values() for cells in batches), strict=True)
    return batches[0] if len(batches) == 1 else Cells(*map(np.concatenate, fields))


class Walk:
    """The walk of one tree."""

    def __init__(self, proof: Proof, narrower: Narrower, searched: Array, root: int) -> None:
        self.proof, self.narrower, self.searched, self.root = proof, narrower, searched, root
        self.problem = problem = proof.problem
        self.numbers = sorted(case for case in set(proof.roots[root]) if not problem.cases[case].void)
        self.cases = [problem.cases[case] for case in self.numbers]
        self.owners = np.repeat(np.arange(len(self.cases)), [len(case.checks) for case in self.cases])
        checks = np.array([check for case in self.cases for check in case.checks], int)
        self.checks, self.rows = problem.layers[-1].start + checks, problem.layers[-1].span.stop

    def start(self) -> Cells:
        lower, upper = np.full((1, self.rows), -np.inf), np.full((1, self.rows), np.inf)
        lower[0, : self.problem.inputs] = reduce(np.minimum, (case.lower for case in self.cases))
        upper[0, : self.problem.inputs] = reduce(np.maximum, (case.upper for case in self.cases))
        list(self.narrower.intervals(lower, upper))
        live = np.ones((1, len(self.cases)), bool)
        return Cells(np.array([self.root]), lower, upper, live, np.array([None]))

    def nonempty(self, cells: Cells) -> Cells:
        cell, check = np.nonzero(cells.lower[:, self.checks] > 0)
        cells.live[cell, self.owners[check]] = False
        return cells.only(cells.live.any(axis=1) & ~(cells.lower > cells.upper).any(axis=1))

    def run(self, sizes: Array) -> None:
        """Takes cheap steps until a batch of costly ones waits. Small subtrees go first, to save memory."""
        heap: list[tuple[int, int, Cells]] = []
        width = self.rows + len(self.cases) + len(self.checks) * self.problem.inputs // 8
        most, ticket = max((1 << 19) // width, 2), count()

        def push(cells: Cells) -> None:
            if len(cells) > most:
                push(cells[: len(cells) // 2])
                push(cells[len(cells) // 2 :])
            elif len(cells):
                heappush(heap, (sizes[cells.step].sum(), next(ticket), cells))

        push(self.nonempty(self.start()))
        while heap:
            waiting: list[Cells] = []
            room = most // 2
            while heap and room > 0:
                cells = heappop(heap)[2]
                costly = COSTLY[self.proof.rules[cells.step]]
                if costly.any():
                    waiting.append(cells.only(costly))
                    room -= len(waiting[-1])
                if not costly.all():
                    push(self.advance(cells.only(~costly)))
            if waiting:
                push(self.advance(joined(waiting)))

    def advance(self, cells: Cells) -> Cells:
        """The cells that are not empty among those that these cells' steps hand on."""
        rules = self.proof.rules[cells.step]
        rules[rules == Rule.SEARCH] = Rule.SHRINK
        present = np.flatnonzero(np.bincount(rules)).tolist()
        return joined([self.nonempty(self.apply(Rule(rule), cells.only(rules == rule))) for rule in present])

    def apply(self, rule: Rule, cells: Cells) -> Cells:
        proof, step, inputs = self.proof, cells.step, self.problem.inputs
        subjects, lower, upper, live = proof.subjects[step], cells.lower, cells.upper, cells.live
        cells.step = proof.first[step]
        match rule:
            case Rule.CLOSED:
                case = self.numbers[live[0].argmax()]
                raise Invalid(f"{proof.name(step[0])}: the cell is not empty, and case {case} is live")
            case Rule.SPLIT:
                cells = halves(cells, self.problem.neurons[subjects], proof.cuts[step])
                cells.step[1::2] += 1
            case Rule.ASSUME:
                cells, chosen = cells[np.arange(len(cells)).repeat(2)], subjects[:, None] == self.numbers
                cells.step[1::2] += 1
                cells.live[::2] &= chosen
                cells.live[1::2] &= ~chosen
                cell, check = np.nonzero(chosen[:, self.owners])
                np.minimum.at(cells.upper, (2 * cell, self.checks[check]), 0.0)
            case Rule.BOUND:
                by_page = np.argsort(proof.runs[subjects, 0], kind="stable").tolist()
                self.narrower.bound(lower, upper, live, ((i, *proof.run(step[i])) for i in by_page))
            case Rule.INTERVALS:
                list(self.narrower.intervals(lower, upper))
            case Rule.SWEEP:
                self.narrower.defaults(lower, upper, sweep=True)
            case Rule.SHRINK:
                influence = self.narrower.shrink(lower, upper, live, self.cases)
                searching = proof.rules[step] == Rule.SEARCH
                left = np.flatnonzero(searching & live.any(axis=1) & ~(lower > upper).any(axis=1))
                return joined([cells.only(~searching), self.search(cells[left], step[left], influence[left])])
            case Rule.MARK:
                for i in range(len(cells)):
                    cells.mark[i] = lower[i, inputs:].copy(), upper[i, inputs:].copy(), live[i].copy()
            case Rule.RECALL:
                for i, mark in enumerate(cells.mark):
                    if mark is None:
                        raise Invalid(f"{proof.name(step[i])}: there is no mark above it")
                    lower[i, inputs:], upper[i, inputs:], live[i] = mark
        return cells

    def search(self, cells: Cells, step: Array, influence: Array) -> Cells:
        """Halves cells that a search has shrunk, and hands them to the same steps again."""
        cells.step, inputs = step, self.problem.inputs
        np.add.at(self.searched, step, 2)
        for failed in step[self.searched[step] >= MOST_SEARCHED]:
            raise Invalid(f"{self.proof.name(failed)}: it needs more than {MOST_SEARCHED:,} cells")
        low, high = cells.lower[:, :inputs], cells.upper[:, :inputs]
        rows = ((high - low) * influence).argmax(axis=1)
        return halves(cells, rows, (low / 2 + high / 2)[np.arange(len(cells)), rows])


def halves(cells: Cells, rows: Array, cuts: Array) -> Cells:
    cells, first = cells[np.arange(len(cells)).repeat(2)], 2 * np.arange(len(cells))
    cells.upper[first, rows] = np.minimum(cells.upper[first, rows], cuts)
    cells.lower[first + 1, rows] = np.maximum(cells.lower[first + 1, rows], cuts)
    return cells


def check(problem: Problem, proof: bytes) -> int:
    """The number of steps in a proof that no run meets any case. It raises `Invalid` for all else."""
    with place("reading the proof", Invalid):
        forest = Proof(problem, proof)
    np.empty(4_000_000)  # once glibc has freed this much, it keeps the pages of smaller arrays for reuse
    narrower, sizes, searched = Narrower(problem), forest.sizes(), np.zeros(len(forest.rules), np.int32)
    with np.errstate(all="ignore"):
        for root in range(len(forest.roots)):
            walk = Walk(forest, narrower, searched, root)
            if walk.cases:
                walk.run(sizes)
    return len(forest.rules)
