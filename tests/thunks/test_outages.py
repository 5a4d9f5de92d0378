"""Stores and executors that are out of service for a while, on the virtual clock."""

import asyncio
import math

import pytest

from ggvnn.store import StoreError, Unavailable
from ggvnn.thunks.cache import LAST_WAIT
from ggvnn.thunks.errors import Failure, Fault, MissingBlob, Outage
from ggvnn.thunks.force import cached
from ggvnn.thunks.loop import GRACE
from ggvnn.thunks.outages import LONGEST_OUTAGE
from ggvnn.thunks.thunk import Value
from scripts.benchmarking.simulation import MemoryStore
from tests.thunks.fakes import Fake, as_long_as_its_argument, force
from tests.toys import bundle, spread

BLOB = bytes(range(64))
ROOT = bundle("total", 4, BLOB)
THUNKS = 46


def now():
    return asyncio.get_running_loop().time()


class Flaky(MemoryStore):
    def __init__(self, start=0.0, end=math.inf, calls=("read", "write"), afterwards=None):
        super().__init__(remote=True)
        self.start, self.end, self.calls, self.afterwards = start, end, calls, afterwards

    def read(self, *args):
        self.check("read")
        return super().read(*args)

    def write(self, *args, **options):
        self.check("write")
        return super().write(*args, **options)

    def check(self, call):
        if call in self.calls and self.start <= now():
            if now() < self.end:
                raise Unavailable("slow down")
            if self.afterwards:
                raise self.afterwards


def slowly():
    return [Fake(seconds=lambda thunk: 1)]


def warnings(events):
    return [event.message for event in events if event.kind == "warning"]


@pytest.mark.parametrize("calls", [["read"], ["write"], ["read", "write"]])
@pytest.mark.parametrize("start", [0, 0.005, 3, 15])
def test_after_an_outage_the_store_holds_all_that_it_would_have_held(calls, start):
    store, undisturbed = Flaky(start, start + 30, calls), MemoryStore()
    force(ROOT, undisturbed)
    assert force(ROOT, store, slowly())[0] == (Value(sum(BLOB)), THUNKS, 0, True)
    assert store.data.keys() == undisturbed.data.keys()


def test_workers_go_on_while_the_store_takes_no_writes():
    events = []
    _, seconds = force(ROOT, Flaky(3, 30, ["write"]), slowly(), observer=events.append)
    assert seconds == pytest.approx(30, abs=1)
    assert warnings(events) == ["slow down. The run keeps trying, and will catch up when the store is back."]


def test_stored_work_is_waited_for_and_not_done_again():
    store, earlier = Flaky(end=30), MemoryStore()
    force(ROOT, earlier)
    store.data = earlier.data
    assert force(ROOT, store)[0] == (Value(sum(BLOB)), 0, 2, True)


@pytest.mark.parametrize(("deadline", "value"), [(8, None), (25, Value(sum(BLOB)))])
def test_the_deadline_holds_and_the_run_says_what_was_not_stored(deadline, value):
    store, events = Flaky(3, calls=["write"]), []
    forced, seconds = force(ROOT, store, slowly(), deadline, observer=events.append)
    lost = forced.executed - sum(kind == "reductions" for kind, _ in store.data)
    assert (forced.value, forced.stored, seconds) == (value, False, pytest.approx(deadline + GRACE, abs=0.01))
    assert warnings(events)[-1] == f"{lost} of this run's {forced.executed} results could not be stored"


def test_a_store_that_never_takes_writes_again_does_not_cost_the_answer():
    forced, seconds = force(ROOT, Flaky(calls=["write"]))
    assert (forced.value, forced.stored) == (Value(sum(BLOB)), False)
    assert seconds == pytest.approx(LAST_WAIT, abs=1)


def test_a_store_that_can_never_be_read_again_ends_the_run():
    with pytest.raises(Unavailable, match="slow down"):
        force(ROOT, Flaky())


def test_an_error_that_follows_an_outage_is_heard():
    store = Flaky(3, 6, ["write"], afterwards=StoreError("the token has expired"))
    with pytest.raises(StoreError, match="expired"):
        force(ROOT, store, slowly())


def test_a_run_that_fails_catches_up_first():
    store = Flaky(0.5, 30, ["write"])
    executor = Fake(1, as_long_as_its_argument, lambda thunk: Failure("a bug") if thunk.args == 2 else None)
    with pytest.raises(Failure, match="a bug"):
        force(spread("add", ("echo", 1), ("echo", 2)), store, [executor])
    store.calls = []
    assert cached(store, bundle("echo", 1).root).value == Value(1)


def test_a_worker_that_reads_the_store_waits_for_its_blobs_to_get_there():
    store = Flaky(0.5, 30, ["write"])

    def reads_the_store(thunk):
        return None if store.get(thunk.blobs[0]) else MissingBlob(thunk.blobs[0])

    executor = Fake(seconds=lambda thunk: 1, mishap=reads_the_store)
    assert force(ROOT, store, [executor])[0] == (Value(sum(BLOB)), THUNKS, 0, True)


def test_an_executors_outage_uses_none_of_a_thunks_tries():
    faults, events = iter([Fault("dropped", tries=2)]), []
    executor = Fake(mishap=lambda thunk: Outage("throttled") if now() < 200 else next(faults, None))
    forced, seconds = force(bundle("echo", 1), executors=[executor], observer=events.append)
    assert (forced.value, seconds) == (Value(1), pytest.approx(203, abs=2))
    assert warnings(events) == ["waiting for fake: throttled"]


def test_an_executor_that_stays_out_of_service_ends_the_run():
    times = []
    with pytest.raises(Failure, match="fake has done no work for 300 s: throttled"):
        force(
            bundle("echo"), executors=[Fake(mishap=lambda thunk: times.append(now()) or Outage("throttled"))]
        )
    assert times[-1] == pytest.approx(LONGEST_OUTAGE, abs=3)


def test_a_thunk_may_be_throttled_for_as_long_as_others_get_through():
    def throttled(thunk):
        return Outage("throttled") if thunk.args == 0 and now() < 3 * LONGEST_OUTAGE else None

    root = spread("add", *(("echo", n) for n in (0, 200, 400, 600, 800)))
    assert force(root, executors=[Fake(5, as_long_as_its_argument, throttled)])[0].value == Value(2000)
