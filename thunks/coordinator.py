"""Runs the slow functions that stay in this process, each on a thread that nothing has to wait for."""

from __future__ import annotations

import asyncio
import math
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from .executor import Executor, Fetch
from .task import Task, execute
from .thunk import Extension, Value

T = TypeVar("T")


class Coordinator(Executor):
    name = "coordinator"
    slots = 8
    patience = math.inf
    signals = True

    async def run(self, task: Task, fetch: Fetch, hurry: asyncio.Future[None]) -> Value | Extension:
        blobs = [await fetch(address) for address in task.thunk.blobs]
        abandoned = threading.Event()
        try:
            return await in_daemon_thread(lambda: execute(task, blobs, hurry.done, abandoned.is_set))
        finally:
            abandoned.set()


async def in_daemon_thread(function: Callable[[], T]) -> T:
    """Unlike `asyncio.to_thread`, a cancelled call holds up the end of neither loop nor process."""
    outcome: Future[T] = Future()
    outcome.set_running_or_notify_cancel()

    def work() -> None:
        try:
            outcome.set_result(function())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return await asyncio.wrap_future(outcome)
