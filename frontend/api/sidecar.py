"""onnxruntime in a process of its own, so that it loads on a second core while a query is parsed.

A thread would not do, since the import holds the interpreter's lock. The sidecar only saves time: whatever
it fails to run is run in this process, which then says what is wrong.
"""

from __future__ import annotations

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from ..executors.forkserver import fork
from ..executors.frames import Parser, frame
from ..solver.base.arrays import pack, unpack
from ..solver.networks.onnx.runtime import Runtime, flat_outputs, load_onnxruntime, open_session
from ..thunks.errors import Fault


class Sidecar:
    def __init__(self) -> None:
        """Only for a process with one thread. It runs every ONNX model from now on."""
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._pid = fork(lambda: _serve(theirs), self._socket)
        os.register_at_fork(after_in_child=self._socket.close)
        self._replies = _messages(self._socket)
        self._numbers: dict[tuple[bytes, bool], int] = {}  # of the sessions that it has opened
        self._lock = threading.Lock()
        Runtime.delegate = self._run

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            os.kill(self._pid, signal.SIGKILL)

    def reap(self) -> None:
        with suppress(ChildProcessError):
            os.waitpid(self._pid, 0)

    def _run(self, model: bytes, optimised: bool, names: list[str], feed: dict[str, Any]) -> Any:
        with self._lock, suppress(OSError, Fault, StopIteration):
            new = None if (model, optimised) in self._numbers else (model, optimised)
            number = self._numbers.setdefault((model, optimised), len(self._numbers))
            self._socket.sendall(frame(number, new, names, pack(feed)))
            return unpack(next(self._replies)[0])
        return None


def _serve(connection: socket.socket) -> None:
    """Its first error ends it."""
    load_onnxruntime()
    sessions = []
    for number, new, names, feed in _messages(connection):
        if new:
            sessions.append(open_session(*new))
        connection.sendall(frame(pack(flat_outputs(sessions[number], names, unpack(feed)))))


def _messages(connection: socket.socket) -> Iterator[Any]:
    parser = Parser()
    while data := connection.recv(1 << 18):
        yield from parser.feed(data)
