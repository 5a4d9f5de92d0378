"""Real files through the installed command, with real workers."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

GGVNN = Path(sys.executable).with_name("ggvnn")


def verify(*arguments):
    command = [GGVNN, "verify", *arguments, "--jobs", "2", "--timeout", "100", "--json"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def acas_xu(shared, network, number):
    folder = shared / "benchmarks" / "acasxu"
    return (
        folder / f"networks/ACASXU_run2a_{network}_batch_2000.onnx.gz",
        folder / f"properties/prop_{number}.vnnlib.gz",
    )


@pytest.mark.parametrize(
    ("network", "number", "expected"),
    [("1_1", 1, "unsat"), ("2_1", 2, "sat"), ("1_1", 6, "unsat"), ("1_7", 3, "sat")],
)
def test_acas_xu_is_decided_and_a_rerun_executes_nothing(shared, network, number, expected):
    first, second = (verify(*acas_xu(shared, network, number)) for _ in range(2))
    assert first["result"] == second["result"] == expected
    assert first["counterexample"] == second["counterexample"]
    assert first["thunks"]["executed"] > 0 == second["thunks"]["executed"]


def test_short_budgets_give_a_tree_of_thunks_and_the_same_verdict(shared):
    answer = verify(*acas_xu(shared, "3_3", 2), "--initial-timeout", "0.01")
    assert answer["result"] == "unsat"
    assert answer["thunks"]["executed"] > 8


def test_the_papers_best_configuration_decides_taxinet(shared):
    folder = shared / "benchmarks" / "taxinet"
    with (folder / "expected.csv").open() as file:
        last_of_each = {row["expected"]: row for row in csv.DictReader(file)}
    for expected, row in last_of_each.items():
        assert (
            verify(folder / row["network"], folder / row["property"], "--preset", "S+D+P")["result"]
            == expected
        )
