"""How a session that owns its process starts faster. One that serves the Python API does none of it."""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def pause_collector() -> None:
    """Importing and parsing make many objects and no garbage. `starting_workers` ends the pause."""
    gc.disable()


@contextmanager
def starting_workers(needs_tls: bool) -> Iterator[None]:
    gc.freeze()
    gc.enable()
    modules: dict[str, Any] = sys.modules
    if not needs_tls:
        modules.setdefault("ssl", None)  # asyncio loads it if it can, which is a third of its import time
    try:
        yield
    finally:
        if modules.get("ssl") is None:
            modules.pop("ssl", None)
