"""Time limits, Ctrl-C and progress, on a query that never ends."""

import contextlib
import os
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest

from ggvnn.api.clock import Clock, OutOfTime
from ggvnn.api.tally import Tally
from ggvnn.cli.terminal import pin, tell
from ggvnn.thunks.events import Event
from ggvnn.thunks.thunk import Extension, Thunk, Value
from tests.frontend.driving import GGVNN, run, spawn
from tests.toys import alive, eventually

pytestmark = pytest.mark.usefixtures("files")

HARD = ["verify", "hard.onnx", "hard.vnnlib", "--initial-timeout", "0.05"]


@contextlib.contextmanager
def started(*more, **options):
    with subprocess.Popen([GGVNN, *HARD, *more], start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def descendants(pid):
    children = [
        int(n) for path in Path(f"/proc/{pid}/task").glob("*/children") for n in path.read_text().split()
    ]
    return children + [below for child in children for below in descendants(child)]


def has_solved_something():
    return len(list(Path("store/reductions").glob("*/*"))) > 3


def test_a_timeout_says_how_far_it_came_and_the_next_run_goes_on():
    first = run(*HARD, "--timeout", 1, "--result-file", "result.txt", "--quiet")
    assert (first.status, first.word, first.err) == (0, "timed-out", "")
    assert "% of the search closed" in first.out and "again" in first.out
    assert Path("result.txt").read_text() == "timeout\n"
    again = run(*HARD, "--timeout", 0.3, "--json").json
    assert (again["result"], again["counterexample"]) == ("timed-out", None)
    assert again["thunks"]["cached"] > 0
    assert "unfinished" in run("describe", again["root"]).out


def test_the_time_limit_holds_while_a_file_is_still_being_read():
    os.mkfifo("silent.vnnlib")
    answer = spawn(GGVNN, "verify", "sums.onnx", "silent.vnnlib", "--timeout", 0.2, "--json").json
    assert (answer["result"], answer["root"]) == ("timed-out", None)
    assert not Path("store").exists()


def test_work_within_a_limit_gives_its_value_or_its_error_and_none_starts_late():
    assert Clock(60).within(lambda: 7) == 7
    with pytest.raises(ZeroDivisionError):
        Clock(60).within(lambda: 1 / 0)
    with pytest.raises(OutOfTime):
        Clock(0.01).within(lambda: time.sleep(2))
    with pytest.raises(OutOfTime):
        Clock(0).within(lambda: pytest.fail("started"))


def test_ctrl_c_gives_130_keeps_the_work_and_leaves_no_worker():
    with started("--timeout", "100", stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert re.fullmatch(
            r"ggvnn: [\d.]+% closed; (margin .*; )?\d running, \d+ done, 0 cached; \d+ workers?; .* 100 s\n",
            process.stderr.readline(),
        )
        eventually(has_solved_something)
        workers, line = descendants(process.pid), Path(f"/proc/{process.pid}/cmdline").read_bytes()
        forked = [Path(f"/proc/{pid}/cmdline").read_bytes() == line for pid in workers]
        os.killpg(process.pid, signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert forked and all(forked), "a fresh interpreter costs a tenth of a second"
    assert (process.returncode, out) == (130, "")
    assert "interrupted" in err and "Traceback" not in err
    eventually(lambda: not any(map(alive, workers)))
    assert run(*HARD, "--timeout", 0.3, "--json").json["thunks"]["cached"] > 2


@pytest.mark.parametrize("no_color", ["", "1"])
def test_a_terminal_gets_a_bar_in_colour_unless_that_is_unwanted(no_color):
    screen, terminal = os.openpty()
    environment = {**os.environ, "TERM": "xterm-256color", "NO_COLOR": no_color, "COLUMNS": "100"}
    drawn = b""
    with started("--timeout", "60", "--jobs", "1", stderr=terminal, env=environment):
        os.close(terminal)
        while drawn.count(b"closed") < 2:
            drawn += os.read(screen, 4096)
    os.close(screen)
    assert b"\x1b[2K" in drawn and b"1 worker;" in drawn
    assert (b"\x1b[38;" in drawn) == (not no_color)


def step(share, depth):
    return Thunk("solve", {"share": share, "depth": depth})


@pytest.mark.parametrize("kind", ["finished", "cached"])
def test_each_share_of_the_search_is_counted_once_whether_it_ran_or_was_cached(kind):
    tally, unsat = Tally(print), Value({"result": "unsat"})
    parts = [step(0.125, 2), step(0.375, 2)]
    join = Thunk("any", inputs=tuple(part.address for part in parts))
    tally(Event(kind, step(0.5, 1), Extension(join, parts)))
    for thunk in [*parts, join] if kind == "finished" else [join]:
        tally(Event(kind, thunk, unsat))
    tally(Event("started", step(0.5, 3)))
    assert (tally.closed, tally.running) == (0.5, 1)


def test_a_message_goes_above_the_bar(capsys):
    pin("bar")
    tell("news")
    pin("")
    assert capsys.readouterr().err.split("\r\x1b[2K") == ["", "bar", "ggvnn: news\n", "bar", ""]
