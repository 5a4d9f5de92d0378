"""What every executor must do.

Subclass it, with a fixture `executor` that has two slots or more, and workers with `tests.toys.PLUGIN` on
their path. Override `store` if they need a particular one. Workers share this machine's temporary folder.
"""

import asyncio
import random

import pytest

from ggvnn.executors.local import LocalExecutor
from ggvnn.store import open_store
from ggvnn.thunks.errors import Failure, MissingBlob, Refusal, SetupError
from ggvnn.thunks.force import Engine
from ggvnn.thunks.task import Task
from ggvnn.thunks.thunk import Thunk, Value
from tests.toys import bundle, eventually, spread


def drive(executor, scenario):
    """Run `scenario(start)`, where `start(task)` gives a call and the future that hurries it."""

    async def fetch(address):
        raise MissingBlob(address)

    def start(task):
        hurry = asyncio.get_running_loop().create_future()
        return asyncio.create_task(executor.run(task, fetch, hurry)), hurry

    async def main():
        try:
            return await asyncio.wait_for(scenario(start), 50)
        finally:
            await executor.close()

    executor.prepare()
    return asyncio.run(main())


def run_once(executor, task):
    return drive(executor, lambda start: start(task)[0])


def waiting(folder, until, **options):
    return Task(Thunk("toy.wait", {"folder": str(folder), "until": until}), 1, **options)


class ExecutorContract:
    @pytest.fixture
    def store(self, tmp_path):
        return open_store(tmp_path / "store")

    @pytest.fixture
    def engine(self, store, executor):
        with Engine(store, [executor]) as engine:
            yield engine

    def test_plain_data_comes_back_unchanged(self, engine):
        data = {"a": [None, True, -(2**63), 0.1, float("inf"), "ü", b"\x00\xff"], "b": {}}
        assert engine.force(bundle("echo", data)).value == Value(data)

    def test_a_graph_grows_and_its_blobs_travel_both_ways(self, engine):
        blob = random.Random(0).randbytes(7 << 20)
        forced = engine.force(bundle("total", 2 << 20, blob))
        assert (forced.value, forced.executed) == (Value(sum(blob)), 10)

    def test_errors_arrive_as_they_were_meant_and_are_not_retried(self, engine):
        events = []
        with pytest.raises(Refusal, match=r"^as asked$"):
            engine.force(bundle("fail", "refusal"), observer=events.append)
        with pytest.raises(Failure, match=r"toy\.fail failed with ZeroDivisionError: as asked"):
            engine.force(bundle("fail", "bug"), observer=events.append)
        assert [event.kind for event in events] == ["queued", "started", "dropped"] * 2
        assert engine.force(bundle("echo", 1)).value == Value(1)

    def test_a_worker_of_another_epoch_is_refused(self, executor):
        with pytest.raises(SetupError, match="Install"):
            run_once(executor, Task(Thunk("toy.echo"), epoch=2))

    def test_a_function_that_workers_lack_is_a_mistake_in_the_setup(self, executor):
        with pytest.raises(SetupError, match=r"toy\.absent"):
            run_once(executor, Task(Thunk("toy.absent"), 1))

    def test_a_missing_blob_is_named(self, executor):
        with pytest.raises(MissingBlob, match="ab" * 32):
            run_once(executor, Task(Thunk("toy.total", 1, ("ab" * 32,)), 1))

    def test_a_running_thunk_can_be_hurried(self, executor, tmp_path):
        async def scenario(start):
            if not executor.signals:
                return await start(waiting(tmp_path, "hurried", allowance=0.05))[0]
            call, hurry = start(waiting(tmp_path, "hurried"))
            await asyncio.to_thread(eventually, (tmp_path / "started").exists)
            assert not call.done()
            hurry.set_result(None)
            return await call

        assert drive(executor, scenario) == Value(True)

    def test_a_cancelled_thunk_frees_its_slot_and_is_told_to_end(self, executor, tmp_path):
        async def scenario(start):
            call, _ = start(waiting(tmp_path, "ending", limit=float("inf") if executor.signals else 0.5))
            await asyncio.to_thread(eventually, (tmp_path / "started").exists)
            call.cancel()
            await asyncio.wait([call])
            await asyncio.to_thread(eventually, (tmp_path / "stopped").exists)
            return await start(Task(Thunk("toy.echo", 1), 1))[0]

        assert drive(executor, scenario) == Value(1)

    def test_slots_run_at_the_same_time(self, executor, tmp_path):
        async def scenario(start):
            folders = [tmp_path / "a", tmp_path / "b"]
            for folder in folders:
                folder.mkdir()
            calls = [
                start(Task(Thunk("toy.meet", [str(a), str(b)]), 1))[0] for a, b in (folders, folders[::-1])
            ]
            return await asyncio.gather(*calls)

        assert drive(executor, scenario) == [Value(True)] * 2

    def test_a_run_begun_here_ends_on_another_executor(self, engine, store):
        assert engine.force(bundle("fib", 4)).value == Value(3)
        with Engine(store, [LocalExecutor(1)]) as other:
            forced = other.force(spread("add", ("fib", 4), ("echo", 10)))
        assert forced == (Value(13), 3, 2, True)
