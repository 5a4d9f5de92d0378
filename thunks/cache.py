"""One run's use of the store: it never blocks the loop for long, and goes on if the store is unwritable."""

from __future__ import annotations

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import TypeVar

from ..store import Store, Unwritable
from .errors import MissingBlob
from .reduction import Reduction, chain, key_of, trusted
from .thunk import Address, Thunk

_CALLS_AT_ONCE = 64
_RECENT_BYTES = 64 << 20
_SMALL_BYTES = 1 << 20  # a local file below this is written sooner than a thread could be handed the job

T = TypeVar("T")


class Cache:
    def __init__(self, store: Store, given: Mapping[Address, bytes], warn: Callable[[str], None]) -> None:
        self.width = _CALLS_AT_ONCE if store.remote else 2  # how many calls are worth making at once
        self._store = store
        self._warn = warn
        self._writable = True
        self._pinned = dict(given)  # blobs that the store may not have
        self._recent: OrderedDict[Address, bytes] = OrderedDict()
        self._recent_bytes = 0
        self._reading: dict[Address, asyncio.Task[bytes | None]] = {}

    async def recall(self, thunk: Thunk) -> Reduction | None:
        return trusted(await self._call(partial(self._store.recall, key_of(thunk))))

    async def remember(self, thunk: Thunk, reduction: Reduction, replace: bool) -> Reduction:
        """Store a reduction, and return the one to follow: another run may have been first."""
        key, record = key_of(thunk), reduction.encode()
        if self._writable:
            try:
                first = await self._call(partial(self._store.remember, key, record, replace=replace))
                if first != record:
                    if winner := trusted(first):
                        return winner
                    await self._call(partial(self._store.remember, key, record, replace=True))
            except Unwritable as error:
                self._give_up(error)
        return reduction

    async def fetch(self, address: Address) -> bytes:
        if address in self._pinned:
            return self._pinned[address]
        if address in self._recent:
            self._recent.move_to_end(address)
            return self._recent[address]
        if address not in self._reading:  # many workers may ask for one network at once
            reading = asyncio.create_task(self._call(partial(self._store.get, address), large=True))
            self._reading[address] = reading
            reading.add_done_callback(lambda _: self._reading.pop(address))
        blob = await asyncio.shield(self._reading[address])
        if blob is None:
            raise MissingBlob(address)
        self._keep(address, blob)
        return blob

    async def save(self, blobs: Mapping[Address, bytes]) -> None:
        if self._store.remote:
            await asyncio.gather(*(self._save(address, blob) for address, blob in blobs.items()))
        else:
            for address, blob in blobs.items():
                await self._save(address, blob)

    async def restore(self, address: Address) -> bool:
        """Put back a blob that a worker did not find in the store, if it is still to be had."""
        try:
            await self._save(address, await self.fetch(address))
        except MissingBlob:
            return False
        return True

    async def flush(self, root: Thunk) -> None:
        """Make durable what a rerun reads. Whatever else a power cut takes is a cache miss."""
        if not self._store.remote:  # there, a write that has returned is durable
            self._store.flush(list(chain(self._store, root)))

    async def _save(self, address: Address, blob: bytes) -> None:
        if self._writable:
            try:
                await self._call(partial(self._store.put, address, blob), large=len(blob) > _SMALL_BYTES)
                return self._keep(address, blob)
            except Unwritable as error:
                self._give_up(error)
        self._pinned[address] = blob

    def _keep(self, address: Address, blob: bytes) -> None:
        if address not in self._recent and address not in self._pinned:
            self._recent[address] = blob
            self._recent_bytes += len(blob)
        while self._recent_bytes > _RECENT_BYTES and len(self._recent) > 1:
            self._recent_bytes -= len(self._recent.popitem(last=False)[1])

    def _give_up(self, error: Unwritable) -> None:
        if self._writable:
            self._writable = False
            self._warn(f"{str(error).rstrip('.')}. The run goes on, but its work will not be kept.")

    async def _call(self, operation: Callable[[], T], large: bool = False) -> T:
        if not (large or self._store.remote):
            return operation()
        from aiofiles.os import wrap

        return await wrap(operation)(executor=_threads())


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_CALLS_AT_ONCE, thread_name_prefix="ggvnn-store")
