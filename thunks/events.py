"""What a run tells its caller: events while it lasts, and a result at its end."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

from .thunk import Extension, Thunk, Value


class Event(NamedTuple):
    """A thunk is either `cached`, or `queued` and later `finished` or `dropped`.

    Between those, each try is `started`, and one that goes wrong is `retried`. A `warning` says that the
    store or an executor is in trouble, and what that means for the run.
    """

    kind: Literal["cached", "queued", "started", "retried", "finished", "dropped", "warning"]
    thunk: Thunk
    result: Value | Extension | None = None  # if cached or finished
    worker: str = ""  # if started, retried or finished
    message: str = ""  # if retried, or a warning


Observer: TypeAlias = Callable[[Event], None]  # called on the loop's thread, so it must be quick


class Forced(NamedTuple):
    value: Value | None  # None if the time ran out
    executed: int
    cached: int
    stored: bool = True  # whether every thunk that was executed has its reduction in the store
