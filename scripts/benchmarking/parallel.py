"""Times one instance three ways, taking turns: the solver called directly, one worker, and two.

Start-up is not counted. A run's time is read from its store, from the moment that a worker was first given
a thunk to the moment that the last result came back. The store is empty but for the network's self-check,
which is paid once for each network.
"""

from __future__ import annotations

import argparse
import os
import statistics
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from ggvnn.api.bundles import bundle_of
from ggvnn.solver.queries.parsing import parse
from ggvnn.solver.queries.query import Query, create
from ggvnn.store import Store, open_store
from ggvnn.thunks.reduction import walk
from ggvnn.thunks.registry import find
from ggvnn.thunks.thunk import Thunk
from ggvnn.thunks.upkeep import remove

from . import process


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", type=Path)
    parser.add_argument("property", type=Path)
    parser.add_argument("--repeats", type=int, default=7, metavar="N")


def run(options: argparse.Namespace) -> int:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in a worker; NumPy is not loaded yet
    query = create(options.network, options.property)
    with tempfile.TemporaryDirectory() as scratch:
        verify = [process.GGVNN, "verify", options.network, options.property, "--json", "--store", scratch]
        through_thunks = partial(_through_thunks, verify, open_store(scratch), bundle_of(query).root)
        _, *rounds = [  # the first loads the solver, and checks the network
            (_directly(query), through_thunks(1), through_thunks(2)) for _ in range(1 + options.repeats)
        ]
    direct, one, two = map(statistics.median, zip(*rounds, strict=True))
    print(f"the solver alone  {direct:.3f} s")
    print(f"one worker        {one:.3f} s: thunks cost {one / direct - 1:+.1%}")
    print(f"two workers       {two:.3f} s: {one / two:.2f} times as fast as one")
    return 0


def _directly(query: Query) -> float:
    from ggvnn.solver.conquer.split_and_conquer import solve

    parsed, start = parse(query), time.perf_counter()
    for region in parsed.regions:
        if (
            solve(
                parsed.model.network, region, (), replace(parsed.strategy, restart=True), lambda: False
            ).result
            == "sat"
        ):
            break
    return time.perf_counter() - start


def _through_thunks(verify: list[object], store: Store, root: Thunk, jobs: int) -> float:
    process.run([*verify, "--jobs", jobs]).answer()
    visits = list(walk(store, root))
    checks = {visit.key for visit in visits if visit.thunk.function == "self-check"}
    remove(store, [entry for entry in store.entries() if entry.name not in checks])
    solves = [v.reduction for v in visits if v.reduction and not find(v.thunk.function).on_coordinator]
    return max(one.started + one.seconds for one in solves) - min(one.started for one in solves)
