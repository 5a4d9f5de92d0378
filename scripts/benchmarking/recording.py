"""The tree of hand-backs in a real proof: how unevenly a stopped solve divides the work that it leaves."""

from __future__ import annotations

import random
import statistics
import time
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from pathlib import Path

from ggvnn.solver import functions
from ggvnn.solver.queries import query
from ggvnn.thunks.registry import find
from ggvnn.thunks.task import Task, execute
from ggvnn.thunks.thunk import Address, Extension, Thunk, Value

from .process import MeasurementFailed

SLICE = 0.01  # processor seconds after which a recorded solve is asked for its open cells


@dataclass(frozen=True)
class Tree:
    """Node 0 is the root, and a node comes before its children."""

    children: list[list[int]]
    totals: list[float]  # processor seconds in and below each node
    part_bytes: int  # of new blobs for each part that was handed on, on average

    @cached_property
    def _forks(self) -> tuple[list[int], list[float]]:
        nodes = [node for node, children in enumerate(self.children) if children]
        return nodes, list(accumulate(self.totals[node] for node in nodes))

    def divide(self, node: int, work: float, rng: random.Random) -> list[tuple[int, float]]:
        """Share any amount of work among a node's children, in their recorded proportions.

        Past a leaf, the tree goes on from a node drawn at random, in proportion to the work below it.
        """
        if not self.children[node]:
            (node,) = rng.choices(self._forks[0], cum_weights=self._forks[1])
        below = sum(self.totals[child] for child in self.children[node])
        return [(child, work * self.totals[child] / below) for child in self.children[node]]


def record(network: Path, property: Path, splits: int) -> Tree:
    """Prove a query in short solves, one after another, and note how long each took and what it left."""
    root, blobs = functions.root(query.create(network, property, splits=splits))
    stack = [(thunk, 0) for thunk in _solves(_run(root, blobs)[0], blobs)]
    children: list[list[int]] = [[]]
    totals, sizes = [0.0], []
    while stack:
        thunk, parent = stack.pop()
        result, seconds = _run(thunk, blobs)
        if isinstance(result, Value) and result.data["result"] != "unsat":
            raise MeasurementFailed(f"only a proof has a whole tree, and this is {result.data['result']}")
        node, parts = len(totals), _solves(result, blobs)
        totals.append(seconds)
        children.append([])
        children[parent].append(node)
        stack += [(part, node) for part in reversed(parts)]
        if isinstance(result, Extension):
            sizes += [sum(map(len, result.blobs.values())) / len(parts)] * len(parts)
    if not sizes:
        raise MeasurementFailed("the query is too easy to have a tree")
    for node in reversed(range(len(totals))):
        totals[node] += sum(totals[child] for child in children[node])
    if len(children[0]) == 1:  # the query's own thunk divided nothing
        children, totals = [[child - 1 for child in nodes] for nodes in children[1:]], totals[1:]
    return Tree(children, totals, round(statistics.mean(sizes)))


def _run(thunk: Thunk, blobs: dict[Address, bytes]) -> tuple[Value | Extension, float]:
    task, start = Task(thunk, find(thunk.function).epoch), time.thread_time()
    result = execute(task, [blobs[name] for name in thunk.blobs], lambda: time.thread_time() > start + SLICE)
    return result, time.thread_time() - start


def _solves(result: Value | Extension, blobs: dict[Address, bytes]) -> list[Thunk]:
    if isinstance(result, Value):
        return []
    blobs.update(result.blobs)
    return [thunk for thunk in (result.head, *result.thunks) if thunk.function == "solve"]
