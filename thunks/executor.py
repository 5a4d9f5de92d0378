"""What the force loop asks of whatever runs its thunks."""

from __future__ import annotations

import math
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Protocol, TypeAlias

from .task import Task
from .thunk import Address, Extension, Value

if TYPE_CHECKING:
    import asyncio

Fetch: TypeAlias = Callable[[Address], Awaitable[bytes]]  # raises MissingBlob


class Executor(Protocol):
    """Making one costs nothing: processes and connections wait until a thunk needs them."""

    name: str  # in messages and reports
    slots: int  # how many thunks it runs at once; one at least, and it may change during a run
    patience: float  # seconds; a thunk that is handed back sooner does not repay its round trip
    signals: bool  # whether `hurry` reaches a running thunk; if not, tasks get a short allowance
    warm_at: float = math.inf  # once so many thunks are running on it, every free slot gets `warm_up`

    def prepare(self) -> None:
        """Called once, when there is work to do and before the loop starts any thread."""
        return None

    async def run(self, task: Task, fetch: Fetch, hurry: asyncio.Future[None]) -> Value | Extension:
        """Try a task once. Raise `Fault` or `Outage` if another try may succeed, and else any `EngineError`.

        `hurry` is done once the result is wanted now. The call is cancelled once it is not wanted at all,
        and its slot is free when it ends. A task's blobs are in the run's store, if that can be written.
        """

    async def warm_up(self) -> None:
        """Get one slot ready for work. An `EngineError` is ignored, since a task will meet it too."""
        return None

    async def close(self) -> None:
        """Stop every worker, promptly. No call to `run` is under way."""
        return None
