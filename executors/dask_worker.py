"""What runs inside a Dask worker: the local executor, with one process for each of the worker's threads.

Dask cannot stop a task, but a process can be signalled and killed. It also keeps its blobs between tasks,
runs BLAS on one thread, and can crash without taking the worker with it.
"""

from __future__ import annotations

import asyncio
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any

from distributed import WorkerPlugin, get_worker

from .. import __version__
from ..thunks.errors import EngineError, Fault, MissingBlob, SetupError
from ..thunks.registry import load_entry_points
from ..thunks.task import Task, encode_outcome
from ..thunks.thunk import Address, Extension, Value
from .local import LocalExecutor

_POLL_SECONDS = 0.05  # for a cancellation, of which Dask tells a task nothing
_KEPT_BYTES = 128 << 20  # of blobs, beside those of the latest task


class _Processes(WorkerPlugin):
    """Lives as long as its worker, so that later runs find the processes warm."""

    name = "ggvnn"

    def __init__(self, slots: int) -> None:
        self.executor = LocalExecutor(slots)
        self.hurries: dict[str, asyncio.Future[None]] = {}  # by task key
        self._blobs: OrderedDict[Address, bytes] = OrderedDict()  # for all its processes; oldest first
        self._bytes = 0

    def blobs_for(self, wanted: Sequence[Address], sent: Mapping[Address, bytes]) -> dict[Address, bytes]:
        """Keep the blobs that were sent, and return those of the wanted that are here."""
        self._bytes += sum(len(blob) for address, blob in sent.items() if address not in self._blobs)
        self._blobs.update(sent)
        found = {address: self._blobs[address] for address in wanted if address in self._blobs}
        for address in found:
            self._blobs.move_to_end(address)
        while self._bytes > _KEPT_BYTES + sum(map(len, found.values())):
            self._bytes -= len(self._blobs.popitem(last=False)[1])
        return found

    async def teardown(self, worker: Any) -> None:
        await self.executor.close()


async def serve(
    version: str, topic: str, key: str, task: bytes, blobs: Mapping[Address, bytes]
) -> tuple[bytes, str]:
    """A task's outcome, and this worker's address. A blob that was neither sent nor kept is `MissingBlob`."""
    worker = get_worker()
    try:
        if version != __version__:
            raise SetupError(
                f"the Dask worker {worker.address} has ggvnn {__version__}. Install ggvnn=={version} there."
            )
        return encode_outcome(await _run(worker, topic, key, Task.decode(task), blobs)), worker.address
    except EngineError as error:
        return encode_outcome(error), worker.address


def hurry(key: str, dask_worker: Any) -> None:
    signal = dask_worker.plugins[_Processes.name].hurries.get(key)
    if signal and not signal.done():
        signal.set_result(None)


async def _run(
    worker: Any, topic: str, key: str, task: Task, sent: Mapping[Address, bytes]
) -> Value | Extension:
    async def fetch(address: Address) -> bytes:
        if address not in blobs:
            raise MissingBlob(address)
        return blobs[address]

    if _Processes.name not in worker.plugins:
        load_entry_points()  # so that the processes import what the functions need once, and share it
        await worker.plugin_add(_Processes(worker.state.nthreads), _Processes.name)
    processes = worker.plugins[_Processes.name]
    blobs = processes.blobs_for(task.thunk.blobs, sent)
    signal = processes.hurries[key] = asyncio.get_running_loop().create_future()
    worker.log_event(topic, {"key": key, "at": worker.address})
    call = asyncio.create_task(processes.executor.run(task, fetch, signal))
    try:
        # A task is also cancelled when its client vanishes, so a killed run leaves no work behind.
        while not call.done() and worker.state.tasks[key].state != "cancelled":
            await asyncio.wait([call], timeout=_POLL_SECONDS)
        if not call.done():
            raise Fault("the task was cancelled")
        return call.result()
    finally:
        call.cancel()
        del processes.hurries[key]
