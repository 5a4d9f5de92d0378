"""Runs that are short of disk or of memory. Each ends in the right verdict or a clear message."""

from __future__ import annotations

import os
import resource
import shutil
import signal
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..benchmarking.process import Finished
from .trial import Trial, reductions, require

# Mounts made under this command are seen by it alone, and end with it.
_OWN_MOUNTS = ("unshare", "--map-root-user", "--mount")
_PAGE = 4096
_UNDER_WAY = 4  # results

_ON_A_SMALL_DISK = """
store=$0 size=$1; shift
mount -t tmpfs -o "size=$size" none "$store" || exit 99
"$@"; status=$?
cp -a "$store" "$store.left" && exit $status
"""
_READ_ONLY = 'mount --bind -o ro "$0" "$0" && exec "$@"'


@cache
def can_mount() -> bool:
    probe = [*_OWN_MOUNTS, "mount", "-t", "tmpfs", "none", "/mnt"]
    return shutil.which("unshare") is not None and subprocess.run(probe, capture_output=True).returncode == 0


def disk_full(trial: Trial) -> str:
    """A store on a file system that fills up at a random point."""
    pages = trial.rng.randint(1, len(reductions(trial.reference.store)))
    trial.store.mkdir()
    finished = trial.verify(wrapper=[*_OWN_MOUNTS, "sh", "-c", _ON_A_SMALL_DISK, trial.store, pages * _PAGE])
    trial.store.with_suffix(".left").replace(trial.store)
    outcome = _judge(trial, finished, "No space left")
    return outcome if "No space left" in finished.errors else "the disk sufficed"


def read_only(trial: Trial) -> str:
    """A store that is mounted read-only, with all, some or none of the results in it."""
    shutil.copytree(trial.reference.store, trial.store)
    lost = (0.5, 1, 0)[trial.number % 3]
    for path in trial.reductions():
        if trial.rng.random() < lost:
            path.unlink()
    finished = trial.verify(wrapper=[*_OWN_MOUNTS, "sh", "-c", _READ_ONLY, trial.store])
    if finished.status == 0 and finished.answer()["thunks"]["executed"]:
        require("Read-only" in finished.errors, "it did not say that its work is not being kept")
    return _judge(trial, finished, "Read-only")


def out_of_memory(trial: Trial) -> str:
    """Workers whose allocations fail, or that are killed as the kernel kills them: one worker, or all."""
    harm, everyone = (_cap_memory, _kill)[trial.number % 2], trial.number % 4 < 2
    harmed: set[int] = set()
    with trial.running() as run:

        def harm_new_workers() -> bool:
            with suppress(OSError):  # a process may end at any point of this
                for pid in set(_workers(run.pid)) - harmed:
                    harm(pid)
                    harmed.add(pid)
                    if not everyone:
                        return True
            return False

        if trial.number % 8 < 4:  # in the middle of the search, and otherwise from the workers' birth
            run.wait_until(lambda: len(trial.reductions()) >= _UNDER_WAY)
        run.wait_until(harm_new_workers)
    outcome = _judge(trial, run.future.result(), "memory")
    who = "every worker" if everyone else "one worker"
    return f"{who if harmed else 'no worker'} {'killed' if harm is _kill else 'capped'}: {outcome}"


def _judge(trial: Trial, finished: Finished, cause: str) -> str:
    if finished.status == 1:
        clear = cause in finished.complaint and "Traceback" not in finished.errors
        require(clear, f"the message is not clear: {finished.errors}")
    else:
        trial.right(finished)
    trial.right(trial.verify())  # so the trouble was not stored as a verdict
    trial.require_clean()
    return "a clear message" if finished.status else "the right verdict"


def _workers(coordinator: int) -> list[int]:
    """The children of the coordinator's fork server."""
    return [worker for server in _children(coordinator) for worker in _children(server)]


def _children(pid: int) -> list[int]:
    return [
        int(child)
        for path in Path(f"/proc/{pid}/task").glob("*/children")
        for child in path.read_text().split()
    ]


def _cap_memory(pid: int) -> None:
    resource.prlimit(pid, resource.RLIMIT_AS, (_PAGE, _PAGE))  # it keeps what it has, and gets no more


def _kill(pid: int) -> None:
    os.kill(pid, signal.SIGKILL)
