"""Runs the slow functions that stay in this process, each on a thread that nothing has to wait for."""

from __future__ import annotations

import asyncio
import math
import threading

from .executor import Executor, Fetch
from .task import Task, execute
from .threads import in_daemon_thread
from .thunk import Extension, Value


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
