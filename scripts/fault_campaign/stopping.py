"""Runs that are stopped at a random moment, and then run again."""

from __future__ import annotations

import signal

from .trial import Trial, require


def killed(trial: Trial) -> str:
    """`kill -9` of the coordinator."""
    trial.verify(limit=_moment(trial))
    return _resume(trial)


def interrupted(trial: Trial) -> str:
    """Ctrl-C."""
    finished = trial.verify(limit=_moment(trial), stop=signal.SIGINT)
    # Until Python has started and has loaded the command, the interpreter deals with the signal itself.
    too_early = not trial.store.exists() and "in _run" not in finished.errors
    clean = finished.status in (0, 130) and "Traceback" not in finished.errors
    require(clean or too_early, f"exit status {finished.status}: {finished.errors}")
    return _resume(trial)


def timed_out(trial: Trial) -> str:
    """`--timeout`."""
    finished = trial.verify("--timeout", _moment(trial))
    if finished.status != 0 or finished.answer()["result"] != "timed-out":
        trial.right(finished)
    return _resume(trial)


def _moment(trial: Trial) -> float:
    """Any moment of a run, but more often in the search than in the start-up."""
    return trial.rng.triangular(0.01, 1.1, 0.8) * trial.reference.seconds


def _resume(trial: Trial) -> str:
    before = trial.reductions()
    executed = trial.right(trial.verify())["thunks"]["executed"]
    after = trial.reductions()
    require(before.items() <= after.items(), "a stored result was lost or replaced")
    # A thunk that ran again would lose to its stored result, and so leave no new file.
    new = len(after) - len(before)
    require(executed <= new, f"{executed} thunks ran for {new} new results: stored work was done again")
    trial.require_clean()
    if not before:
        return "stopped before the first result"
    return "resumed midway" if executed else "stopped after the last result"
