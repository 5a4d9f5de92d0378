"""Runs one command, and accounts for every process that it starts. `process.run` is the way to call this.

Usage: supervisor.py ACCOUNT_FD LIMIT SIGNAL COMMAND...

Orphans are handed to this process and not to init, so the kernel's own high-water marks cover the workers
too, and nothing is sampled while the clock runs. It is a program of its own, and imports little, because
a child's mark starts at its parent's size. Linux only.
"""

import contextlib
import ctypes
import os
import signal
import sys
import time

PR_SET_CHILD_SUBREAPER = 36
GRACE = 2.0  # seconds for workers to notice that their parent has gone
STUCK = 10.0  # seconds for the command to obey a signal that it may catch
WAKERS = {signal.SIGCHLD, signal.SIGINT, signal.SIGTERM}


def children() -> list[int]:
    found = []
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError), open(f"/proc/{pid}/stat", "rb") as stat:
            if int(stat.read().rpartition(b")")[2].split()[1]) == os.getpid():
                found.append(int(pid))
    return found


class Family:
    """The processes below this one, and what the finished ones used."""

    def __init__(self) -> None:
        self.statuses: dict[int, int] = {}
        self.cpu_seconds = 0.0
        self.peak_bytes = 0

    def wait(self, seconds: float, pid: int | None = None) -> bool:
        """Whether `pid`, or else everyone, ended in time."""
        deadline = time.monotonic() + seconds
        while pid not in self.statuses:
            try:
                ended, status, usage = os.wait4(-1, os.WNOHANG)
            except ChildProcessError:
                break
            if ended:
                self.statuses[ended] = os.waitstatus_to_exitcode(status)
                self.cpu_seconds += usage.ru_utime + usage.ru_stime
                self.peak_bytes = max(self.peak_bytes, usage.ru_maxrss * 1024)
                continue
            woken = signal.sigtimedwait(WAKERS, max(0, deadline - time.monotonic()))
            if woken is None:
                return False
            if woken.si_signo != signal.SIGCHLD:
                raise SystemExit(130)
        return True

    def kill(self) -> None:
        while not self.wait(0.01):
            for pid in children():
                os.kill(pid, signal.SIGKILL)


def main(account: int, limit: float, stop: int, command: list[str]) -> None:
    os.set_inheritable(account, False)
    ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    signal.pthread_sigmask(signal.SIG_BLOCK, WAKERS)
    family = Family()
    start = time.monotonic()
    try:
        pid = os.posix_spawnp(
            command[0], command, os.environ, setsigmask=(), setsigdef=(signal.SIGINT, signal.SIGPIPE)
        )
    except OSError as error:
        raise SystemExit(f"cannot run {command[0]}: {error.strerror}") from None
    try:
        stopped = not family.wait(limit, pid)
        if stopped:
            os.kill(pid, stop)
            if not family.wait(STUCK, pid):
                family.kill()
        seconds = time.monotonic() - start
        left_behind = 0 if family.wait(GRACE) else len(children())
    finally:
        family.kill()
    figures = family.statuses[pid], seconds, family.cpu_seconds, family.peak_bytes, stopped, left_behind
    os.write(account, repr(figures).encode())


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3]), sys.argv[4:])
