"""Simulates a long proof on 4 to 1,000 workers, and prints the parallel efficiency.

The query must be unsat and take some seconds. Its sweeps and its search tree are recorded and enlarged, and
the real force loop drives simulated workers through it on a virtual clock. The clock also counts the
processor time that the coordinator really takes. docs/results.md explains the model.
"""

from __future__ import annotations

import argparse
import asyncio
import random
import tempfile
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

from ggvnn.executors.aws_lambda import LambdaExecutor
from ggvnn.executors.aws_lambda_function import WARM_UP_SECONDS
from ggvnn.executors.ssh import SshExecutor
from ggvnn.solver.bounds.sweeps import chore_count
from ggvnn.solver.conquer.split_and_conquer import LONGEST_BUDGET, next_budget
from ggvnn.solver.search.strategy import Strategy
from ggvnn.store import Store, open_store
from ggvnn.thunks.bundle import Bundle
from ggvnn.thunks.executor import Executor, Fetch
from ggvnn.thunks.registry import register
from ggvnn.thunks.task import Task, decode_outcome, encode_outcome
from ggvnn.thunks.thunk import Extension, Function, Thunk, Value, address_of

from .costs import Costs, measure
from .process import MeasurementFailed
from .recording import Stage, Tree, record
from .simulation import MemoryStore, VirtualLoop, simulate


class Platform(NamedTuple):
    """Latencies are medians in seconds. They are log-normal, with one in 100 over three times its median."""

    executor: type[LambdaExecutor | SshExecutor]  # whose patience and signals it has
    cold_start: float  # of each worker
    call: float  # there and back
    s3: float | None  # of any request; None for a folder store on the coordinator


class Proof(NamedTuple):
    stages: list[Stage]
    tree: Tree
    branching: float  # the seconds of work in the tree


PLATFORMS = {
    "lambda": Platform(LambdaExecutor, 2.0, 0.03, 0.04),
    "ssh": Platform(SshExecutor, 1.0, 0.002, None),
}
HANDOVER = 0.01  # seconds that a solve spends on reading its cells, and on writing those that it leaves


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", type=Path)
    parser.add_argument("property", type=Path)
    parser.add_argument("--hours", type=float, default=10.0, help="of processor time in the enlarged tree")
    parser.add_argument("--slice", type=float, default=0.01, metavar="S", help="seconds of a recorded solve")
    parser.add_argument("--workers", type=int, nargs="+", default=[4, 16, 100, 1000], metavar="N")
    parser.add_argument("--platforms", nargs="+", choices=PLATFORMS, default=list(PLATFORMS))
    parser.add_argument("--splits", type=int, default=Strategy.splits, metavar="N")
    parser.add_argument("--initial-timeout", type=float, default=Strategy.initial_timeout, metavar="S")
    parser.add_argument("--timeout-factor", type=float, default=Strategy.timeout_factor, metavar="F")


def run(options: argparse.Namespace) -> int:
    (stages, tree), costs = (
        record(options.network, options.property, options.splits, options.slice),
        measure(),
    )
    alone, shared = (sum(stage[k] for stage in stages) for k in (0, 1))
    strategy = Strategy(initial_timeout=options.initial_timeout, timeout_factor=options.timeout_factor)
    print(f"Recorded {alone:.1f} s on one worker, {shared:.1f} s of shared sweeps, and a tree of ", end="")
    print(f"{len(tree.totals) - 1} solves in {tree.totals[0]:.1f} s, {tree.part_bytes} bytes a part.")
    print(
        "S3 request: {:.2f} ms. Lambda call: {:.2f} ms. Framed call: {:.2f} ms.".format(
            *(1e3 * x for x in costs)
        )
    )
    print("simulated  workers   seconds  efficiency   thunks  coordinator: ms a thunk  busy")
    work = 3600 * options.hours
    scale = (work - alone) / (shared + tree.totals[0])
    proof = Proof(
        [stage._replace(shared=scale * stage.shared) for stage in stages], tree, scale * tree.totals[0]
    )
    for name, workers in product(options.platforms, options.workers):
        loop, thunks = study(proof, workers, PLATFORMS[name], strategy, costs)
        print(
            f"{name:9} {workers:8} {loop.now:9.1f} {work / workers / loop.now:11.0%} "
            f"{thunks:8} {1e3 * loop.busy / thunks:24.2f} {loop.busy / loop.now:5.0%}",
            flush=True,
        )
    return 0


def study(
    proof: Proof, workers: int, platform: Platform, strategy: Strategy, costs: Costs
) -> tuple[VirtualLoop, int]:
    """The loop, with its clock at the end of the proof, and the number of thunks."""
    rng = random.Random(0)

    def store_call() -> float:
        loop.spend(costs.s3_request if platform.s3 else 0.0)
        return _drawn(rng, platform.s3 or 0.0)

    with tempfile.TemporaryDirectory() as folder:
        store: Store = MemoryStore(remote=True) if platform.s3 else open_store(folder)
        loop = VirtualLoop(store_call, count_cpu=True)
        executor = Simulated(loop, proof, workers, platform, strategy, costs, rng)
        forced = simulate(loop, Bundle(Thunk("simulated.stage", 0)), store, [executor])
    work = proof.branching + sum(stage.alone + stage.shared for stage in proof.stages)
    if forced.value is None or abs(forced.value.data - work) > 1e-6 * work:
        raise MeasurementFailed(f"the solves did {forced.value} seconds of work in all, and not {work}")
    return loop, forced.executed


class Simulated(Executor):
    """Workers that take the time which the solver would take, and hand back the cells which it would."""

    name = "simulated"

    def __init__(
        self,
        loop: VirtualLoop,
        proof: Proof,
        slots: int,
        platform: Platform,
        strategy: Strategy,
        costs: Costs,
        rng: random.Random,
    ) -> None:
        self.slots, self.patience, self.signals = slots, platform.executor.patience, platform.executor.signals
        self.warm_at = platform.executor.warm_at
        self._loop, self._proof, self._platform = loop, proof, platform
        self._strategy, self._rng = strategy, rng
        self._call_cost = costs.lambda_call if platform.s3 else costs.framed_call
        self._warm = 0  # idle workers that have run before

    async def run(self, task: Task, fetch: Fetch, hurry: asyncio.Future[None]) -> Value | Extension:
        platform = self._platform
        for address in () if platform.s3 else task.thunk.blobs:
            await fetch(address)
        await self._reach_worker(platform.s3)
        hurry = hurry if self.signals else self._loop.create_future()
        work = {
            "simulated.stage": self._stage,
            "simulated.chore": self._chore,
            "simulated.solve": self._solve,
        }
        outcome = await work[task.thunk.function](task, hurry)
        await asyncio.sleep(HANDOVER)
        await self._wait(platform.s3 if isinstance(outcome, Extension) else None, platform.call / 2)
        self._warm += 1
        with self._loop.elsewhere():
            reply = encode_outcome(outcome)
        return decode_outcome(reply)

    async def _stage(self, task: Task, _: asyncio.Future[None]) -> Value | Extension:
        """A value is the work that was done, so the root's shows that none went missing."""
        at, (stages, _tree, branching) = task.thunk.args, self._proof
        alone, chores = sum(stage.alone for stage in stages[at : at + 1]), []
        await asyncio.sleep(alone)
        if at + 1 < len(stages):
            _alone, shared, neurons = stages[at + 1]
            chores = self._chores(at, 0, neurons, shared / max(neurons, 1))
            rest = [Thunk("simulated.stage", at + 1, inputs=tuple(chore.address for chore in chores))]
        else:
            whole = {"node": 0, "work": branching, "timeout": self._strategy.initial_timeout}
            rest = [Thunk("simulated.solve", whole)] if branching else []
        head = Thunk("simulated.add", alone + sum(task.values), inputs=tuple(x.address for x in rest))
        return Extension(head, [*rest, *chores], {})

    async def _chore(self, task: Task, hurry: asyncio.Future[None]) -> Value | Extension:
        """It can only be stopped between two neurons."""
        stage, first, stop, each = task.thunk.args
        done, budget = 0, min(LONGEST_BUDGET, task.allowance)
        while first + done < stop and not (done and (hurry.done() or done * each > budget)):
            await asyncio.sleep(each)
            done += 1
        chores = self._chores(stage, first + done, stop, each)
        head = Thunk("simulated.add", done * each, inputs=tuple(chore.address for chore in chores))
        return Extension(head, chores, {}) if chores else Value(done * each)

    def _chores(self, stage: int, first: int, stop: int, each: float) -> list[Thunk]:
        count = chore_count(each * (stop - first), stop - first, self._strategy.splits)
        cuts = [first + (stop - first) * k // max(count, 1) for k in range(count + 1)]
        return [Thunk("simulated.chore", [stage, *ends, each]) for ends in pairwise(cuts)]

    async def _solve(self, task: Task, hurry: asyncio.Future[None]) -> Value | Extension:
        args, start, step = task.thunk.args, self._loop.time(), self._proof.tree.step
        await asyncio.sleep(min(step, work := args["work"]))
        budget = min(args["timeout"], task.allowance, work)
        await asyncio.wait([hurry], timeout=budget - step)
        spent = min(work, max(step, budget), self._loop.time() - start + 1e-6)
        with self._loop.elsewhere():
            return self._hand_on(args, spent) if spent < work else Value(spent)

    async def warm_up(self) -> None:
        await self._reach_worker()
        await asyncio.sleep(WARM_UP_SECONDS if self._platform.s3 else 0.0)
        await self._wait(self._platform.call / 2)
        self._warm += 1

    async def _reach_worker(self, *more: float | None) -> None:
        self._loop.spend(self._call_cost)
        cold, self._warm = not self._warm, max(0, self._warm - 1)
        await self._wait(self._platform.cold_start * cold, self._platform.call / 2, *more)

    def _hand_on(self, args: dict[str, Any], spent: float) -> Extension:
        timeout = next_budget(args["timeout"], self._strategy.timeout_factor, HANDOVER)
        parts, blobs = [], {}
        for node, work in self._proof.tree.divide(args["node"], args["work"] - spent, self._rng):
            cells = self._rng.randbytes(8).ljust(0 if self._platform.s3 else self._proof.tree.part_bytes)
            blobs[address_of(cells)] = cells
            place = {"node": node, "work": work, "timeout": timeout}
            parts.append(Thunk("simulated.solve", place, (address_of(cells),)))
        head = Thunk("simulated.add", spent, inputs=tuple(part.address for part in parts))
        # On Lambda, cells go from worker to worker through S3. Otherwise they cross the coordinator.
        return Extension(head, parts, {} if self._platform.s3 else blobs)

    async def _wait(self, *medians: float | None) -> None:
        await asyncio.sleep(sum(_drawn(self._rng, median) for median in medians if median))


def _drawn(rng: random.Random, median: float) -> float:
    return median * rng.lognormvariate(0, 0.5)


_add = Function(
    "simulated.add", lambda call: Value(call.thunk.args + sum(call.values)), on_coordinator=True, trivial=True
)
register(_add)
for _name in ("stage", "chore", "solve"):  # only `Simulated` ever runs these
    register(replace(_add, name=f"simulated.{_name}", on_coordinator=False))
