"""The shape of a real proof: the stages before it branches, and how unevenly its solves divide their work."""

from __future__ import annotations

import math
import random
import statistics
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

from ggvnn.solver import functions
from ggvnn.solver.base.arrays import unpack
from ggvnn.solver.queries import query
from ggvnn.thunks.registry import find
from ggvnn.thunks.task import Task, execute
from ggvnn.thunks.thunk import Address, Extension, Thunk, Value

from .process import MeasurementFailed


class Stage(NamedTuple):
    """One layer of a sweep, which all workers may share, and then what one must do alone."""

    alone: float  # processor seconds
    shared: float
    neurons: int


@dataclass(frozen=True)
class Tree:
    """Node 0 is the root, and a node comes before its children."""

    children: list[list[int]]
    totals: list[float]  # processor seconds in and below each node
    step: float  # the seconds of a solve that is hurried at once, in the median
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


def record(network: Path, property: Path, splits: int, seconds: float) -> tuple[list[Stage], Tree]:
    """Prove a query in solves of so many seconds, one after another, and note what each took and left."""
    root, blobs = functions.root(query.create(network, property, splits=splits))
    recorder, stages = _Recorder(blobs, seconds), []
    solves = recorder.solves(recorder.run(root, seconds)[0])
    while len(solves) == 1:
        stage, solves = recorder.solve(solves[0])
        stages.append(stage)
    stack = [(thunk, 0) for thunk in solves]
    children: list[list[int]] = [[]]
    totals = [0.0]
    while stack:
        thunk, parent = stack.pop()
        stage, parts = recorder.solve(thunk)
        children[parent].append(len(totals))
        stack += [(part, len(totals)) for part in reversed(parts)]
        totals.append(stage.alone + stage.shared)
        children.append([])
    if not solves and not any(stage.shared for stage in stages):
        raise MeasurementFailed("the query is too easy to be shared")
    step = statistics.median(totals)
    for node in reversed(range(len(totals))):
        totals[node] += sum(totals[child] for child in children[node])
    return stages, Tree(children, totals, step, round(statistics.mean(recorder.sizes or [0])))


class _Recorder:
    def __init__(self, blobs: dict[Address, bytes], seconds: float) -> None:
        self.blobs, self.thunks, self.seconds = blobs, dict[Address, Thunk](), seconds
        self.sizes: list[float] = []  # of new blobs, for each part that was handed on

    def solve(self, thunk: Thunk) -> tuple[Stage, list[Thunk]]:
        """With the chores that it waits for. Gives the solves that it leaves."""
        chores = [self.thunks[address] for address in thunk.inputs]
        done = [
            self.run(replace(chore, args=chore.args | {"timeout": math.inf}), math.inf) for chore in chores
        ]
        values = [result.data for result, _ in done if isinstance(result, Value)]
        settled = [Value(value) for value in values if value["result"] == "unsat" or "witness" in value]
        result, seconds = (settled[0], 0.0) if settled else self.run(thunk, self.seconds, values)
        if isinstance(result, Value) and result.data["result"] != "unsat":
            raise MeasurementFailed(f"only a proof has a whole tree, and this is {result.data['result']}")
        parts = self.solves(result)
        if isinstance(result, Extension) and len(parts) > 1:
            self.sizes += [sum(map(len, result.blobs.values())) / len(parts)] * len(parts)
        neurons = sum(unpack(self.blobs[chore.blobs[5]])[1]["pending"][0][1] for chore in chores)
        return Stage(seconds, sum(seconds for _, seconds in done), neurons), parts

    def run(
        self, thunk: Thunk, seconds: float, values: Sequence[Any] = ()
    ) -> tuple[Value | Extension, float]:
        task, start = Task(thunk, find(thunk.function).epoch, values), time.thread_time()
        blobs = [self.blobs[name] for name in thunk.blobs]
        return execute(task, blobs, lambda: time.thread_time() > start + seconds), time.thread_time() - start

    def solves(self, result: Value | Extension) -> list[Thunk]:
        if isinstance(result, Value):
            return []
        self.blobs.update(result.blobs)
        self.thunks |= {thunk.address: thunk for thunk in result.thunks}
        return [thunk for thunk in (result.head, *result.thunks) if thunk.function == "solve"]
