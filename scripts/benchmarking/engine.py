"""Forces a tree of trivial thunks on local workers and a folder store, and prints the rate and the memory.

Each size runs in a process of its own. A thunk sums a range, or else splits it ten ways under a join.
"""

from __future__ import annotations

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from typing import NamedTuple

from ggvnn.executors.local import LocalExecutor
from ggvnn.store import open_store
from ggvnn.thunks.bundle import Bundle
from ggvnn.thunks.force import Engine
from ggvnn.thunks.registry import register
from ggvnn.thunks.thunk import Call, Extension, Function, Thunk, Value

from .process import MeasurementFailed

SUM = "benchmark.sum"


class Cost(NamedTuple):
    thunks: int
    seconds: float
    cpu_seconds: float  # of the coordinator
    peak_bytes: int
    rerun_seconds: float


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--leaves", type=int, nargs="+", default=[10_000, 100_000], metavar="N")
    parser.add_argument("--jobs", type=int, default=2, metavar="N")


def run(options: argparse.Namespace) -> int:
    print(f"{'thunks':>8} {'seconds':>8} {'a second':>9} {'CPU us each':>12} {'peak MB':>8} {'rerun ms':>9}")
    for leaves in options.leaves:
        with ProcessPoolExecutor(1) as process:
            cost = process.submit(measure, leaves, options.jobs).result()
        print(
            f"{cost.thunks:8} {cost.seconds:8.2f} {cost.thunks / cost.seconds:9.0f} "
            f"{1e6 * cost.cpu_seconds / cost.thunks:12.0f} {cost.peak_bytes / 1e6:8.0f} "
            f"{1e3 * cost.rerun_seconds:9.2f}"
        )
    return 0


def measure(leaves: int, jobs: int) -> Cost:
    root = Bundle(Thunk(SUM, [0, leaves]))
    with tempfile.TemporaryDirectory() as where, Engine(open_store(where), [LocalExecutor(jobs)]) as engine:
        start, cpu = time.perf_counter(), time.process_time()
        forced = engine.force(root)
        end, cpu = time.perf_counter(), time.process_time() - cpu
        rerun = engine.force(root)
        rerun_seconds = time.perf_counter() - end
    if not forced.value == rerun.value == Value(sum(range(leaves))) or rerun.executed:
        raise MeasurementFailed(f"the sum came out as {forced}, and then as {rerun}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return Cost(forced.executed, end - start, cpu, peak, rerun_seconds)


def _sum(call: Call) -> Value | Extension:
    start, stop = call.thunk.args
    if stop - start == 1:
        return Value(start)
    cuts = sorted({start + (stop - start) * part // 10 for part in range(11)})
    parts = [Thunk(SUM, part) for part in pairwise(cuts)]
    return Extension(Thunk("benchmark.add", inputs=tuple(part.address for part in parts)), parts)


register(Function(SUM, _sum))
register(Function("benchmark.add", lambda call: Value(sum(call.values)), on_coordinator=True, trivial=True))
