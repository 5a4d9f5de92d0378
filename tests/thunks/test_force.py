import asyncio
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ggvnn.executors.local import LocalExecutor
from ggvnn.store import open_store
from ggvnn.thunks.force import Engine
from ggvnn.thunks.thunk import Value
from tests.thunks.fakes import Fake
from tests.toys import bundle, spread

RERUN = """
import sys
from ggvnn.store import open_store
from ggvnn.thunks.force import Engine
from tests.toys import bundle
with Engine(open_store(), []) as engine:
    value = engine.force(bundle("fib", 9)).value
print(value.data, {"asyncio", "numpy", "importlib.metadata"} & set(sys.modules))
"""


def test_a_rerun_needs_no_executor_and_no_slow_import():
    with Engine(open_store(), [Fake()]) as engine:
        engine.force(bundle("fib", 9))
    output = subprocess.check_output([sys.executable, "-c", RERUN], cwd=Path(__file__).parents[2], text=True)
    assert output == "34 set()\n"


def test_it_can_be_called_from_inside_a_running_event_loop():
    async def notebook():
        with Engine(open_store(), [Fake()]) as engine:
            return engine.force(bundle("fib", 5)).value

    assert asyncio.run(notebook()) == Value(5)


def test_roots_forced_at_once_share_the_slots():
    executor = Fake(slots=2)
    with Engine(open_store(), [executor]) as engine, ThreadPoolExecutor(6) as threads:
        values = list(threads.map(lambda n: engine.force(bundle("echo", n)).value.data, range(12)))
    assert (values, executor.most_running) == (list(range(12)), 2)


def test_a_slow_function_on_the_coordinator_holds_up_neither_workers_nor_the_deadline():
    with Engine(open_store(), [Fake(slots=1)]) as engine:
        assert engine.force(spread("first", ("dawdle", 3600), ("echo", 1))).value == Value(1)
        assert engine.force(bundle("dawdle", 3600), timeout=0.01).value is None


def test_closing_winds_down_the_roots_of_other_threads():
    started = threading.Event()
    with ThreadPoolExecutor(1) as threads:
        with Engine(open_store(), [Fake(seconds=lambda thunk: started.set() or 3600)]) as engine:
            forcing = threads.submit(engine.force, bundle("echo"))
            assert started.wait(30)
        assert forcing.result().value is None


def test_eight_runs_on_one_store_agree_though_each_splits_by_its_own_clock():
    def run(_):
        with Engine(open_store(), [LocalExecutor(2)]) as engine:
            root = spread("add", ("count", [0, 300]), ("fib", 8))
            return engine.force(root).value.data, engine.force(bundle("whereabouts")).value.data["pid"]

    with ThreadPoolExecutor(8) as threads:
        ((total, _),) = set(threads.map(run, range(8)))
    assert total == sum(range(300)) + 21
