"""A worker process. It runs one task at a time, while a second thread listens to the coordinator."""

from __future__ import annotations

import os
import signal
import socket
import sys
import threading
import time
from queue import SimpleQueue

from ..thunks.errors import EngineError
from ..thunks.plain import Plain
from ..thunks.task import Task, encode_outcome, execute
from .frames import BEAT_SECONDS, Inbox, Parser, frame


class Worker:
    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._sending = threading.Lock()
        self._tasks: SimpleQueue[tuple[int, Task, list[bytes]]] = SimpleQueue()
        self._hurried = self._cancelled = -1  # the number of the last task that was

    def serve(self) -> None:
        sys.setswitchinterval(0.001)  # how long the listener may have to wait for a busy function
        # With no memory left, starting a thread can hang. The alarm makes that a death, which is noticed.
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(3)
        threading.Thread(target=self._listen, daemon=True).start()
        threading.Thread(target=self._beat, daemon=True).start()
        signal.alarm(0)
        while True:
            self._run(*self._tasks.get())

    def _run(self, number: int, task: Task, blobs: list[bytes]) -> None:
        try:
            result = execute(task, blobs, lambda: self._hurried == number, lambda: self._cancelled == number)
            outcome = encode_outcome(result)
        except EngineError as error:
            outcome = encode_outcome(error)
        self._send("done", number, outcome)

    def _listen(self) -> None:
        parser, inbox = Parser(), Inbox()
        try:
            while data := self._connection.recv(1 << 18):
                for message in parser.feed(data):
                    match message:
                        case ["hurry", number]:
                            self._hurried = number
                        case ["cancel", number]:
                            self._cancelled = number
                        case _:
                            self._tasks.put(inbox.receive(message))
        finally:
            os._exit(0)  # however the coordinator ended, nobody wants this work any more

    def _beat(self) -> None:
        while True:
            time.sleep(BEAT_SECONDS)
            self._send("beat")

    def _send(self, *message: Plain) -> None:
        try:
            with self._sending:
                self._connection.sendall(frame(*message))
        except OSError:
            os._exit(0)
