"""The thread on which the force loop runs, so that callers need no event loop and may have their own."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Sequence
from contextlib import suppress

from ..store import Store
from .bundle import Bundle
from .coordinator import Coordinator
from .events import Forced, Observer
from .executor import Executor
from .loop import Run
from .pool import Pool


class Background:
    def __init__(self, store: Store, executors: Sequence[Executor]) -> None:
        self._store = store
        self._workers, self._coordinator = Pool(executors), Pool([Coordinator()])
        self._runs: dict[Run, asyncio.Task[Forced]] = {}
        self._closed = False
        self._lock = threading.Lock()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="ggvnn-loop", daemon=True)
        self._thread.start()

    def force(self, bundle: Bundle, deadline: float, fresh: bool, observer: Observer | None) -> Forced:
        run = Run(bundle, self._store, self._workers, self._coordinator, deadline, fresh, observer)
        with self._lock:
            if self._closed:
                return Forced(None, executed=0, cached=0)
            future = asyncio.run_coroutine_threadsafe(self._force(run), self._loop)
        try:
            return future.result()
        except KeyboardInterrupt:
            self._loop.call_soon_threadsafe(run.interrupt)
            with suppress(Exception):
                future.result()
            raise

    def close(self) -> None:
        with self._lock:
            if self._closed:
                return
            self._closed = True
        try:
            asyncio.run_coroutine_threadsafe(self._close(), self._loop).result()
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    async def _force(self, run: Run) -> Forced:
        self._runs[run] = asyncio.create_task(run.force())
        try:
            return await self._runs[run]
        finally:
            del self._runs[run]

    async def _close(self) -> None:
        for run in self._runs:
            run.interrupt()
        await asyncio.gather(*self._runs.values(), return_exceptions=True)
        await self._coordinator.close()
        await self._workers.close()
