"""Threads for blocking calls. Unlike the standard pool's, one that hangs holds up no exit."""

from __future__ import annotations

import asyncio
import math
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")


class DaemonThreads(Executor):
    def __init__(self, most: float = math.inf) -> None:
        self._spare = most
        self._waiting: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        self._lock = threading.Lock()

    def submit(self, function: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        outcome: Future[T] = Future()
        with self._lock:
            self._waiting.append((outcome, partial(function, *args, **kwargs)))
            if self._spare:
                threading.Thread(target=self._work, daemon=True).start()
                self._spare -= 1
        return outcome

    def _work(self) -> None:
        while True:
            with self._lock:
                if not self._waiting:
                    self._spare += 1
                    return
                outcome, function = self._waiting.popleft()
            if outcome.set_running_or_notify_cancel():
                try:
                    outcome.set_result(function())
                except Exception as error:
                    outcome.set_exception(error)


async def in_daemon_thread(function: Callable[[], T]) -> T:
    return await asyncio.wrap_future(DaemonThreads().submit(function))
