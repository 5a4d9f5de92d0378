"""Narrow one layer's bounds by a small branch and bound for each of them.

It does the job that others give to a MILP solver (Tjeng et al., 2019), but every node has a certificate.
Each bound has its own best-first tree over the layers before it, and the trees grow in step so that their
nodes fill the kernel's lanes. The bound is that of the tree's worst leaf.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Floats, Indices, Mask
from ..kernel.dual import LANES, UNSET, Ascent, Certificates, Objectives, optimise
from ..networks.table import RELU
from .cells import MULTIPLIER_STEP, Cells, halves
from .journal import Trail, new_name
from .pruning import prune
from .relaxation import Relaxation

FIRST_ASCENT = Ascent(20, 0.25, 0.92)
ASCENT = Ascent(6, 0.3, 0.82)
NEGLIGIBLE = 0.002  # a tree is finished once no split could win this share of its neuron's width


def refine(
    relaxation: Relaxation, neurons: Indices, leaves: int
) -> tuple[Floats, Floats, Mask, Trail | None]:
    """Lower and upper bounds for some neurons of one layer; where more leaves would not help; their proof."""
    trees = _Trees(_up_to(relaxation, neurons), leaves)
    while trees.grow():
        pass
    bound = trees.bound.min(axis=1)
    finished = ~np.logical_or(*trees.unfinished().reshape(-1, 2).T)
    return bound[::2], -bound[1::2], finished, trees.proof(bound)


def _up_to(relaxation: Relaxation, neurons: Indices) -> Relaxation:
    """The part of the relaxation that these neurons depend on, with them in place of the checks."""
    *earlier, last = relaxation.network.layers[: relaxation.depth[neurons[0]]]
    last = replace(last, activation=RELU, parameter=np.ones_like(last.bias))
    required = np.isin(np.arange(last.stop), neurons)
    lower, upper = relaxation.lower[: last.stop], relaxation.upper[: last.stop]
    network, kept = prune(replace(relaxation.network, layers=(*earlier, last)), lower, upper, required)
    imposed = np.where(required, 0, relaxation.imposed[: last.stop]).astype(np.int8)
    trail, members = relaxation.trail and relaxation.trail.among(kept), relaxation.members[:0]
    return Relaxation(network, lower[kept], upper[kept], imposed[kept], members, kept, trail=trail)


class _Trees:
    """Tree 2k seeks the lower bound of the k-th last-layer neuron, and 2k + 1 that of its negative.

    Leaf j of tree t is row t * leaves + j of `cells`. An unused leaf has an infinite bound.
    """

    def __init__(self, relaxation: Relaxation, leaves: int) -> None:
        self.relaxation, self.leaves, self.used = relaxation, leaves, 1
        tracked = relaxation.plan.tracked
        self.target, self.sign = (
            tracked[-relaxation.plan.checks :].repeat(2),
            np.tile([1.0, -1.0], relaxation.plan.checks),
        )
        shape = len(self.target) * leaves, len(tracked)
        tables = [np.empty(shape, kind) for kind in (float, float, np.int8, np.float32)]
        self.cells = Cells(*tables, *(np.zeros(shape[0], kind) for kind in (float, float, float, int)))
        self._halves = new_name() + 2 * np.arange(len(self.target))  # each tree refutes one of a pair
        self._nodes: list[tuple[Certificates, Indices, Indices, Floats, Floats]] = []
        self.lam = np.empty(shape, np.float32)
        self.bound = np.full((len(self.target), leaves), np.inf)
        self.gain, self.slot = np.zeros(shape[0]), np.zeros(shape[0], int)
        roots = leaves * np.arange(len(self.target))
        root = (
            relaxation.lower[tracked],
            relaxation.upper[tracked],
            relaxation.imposed[tracked],
            UNSET,
            *np.zeros(3),
            self._halves + (self.sign < 0),
        )
        for array, value in zip(vars(self.cells).values(), root, strict=True):
            array[roots] = value
        self._known = np.where(self.sign > 0, relaxation.lower[self.target], -relaxation.upper[self.target])
        self._evaluate(roots, self._known, FIRST_ASCENT)

    def unfinished(self) -> Mask:
        """The trees whose neuron may still take either sign, and whose worst leaf is worth splitting."""
        worst = self.leaves * np.arange(len(self.bound)) + self.bound[:, : self.used].argmin(axis=1)
        sides = self.bound.flat[worst].reshape(-1, 2)
        stable, width = (sides >= 0).any(axis=1).repeat(2), -sides.sum(axis=1).repeat(2)
        return ~stable & (self.gain[worst] > NEGLIGIBLE * width)

    def grow(self) -> bool:
        """Split the worst few leaves of each unfinished tree, if there is room."""
        trees = np.flatnonzero(self.unfinished())
        if not len(trees) or self.used == self.leaves:
            return False
        count = min(self.used, self.leaves - self.used, max(2 * LANES // len(trees), 1 + self.used // 16))
        worst = np.argpartition(self.bound[trees, : self.used], count - 1, axis=1)[:, :count]
        first = self.leaves * trees[:, None]
        pairs = np.stack([first + worst, first + self.used + np.arange(count)], axis=2).reshape(-1, 2)
        self.used += count
        pairs = pairs[self.gain[pairs[:, 0]] > 0]
        parents, rows = pairs[:, 0], pairs.ravel()
        children = halves(self.relaxation, self.cells, parents, self.slot[parents], self.lam)
        for array, value in zip(vars(self.cells).values(), vars(children).values(), strict=True):
            array[rows] = value
        self._evaluate(rows, self.bound.flat[parents].repeat(2), ASCENT)
        return True

    def proof(self, bound: Floats) -> Trail | None:
        """Split each neuron at its new bound. The tree refutes the far side, at the first nodes that can."""
        if not (trail := self.relaxation.trail) or not (better := bound > self._known).any():
            return trail
        certificates, *columns = zip(*self._nodes, strict=True)
        names, tree, known, reached = map(np.concatenate, columns)
        needed = (known < bound[tree]) & (bound[tree] <= reached)
        trail.refute(names, Certificates.joined(certificates), needed)
        near, cuts = (self._halves + (self.sign > 0))[better], (bound * self.sign)[better]
        trail.split(np.r_[trail.cell, near[:-1]], self.target[better], cuts, child=self._halves[better])
        return trail.at(near[-1])

    def _evaluate(self, rows: Indices, known: Floats, ascent: Ascent) -> None:
        cells, tree = self.cells, rows // self.leaves
        objectives = Objectives(rows, self.target[tree], self.sign[tree], rows, cells.scale[rows], 0.0 * tree)
        state = cells.lower, cells.upper, cells.imposed, cells.theta
        certificates = Certificates.blank(self.relaxation.plan, objectives) if self.relaxation.trail else None
        solution = optimise(self.relaxation.plan, *state, objectives, ascent, ["lam"], certificates)
        if certificates:
            self._nodes.append((certificates, cells.name[rows], tree, known, solution.bound))
        gap = self.relaxation.tracked.gap(cells.lower[rows], cells.upper[rows])
        gains = self.relaxation.tracked.leaning(solution.lam) * gap
        cells.scale[rows] = MULTIPLIER_STEP * (np.abs(solution.lam) * gap).sum(axis=1)
        self.bound.flat[rows], self.lam[rows] = np.maximum(solution.bound, known), solution.lam
        self.slot[rows], self.gain[rows] = gains.argmax(axis=1), gains.max(axis=1)
