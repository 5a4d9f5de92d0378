"""The Lambda function: it runs one task, reading and writing blobs in the run's S3 store.

An event is `{"version", "store", "task", "pulse"}`, and its response is an outcome. The task and the outcome
travel as parcels. The only other event is `WARM_UP`.
"""

from __future__ import annotations

import base64
import os
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, lru_cache
from importlib import import_module
from typing import Any, Protocol

from .. import __version__
from ..store import Store, StoreError, Unavailable, Unwritable, open_store
from ..store.interface import is_name
from ..thunks.errors import EngineError, Fault, MissingBlob, Outage, SetupError
from ..thunks.registry import load_entry_points, modules_of_workers
from ..thunks.task import Task, encode_outcome, execute
from ..thunks.thunk import Address, Extension, Value
from .aws_lambda_pulse import beating

WARM_UP = {"warm_up": True}  # an event that only has an instance load the functions
WARM_UP_SECONDS = 0.25  # a warm-up holds its instance, so that the next one has to start another

_LARGEST_INLINE = 4_000_000  # bytes; in base64 that stays under Lambda's 6 MB
_SHARE_OF_TIME = 0.75  # the rest of a call's time limit is for stopping, and for storing the open cells

_transfers = ThreadPoolExecutor(8)


class Context(Protocol):
    def get_remaining_time_in_millis(self) -> int: ...


def make_event(task: Task, store: Store, pulse: str) -> dict[str, Any]:
    return {"version": __version__, "store": store.where, "task": wrap(task.encode(), store), "pulse": pulse}


def handler(event: dict[str, Any], context: Context) -> dict[str, str]:
    try:
        if event == WARM_UP:
            load_entry_points()
            for module in modules_of_workers():
                import_module(module)
            time.sleep(WARM_UP_SECONDS)
            return {}
        store = _store_of(event)
        task = Task.decode(unwrap(event["task"], store))
        with beating(task, store, event.get("pulse") or temporary_name()):
            return wrap(encode_outcome(_run(task, store, context)), store)
    except Unavailable as error:
        return _inline(encode_outcome(Outage(f"in the function, {error}")))
    except StoreError as error:  # the run can use this store, so the trouble may well pass
        return _inline(encode_outcome(Fault(f"in the function, {error}", tries=5)))
    except EngineError as error:
        return _inline(encode_outcome(error))


def wrap(data: bytes, store: Store) -> dict[str, str]:
    """A parcel: the bytes themselves if they fit in a payload, or else their name in the store."""
    if len(data) <= _LARGEST_INLINE:
        return _inline(data)
    name = temporary_name()
    store.write("tmp", name, data, replace=True)
    return {"stored": name}


def unwrap(parcel: Any, store: Store) -> bytes:
    match parcel:
        case {"inline": str(text)}:
            try:
                return base64.b64decode(text)
            except ValueError:
                pass
        case {"stored": str(name)} if is_name("tmp", name) and (data := store.read("tmp", name)):
            return data
    raise Fault("a payload arrived damaged")


def temporary_name() -> str:
    return f"{os.urandom(32).hex()}.part"


def _inline(data: bytes) -> dict[str, str]:
    return {"inline": base64.b64encode(data).decode()}


def _store_of(event: Any) -> Store:
    match event:
        case {"version": version} if version != __version__:
            raise SetupError(
                f"the Lambda function has ggvnn {__version__}, and this run has {version}. "
                f"Deploy it again from ggvnn {version}."
            )
        case {"version": _, "store": str(where), "task": _} if where.startswith("s3://"):
            return _open(where)
    raise SetupError("this function is called by `ggvnn --executor lambda://FUNCTION`, and by nothing else")


_open = cache(open_store)


def _run(task: Task, store: Store, context: Context) -> Value | Extension:
    blobs = list(_transfers.map(lambda address: _blob(store.where, address), task.thunk.blobs))
    limit = _SHARE_OF_TIME * context.get_remaining_time_in_millis() / 1000
    result = execute(task._replace(limit=min(task.limit, limit)), blobs)
    if isinstance(result, Value):
        return result
    try:
        # Straight to the store: the blobs of a thousand workers must not all pass through one laptop.
        list(_transfers.map(store.put, result.blobs, result.blobs.values()))
    except (Unwritable, Unavailable):
        return result
    return replace(result, blobs={})


@lru_cache(maxsize=8)  # a warm function keeps the network, which every one of its tasks reads
def _blob(where: str, address: Address) -> bytes:
    data = _open(where).get(address)
    if data is None:
        raise MissingBlob(address)
    return data
