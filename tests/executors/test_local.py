import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from ggvnn.executors import Options, link, open_executor
from ggvnn.executors.local import LocalExecutor, usable_cores
from ggvnn.store import open_store
from ggvnn.thunks.errors import Failure, Refusal
from ggvnn.thunks.force import Engine, cached
from ggvnn.thunks.thunk import Value
from tests.executors.contract import ExecutorContract
from tests.toys import alive, bundle, eventually, spread

pytestmark = pytest.mark.usefixtures("quick_retries")

PROGRAM = """
import sys
from ggvnn.executors.local import LocalExecutor
from ggvnn.store import open_store
from ggvnn.thunks.force import Engine
from tests.toys import bundle, spread
with Engine(open_store(), [LocalExecutor(2, may_fork={may_fork})]) as engine:
    try:
        print(engine.force({root}))
    except KeyboardInterrupt:
        sys.exit(130)
"""


def launch(root, may_fork=True):
    """A coordinator in a process of its own, with no main guard."""
    return subprocess.Popen(
        [sys.executable, "-c", PROGRAM.format(root=root, may_fork=may_fork)],
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
    )


def started_worker(folder):
    eventually((folder / "started").exists)
    return int((folder / "started").read_text())


class TestLocal(ExecutorContract):
    @pytest.fixture
    def executor(self):
        return LocalExecutor(2)

    def test_one_worker_serves_while_one_is_enough_and_none_is_left(self, store):
        with Engine(store, [LocalExecutor(64)]) as engine:
            (seen,) = {str(engine.force(bundle("whereabouts", n)).value.data) for n in range(5)}
            worker = engine.force(bundle("whereabouts")).value.data
        assert str(worker) == seen
        assert worker["blas"] == "1"
        assert not alive(worker["pid"])
        assert not alive(worker["parent"])

    def test_a_dead_worker_is_replaced(self, engine, tmp_path):
        assert engine.force(bundle("suffer", ["SIGKILL", 2, str(tmp_path / "tally")])).value == Value(
            "survived"
        )

    def test_a_thunk_that_always_kills_its_worker_is_given_up_and_not_stored(self, engine, store, tmp_path):
        root = bundle("suffer", ["SIGKILL", 99, str(tmp_path / "tally")])
        with pytest.raises(Failure, match=r"failed 8 times.*died.*memory"):
            engine.force(root)
        assert (tmp_path / "tally").stat().st_size == 8
        assert cached(store, root.root) is None

    def test_running_out_of_memory_is_explained_and_not_stored(self, engine, store):
        with pytest.raises(Failure, match="out of memory"):
            engine.force(bundle("fail", "memory"))
        assert [entry.kind for entry in store.entries()] == ["objects"]

    def test_a_hung_worker_is_replaced(self, engine, tmp_path, monkeypatch):
        engine.force(bundle("echo"))
        monkeypatch.setattr(link, "SILENT_BEATS", 2)
        assert engine.force(bundle("suffer", ["SIGSTOP", 1, str(tmp_path / "tally")])).value == Value(
            "survived"
        )

    def test_a_dead_fork_server_is_replaced(self, engine):
        worker = engine.force(bundle("whereabouts", 1)).value.data
        for pid in (worker["parent"], worker["pid"]):
            os.kill(pid, signal.SIGKILL)
        assert engine.force(bundle("whereabouts", 2)).value.data["parent"] != worker["parent"]

    def test_a_worker_that_ignores_cancellation_is_killed(self, engine, tmp_path):
        (tmp_path / "mine").mkdir()
        root = spread("first", ("stubborn", str(tmp_path)), ("meet", [str(tmp_path / "mine"), str(tmp_path)]))
        assert engine.force(root).value == Value(True)
        worker = started_worker(tmp_path)
        eventually(lambda: not alive(worker))

    def test_a_blob_crosses_to_a_worker_once_until_it_is_crowded_out(self, store, monkeypatch):
        sent, frame = [], link.frame
        monkeypatch.setattr(link, "frame", lambda *message: sent.append(message) or frame(*message))
        monkeypatch.setattr(link, "KEPT_BYTES", 150)
        with Engine(store, [LocalExecutor(1)]) as engine:
            for turn, byte in enumerate([1, 1, 2, 1, 3, 2]):
                assert engine.force(bundle("total", 100 + turn, bytes([byte]) * 100)).value == Value(
                    100 * byte
                )
        assert [len(message[3]) for message in sent if message[0] == "run"] == [1, 0, 1, 0, 1, 1]


@pytest.mark.parametrize("may_fork", [True, False])
def test_no_worker_outlives_a_coordinator_that_is_killed(tmp_path, may_fork):
    with launch(f"bundle('stubborn', {str(tmp_path)!r})", may_fork) as coordinator:
        worker = started_worker(tmp_path)
        coordinator.kill()
        coordinator.communicate(timeout=30)  # returns once every process has let go of the pipes
    eventually(lambda: not alive(worker))


def test_ctrl_c_keeps_what_running_thunks_hand_back(tmp_path):
    args = {"folder": str(tmp_path), "until": "hurried"}
    other = {**args, "folder": str(tmp_path / "other")}
    (tmp_path / "other").mkdir()
    with launch(f"spread('add', ('wait', {args}), ('wait', {other}))") as coordinator:
        workers = [started_worker(tmp_path), started_worker(tmp_path / "other")]
        os.killpg(coordinator.pid, signal.SIGINT)
        assert coordinator.communicate(timeout=30) == ("", "")
    assert coordinator.returncode == 130
    assert not any(map(alive, workers))
    assert cached(open_store(), bundle("wait", args).root).value == Value(True)


def test_what_a_function_prints_stays_off_standard_output():
    with launch("bundle('echo', 7)") as coordinator:
        assert (
            coordinator.communicate()[0] == "Forced(value=Value(data=7), executed=1, cached=0, stored=True)\n"
        )


def test_there_are_no_more_workers_than_cores():
    assert open_executor("local", Options(open_store(), jobs=10**6)).slots == usable_cores()
    assert open_executor("local?jobs=1", Options(open_store(), jobs=64)).slots == 1


@pytest.mark.parametrize(
    "url", ["", "locale", "http://host", "local?jobs=0", "local?jobs=two", "local?job=1"]
)
def test_a_bad_url_is_refused(url):
    with pytest.raises(Refusal):
        open_executor(url, Options(open_store()))
