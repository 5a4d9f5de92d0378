"""Runs the slow functions that stay in this process, each on a thread that nothing has to wait for."""

from __future__ import annotations

import asyncio
import math
import threading
from concurrent.futures import Future

from .executor import Executor, Fetch
from .task import Task, execute
from .thunk import Extension, Value


class Coordinator(Executor):
    name = "coordinator"
    slots = 8
    patience = math.inf
    signals = True

    async def run(self, task: Task, fetch: Fetch, hurry: asyncio.Future[None]) -> Value | Extension:
        blobs = [await fetch(address) for address in task.thunk.blobs]
        outcome: Future[Value | Extension] = Future()
        outcome.set_running_or_notify_cancel()
        abandoned = threading.Event()

        def work() -> None:
            try:
                outcome.set_result(execute(task, blobs, hurry.done, abandoned.is_set))
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=work, name=task.thunk.function, daemon=True).start()
        try:
            return await asyncio.wrap_future(outcome)
        finally:
            abandoned.set()
