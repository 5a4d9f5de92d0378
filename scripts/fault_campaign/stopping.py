"""Runs that are stopped at a random moment, and then run again."""

from __future__ import annotations

import os
import signal
import time
from contextlib import suppress
from pathlib import Path

from ..benchmarking.process import Finished
from .trial import Trial, reductions, require


def killed(trial: Trial) -> str:
    """`kill -9` of the coordinator: during the search, and one time in four at any moment at all."""
    _stop(trial, signal.SIGKILL, anytime=trial.number % 4 == 3)
    return _resume(trial)


def interrupted(trial: Trial) -> str:
    """Ctrl-C during the search."""
    finished = _stop(trial, signal.SIGINT)
    clean = finished.status in (0, 130) and "Traceback" not in finished.errors
    require(clean, f"exit status {finished.status}: {finished.errors}")
    return _resume(trial)


def timed_out(trial: Trial) -> str:
    """`--timeout`."""
    finished = trial.verify("--timeout", trial.rng.uniform(0.1, 1) * trial.reference.seconds)
    if finished.status != 0 or finished.answer()["result"] != "timed-out":
        trial.right(finished)
    return _resume(trial)


def _stop(trial: Trial, how: int, anytime: bool = False) -> Finished:
    # Counting results finds the search however busy the machine is, which a clock would not.
    results = 0 if anytime else trial.rng.randint(1, len(reductions(trial.reference.store)) * 3 // 4)
    with trial.running() as run:
        run.wait_until(lambda: len(trial.reductions()) >= results)
        time.sleep(trial.rng.uniform(0, trial.reference.seconds if anytime else 0.005))
        if not run.future.done():
            with suppress(ProcessLookupError):
                os.kill(run.pid, how)
    return run.future.result()


def _contents(trial: Trial) -> dict[Path, bytes]:
    return {path: path.read_bytes() for path in trial.reductions()}


def _resume(trial: Trial) -> str:
    before = _contents(trial)
    executed = trial.right(trial.verify())["thunks"]["executed"]
    after = _contents(trial)
    require(before.items() <= after.items(), "a stored result was lost or replaced")
    # A thunk that ran again would lose to its stored result, and so leave no new file.
    new = len(after) - len(before)
    require(executed <= new, f"{executed} thunks ran for {new} new results: stored work was done again")
    trial.require_clean()
    if not before:
        return "stopped before the first result"
    return "resumed midway" if executed else "stopped after the last result"
