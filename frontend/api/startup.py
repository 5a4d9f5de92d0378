"""How a session that owns its process starts faster. One that serves the Python API does none of it."""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..solver.queries.query import Query
    from .clock import Clock
    from .sidecar import Sidecar

_SMALL_MODEL = 16 << 20  # bytes; with a larger one, start-up is not what takes the time


def pause_collector() -> None:
    """Importing and parsing make many objects and no garbage. `starting_workers` ends the pause."""
    gc.disable()


def sidecar_for(query: Query, clock: Clock) -> Sidecar | None:
    """One if it will save time, and a fork is safe."""
    from ..executors.forkserver import single_threaded
    from ..executors.local import usable_cores
    from ..solver.networks.reading import is_onnx

    files = [source.data for sources in query.networks.values() for source in sources]
    small_onnx = is_onnx(files[0]) and sum(map(len, files)) < _SMALL_MODEL
    if small_onnx and "onnxruntime" not in sys.modules and usable_cores() > 1:
        sidecar = clock.within(lambda: import_module(".sidecar", __package__))  # with NumPy, for both
        with suppress(OSError):
            return sidecar.Sidecar() if single_threaded() else None
    return None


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
