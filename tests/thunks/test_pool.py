import asyncio
import itertools
import math
import random

import pytest

from ggvnn.thunks.errors import CapReached, Failure, Fault, SetupError
from ggvnn.thunks.thunk import Value
from scripts.benchmarking.simulation import MemoryStore
from tests.thunks.fakes import Fake, as_long_as_its_argument, force
from tests.toys import bundle, spread

BLOB = bytes(range(256))


def echoes(*numbers):
    return spread("add", *(("echo", number) for number in numbers))


def capped_after(calls):
    count = itertools.count()

    class Capped(Fake):
        async def run(self, task, fetch, hurry):
            if next(count) >= calls:
                raise CapReached("no more calls")
            return await super().run(task, fetch, hurry)

    return Capped(seconds=as_long_as_its_argument, name="capped")


def test_with_a_third_of_calls_failing_fifty_runs_of_fifty_are_right():
    for seed in range(50):
        rng = random.Random(seed)
        executor = Fake(4, mishap=lambda thunk, rng=rng: Fault("dropped") if rng.random() < 1 / 3 else None)
        assert force(bundle("total", 8, BLOB), executors=[executor])[0].value == Value(sum(BLOB))


def test_tries_are_bounded_and_ever_further_apart():
    times = []
    executor = Fake(mishap=lambda thunk: times.append(asyncio.get_running_loop().time()) or Fault("down", 6))
    with pytest.raises(Failure, match=r"toy\.echo failed 6 times, last on fake/0: down"):
        force(bundle("echo"), executors=[executor])
    gaps = [later - earlier for earlier, later in itertools.pairwise(times)]
    assert gaps == pytest.approx([0.02, 0.03, 0.05, 0.09, 0.17], abs=1e-4)


def test_a_broken_executor_cannot_use_up_a_thunks_tries_while_a_sound_one_is_busy():
    broken = Fake(4, mishap=lambda thunk: Fault("down", tries=2), name="broken")
    sound = Fake(1, seconds=as_long_as_its_argument)
    assert force(echoes(100, 200, 300), executors=[broken, sound])[0].value == Value(600)


def test_a_mistake_in_the_setup_is_not_retried_and_finished_work_is_kept():
    store = MemoryStore()
    executor = Fake(1, mishap=lambda thunk: SetupError("no such host") if thunk.args == 2 else None)
    with pytest.raises(SetupError, match="no such host"):
        force(echoes(1, 2), store, [executor])
    assert len(executor.started) == 2
    assert force(echoes(1, 2), store)[0] == (Value(3), 2, 2, True)


def test_a_capped_run_keeps_what_it_paid_for_and_can_be_resumed():
    store = MemoryStore()
    with pytest.raises(CapReached, match=r"^no more calls$"):
        force(echoes(1, 100, 3, 4), store, [capped_after(2)])
    assert force(echoes(1, 100, 3, 4), store)[0] == (Value(108), 3, 3, True)


def test_other_executors_take_over_from_a_capped_one():
    assert force(echoes(1, 2, 3, 4), executors=[capped_after(1), Fake()])[0].value == Value(10)


def test_executors_share_one_queue():
    executors = [Fake(slots, seconds=lambda thunk: 1) for slots in (1, 3)]
    _, seconds = force(echoes(*range(8)), executors=executors)
    assert ([len(executor.started) for executor in executors], round(seconds)) == ([2, 6], 2)


def test_slots_that_appear_during_a_run_are_used():
    executor = Fake(1, seconds=lambda thunk: setattr(executor, "slots", 4) or 10)
    assert round(force(echoes(*range(4)), executors=[executor])[1]) == 10


def test_a_thunk_is_hurried_only_once_a_slot_has_nothing_to_do():
    executor = Fake(2, seconds=as_long_as_its_argument)
    force(echoes(100, 2, 3), executors=[executor])
    assert executor.hurried == [(100, pytest.approx(5, abs=1e-3))]


def test_a_short_run_is_left_in_peace():
    executor = Fake(64, seconds=as_long_as_its_argument)
    force(bundle("echo", 0.9 * executor.patience), executors=[executor])
    assert executor.hurried == []
    force(bundle("echo", 1), executors=[executor])
    assert executor.hurried == [(1, pytest.approx(executor.patience, abs=1e-3))]


def test_a_thunk_that_ignores_the_hurry_does_not_shield_the_next():
    executor = Fake(3, seconds=as_long_as_its_argument)
    force(echoes(10, 20), executors=[executor])
    assert [(args, round(at, 2)) for args, at in executor.hurried] == [(10, 0.1), (20, 0.2)]


def test_the_more_thunks_run_the_longer_each_is_left_in_peace():
    executor = Fake(451, seconds=lambda thunk: 2)
    force(echoes(*range(450)), executors=[executor])
    assert executor.hurried[0] == (0, pytest.approx(6 * executor.patience, abs=0.1))


def test_free_slots_are_warmed_once_a_run_spreads_and_a_failure_to_warm_does_no_harm():
    warmed = []

    class Cold(Fake):
        warm_at = 3

        async def warm_up(self):
            warmed.append(self.running)
            await asyncio.sleep(1000 * (len(warmed) % 2))
            raise SetupError("no such host")

    force(echoes(1, 2), executors=[Cold(10)])
    assert warmed == []
    forced, seconds = force(echoes(1, 2, 3), executors=[Cold(10)])
    assert (forced.value, warmed, round(seconds)) == (Value(6), [3] * 7, 0)


def test_a_straggler_is_run_again_elsewhere_and_then_cancelled():
    slow, quick = Fake(1, seconds=lambda thunk: 1000, name="slow"), Fake(1)
    forced, seconds = force(bundle("echo", 1), executors=[slow, quick])
    assert (forced, slow.cancelled) == ((Value(1), 1, 0, True), [1])
    assert seconds < 2


def test_an_executor_without_signals_gets_an_allowance_and_a_limit_that_keep_the_deadline():
    allowances, limits = [], []

    class Deaf(Fake):
        signals, patience = False, 3.0

        async def run(self, task, fetch, hurry):
            allowances.append(task.allowance)
            limits.append(task.limit)
            return await super().run(task, fetch, hurry)

    force(bundle("echo"), executors=[Deaf()])
    force(bundle("echo"), executors=[Deaf()], deadline=1)
    assert allowances == pytest.approx([3, 1], abs=1e-3)
    assert limits == pytest.approx([math.inf, 2], abs=1e-3)


def test_a_function_does_not_wait_behind_the_backlog_of_another():
    executor = Fake(2, seconds=lambda thunk: 1.0)
    force(spread("add", *(("echo", k) for k in range(9)), ("fib", 1)), executors=[executor])
    assert "toy.fib" in [thunk.function for thunk in executor.started[:3]]
