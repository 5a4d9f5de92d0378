import asyncio
import os
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import ggvnn
from ggvnn.cli.controller import controller
from ggvnn.executors import Options, dask, dask_worker, open_executor
from ggvnn.store import open_store
from ggvnn.thunks.errors import Failure, Refusal, SetupError
from ggvnn.thunks.force import Engine
from ggvnn.thunks.task import Task
from ggvnn.thunks.thunk import Thunk, Value, address_of
from tests.executors.contract import ExecutorContract, drive, run_once, waiting
from tests.executors.dask_cluster import Cluster
from tests.toys import alive, bundle, eventually

pytestmark = pytest.mark.usefixtures("quick_retries")

ECHO = Task(Thunk("toy.echo", 1), 1)


@pytest.fixture(scope="module")
def cluster():
    with closing(Cluster(workers=2)) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def client(cluster):
    with cluster.client(workers=2) as client:
        yield client


@pytest.fixture
def executor(cluster, client):
    return executor_for(cluster.url)


def executor_for(url, **options):
    return open_executor(url, Options(open_store(), **options))


async def started(folder):
    await asyncio.to_thread(eventually, (folder / "started").exists)
    return int((folder / "started").read_text())


class TestDask(ExecutorContract):
    def test_a_dead_process_is_replaced_and_its_worker_lives_on(self, engine, cluster, tmp_path):
        root = bundle("suffer", ["SIGKILL", 2, str(tmp_path / "tally")])
        assert engine.force(root).value == Value("survived")
        assert [worker.poll() for worker in cluster.workers] == [None, None]

    def test_a_blob_crosses_to_each_worker_once(self, engine, executor, monkeypatch):
        sent, submit = [], executor._submit
        monkeypatch.setattr(executor, "_submit", lambda *call: sent.extend(call[2]) or submit(*call))
        blob = os.urandom(100)
        for turn in range(12):
            assert engine.force(bundle("total", 100 + turn, blob)).value == Value(sum(blob))
        assert len(sent) <= 2

    def test_a_worker_asks_for_a_blob_that_it_lacks(self, engine, executor):
        root = bundle("total", 100, blob := os.urandom(100))
        elsewhere = dask._Delivery()
        elsewhere.end()
        executor._deliveries.update({(None, address): elsewhere for address in root.blobs})
        assert engine.force(root).value == Value(sum(blob))

    def test_idle_workers_are_fed_from_a_busy_one(self, engine):
        events = []
        assert engine.force(bundle("count", [0, 2500]), observer=events.append).value == Value(
            sum(range(2500))
        )
        assert len({event.worker for event in events if event.kind == "started"}) == 2


@pytest.mark.parametrize("workers", [1, 2])
def test_a_blob_crosses_once_to_a_worker_of_many_threads(workers, monkeypatch):
    blob = os.urandom(1 << 20)

    async def fetch(address):
        await asyncio.sleep(0.01)  # as a store would
        return blob

    async def scenario(_):
        tasks = [Task(Thunk("toy.total", len(blob) + n, (address_of(blob),)), 1) for n in range(8)]
        for _ in range(3):
            calls = (executor.run(task, fetch, asyncio.Future()) for task in tasks)
            assert await asyncio.gather(*calls) == [Value(sum(blob))] * 8

    with closing(Cluster(workers, threads=8 // workers)) as cluster:
        cluster.client(workers).close()
        executor = executor_for(cluster.url)
        sent, submit = [], executor._submit
        monkeypatch.setattr(executor, "_submit", lambda *call: sent.extend(call[2]) or submit(*call))
        drive(executor, scenario)
    assert len(sent) == workers


def test_a_worker_forgets_the_blobs_that_it_has_not_needed_for_longest(monkeypatch):
    monkeypatch.setattr(dask_worker, "_KEPT_BYTES", 8)
    processes = dask_worker._Processes(1)
    for cells in "bcd":
        processes.blobs_for(
            ["network", cells], {cells: b"cell"} | ({"network": bytes(99)} if cells == "b" else {})
        )
    processes.blobs_for(["network", "e"], {"e": b"cell"})
    assert list(processes.blobs_for(["network", *"bcde"], {})) == ["network", "c", "d", "e"]


def test_a_client_serves_as_an_executor_and_stays_open(client, tmp_path):
    (tmp_path / "controller.nnet").write_text(controller())
    state, (cruise, brake) = ggvnn.inputs(3), ggvnn.outputs(2)
    claim = ggvnn.always(brake > cruise, given=state.between([0, 10, 30], [5, 20, 40]))
    before = client.get_events().keys()
    result = ggvnn.verify(tmp_path / "controller.nnet", claim, raw_units=True, executor=client)
    assert result.verdict == "unsat"
    assert any(topic.startswith("ggvnn-") for topic in client.get_events().keys() - before)
    assert client.submit(abs, -1).result() == 1


@pytest.mark.parametrize(("query", "jobs", "slots"), [("", None, 2), ("", 5, 5), ("?jobs=7", 5, 7)])
def test_there_is_a_slot_for_each_thread_unless_jobs_says_otherwise(cluster, client, query, jobs, slots):
    executor = executor_for(cluster.url + query, jobs=jobs)
    run_once(executor, ECHO)
    assert executor.slots == slots


def test_a_killed_run_leaves_no_work_behind(cluster, client, tmp_path):
    program = (
        "import sys, ggvnn.executors as e, ggvnn.store as s, ggvnn.thunks.force as f, tests.toys as t;"
        "store = s.open_store(); executor = e.open_executor(sys.argv[1], e.Options(store));"
        "f.Engine(store, [executor]).force(t.bundle('stubborn', sys.argv[2]))"
    )
    root = Path(__file__).parents[2]
    with subprocess.Popen([sys.executable, "-c", program, cluster.url, tmp_path], cwd=root) as run:
        process = asyncio.run(started(tmp_path))
        run.kill()
    eventually(lambda: not alive(process))


def test_a_worker_of_another_version_is_refused(executor, monkeypatch):
    monkeypatch.setattr(dask, "__version__", "0.0.1")
    with pytest.raises(SetupError, match=r"Install ggvnn==0\.0\.1 there"):
        run_once(executor, ECHO)


def test_a_worker_without_ggvnn_is_a_mistake_in_the_setup(executor, client):
    def hide(hidden):
        import sys

        name = "ggvnn.executors.dask_worker"
        sys.modules.update({name: None}) if hidden else sys.modules.pop(name)

    client.run(hide, True)
    try:
        with pytest.raises(SetupError, match=r"Install ggvnn==.* on every worker"):
            run_once(executor, ECHO)
    finally:
        client.run(hide, False)


def test_a_run_follows_workers_that_come_and_die_and_gives_up_on_a_dead_scheduler(tmp_path, monkeypatch):
    monkeypatch.setattr(dask, "_CENSUS_SECONDS", 0.05)

    async def scenario(start):
        call, hurry = start(waiting(tmp_path, "hurried"))
        first = cluster.add_worker()
        process = await started(tmp_path)
        (tmp_path / "started").unlink()
        cluster.add_worker(threads=3)
        await asyncio.to_thread(eventually, lambda: executor.slots == 4)
        first.kill()
        assert await started(tmp_path) != process
        hurry.set_result(None)
        assert await call == Value(True)
        await asyncio.to_thread(eventually, lambda: executor.slots == 3 and not alive(process))

    with closing(Cluster(workers=0)) as cluster:
        executor = executor_for(cluster.url)
        drive(executor, scenario)
        with Engine(open_store(), [executor]) as engine:
            engine.force(bundle("echo", 1))
            executor._client._timeout = 0.1
            monkeypatch.setattr(dask, "CONNECT_SECONDS", 0.1)
            cluster.scheduler.kill()
            with pytest.raises(Failure, match="the scheduler is gone"):
                engine.force(bundle("echo", 2))


def test_an_address_with_no_scheduler_is_a_mistake_in_the_setup(monkeypatch):
    monkeypatch.setattr(dask, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(SetupError, match="Check the address"):
            run_once(executor_for(f"dask://127.0.0.1:{deaf.getsockname()[1]}"), ECHO)


@pytest.mark.parametrize("rest", ["", "127.0.0.1", "127.0.0.1:0", "127.0.0.1:x", "127.0.0.1:9?job=1"])
def test_a_bad_url_is_refused(rest):
    with pytest.raises(Refusal):
        executor_for(f"dask://{rest}")
