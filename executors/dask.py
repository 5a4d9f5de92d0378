"""Run thunks as tasks of a Dask cluster, which is the way to SLURM, Kubernetes and clouds."""

from __future__ import annotations

import asyncio
import itertools
import math
import re
import time
import uuid
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from .. import __version__
from ..thunks.errors import EngineError, Fault, MissingBlob, Refusal, SetupError
from ..thunks.executor import Executor, Fetch
from ..thunks.task import Task, decode_outcome
from ..thunks.thunk import Address, Extension, Value
from . import Options, parameters

try:
    import dask
    from distributed import Client, KilledWorker
except ImportError as error:
    raise SetupError("dask:// needs Dask. Install ggvnn with its [dask] extra.") from error

from . import dask_worker

CONNECT_SECONDS = 10.0

_CENSUS_SECONDS = 1.0  # between two counts of the cluster's threads
_BATCH_SECONDS = 0.001  # for which a message to or from us waits for others; Dask's own choice is 10 ms
_CLOSE_SECONDS = 0.5
_NO_WARNING = {"distributed.admin.large-graph-warning-threshold": "1 TB"}  # networks are large


def from_url(url: str, options: Options) -> Executor:
    jobs = int(parameters(url, "jobs").get("jobs", 0)) or options.jobs
    found = re.fullmatch(r"dask://((?:\w[\w.-]*|\[[\da-fA-F:.]+\]):(\d{1,5}))/?", url.partition("?")[0])
    if not found or not 0 < int(found[2]) < 65536:
        raise Refusal(f"{url}: expected dask://HOST:PORT, the address of a scheduler")
    return DaskExecutor(found[1], jobs)


def from_client(client: Any, options: Options) -> Executor:
    """The client lends its address and its keys. It has its own event loop, so we connect again on ours."""
    if client.scheduler is None or client.status == "closed":
        raise SetupError("the Dask client is not connected to a scheduler")
    return DaskExecutor(client.scheduler.address, options.jobs, client.security)


class _Delivery:
    """Blobs on their way with a task. It is over once a worker has started that task, or never will."""

    def __init__(self) -> None:
        self.over = asyncio.Event()
        self.over_at = math.inf

    def end(self) -> None:
        self.over_at = min(self.over_at, time.monotonic())
        self.over.set()


class DaskExecutor(Executor):
    patience = 0.05
    signals = True

    def __init__(self, address: str, jobs: int | None, security: Any = None) -> None:
        """Without `jobs`, there is a slot for each thread that the cluster has at the time."""
        self.name = f"dask://{address.rpartition('://')[2]}"
        self.slots = jobs or 1
        self._address, self._jobs, self._security = address, jobs, security
        self._topic = f"ggvnn-{uuid.uuid4().hex}"  # on which workers say that they have started a task
        self._numbers = itertools.count()
        self._connection: asyncio.Task[Any] | None = None
        self._client: Any = None
        self._census: asyncio.Task[None] | None = None
        self._reached = False  # once a scheduler has answered, to lose it is a fault and no mistake
        self._listeners: dict[str, Callable[[str], None]] = {}  # by task key: told which worker started it
        self._deliveries: dict[tuple[str | None, Address], _Delivery] = {}  # by the worker that asked, if any

    async def run(self, task: Task, fetch: Fetch, hurry: asyncio.Future[None]) -> Value | Extension:
        """A blob goes with the first task that reads it, and later only to a worker that asks for it."""
        client = await self._connected()
        wanted, worker, asked_at = task.thunk.blobs, None, -math.inf
        while True:
            delivery = _Delivery()
            try:
                blobs = {
                    name: await fetch(name) for name in await self._share(wanted, worker, asked_at, delivery)
                }
                asked_at = time.monotonic()
                outcome, worker = await self._submit(client, task, blobs, hurry, worker, delivery)
            finally:
                delivery.end()
            try:
                return decode_outcome(outcome)
            except MissingBlob as missing:
                if (name := str(missing)) in blobs or name not in task.thunk.blobs:
                    raise
                wanted = (name,)

    async def close(self) -> None:
        if self._connection:
            self._connection.cancel()
            with suppress(asyncio.CancelledError, EngineError):
                await self._connection
        self._connection = None
        await self._disconnect()

    async def _share(
        self, wanted: tuple[Address, ...], worker: str | None, asked_at: float, ours: _Delivery
    ) -> list[Address]:
        """Wait for the blobs that other tasks are bringing, and return those that ours must bring."""
        others = {}
        for name in dict.fromkeys(wanted):
            known = self._deliveries.get((worker, name))
            if known and known.over_at > asked_at:  # an earlier one has plainly not left it there
                others[name] = known
            else:
                self._deliveries[worker, name] = ours
        for other in others.values():
            await other.over.wait()
        return [name for name in wanted if name not in others]

    async def _submit(
        self,
        client: Any,
        task: Task,
        blobs: dict[Address, bytes],
        hurry: asyncio.Future[None],
        preferred: str | None,
        delivery: _Delivery,
    ) -> tuple[bytes, str]:
        """A task's outcome, and the worker that it came from."""
        key = f"{self._topic}-{next(self._numbers)}"
        places: asyncio.Queue[str] = asyncio.Queue()

        def started(worker: str) -> None:
            delivery.end()
            places.put_nowait(worker)

        self._listeners[key] = started
        relay = asyncio.create_task(_relay(client, key, hurry, places))
        where = {"workers": [preferred], "allow_other_workers": True} if preferred else {}
        try:
            with dask.config.set(_NO_WARNING):
                arguments = __version__, self._topic, key, task.encode(), blobs
                future = client.submit(_call, *arguments, key=key, **where)
            try:
                return await future
            finally:
                future.release()  # which cancels it, if it is still running
        except KilledWorker as error:
            raise Fault(f"the Dask worker {error.last_worker.address} died", tries=4) from None
        except ImportError as error:
            raise SetupError(f"{self.name}: {error}. Install ggvnn=={__version__} on every worker.") from None
        except Exception as error:
            raise Fault(f"Dask reports {type(error).__name__}: {error}") from None
        finally:
            relay.cancel()
            del self._listeners[key]

    def _started(self, event: tuple[float, dict[str, str]]) -> None:
        if listener := self._listeners.get(event[1]["key"]):
            listener(event[1]["at"])

    async def _connected(self) -> Any:
        connection = self._connection
        if not connection or (connection.done() and (connection.exception() or self._lost())):
            connection = self._connection = asyncio.create_task(self._connect())
        return await asyncio.shield(connection)

    def _lost(self) -> bool:
        return self._client.status != "running"

    async def _connect(self) -> Any:
        await self._disconnect()
        try:
            self._client = Client(  # type: ignore[no-untyped-call]
                self._address,
                security=self._security,
                timeout=CONNECT_SECONDS,
                asynchronous=True,
                set_as_default=False,
            )
            client: Any = await self._client
            client.subscribe_topic(self._topic, self._started)
            await asyncio.gather(self._count_threads(client), _shorten_batches(client))
        except (OSError, ValueError, RuntimeError) as error:
            if self._reached:
                raise Fault(f"{self.name}: the scheduler is gone: {error}", tries=4) from None
            raise SetupError(
                f"{self.name}: {error}. Check the address, and that a scheduler runs there."
            ) from None
        self._reached = True
        self._census = asyncio.create_task(self._follow_size(client))
        return client

    async def _disconnect(self) -> None:
        if self._census:
            self._census.cancel()
        if client := self._client:
            self._client = None
            with suppress(OSError, TimeoutError):
                await asyncio.wait_for(client.close(), _CLOSE_SECONDS)
            await asyncio.sleep(0.012)  # its sender has a timer, which complains if the loop ends first

    async def _count_threads(self, client: Any) -> None:
        self.slots = self._jobs or max(1, sum((await client.nthreads()).values()))

    async def _follow_size(self, client: Any) -> None:
        while not self._jobs:
            await asyncio.sleep(_CENSUS_SECONDS)
            with suppress(OSError):  # the tasks will say that the scheduler is gone
                await self._count_threads(client)


async def _shorten_batches(client: Any) -> None:
    """On our own connection only. Dask has no setting for it, and works without it."""

    def shorten(name: str, seconds: float, dask_scheduler: Any) -> None:  # nested, so pickled whole
        dask_scheduler.client_comms[name].interval = seconds

    with suppress(Exception):
        client.scheduler_comm.interval = _BATCH_SECONDS
        await client.run_on_scheduler(shorten, client.id, _BATCH_SECONDS)


async def _relay(client: Any, key: str, hurry: asyncio.Future[None], places: asyncio.Queue[str]) -> None:
    """Pass a hurry on to the worker that runs the task, and to the next if Dask has to move it."""

    async def tell(worker: str) -> None:
        with suppress(Exception):  # a worker that cannot be reached is Dask's to deal with
            await client.run(dask_worker.hurry, key, workers=[worker])

    await asyncio.shield(hurry)
    async with asyncio.TaskGroup() as messages:  # one to a dead worker must not hold up the next
        while True:
            messages.create_task(tell(await places.get()))


def _by_value() -> Callable[..., Awaitable[tuple[bytes, str]]]:
    # A nested function is pickled whole. So the scheduler needs no ggvnn, and a worker that lacks it
    # reports an ImportError, where it would otherwise break on reading the task.
    async def ggvnn(*arguments: Any) -> tuple[bytes, str]:
        from ggvnn.executors.dask_worker import serve

        return await serve(*arguments)

    return ggvnn


_call = _by_value()
