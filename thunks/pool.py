"""Decides which thunk runs where and when: the queue, retries, and keeping every worker busy.

Functions share the slots evenly, and the jobs of one start in the order in which they came. So no branch of a
search can starve another, nor one method another. When slots are idle and nothing is queued, the oldest
running thunks are hurried, so that they hand back work to share.
"""

from __future__ import annotations

import asyncio
import heapq
import math
import time
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

from .errors import CapReached, EngineError, Failure, Fault, Outage
from .events import Event
from .executor import Executor
from .outages import LONGEST_OUTAGE
from .task import Task, malformed
from .thunk import Address, Extension, Value

_FIRST_BACKOFF, _LONGEST_BACKOFF = 0.01, 2.0  # seconds
_WORTH_A_WARNING = 10.0  # seconds of an outage
_LONGEST_WARM_UP = 15.0  # seconds for which it may hold a slot
_CROWD = 75  # with more thunks running than this, patience grows in proportion, to spare the coordinator
_OVERTIME = 1.0  # seconds past its run's deadline at which a thunk that cannot be cancelled must end
_LOOK_EACH = 1e-4  # seconds between looks, for each running thunk
_LOOK_AGAIN = 0.05  # seconds; an executor may gain slots without a word


class Finished(NamedTuple):
    result: Value | Extension
    worker: str
    started: float  # seconds since 1970
    seconds: float


class Owner(Protocol):
    """The run that a job belongs to."""

    deadline: float  # on the loop's clock

    def age(self) -> float:
        """Seconds since it first had work for a worker."""

    async def fetch(self, address: Address) -> bytes: ...

    def tell(self, event: Event) -> None: ...

    def ended(self, job: Job, outcome: Finished | Exception) -> None: ...


class Job:
    __slots__ = ("attempts", "failed_on", "least", "open", "owner", "task", "tries", "waiting_since", "waits")

    def __init__(self, task: Task, owner: Owner, least: float) -> None:
        self.task = task
        self.owner = owner
        self.least = least  # seconds for which it is left in peace, on top of its executor's own minimum
        self.open = True
        self.tries = 0  # that ended in a fault
        self.waits = 0  # tries that met an outage
        self.waiting_since = math.inf
        self.failed_on: _Site | None = None
        self.attempts: list[_Attempt] = []  # two at most: the second backs up a straggler


class _Queue:
    def __init__(self) -> None:
        self._lines: dict[str, deque[Job]] = {}  # by function; of equals, the first has the next turn
        self.running: Counter[str] = Counter()

    def __len__(self) -> int:
        return sum(map(len, self._lines.values()))

    def append(self, job: Job) -> None:
        self._lines.setdefault(job.task.thunk.function, deque()).append(job)

    def popleft(self) -> Job:
        line = self._lines.pop(function := min(self._lines, key=self.running.__getitem__))
        if len(line) > 1:
            self._lines[function] = line
        return line.popleft()


class _Site:
    """An executor, and what the pool knows of it."""

    def __init__(self, executor: Executor, name: str) -> None:
        self.executor = executor
        self.name = name
        self.busy = 0
        self.warm_at = executor.warm_at
        self.warming: set[asyncio.Task[None]] = set()  # each takes a slot
        self.vacated: list[int] = []  # a heap of the slot numbers that have been used and are free
        self.faults = 0  # since its last success
        self.resting = False
        self.warned = False
        self.capped: CapReached | None = None

    @property
    def free(self) -> int:
        taken = self.busy + len(self.warming)
        return 0 if self.resting or self.capped else max(0, self.executor.slots - taken)


class _Attempt:
    call: asyncio.Task[Value | Extension]

    def __init__(self, job: Job, site: _Site, slot: int) -> None:
        loop = asyncio.get_running_loop()
        self.job, self.site, self.slot = job, site, slot
        self.worker = f"{site.name}/{slot}"
        self.since, self.started = loop.time(), time.time()
        self.hurry: asyncio.Future[None] = loop.create_future()
        self.hurried_at = math.inf

    def hurry_up(self) -> None:
        if not self.hurry.done():
            self.hurry.set_result(None)
            self.hurried_at = min(self.hurried_at, asyncio.get_running_loop().time())


class Pool:
    def __init__(self, executors: Sequence[Executor]) -> None:
        names = [executor.name for executor in executors]
        self._sites = [
            _Site(executor, name if names.count(name) == 1 else f"{name}#{index}")
            for index, (executor, name) in enumerate(zip(executors, names, strict=True))
        ]
        self._queue = _Queue()
        self._retries: list[Job] = []
        self._running: dict[_Attempt, None] = {}  # oldest first
        self._wakeup: asyncio.Handle | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._next_look = self._last_success = -math.inf
        self.expected = 0  # steps of bookkeeping under way, each of which may bring a job

    def submit(self, job: Job) -> None:
        self._queue.append(job)
        self.wake()

    def withdraw(self, job: Job) -> None:
        """Forget a job, and cancel it if it is running. Its owner hears no more of it."""
        job.open = False
        for attempt in job.attempts:
            attempt.call.cancel()

    def hurry(self, job: Job) -> bool:
        """Ask a job for what it has. False if it is not running."""
        for attempt in job.attempts:
            attempt.hurry_up()
        return bool(job.attempts)

    def wake(self) -> None:
        if self._wakeup is None:
            self._wakeup = asyncio.get_running_loop().call_soon(self._dispatch)

    async def close(self) -> None:
        warming = [call for site in self._sites for call in site.warming]
        for call in warming:
            call.cancel()
        await asyncio.gather(*warming, *(attempt.call for attempt in self._running), return_exceptions=True)
        await asyncio.gather(*(site.executor.close() for site in self._sites))

    @property
    def _crowding(self) -> float:
        """Bookkeeping counts too, or a coordinator that fell behind would ask for ever smaller thunks."""
        return (len(self._running) + self.expected) / _CROWD

    def _dispatch(self) -> None:
        self._wakeup = None
        if self._timer:
            self._timer.cancel()
        if all(site.capped for site in self._sites):
            return self._turn_away()
        self._retries = [job for job in self._retries if job.open and not self._retry(job)]
        for site in self._sites:
            while self._queue and site.free:
                job = self._queue.popleft()
                if job.open:
                    self._start(job, site)
        for site in self._sites:
            if site.busy >= site.warm_at:
                site.warm_at = math.inf
                site.warming = {asyncio.create_task(self._warm_up(site)) for _ in range(site.free)}
        if self._running:
            self._timer = asyncio.get_running_loop().call_at(self._feed_idle_slots(), self.wake)

    async def _warm_up(self, site: _Site) -> None:
        """Otherwise each generation of thunks would wait for workers of its own to start."""
        with suppress(EngineError, TimeoutError):
            await asyncio.wait_for(site.executor.warm_up(), _LONGEST_WARM_UP)
        site.warming.discard(asyncio.current_task())
        self.wake()

    def _feed_idle_slots(self) -> float:
        """Returns when to look again. A look takes in every running thunk, so with many it is rare."""
        now = asyncio.get_running_loop().time()
        idle = sum(site.free for site in self._sites) - self.expected
        if idle <= 0:
            return now + _LOOK_AGAIN
        if now < self._next_look:
            return self._next_look
        self._next_look = now + _LOOK_EACH * len(self._running)
        return min(self._share_work(idle), self._back_up_stragglers(), now + _LOOK_AGAIN)

    def _turn_away(self) -> None:
        jobs, self._retries = [*self._retries, *(self._queue.popleft() for _ in range(len(self._queue)))], []
        for job in jobs:
            if job.open:
                self._end(job, CapReached(*dict.fromkeys(str(site.capped) for site in self._sites)))

    def _retry(self, job: Job) -> bool:
        """Start a job again, elsewhere if possible. A failing executor never uses up its tries alone."""
        sites = [site for site in self._sites if not site.capped]
        sites = [site for site in sites if not site.faults] or sites
        free = sorted((site for site in sites if site.free), key=lambda site: site is job.failed_on)
        if free:
            self._start(job, free[0])
        return bool(free)

    def _share_work(self, idle: int) -> float:
        """Hurry enough thunks to feed the idle slots. Returns when to look again."""
        now, due = asyncio.get_running_loop().time(), math.inf
        wanted = (idle + 1) // 2  # each hands back a few parts, and takes one up again itself
        crowding = max(1 / 8, self._crowding)
        ripe = []
        for attempt in self._running:
            job, executor = attempt.job, attempt.site.executor
            if not (job.open and executor.signals):
                continue
            if attempt.hurry.done():  # counted on for a while; after that, it is one that takes no notice
                change = attempt.hurried_at + executor.patience
                wanted -= change > now
            else:  # a short run is not worth sharing; in a long one, the workers are warm
                left = executor.patience - job.owner.age()
                change = max(now + left, attempt.since + executor.patience * crowding + job.least)
                if change <= now:
                    ripe.append(attempt)
            due = min(due, change) if change > now else due
        for attempt in ripe[: max(0, wanted)]:
            attempt.hurry_up()
            due = min(due, now + attempt.site.executor.patience)
        return due

    def _back_up_stragglers(self) -> float:
        """Run on another executor too a thunk that has long been hurried. Returns when to look again."""
        now, due = asyncio.get_running_loop().time(), math.inf
        for attempt in list(self._running) if len(self._sites) > 1 else ():
            others = [
                site for site in self._sites if site is not attempt.site and site.free and not site.faults
            ]
            if others and attempt.job.open and len(attempt.job.attempts) == 1:
                overdue = attempt.hurried_at + max(1.0, 10 * attempt.site.executor.patience)
                if overdue <= now:
                    self._start(attempt.job, others[0])
                else:
                    due = min(due, overdue)
        return due

    def _allowance(self, job: Job, executor: Executor) -> float:
        """How long a thunk may run where it cannot be hurried later: briefly while slots are going spare."""
        brief = executor.patience * max(1, self._crowding)
        spare = len(self._queue) + self.expected < sum(site.free for site in self._sites)
        seconds = max(brief, 0 if spare else job.owner.age() / 10) + job.least
        return max(0.0, min(seconds, job.owner.deadline - asyncio.get_running_loop().time()))

    def _start(self, job: Job, site: _Site) -> None:
        attempt = _Attempt(job, site, heapq.heappop(site.vacated) if site.vacated else site.busy)
        site.busy += 1
        self._queue.running[job.task.thunk.function] += 1
        task = job.task
        if not site.executor.signals:
            limit = job.owner.deadline + _OVERTIME - attempt.since
            task = task._replace(allowance=self._allowance(job, site.executor), limit=limit)
            attempt.hurried_at = attempt.since + task.allowance
        attempt.call = asyncio.create_task(site.executor.run(task, job.owner.fetch, attempt.hurry))
        attempt.call.add_done_callback(lambda _: self._returned(attempt))
        job.attempts.append(attempt)
        self._running[attempt] = None
        job.owner.tell(Event("started", task.thunk, worker=attempt.worker))

    def _returned(self, attempt: _Attempt) -> None:
        job, site = attempt.job, attempt.site
        del self._running[attempt]
        job.attempts.remove(attempt)
        site.busy -= 1
        self._queue.running[job.task.thunk.function] -= 1
        heapq.heappush(site.vacated, attempt.slot)
        error = Fault("the call was cancelled") if attempt.call.cancelled() else attempt.call.exception()
        error = error or malformed(job.task.thunk, attempt.call.result())
        if not job.open:
            pass
        elif error is None:
            site.faults = 0
            self._last_success = asyncio.get_running_loop().time()
            seconds = self._last_success - attempt.since
            self._end(job, Finished(attempt.call.result(), attempt.worker, attempt.started, seconds))
        elif isinstance(error, CapReached):
            site.capped = error
            self._requeue(job)
        elif isinstance(error, Fault | Outage):
            self._faulted(attempt, error)
        elif isinstance(error, Exception):
            self._end(job, error)
        self.wake()

    def _faulted(self, attempt: _Attempt, fault: Fault | Outage) -> None:
        loop, job, site = asyncio.get_running_loop(), attempt.job, attempt.site
        job.failed_on = site
        site.faults += 1
        if not site.resting:
            site.resting = True
            loop.call_later(_backoff(site.faults), self._rested, site)
        failure = (
            self._count_wait(attempt, fault) if isinstance(fault, Outage) else _count_try(attempt, fault)
        )
        if failure and not job.attempts:
            return self._end(job, failure)
        job.owner.tell(Event("retried", job.task.thunk, worker=attempt.worker, message=str(fault)))
        if not job.attempts:
            loop.call_later(_backoff(job.tries + job.waits), self._requeue, job)

    def _count_wait(self, attempt: _Attempt, outage: Outage) -> Failure | None:
        """An outage is borne for as long as any work gets done, and for some minutes after that."""
        now, job, site = asyncio.get_running_loop().time(), attempt.job, attempt.site
        job.waits += 1
        job.waiting_since = min(job.waiting_since, now)
        waited = now - max(job.waiting_since, self._last_success)
        if waited > _WORTH_A_WARNING and not site.warned:
            site.warned = True
            job.owner.tell(Event("warning", job.task.thunk, message=f"waiting for {site.name}: {outage}"))
        if waited > LONGEST_OUTAGE:
            return Failure(f"{site.name} has done no work for {LONGEST_OUTAGE:g} s: {outage}")
        return None

    def _rested(self, site: _Site) -> None:
        site.resting = False
        self.wake()

    def _requeue(self, job: Job) -> None:
        if not job.attempts:
            self._retries.append(job)
            self.wake()

    def _end(self, job: Job, outcome: Finished | Exception) -> None:
        self.withdraw(job)
        job.owner.ended(job, outcome)


def _count_try(attempt: _Attempt, fault: Fault) -> Failure | None:
    job = attempt.job
    job.tries += 1
    if job.tries < fault.tries:
        return None
    return Failure(f"{job.task.thunk.function} failed {job.tries} times, last on {attempt.worker}: {fault}")


def _backoff(failures: int) -> float:
    return min(_FIRST_BACKOFF * 2 ** min(failures - 1, 20), _LONGEST_BACKOFF)
