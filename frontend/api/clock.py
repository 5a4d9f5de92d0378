"""A run's time limit, which also holds while files are read."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

from .errors import InputError

T = TypeVar("T")

_FOR_EVER = 1e9  # seconds; locks cannot wait much longer


class OutOfTime(Exception):
    pass


class Clock:
    """It starts when it is made."""

    def __init__(self, limit: float | None = None) -> None:
        self._started = time.monotonic()
        self.limit = math.inf if limit is None else limit

    @staticmethod
    def for_timeout(timeout: float | None) -> Clock:
        if timeout is not None and not (isinstance(timeout, int | float) and timeout > 0):
            raise InputError(f"--timeout must be a number of seconds above 0, not {timeout!r}")
        return Clock(timeout)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def left(self) -> float | None:
        """In seconds, or None without a limit."""
        return None if self.limit >= _FOR_EVER else max(0.0, self.limit - self.elapsed)

    def within(self, work: Callable[[], T]) -> T:
        """Do work that never looks at a clock, or leave it behind and raise `OutOfTime`.

        Its thread also keeps Ctrl-C out of NumPy's import, which would turn it into an ImportError.
        """
        if self.left == 0:
            raise OutOfTime
        outcome: list[Any] = []

        def attempt() -> None:
            try:
                outcome.append(work())
            except BaseException as error:
                outcome.append(error)

        thread = threading.Thread(target=attempt, name="ggvnn-read", daemon=True)
        thread.start()
        thread.join(self.left)
        if not outcome:
            raise OutOfTime
        # Workers are forked only from a process with one thread, and the system's outlives `join` a little.
        while self.left != 0 and os.path.exists(f"/proc/self/task/{thread.native_id}"):
            time.sleep(0.0001)
        if isinstance(outcome[0], BaseException):
            raise outcome[0]
        return outcome[0]
