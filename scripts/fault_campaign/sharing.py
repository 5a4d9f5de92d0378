"""Runs that share their store with other runs, or with gc."""

from __future__ import annotations

import math
import time
from concurrent.futures import ThreadPoolExecutor

from ggvnn.store import open_store
from ggvnn.thunks.upkeep import garbage, remove

from .trial import Trial, require

_SWEEPS = 3


def crowded(trial: Trial) -> str:
    """Eight runs at once on one store."""
    with ThreadPoolExecutor(8) as pool:
        runs = list(pool.map(lambda _: trial.verify(), range(8)))
    answers = [trial.right(run) for run in [*runs, trial.verify()]]
    require(len({str(answer["counterexample"]) for answer in answers}) == 1, "the counterexamples differ")
    require(answers[-1]["thunks"]["executed"] == 0, "a later run had work left to do")
    trial.require_clean()
    return "all agreed"


def collected(trial: Trial) -> str:
    """`gc --max-size 0` over and over beside a run. Every other time, it spares not even work in use."""
    ruthless = trial.number % 2 == 1
    with trial.running() as run:
        run.wait_until(trial.reductions)
        if ruthless:
            for _ in range(_SWEEPS):
                time.sleep(trial.rng.uniform(0, trial.reference.seconds / _SWEEPS / 2))
                store = open_store(trial.store)
                remove(store, garbage(store, list(store.entries()), now=math.inf, max_size=0))
        while not (ruthless or run.future.done()):
            collection = trial.care("gc", "--max-size", 0)
            require(collection.status == 0, f"gc failed: {collection.errors}")
    trial.right(run.future.result())
    trial.right(trial.verify())
    trial.require_clean()
    return "everything deleted midway" if ruthless else "gc ran beside it"
