"""VNN-COMP's harness and result file, the VNN-LIB 2.0 command line, and `check`, which reads both."""

import os
import re
from pathlib import Path

import pytest

from tests.frontend.driving import GGVNN, ROOT, dense, run, spawn, vnnlib

pytestmark = pytest.mark.usefixtures("files")

PAIR = """(vnnlib-version <2.0>)
(declare-network f (declare-input X {0} [1,2])
    (declare-hidden H {0} [1,2] "relu1") (declare-output Y {0} [1,2]))
(declare-network g (declare-input A {0} [1,2]) (declare-output B {0} [1,2]))
(assert (and (>= X[0,0] 0.0) (<= X[0,0] 1.0) (>= X[0,1] 0.0) (<= X[0,1] 1.0)))
(assert (and (== A[0,0] X[0,0]) (== A[0,1] X[0,1])))
(assert (>= (- B[0,0] Y[0,0]) {1}))
"""
NETWORKS = ["--network", "g=double.onnx", "--network", "f=sums.onnx"]


def write_pair(element_type="real", gap="1.5"):
    Path("double.onnx").write_bytes(dense([[1, 1], [1, -1]], [[2, 2], [2, -2]]).SerializeToString())
    Path("pair.vnnlib").write_text(PAIR.format(element_type, gap))


def harness(script, *arguments):
    return spawn(ROOT / "scripts/vnncomp" / script, *arguments, env={**os.environ, "GGVNN": GGVNN})


def competition(network, property):
    assert harness("prepare_instance.sh", "v1", "test", network, property).status == 0
    assert harness("run_instance.sh", "v1", "test", network, property, "out.txt", "60").status == 0
    assert not Path("store").exists()
    return Path("out.txt").read_text()


def test_the_harness_gets_a_counterexample_in_the_form_that_its_checker_splits():
    word, _, rest = competition("sums.onnx", "sat.vnnlib").partition("\n")
    assert word == "sat"
    assert re.fullmatch(
        r"\(\(X_0 N\)\n \(X_1 N\)\n \(Y_0 N\)\n \(Y_1 N\)\)\n".replace("N", r"-?\d+\.\d+"), rest
    )
    assert run("check", "sums.onnx", "sat.vnnlib", "out.txt")[::2] == (0, "")


@pytest.mark.parametrize(
    ("property", "expected"), [("unsat.vnnlib", "unsat\n"), ("missing.vnnlib", "error\n")]
)
def test_the_harness_gets_one_word_otherwise(property, expected):
    assert competition("sums.onnx", property) == expected


def test_the_harness_may_name_two_networks_in_one_argument():
    write_pair("float32")
    lines = competition("[('f', 'sums.onnx'), ('g', 'double.onnx')]", "pair.vnnlib").splitlines()
    assert lines[:2] == ["sat", "X float32 [1,2]"]


@pytest.mark.parametrize("script", ["install_tool.sh", "prepare_instance.sh", "run_instance.sh"])
def test_the_scripts_refuse_another_version_of_the_harness(script):
    assert harness(script, "v2").status == 2


def test_the_standard_form_prints_every_declared_tensor_in_order_and_nothing_else():
    write_pair()
    ran = spawn(GGVNN, "verify", "pair.vnnlib", *NETWORKS, "--timeout", 60)
    word, *lines = ran.out.splitlines()
    assert (word, lines[::3]) == ("sat", [f"{name} real [1,2]" for name in "XHYAB"])
    x, h, y, a, b = ([float(lines[at + 1]), float(lines[at + 2])] for at in range(0, 15, 3))
    assert h == pytest.approx([x[0] + x[1], max(x[0] - x[1], 0)], abs=1e-6)
    assert a == x and b == [2 * value for value in y] and b[0] - y[0] >= 1.5
    Path("assignment").write_text(ran.out)
    assert run("check", "pair.vnnlib", "assignment", *NETWORKS).word == "valid"


def test_a_floating_point_query_needs_consent():
    write_pair("float32", gap="2.5")
    refused = run("verify", "pair.vnnlib", *NETWORKS)
    assert (refused.status, refused.out) == (2, "") and "--as-real" in refused.err
    assert run("verify", "pair.vnnlib", *NETWORKS, "--as-real")[:2] == (0, "unsat\n")


@pytest.mark.parametrize("networks", [NETWORKS[:2], [*NETWORKS, "--network", "h=sums.onnx"], NETWORKS * 2])
def test_too_few_or_too_many_networks_are_refused(networks):
    write_pair()
    assert run("verify", "pair.vnnlib", *networks)[:2] == (2, "")


def test_supports_answers_each_question_of_the_standard():
    flags = re.findall(r"^  (--\S+)", run("supports", "--help").out, re.MULTILINE)
    answers = {flag: run("supports", flag).out.split() for flag in flags}
    assert len(answers) == 11 and all(answers.values())
    assert answers["--onnx-element-types"] == ["real"]
    assert {"Conv", "Gemm", "Relu"} < set(answers["--onnx-operators"])
    first, last = map(int, answers["--onnx-opset-versions"])
    assert first == 7 < last


@pytest.mark.parametrize(
    ("witness", "status", "said"),
    [
        ("sat\n((X_0 1) (X_1 0.5) (Y_0 2) (Y_1 1))", 0, "forbidden output"),
        ('{"counterexample": {"inputs": [0.75, 0.75]}}', 0, "outputs: 1.5, 1.5"),
        ("((X_0 0.1) (X_1 0.1) (Y_0 2) (Y_1 1))", 3, "not those that the network computes"),
        ("((X_0 1.5) (X_1 0.5))", 3, "X_0 <= 1"),
        ("((X_0 1e300) (X_1 0.5))", 3, "not a finite float32"),
        ("((X_0 1))", 2, "witness: the counterexample has 1 input"),
        ("unsat", 2, "no counterexample"),
    ],
)
def test_check_believes_only_the_network(witness, status, said):
    Path("witness").write_text(witness)
    ran = run("check", "sums.onnx", "sat.vnnlib", "witness")
    assert (ran.status, ran.word) == (status, {0: "valid", 2: "", 3: "invalid"}[status])
    assert said in ran.out + ran.err
    if status != 2:
        assert run("check", "sums.onnx", "sat.vnnlib", "witness", "--json").json["valid"] == (status == 0)


def test_an_answer_that_needed_a_tolerance_states_it():
    Path("thin.vnnlib").write_text(vnnlib("(>= Y_0 0.1)", low=0.1, high=0.1))
    assert "within a tolerance of" in run("verify", "sums.onnx", "thin.vnnlib").out
    assert 0 < run("verify", "sums.onnx", "thin.vnnlib", "--json").json["tolerance"] < 1e-8
