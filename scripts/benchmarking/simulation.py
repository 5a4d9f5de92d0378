"""A virtual clock and a store in memory, on which the real force loop runs without processes or waiting."""

from __future__ import annotations

import asyncio
import math
import selectors
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ggvnn.store import Entry, Kind, Store
from ggvnn.thunks.bundle import Bundle
from ggvnn.thunks.coordinator import Coordinator
from ggvnn.thunks.events import Forced
from ggvnn.thunks.executor import Executor
from ggvnn.thunks.loop import Run
from ggvnn.thunks.pool import Pool


class VirtualLoop(asyncio.SelectorEventLoop):
    """Jumps to its next timer where another loop would sleep."""

    def __init__(self, store_call: Callable[[], float] = float, count_cpu: bool = False) -> None:
        """`store_call` gives the latency of a call to a remote store. With `count_cpu`, the clock also
        advances by the processor time that the loop really uses."""
        self.now = self.busy = 0.0
        self._store_call, self._count_cpu = store_call, count_cpu
        self._cpu = time.thread_time()
        loop = self

        class Selector(selectors.SelectSelector):
            def select(self, timeout: float | None = None) -> list[Any]:
                loop._sleep(timeout)
                return []

        super().__init__(Selector())

    def time(self) -> float:
        return self.now

    def spend(self, seconds: float) -> None:
        """The coordinator computes, and can do nothing else meanwhile."""
        self.now += seconds
        self.busy += seconds

    @contextmanager
    def elsewhere(self) -> Iterator[None]:
        """What is computed in here is a worker's doing, and costs the coordinator nothing."""
        start = time.thread_time()
        yield
        self._cpu += time.thread_time() - start

    def run_in_executor(self, executor: Any, function: Any, *args: Any) -> asyncio.Future[Any]:
        async def call() -> Any:
            await asyncio.sleep(self._store_call())
            return function(*args)

        return self.create_task(call())

    def _sleep(self, timeout: float | None) -> None:
        if timeout is None:
            raise RuntimeError("everything waits, and no timer is set")
        wake = self.now + timeout
        if self._count_cpu:
            before, self._cpu = self._cpu, time.thread_time()
            self.spend(self._cpu - before)
        self.now = max(self.now + 1e-9, wake)  # so that rounding cannot keep a timer from coming due


class MemoryStore(Store):
    where = "memory"

    def __init__(self, remote: bool = False) -> None:
        self.remote = remote
        self.data: dict[tuple[Kind, str], bytes] = {}

    def exists(self) -> bool:
        return bool(self.data)

    def read(self, kind: Kind, name: str) -> bytes | None:
        return self.data.get((kind, name))

    def write(self, kind: Kind, name: str, data: bytes, *, replace: bool) -> bool:
        if not replace and (kind, name) in self.data:
            return False
        self.data[kind, name] = data
        return True

    def delete(self, kind: Kind, name: str) -> None:
        self.data.pop((kind, name), None)

    def entries(self) -> Iterator[Entry]:
        return iter([Entry(kind, name, len(data), 0.0) for (kind, name), data in self.data.items()])

    def flush(self, keys: Sequence[str]) -> None:
        """Memory has no power cut to survive."""


def simulate(
    loop: VirtualLoop,
    bundle: Bundle,
    store: Store,
    executors: Sequence[Executor],
    deadline: float = math.inf,
    **options: Any,
) -> Forced:
    """Force a root, and close the loop. Its clock then tells how long that took."""

    async def force() -> Forced:
        workers = Pool(executors)
        try:
            return await Run(bundle, store, workers, Pool([Coordinator()]), deadline, **options).force()
        finally:
            await workers.close()

    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        return runner.run(force())
