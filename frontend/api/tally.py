"""Count a run's events: how far it has come."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable

from ..solver.descriptions import share
from ..thunks.events import Event
from ..thunks.thunk import Address, Extension, Value
from .result import Margin
from .watch import Watch


class Tally:
    """The force loop's observer. Other threads may read its numbers at any time."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self.executed = self.cached = self.retried = 0
        self.closed = 0.0  # the estimated share of the search
        self._running: dict[Address, float] = {}  # since when
        self._shares: dict[Address, float] = {}  # of the thunks that stand for others
        self._warn = warn
        self.lock = threading.Lock()  # for all but the plain numbers
        self._whole, self._stored = Watch(), Watch()

    @property
    def running(self) -> int:
        return len(self._running)

    def margin(self) -> Margin | None:
        with self.lock:
            return self._whole.margin(self._stored)

    def __call__(self, event: Event) -> None:
        if event.kind == "warning":
            self._warn(event.message)
        elif event.kind == "started":
            self._running[event.thunk.address] = time.monotonic()
        elif event.kind != "queued":
            began = self._running.pop(event.thunk.address, None)
            self.executed += event.kind == "finished"
            self.cached += event.kind == "cached"
            self.retried += event.kind == "retried"
            if event.result is not None:
                with self.lock:
                    self.take(event, 0.0 if began is None else time.monotonic() - began)

    def take(self, event: Event, seconds: float) -> None:
        """A thunk's result, and for how long it has run."""
        self._close(event)
        self._whole.take(event, self.closed, seconds)
        if event.kind == "cached":
            self._stored.take(event, self.closed, seconds)

    def _close(self, event: Event) -> None:
        own = share(event.thunk.function, event.thunk.args)
        if event.thunk.function == "prove":  # the search begins again
            self.closed = 0.0
        inherited = self._shares.pop(event.thunk.address, 0.0)
        if isinstance(event.result, Extension):
            self._shares[event.result.head.address] = (
                own or inherited or float(event.thunk.function == "query")
            )
        elif isinstance(event.result, Value):
            # A join that ran has had its parts counted. Those of a cached one are never seen.
            unseen = event.kind == "cached" or not event.thunk.inputs
            self.closed = min(1.0, self.closed + (own or inherited * unseen))
