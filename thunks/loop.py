"""The force loop: look each needed thunk up, run it if the store does not know it, and store the result."""

from __future__ import annotations

import asyncio
import math
import time
from collections import Counter, deque
from collections.abc import Awaitable, Callable
from functools import partial
from typing import TypeAlias

from ..store import Store
from .bundle import Bundle
from .cache import Cache
from .errors import CapReached, Failure, MissingBlob
from .events import Event, Forced, Observer
from .graph import Graph, Node
from .pool import Finished, Job, Pool
from .reduction import Reduction
from .registry import find
from .task import Task, execute, malformed
from .thunk import Address, Extension

GRACE = 0.4  # seconds in which a run that is stopping still takes work back

_MOST_REPAIRS = 8  # for any one thunk
_BYTES_A_SECOND = 50e6  # of new blobs that a thunk must work off; moving them is several times faster

_Step: TypeAlias = Callable[[], Awaitable[None]]


class Run:
    """The forcing of one root."""

    def __init__(
        self,
        bundle: Bundle,
        store: Store,
        workers: Pool,
        coordinator: Pool,
        deadline: float = math.inf,
        fresh: bool = False,
        observer: Observer | None = None,
    ) -> None:
        self.deadline = deadline
        self._workers, self._coordinator = workers, coordinator
        self._fresh, self._observer, self._remote = fresh, observer, store.remote
        root = bundle.root
        self._graph = Graph(root, self._appeared, self._ready, self._dropped)
        self._cache = Cache(store, bundle.blobs, lambda text: self.tell(Event("warning", root, message=text)))
        self.fetch = self._cache.fetch
        self._unsaved = {
            **bundle.blobs,
            root.address: root.encode(),
        }  # so that a refused root leaves no trace
        self._agenda: deque[_Step] = deque()  # steps that use the store; a few clerks work through them
        self._clerks: set[asyncio.Task[None]] = set()
        self._jobs: dict[Address, tuple[Node, Job]] = {}
        self._distrusted: set[Address] = set()  # thunks that must run again, since a blob of theirs is lost
        self._repairs: Counter[Address] = Counter()
        self._executed = self._cached = 0
        self._finished = 0  # like `_executed`, but counted before the store is asked to keep the result
        self._first_job_at: float | None = None
        self._error: Exception | None = None
        self._capped: CapReached | None = None
        self._stopping = asyncio.Event()
        self._idle = asyncio.Event()
        self._cut_off = asyncio.Event()  # the caller will wait no longer, not even for the store

    async def force(self) -> Forced:
        root, loop = self._graph.root, asyncio.get_running_loop()
        timer = loop.call_at(min(self.deadline, loop.time() + 1e9), self.interrupt)
        try:
            self._appeared(root)
            await self._stopping.wait()
            if not self._idle.is_set():
                await asyncio.wait_for(self._idle.wait(), GRACE)
        except TimeoutError:
            pass
        finally:
            await self._abandon()
            await self._cache.close(self._cut_off)
            timer.cancel()
        lost = self._finished - self._cache.remembered
        if lost and self._cache.writable and not self._fresh:  # or else the caller knows already
            message = f"{lost:,} of this run's {self._finished:,} results could not be stored"
            self.tell(Event("warning", root.thunk, message=message))
        if root.value:
            if not self._fresh:
                self._cache.flush(root.thunk)
        elif error := self._error or self._capped:
            if isinstance(error, CapReached):
                error.stored = not lost
            raise error
        return Forced(root.value, self._executed, self._cached, stored=not lost)

    def interrupt(self) -> None:
        """Stop, and end within `GRACE` whatever the store does."""
        asyncio.get_running_loop().call_later(GRACE, self._cut_off.set)
        self.stop()

    def stop(self, error: Exception | None = None) -> None:
        """Start nothing more, and ask what is running to hand its work back."""
        self._error = self._error or error
        if not self._stopping.is_set():
            self._stopping.set()
            for node, job in list(self._jobs.values()):
                if not self._pool(node).hurry(job):
                    self._dropped(node)
        self._notice_end()

    # What the pool asks of a run.

    def age(self) -> float:
        return asyncio.get_running_loop().time() - (self._first_job_at or 0.0)

    def tell(self, event: Event) -> None:
        try:
            if self._observer:
                self._observer(event)
        except Exception as error:
            self._observer = None
            asyncio.get_running_loop().call_soon(self.stop, error)

    def ended(self, job: Job, outcome: Finished | Exception) -> None:
        node, _ = self._jobs.pop(job.task.thunk.address)
        if isinstance(outcome, Finished):
            self._finished += 1
            return self._plan(partial(self._record, node, outcome), urgent=True)
        self.tell(Event("dropped", node.thunk))
        if isinstance(outcome, MissingBlob):
            self._plan(partial(self._repair, node, str(outcome)))
        elif isinstance(outcome, CapReached):
            self._capped = outcome  # what is running may yet settle the root
            self._notice_end()
        else:
            self.stop(outcome)

    # What the graph tells a run.

    def _appeared(self, node: Node) -> None:
        self._plan(partial(self._look_up, node))

    def _ready(self, node: Node, settled_by: Node | None) -> None:
        self._plan(partial(self._start, node, settled_by), urgent=bool(node.thunk.inputs))

    def _dropped(self, node: Node) -> None:
        if entry := self._jobs.pop(node.thunk.address, None):
            self._pool(node).withdraw(entry[1])
            self.tell(Event("dropped", node.thunk))

    # The steps in a thunk's life. The node may be dropped while any of them waits.

    async def _look_up(self, node: Node) -> None:
        if not node.live or self._stopping.is_set():
            return
        skip = self._fresh or node.thunk.address in self._distrusted or (self._remote and _unheard_of(node))
        reduction = None if skip else await self._cache.recall(node.thunk)
        if node.live and reduction:
            self._cached += 1
            self.tell(Event("cached", node.thunk, reduction.result))
            self._graph.reduce(node, reduction.result, reduction.epochs)
        elif node.live:
            self._graph.demand_inputs(node)

    async def _start(self, node: Node, settled_by: Node | None) -> None:
        thunk, function = node.thunk, find(node.thunk.function)
        if not function.on_coordinator:
            await self._save_root()
        inline = settled_by or (function.on_coordinator and function.trivial)
        if not node.live or (self._stopping.is_set() and not inline):
            return
        node.epochs = self._graph.epochs(node, settled_by)
        task = Task(thunk, function.epoch, () if settled_by else self._graph.values(node))
        if inline:
            try:
                blobs = [] if settled_by else [await self.fetch(address) for address in thunk.blobs]
            except MissingBlob as missing:
                return await self._repair(node, str(missing))
            self.tell(Event("queued", thunk))
            result = (settled_by and settled_by.value) or execute(task, blobs)
            if fault := malformed(thunk, result):
                raise Failure(str(fault))  # it was worked out here, and would be the same again
            self._finished += 1
            return await self._record(node, Finished(result, "coordinator", time.time(), 0.0))
        if self._first_job_at is None and not function.on_coordinator:
            self._first_job_at = asyncio.get_running_loop().time()
        job = Job(task, self, node.maker.least if node.maker else 0.0)
        self._jobs[thunk.address] = node, job
        self.tell(Event("queued", thunk))
        self._pool(node).submit(job)

    async def _record(self, node: Node, finished: Finished) -> None:
        thunk, result = node.thunk, finished.result
        await self._save_root()
        reduction = Reduction(result, node.epochs, finished.worker, finished.started, finished.seconds)
        if not self._fresh:
            reduction = await self._cache.remember(thunk, reduction, thunk.address in self._distrusted)
        elif isinstance(result, Extension):
            await self._cache.save(result.blobs)
        self._distrusted.discard(thunk.address)
        self._executed += 1
        self.tell(Event("finished", thunk, reduction.result, finished.worker))
        if node.live:
            if isinstance(result, Extension) and not find(thunk.function).on_coordinator:
                node.split_here, node.least = reduction.result is result, _least(result, finished.seconds)
            self._graph.reduce(node, reduction.result, reduction.epochs)

    async def _repair(self, node: Node, blob: Address) -> None:
        """Get a lost blob back, or else run again the thunk that made it."""
        restored = await self._cache.restore(blob)
        if not node.live:
            return
        maker = node.maker
        while maker and blob in maker.thunk.blobs:
            maker = maker.maker
        self._repairs[node.thunk.address] += 1
        if self._repairs[node.thunk.address] > _MOST_REPAIRS:
            raise Failure(
                f"blob {blob} keeps going missing. Can every worker reach the store, and write to it?"
            )
        if restored:
            return self._ready(node, None)
        if maker is None:
            raise Failure(f"the store has lost blob {blob}. Force the .thunk file, which holds it.")
        self._distrusted.add(maker.thunk.address)
        if maker.live and maker.extended:
            self._graph.reopen(maker)
        if node.live:  # another part of the graph reads it too
            self._graph.reopen(self._graph.root)

    async def _save_root(self) -> None:
        if self._unsaved:
            await self._cache.save(self._unsaved)
            self._unsaved = {}

    # The agenda.

    def _plan(self, step: _Step, urgent: bool = False) -> None:
        (self._agenda.appendleft if urgent else self._agenda.append)(step)
        self._workers.expected += 1
        self._idle.clear()
        if len(self._clerks) < self._cache.width:
            self._clerks.add(asyncio.create_task(self._work()))

    async def _work(self) -> None:
        steps = 0
        while self._agenda:
            try:
                await self._agenda.popleft()()
            except Exception as error:
                self.stop(error)
            finally:
                self._workers.expected -= 1
            steps += 1
            if self._graph.root.value:
                self.stop()
            elif steps % 32 == 0:
                await asyncio.sleep(0)  # steps on a local store never wait, and replies must be heard
        self._clerks.discard(asyncio.current_task())
        self._workers.wake()
        self._notice_end()

    def _notice_end(self) -> None:
        if self._clerks or self._jobs:
            return
        self._idle.set()
        if not self._stopping.is_set():
            self.stop(self._capped or Failure("the thunks wait for each other in a circle"))

    async def _abandon(self) -> None:
        self._stopping.set()
        for node, _ in list(self._jobs.values()):
            self._dropped(node)
        self._workers.expected -= len(self._agenda)
        self._agenda.clear()
        for clerk in self._clerks:
            clerk.cancel()
        await asyncio.gather(*self._clerks, return_exceptions=True)

    def _pool(self, node: Node) -> Pool:
        return self._coordinator if find(node.thunk.function).on_coordinator else self._workers


def _unheard_of(node: Node) -> bool:
    """Whether it or an input reads a blob that a worker has just made. Then S3 is not worth asking."""
    if node.maker is None or not node.maker.split_here:
        return False
    thunks = (node.thunk, *(node.scope[address] for address in node.thunk.inputs))
    return any(blob not in node.maker.thunk.blobs for thunk in thunks for blob in thunk.blobs)


def _least(extension: Extension, seconds: float) -> float:
    """How long an extension's thunks should run before they are hurried in their turn."""
    parts = sum(not find(thunk.function).on_coordinator for thunk in (extension.head, *extension.thunks))
    moving = sum(map(len, extension.blobs.values())) / _BYTES_A_SECOND
    return moving + (min(2 * seconds, 1.0) if parts == 1 else 0.0)  # one part fed nobody else
