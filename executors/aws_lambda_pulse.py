"""Tells a call that is late from one whose reply is lost: the first keeps rewriting a file in the store.

Time alone cannot tell, since a function may take no notice of its allowance and run for many minutes.
"""

from __future__ import annotations

import asyncio
import itertools
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from ..store import Store, StoreError
from ..thunks.task import Task
from ..thunks.threads import in_daemon_thread

BEAT_SECONDS = 4.0
SILENCE = 10.0  # seconds; time for two beats, or for a cold start and one
LONGEST_CALL = 900.0  # seconds; Lambda's own limit


@contextmanager
def beating(task: Task, store: Store, name: str) -> Iterator[None]:
    """In the function. A call that ends when it is due writes nothing."""
    ended = threading.Event()

    def beat() -> None:
        ended.wait(_due(task))
        count = itertools.count()
        while not ended.wait(BEAT_SECONDS):
            with suppress(StoreError):
                store.write("tmp", name, b"%d" % next(count), replace=True)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


async def until_silent(task: Task, store: Store, name: str, seconds: float) -> None:
    """In the caller. Returns once the call is overdue, and has given no sign of life for so many seconds."""
    await asyncio.sleep(_due(task))
    last = None
    while True:
        await asyncio.sleep(seconds)
        with suppress(StoreError):  # then nothing is known
            beat = await in_daemon_thread(partial(store.read, "tmp", name))
            if beat == last:
                return
            last = beat


def _due(task: Task) -> float:
    return min(task.allowance, task.limit, LONGEST_CALL)
