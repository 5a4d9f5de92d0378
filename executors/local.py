"""Worker processes on this machine, each started when a thunk finds no idle one."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from ..thunks.errors import Fault
from ..thunks.executor import Executor, Fetch
from ..thunks.task import Task
from ..thunks.thunk import Extension, Value
from . import Options, parameters
from .forkserver import ForkServer

if TYPE_CHECKING:  # asyncio is imported after the fork, while the server imports the solver
    import asyncio

    from .link import Link

_CANCEL_SECONDS = 0.1  # for a cancelled function to return, before its worker is killed


def from_url(url: str, options: Options) -> Executor:
    """No more workers than cores: the rest would only take memory, and split the search further."""
    jobs = int(parameters(url, "jobs").get("jobs", 0)) or options.jobs or usable_cores()
    return LocalExecutor(min(jobs, usable_cores()), options.may_fork)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError), open("/sys/fs/cgroup/cpu.max") as limit:  # a container's quota
        quota, period = map(int, limit.read().split())
        return min(cores, math.ceil(quota / period))
    return cores


class LocalExecutor(Executor):
    name = "local"
    patience = 0.03
    signals = True

    def __init__(self, slots: int, may_fork: bool = False) -> None:
        self.slots = slots
        self._may_fork = may_fork
        self._server: ForkServer | None = None
        self._idle: list[Link] = []
        self._stopping: set[Link] = set()  # their tasks were cancelled, and have yet to return

    def prepare(self) -> None:
        with suppress(OSError):  # tried again, and reported, when a worker is needed
            self._server = self._server or ForkServer(self._may_fork)

    async def run(self, task: Task, fetch: Fetch, hurry: asyncio.Future[None]) -> Value | Extension:
        link = await self._take()
        try:
            return await link.run(task, fetch, hurry)
        finally:
            self._give_back(link)

    async def close(self) -> None:
        for link in [*self._idle, *self._stopping]:
            link.close()
        if self._server:
            self._server.close()
            self._server = None

    async def _take(self) -> Link:
        import asyncio

        while True:
            while self._idle:
                if not (link := self._idle.pop()).broken:
                    return link
            if not self._stopping:
                return await self._start_worker()
            await asyncio.sleep(0.001)  # one that is warm will soon be back, or dead

    def _give_back(self, link: Link) -> None:
        reply = link.unanswered
        if reply is None:
            self._stopping.discard(link)
            return self._idle.append(link)
        self._stopping.add(link)
        timer = reply.get_loop().call_later(_CANCEL_SECONDS, link.close)
        reply.add_done_callback(lambda _: timer.cancel())
        reply.add_done_callback(lambda _: self._give_back(link))

    async def _start_worker(self) -> Link:
        import asyncio

        from .link import Link

        try:
            server = self._server = self._server or ForkServer(may_fork=False)
            number, connection = server.start_worker()
        except OSError as error:
            if self._server and isinstance(error, ConnectionError):
                self._server.close()
                self._server = None
            raise Fault(f"cannot start a worker: {error.strerror}") from None
        reader, writer = await asyncio.open_connection(sock=connection, limit=1 << 20)
        lost = Fault("the worker died. If memory ran out, use fewer jobs or a machine with more.", tries=8)
        return Link(reader, writer, partial(server.kill_worker, number), lost)
