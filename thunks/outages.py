"""Waiting for a service that is out of reach for a while."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Awaitable, Callable
from typing import TypeVar

from ..store import Unavailable

LONGEST_OUTAGE = 300.0  # seconds for which a run waits for a store or an executor that it cannot do without

_PAUSE = 0.5  # seconds; a store has made several tries of its own before it calls itself unavailable

T = TypeVar("T")


async def outlast(
    call: Callable[[], Awaitable[T]],
    missed: Callable[[Unavailable], None] = lambda error: None,
    seconds: float = LONGEST_OUTAGE,
) -> T:
    """Repeat a call to a store until it answers, or has been unavailable for so many seconds."""
    now, give_up = asyncio.get_running_loop().time, math.inf
    while True:
        try:
            return await call()
        except Unavailable as error:
            give_up = min(give_up, now() + seconds)
            if now() >= give_up:
                raise
            missed(error)
        await asyncio.sleep(_PAUSE)
