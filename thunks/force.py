"""Force roots from ordinary, blocking code. The loop gets a thread of its own, once there is work for it."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..store import Store, Unreadable
from .bundle import Bundle
from .events import Forced, Observer
from .executor import Executor
from .reduction import chain
from .thunk import Thunk, Value

if TYPE_CHECKING:
    from .background import Background


def cached(store: Store, root: Thunk) -> Forced | None:
    """A root's value, if the store has it. This reads a few records, however large the graph is."""
    try:
        steps = list(chain(store, root).values())
    except Unreadable:
        return None
    if steps and isinstance(value := steps[-1].result, Value):
        return Forced(value, executed=0, cached=len(steps))
    return None


class Engine:
    """A store and a pool of executors. Several threads may force roots on it at once."""

    def __init__(self, store: Store, executors: Sequence[Executor]) -> None:
        self._store = store
        self._executors = executors
        self._lock = threading.Lock()
        self._background: Background | None = None

    def start(self) -> Background:
        """`force` does this when it must. Do it sooner to let workers be forked before you start a thread."""
        with self._lock:
            if self._background is None:
                for executor in self._executors:
                    executor.prepare()
                from .background import Background  # asyncio is slow to import

                self._background = Background(self._store, self._executors)
            return self._background

    def force(
        self,
        bundle: Bundle,
        timeout: float | None = None,
        fresh: bool = False,
        observer: Observer | None = None,
    ) -> Forced:
        """Reduce a root to its value. With `fresh`, no reduction is read from the store or written to it.

        When the time runs out, or on Ctrl-C, running thunks get a moment to hand their work back.
        """
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        # A remote store is left to the loop, which keeps the deadline and outlasts an outage.
        known = None if fresh or self._store.remote else cached(self._store, bundle.root)
        return known or self.start().force(bundle, deadline, fresh, observer)

    def __enter__(self) -> Engine:
        return self

    def __exit__(self, *_: object) -> None:
        """Wind down the roots that other threads are forcing, and stop every worker."""
        if self._background is not None:
            self._background.close()
