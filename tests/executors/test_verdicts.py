"""Real queries through the installed command, on every kind of executor."""

import json
import subprocess

import pytest

from ggvnn.cli import results
from tests.executors.everywhere import KINDS, running
from tests.executors.sshd import SSHD
from tests.test_end_to_end import GGVNN, acas_xu

SPLIT = ["--initial-splits", "8"]

needs_sshd = pytest.mark.skipif(not SSHD, reason="sshd is not installed")


def mnist_deep(shared, network, image):
    folder = shared / "benchmarks" / "mnist_deep"
    return folder / f"networks/{network}.nnet.gz", folder / f"properties/{image}.txt.gz"


def ggvnn(executor, store, *words):
    command = [GGVNN, *words, "--executor", executor, "--store", store, *SPLIT]
    run = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.mark.parametrize("kind", [pytest.param(kind, marks=[needs_sshd] * (kind == "ssh")) for kind in KINDS])
def test_the_verdicts_are_right(shared, kind, tmp_path):
    sample = [
        (acas_xu(shared, "1_1", 1), "unsat"),
        (acas_xu(shared, "2_1", 2), "sat"),
        (mnist_deep(shared, "mnist10x10", "image1100_target1_delta0.004"), "unsat"),
        (mnist_deep(shared, "mnist10x20", "image4322_target3_delta0.032"), "sat"),
    ]
    instances, table = tmp_path / "instances.csv", tmp_path / "results.csv"
    instances.write_text("".join(f"{network},{property},100\n" for (network, property), _ in sample))
    with running(kind) as (url, new_store):
        ggvnn(url, new_store(), "batch", instances, "-o", table)
    assert [row.result for row in results.read(table)] == [known for _, known in sample]


@needs_sshd
def test_a_run_that_reaches_its_cap_on_lambda_finishes_over_ssh(shared):
    verify = ["verify", *acas_xu(shared, "1_1", 1), "--json"]
    with running("lambda") as (function, new_store), running("ssh") as (host, _):
        store = new_store()
        begun = json.loads(ggvnn(function, store, *verify, "--max-invocations", "4"))
        finished = json.loads(ggvnn(host, store, *verify))
    assert (begun["result"], begun["lambda"]["calls"]) == ("unknown", 4)
    assert begun["lambda"]["gb_seconds"] > 0
    assert finished["result"] == "unsat"
    assert finished["thunks"]["cached"] >= 4
