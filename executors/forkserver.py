"""A process with one thread that has imported the solver, and forks a worker whenever it is asked to.

It is a copy of the coordinator where that is safe, which saves importing NumPy again, and otherwise a
clean interpreter. When its socket closes, for whatever reason, it kills its workers and exits.
"""

from __future__ import annotations

import gc
import itertools
import os
import signal
import socket
import struct
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module

from ..thunks.registry import modules_of_workers
from .worker import Worker

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

_REQUEST = struct.Struct("<Q")  # a worker's number: with a socket to start it, and without to kill it


class ForkServer:
    def __init__(self, may_fork: bool) -> None:
        self._numbers = itertools.count()
        self._used = False
        self._control, theirs = socket.socketpair()
        with theirs:
            if may_fork and single_threaded():
                self._pid = fork(lambda: _serve(theirs, modules_of_workers()), self._control)
            else:
                self._pid = _spawn(theirs)

    def start_worker(self) -> tuple[int, socket.socket]:
        """A new worker's number, and a socket to it. Raises OSError if the server has died."""
        number, (ours, theirs) = next(self._numbers), socket.socketpair()
        self._used = True
        with ours, theirs:
            socket.send_fds(self._control, [_REQUEST.pack(number)], [theirs.fileno()])
            return number, ours.dup()

    def kill_worker(self, number: int) -> None:
        with suppress(OSError):
            self._control.sendall(_REQUEST.pack(number))

    def close(self) -> None:
        with self._control, suppress(OSError):
            self._control.shutdown(socket.SHUT_WR)
            self._control.settimeout(0.3 if self._used else 0)
            self._control.recv(1)  # returns once it has reaped its workers
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(self._pid, signal.SIGKILL)
            os.waitpid(self._pid, 0)


def single_threaded() -> bool:
    """Native threads count too, so this also shows that BLAS has started none."""
    try:
        return len(os.listdir("/proc/self/task")) == 1
    except OSError:
        return False


def _spawn(control: socket.socket) -> int:
    descriptor = max(control.fileno(), 2) + 1
    return os.posix_spawn(
        sys.executable,
        [sys.executable, "-P", "-m", __name__, str(descriptor), *modules_of_workers()],
        {**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        file_actions=[(os.POSIX_SPAWN_DUP2, control.fileno(), descriptor)],
        setsigmask=[signal.SIGINT],
    )


def fork(child: Callable[[], None], not_for_child: socket.socket) -> int:
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # Ctrl-C is for the coordinator alone
    try:
        if pid := os.fork():
            return pid
        try:
            not_for_child.close()
            child()
        finally:
            os._exit(0)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _serve(control: socket.socket, modules: list[str]) -> None:
    gc.freeze()  # the collector would write to every page that we share with the coordinator
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.environ.update(ONE_THREAD)
    with suppress(OSError):
        os.dup2(2, 1)  # what a function prints must not pass for the program's answer
    sys.stdout = sys.stderr
    for module in modules:
        with suppress(Exception):  # the task that needs it will say what is wrong
            import_module(module)
    gc.freeze()
    workers: dict[int, int] = {}  # a process id stays ours until we reap it
    with suppress(OSError):
        while (received := socket.recv_fds(control, _REQUEST.size, 1))[0]:
            (number,) = _REQUEST.unpack(received[0])
            if received[1]:
                with socket.socket(fileno=received[1][0]) as connection, suppress(OSError):
                    workers[number] = fork(Worker(connection).serve, control)
            elif number in workers:
                _kill([workers.pop(number)])
    _kill(list(workers.values()))


def _kill(pids: list[int]) -> None:
    for pid in pids:
        os.kill(pid, signal.SIGKILL)
    for pid in pids:
        os.waitpid(pid, 0)


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])), sys.argv[2:])
    os._exit(0)
