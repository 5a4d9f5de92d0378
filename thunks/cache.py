"""One run's use of the store. It never blocks the loop for long, and goes on if the store takes no writes.

During an outage a read waits, since to call it a miss would do stored work again. A write is left to catch up
by itself, while the run goes on from memory.
"""

from __future__ import annotations

import asyncio
import math
from collections import OrderedDict
from collections.abc import Callable, Coroutine, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from ..store import Store, StoreError, Unavailable, Unreadable, Unwritable
from .errors import MissingBlob
from .outages import outlast
from .reduction import Reduction, chain, key_of, trusted
from .threads import DaemonThreads
from .thunk import Address, Extension, Thunk

LAST_WAIT = 60.0  # seconds for which a run that has ended waits for a store that is still unavailable

_CALLS_AT_ONCE = 64
_RECENT_BYTES = 64 << 20
_SMALL_BYTES = 1 << 20  # a local file below this is written sooner than a thread could be handed the job

_threads = DaemonThreads(_CALLS_AT_ONCE)

T = TypeVar("T")


class Cache:
    def __init__(self, store: Store, given: Mapping[Address, bytes], warn: Callable[[str], None]) -> None:
        self.width = _CALLS_AT_ONCE if store.remote else 2  # how many calls are worth making at once
        self.writable = True
        self.remembered = 0  # reductions that have reached the store
        self._store = store
        self._warn = warn
        self._given = given
        self._unsaved: dict[Address, bytes] = {}  # blobs that the store does not have, or not yet
        self._recent: OrderedDict[Address, bytes] = OrderedDict()
        self._recent_bytes = 0
        self._reading: dict[Address, asyncio.Task[bytes | None]] = {}
        self._writing: dict[asyncio.Task[Any], asyncio.Event] = {}  # oldest first; set to let its caller go
        self._behind = False  # the store missed the last write
        self._warned = False

    async def recall(self, thunk: Thunk) -> Reduction | None:
        return trusted(await self._read(partial(self._store.recall, key_of(thunk))), thunk)

    async def remember(self, thunk: Thunk, reduction: Reduction, replace: bool) -> Reduction:
        """Store a reduction after its blobs, and return the one to follow: another run may be first."""
        blobs = reduction.result.blobs if isinstance(reduction.result, Extension) else {}
        self._unsaved.update(blobs)
        return await self._unless_behind(self._remember(thunk, reduction, blobs, replace)) or reduction

    async def fetch(self, address: Address) -> bytes:
        for held in (self._given, self._unsaved):
            if address in held:
                return held[address]
        if address in self._recent:
            self._recent.move_to_end(address)
            return self._recent[address]
        if address not in self._reading:  # many workers may ask for one network at once
            reading = asyncio.create_task(self._read(partial(self._store.get, address), large=True))
            self._reading[address] = reading
            reading.add_done_callback(lambda _: self._reading.pop(address))
        blob = await asyncio.shield(self._reading[address])
        if blob is None:
            raise MissingBlob(address)
        self._keep(address, blob)
        return blob

    async def save(self, blobs: Mapping[Address, bytes]) -> None:
        self._unsaved.update(blobs)
        await self._unless_behind(self._save(blobs))

    async def restore(self, address: Address) -> bool:
        """Put back a blob that a worker did not find in the store, if it is still to be had."""
        try:
            put = partial(self._store.put, address, await self.fetch(address))
            if self.writable:
                await outlast(partial(self._call, put, large=True), self._missed)
        except MissingBlob:
            return False
        except Unwritable as error:
            self._give_up(error)
        return True

    async def close(self, cut_off: asyncio.Event) -> None:
        """Let the writes that are under way end, until `cut_off` is set or they make no headway."""
        told = asyncio.create_task(cut_off.wait())
        try:
            while self._writing and not told.done():
                either = next(iter(self._writing)), told
                done, _ = await asyncio.wait(either, timeout=LAST_WAIT, return_when=asyncio.FIRST_COMPLETED)
                if not done:
                    break
        finally:
            calls = [told, *self._writing, *self._reading.values()]
            for call in calls:
                call.cancel()
            await asyncio.gather(*calls, return_exceptions=True)

    def flush(self, root: Thunk) -> None:
        """Make durable what a rerun reads. Whatever else a power cut takes is a cache miss."""
        if not self._store.remote:  # there, a write that has returned is durable
            with suppress(Unreadable):
                self._store.flush(list(chain(self._store, root)))

    async def _remember(
        self, thunk: Thunk, reduction: Reduction, blobs: Mapping[Address, bytes], replace: bool
    ) -> Reduction | None:
        """The reduction of another run, if that was first."""
        await self._save(blobs)
        key, record = key_of(thunk), reduction.encode()
        first = await self._write(partial(self._store.remember, key, record, replace=replace))
        winner = None if first in (None, record) else trusted(first, thunk)
        if first not in (None, record) and winner is None:
            first = await self._write(partial(self._store.remember, key, record, replace=True))
        self.remembered += first is not None
        return winner

    async def _save(self, blobs: Mapping[Address, bytes]) -> None:
        if self._store.remote:
            await asyncio.gather(*(self._put(address, blob) for address, blob in blobs.items()))
        else:
            for address, blob in blobs.items():
                await self._put(address, blob)

    async def _put(self, address: Address, blob: bytes) -> None:
        await self._write(partial(self._store.put, address, blob), large=len(blob) > _SMALL_BYTES)
        if self.writable:
            self._unsaved.pop(address, None)
            self._keep(address, blob)

    def _keep(self, address: Address, blob: bytes) -> None:
        if address not in self._recent and address not in self._given:
            self._recent[address] = blob
            self._recent_bytes += len(blob)
        while self._recent_bytes > _RECENT_BYTES and len(self._recent) > 1:
            self._recent_bytes -= len(self._recent.popitem(last=False)[1])

    async def _unless_behind(self, writes: Coroutine[Any, Any, T]) -> T | None:
        """Wait for some writes only while the store is taking them. They go on if the caller does not."""
        if not self._store.remote:
            return await writes
        task = asyncio.create_task(writes)
        release = self._writing[task] = asyncio.Event()
        task.add_done_callback(self._written)
        if not self._behind:
            await release.wait()
        return task.result() if task.done() else None

    def _written(self, task: asyncio.Task[Any]) -> None:
        self._writing.pop(task).set()
        if not task.cancelled() and task.exception():
            self._behind = False  # so the next write is waited for, and its error is heard

    async def _read(self, operation: Callable[[], T], large: bool = False) -> T | None:
        try:
            return await outlast(partial(self._call, operation, large), self._missed)
        except Unreadable:
            return None

    async def _write(self, operation: Callable[[], T], large: bool = False) -> T | None:
        """None if the store will not take it."""
        try:
            if self.writable:
                result = await outlast(partial(self._call, operation, large), self._fall_behind, math.inf)
                self._behind = False
                return result
        except Unreadable:  # it has a reduction already, which may well be sound
            pass
        except Unwritable as error:
            self._give_up(error)
        return None

    def _fall_behind(self, error: Unavailable) -> None:
        self._missed(error)
        if not self._behind:
            self._behind = True
            for release in self._writing.values():
                release.set()

    def _missed(self, error: Unavailable) -> None:
        if not self._warned:
            self._warned = True
            self._report(error, "The run keeps trying, and will catch up when the store is back.")

    def _give_up(self, error: Unwritable) -> None:
        if self.writable:
            self.writable = False
            self._report(error, "The run goes on, but its work will not be kept.")

    def _report(self, error: StoreError, consequence: str) -> None:
        self._warn(f"{str(error).rstrip('.')}. {consequence}")

    async def _call(self, operation: Callable[[], T], large: bool = False) -> T:
        if not (large or self._store.remote):
            return operation()
        from aiofiles.os import wrap

        return await wrap(operation)(executor=_threads)
