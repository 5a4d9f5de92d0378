"""Real queries through the installed command, on every kind of executor."""

import json
import subprocess

import pytest

from tests.executors.everywhere import KINDS, running
from tests.executors.sshd import SSHD
from tests.test_end_to_end import GGVNN, acas_xu

SPLIT = ["--initial-splits", "8"]

needs_sshd = pytest.mark.skipif(not SSHD, reason="sshd is not installed")


def mnist_deep(shared, network, image):
    folder = shared / "benchmarks" / "mnist_deep"
    return folder / f"networks/{network}.nnet.gz", folder / f"properties/{image}.txt.gz"


def verify(query, executor, store, *flags):
    command = [GGVNN, "verify", *query, "--executor", executor, "--store", store, "--json", *flags]
    run = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


@pytest.mark.parametrize("kind", [pytest.param(kind, marks=[needs_sshd] * (kind == "ssh")) for kind in KINDS])
def test_the_verdicts_are_right(shared, kind):
    sample = [
        ([*acas_xu(shared, "1_1", 1), *SPLIT], "unsat"),
        (acas_xu(shared, "2_1", 2), "sat"),
        (mnist_deep(shared, "mnist10x10", "image1100_target1_delta0.004"), "unsat"),
        (mnist_deep(shared, "mnist10x20", "image4322_target3_delta0.032"), "sat"),
    ]
    with running(kind) as (url, new_store):
        store = new_store()
        assert [verify(query, url, store)["result"] for query, _ in sample] == [known for _, known in sample]


@needs_sshd
def test_a_run_that_reaches_its_cap_on_lambda_finishes_over_ssh(shared):
    query = [*acas_xu(shared, "1_1", 1), *SPLIT]
    with running("lambda") as (function, new_store), running("ssh") as (host, _):
        store = new_store()
        begun = verify(query, function, store, "--max-invocations", "4")
        finished = verify(query, host, store)
    assert (begun["result"], begun["lambda"]["calls"]) == ("unknown", 4)
    assert begun["lambda"]["gb_seconds"] > 0
    assert finished["result"] == "unsat"
    assert finished["thunks"]["cached"] >= 4
