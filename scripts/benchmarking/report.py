"""Times `ggvnn report` on a store that holds a large search. The search is made up: nothing is solved."""

from __future__ import annotations

import argparse
import heapq
import random
import tempfile
from collections import deque
from pathlib import Path

from ggvnn.api.bundles import bundle_of
from ggvnn.solver.base.source import Source
from ggvnn.solver.queries.query import create
from ggvnn.solver.queries.verdict import Verdict
from ggvnn.solver.search.strategy import Strategy
from ggvnn.store import Store, open_store
from ggvnn.thunks.reduction import Reduction, key_of
from ggvnn.thunks.registry import find
from ggvnn.thunks.thunk import Extension, Thunk, Value, address_of

from . import process

_SPLITS = 4


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--thunks", type=int, default=100_000, metavar="N")
    parser.add_argument("--workers", type=int, default=100, metavar="N")


def run(options: argparse.Namespace) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        store, page = open_store(Path(scratch, "store")), Path(scratch, "report.html")
        root = make_up_search(store, options.thunks, options.workers)
        thunks = sum(entry.kind == "reductions" for entry in store.entries())
        finished = process.run([process.GGVNN, "report", root.address, "-o", page, "--store", store.where])
        if finished.status != 0:
            raise process.MeasurementFailed(finished.complaint)
        print(
            f"{thunks:,} thunks: {finished.seconds:.2f} s ({finished.cpu_seconds:.2f} s of CPU), "
            f"peak memory {finished.peak_bytes / 1e6:.0f} MB, a page of {page.stat().st_size / 1e6:.2f} MB"
        )
    return 0


def make_up_search(store: Store, thunks: int, workers: int) -> Thunk:
    """Store a finished `unsat` query of about so many thunks, and return its root."""
    bundle = bundle_of(create(Source("network", b"network"), Source("property", b"property")))
    for address, blob in {**bundle.blobs, bundle.root.address: bundle.root.encode()}.items():
        store.put(address, blob)
    rng, proved = random.Random(0), Value({"result": "unsat"})

    def remember(
        thunk: Thunk, result: Value | Extension, worker: str, started: float, seconds: float
    ) -> None:
        epochs = {thunk.function: find(thunk.function).epoch}
        store.remember(key_of(thunk), Reduction(result, epochs, worker, started, seconds).encode())

    def solve(depth: int, share: float) -> Thunk:
        args = {"strategy": vars(Strategy()), "timeout": 1.0, "share": share, "depth": depth}
        return Thunk("solve", args, (*bundle.blobs, address_of(rng.randbytes(16))))

    first = solve(0, 1.0)
    confirm = Thunk("confirm", inputs=(first.address,))
    remember(bundle.root, Extension(confirm, [first]), "coordinator", 0.0, 0.0)
    remember(confirm, Value(vars(Verdict("unsat"))), "coordinator", 0.0, 0.0)
    waiting, made = deque([(first, 0.0)]), 3
    free = [(0.0, f"local/{number}") for number in range(workers)]
    heapq.heapify(free)
    while waiting:
        (thunk, ready), (idle, worker) = waiting.popleft(), heapq.heappop(free)
        started, seconds, result = max(ready, idle), rng.random(), proved
        if made < thunks and (not waiting or rng.random() < 0.5):
            children = [solve(thunk.args["depth"] + 1, thunk.args["share"] / _SPLITS) for _ in range(_SPLITS)]
            result = Extension(Thunk("any", inputs=tuple(child.address for child in children)), children)
            remember(result.head, proved, "coordinator", started, 0.0)
            waiting.extend((child, started + seconds) for child in children)
            made += _SPLITS + 1
        remember(thunk, result, worker, started, seconds)
        heapq.heappush(free, (started + seconds, worker))
    return bundle.root
