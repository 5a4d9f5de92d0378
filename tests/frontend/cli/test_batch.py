import csv
import math
import signal
import subprocess
from pathlib import Path

import pytest

from ggvnn.api.batching import decide_all
from ggvnn.api.errors import InputError, MachineryError
from ggvnn.api.result import Result
from ggvnn.cli import results
from ggvnn.solver.queries.instances import Instance
from ggvnn.thunks.errors import Failure, SetupError
from tests.frontend.driving import GGVNN, contents, run

pytestmark = pytest.mark.usefixtures("files")


def test_a_bad_row_and_a_hard_row_do_not_stop_the_others():
    rows = [
        "hard.onnx,hard.vnnlib,0.5",
        "=1+1.onnx,sat.vnnlib,9",
        "sums.onnx,sat.vnnlib,60",
        "sums.onnx,unsat.vnnlib",
    ]
    Path("list.csv").write_text("\n".join(rows))
    ran = run("batch", "list.csv", "-o", "out.csv")
    table = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [row["result"] for row in table] == ["timed-out", "error", "sat", "unsat"]
    assert table[1]["network"] == "'=1+1.onnx" and "no such file" in table[1]["reason"]
    assert float(table[0]["seconds"]) >= 0.5
    assert ran.status == 2 and "list.csv, line 2" in ran.err
    assert ran.out.splitlines()[-1].startswith("4 instances")
    alone = run("verify", "sums.onnx", "sat.vnnlib", "--json").json
    assert (alone["root"], alone["thunks"]["executed"]) == (table[2]["root"], 0)


def test_json_lists_every_row_and_expect_applies_to_all():
    Path("list.csv").write_text("sums.onnx,sat.vnnlib,60\nsums.onnx,unsat.vnnlib,60\n" * 2)
    ran = run("batch", "list.csv", "--json", "--expect", "unsat")
    assert (ran.status, ran.json["counts"]) == (3, {"sat": 2, "unsat": 2})
    assert [row["result"] for row in ran.json["results"]] == ["sat", "unsat"] * 2
    assert ran.json["results"][0]["counterexample"] == ran.json["results"][2]["counterexample"]
    assert run("batch", "list.csv").status == 0


def test_results_are_written_as_they_come_and_survive_ctrl_c():
    # The easy row is first, or on a busy machine it would miss its turn and wait for the hard one.
    Path("list.csv").write_text("sums.onnx,unsat.vnnlib,1000\nhard.onnx,hard.vnnlib,1000\n")
    with subprocess.Popen([GGVNN, "batch", "list.csv", "-o", "out.csv"], stdout=subprocess.PIPE) as process:
        try:
            for line in process.stdout:
                assert line.startswith(b"unsat")
                break
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert [row.result for row in results.read(Path("out.csv"))] == ["unsat"]


@pytest.mark.parametrize(
    "flags",
    [
        "--splits 0",
        "-o list.csv",
        "-o sums.onnx",
        "-o sat.vnnlib",
        "-o nowhere/out.csv",
        "--executor pigeon -o old.csv",
    ],
)
def test_a_bad_flag_is_refused_before_any_row(flags, files):
    Path("list.csv").write_text("sums.onnx,sat.vnnlib,60\n" * 3)
    Path("old.csv").write_text("earlier results")
    before = contents(files)
    ran = run("batch", "list.csv", *flags.split())
    assert (ran.status, ran.out, ran.err.count("\n"), contents(files)) == (2, "", 1, before)


class Scripted:
    """A session on which the network's file decides what happens, at once."""

    workers = 2

    def __init__(self, outcomes):
        self.outcomes, self.calls = outcomes, []

    def answer(self, read, clock, _proof):
        name = read().networks[""][0].name
        self.calls.append((name, clock.limit))
        if isinstance(self.outcomes[name], Exception):
            raise self.outcomes[name]
        return Result(self.outcomes[name], seconds=clock.limit, executed=1)


def instances(*rows):
    return [Instance(name, "sat.vnnlib", limit, line, ("", "")) for line, (name, limit) in enumerate(rows)]


def test_a_hard_row_shares_the_pool_briefly_and_then_has_it_for_the_rest_of_its_limit():
    session = Scripted({"hard.onnx": "timed-out", "sums.onnx": "unsat"})
    rows = instances(("hard.onnx", 20), ("hard.onnx", 500), ("sums.onnx", None))
    outcomes = list(decide_all(session, rows, {}, limit=100))
    assert sorted(session.calls[:3]) == [("hard.onnx", 1), ("hard.onnx", 3), ("sums.onnx", 3)]
    assert session.calls[3:] == [("hard.onnx", 19), ("hard.onnx", 97)]
    assert [(o.result.seconds, o.result.executed) for o in outcomes] == [(3, 1), (20, 2), (100, 2)]


def test_a_failed_thunk_costs_its_row_and_a_broken_set_up_ends_the_batch():
    rows = instances(("hard.onnx", 9), ("sums.onnx", 9))
    outcomes = decide_all(Scripted({"hard.onnx": Failure("died"), "sums.onnx": "sat"}), rows, {}, math.inf)
    assert sorted(str(outcome.error) for outcome in outcomes) == ["None", "died"]
    with pytest.raises(MachineryError, match="no such host"):
        list(decide_all(Scripted({"hard.onnx": SetupError("no such host"), "sums.onnx": "sat"}), rows, {}))


@pytest.mark.parametrize("name", ["=A1", "+1", "-1", "@SUM(A1)", "\t=1", " =1", "'quoted", 'a,"b"\n=1'])
def test_a_name_stays_text_in_a_spreadsheet_and_reads_back_whole(name):
    row = results.Row(name, name, "error", 0.5, reason=name)
    with open("out.csv", "w", newline="") as file:
        results.write_header(file)
        results.write_row(file, row)
    with open("out.csv", newline="") as file:
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for line in csv.reader(file) for cell in line)
    assert results.read(Path("out.csv")) == [row]


def test_another_kind_of_csv_is_not_taken_for_results():
    Path("list.csv").write_text("sums.onnx,sat.vnnlib,60\n")
    with pytest.raises(InputError, match="no column 'network'"):
        results.read(Path("list.csv"))
