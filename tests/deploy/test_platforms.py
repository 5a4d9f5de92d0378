"""What is installed differs from one platform to the next, and ggvnn must say so."""

import sys
from configparser import ConfigParser

import onnx
import pytest
from packaging.requirements import Requirement

from tests.frontend.driving import ROOT, run, spawn

VNNLIB_2 = """(vnnlib-version <2.0>)
(declare-network n (declare-input X real [1, 1]) (declare-output Y real [1, 1]))
(assert (>= X[0, 0] 0.0)) (assert (<= X[0, 0] 1.0)) (assert (>= Y[0, 0] 2.0))
"""
VNNLIB_1 = """(declare-const X_0 Real) (declare-const Y_0 Real)
(assert (>= X_0 0)) (assert (<= X_0 1)) (assert (>= Y_0 0.5))
"""
WITHOUT_VNNLIB = "import sys; sys.modules['vnnlib'] = None; from ggvnn.cli import main; main()"


def write_model(path, opset):
    x, y = (onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1, 1]) for name in "xy")
    graph = onnx.helper.make_graph([onnx.helper.make_node("Relu", ["x"], ["y"])], "relu", [x], [y])
    opsets = [onnx.helper.make_opsetid("", opset)]
    onnx.save(onnx.helper.make_model(graph, ir_version=8, opset_imports=opsets), path)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "one.vnnlib").write_text(VNNLIB_1)
    (tmp_path / "two.vnnlib").write_text(VNNLIB_2)


@pytest.mark.parametrize(
    ("system", "machine", "has_wheel"),
    [("linux", "x86_64", True), ("linux", "aarch64", False), ("darwin", "arm64", True)],
)
def test_vnnlib_is_required_only_where_it_has_a_wheel(system, machine, has_wheel):
    setup = ConfigParser()
    setup.read(ROOT / "setup.cfg")
    required = map(Requirement, setup["options"]["install_requires"].strip().splitlines())
    (marker,) = (one.marker for one in required if one.name == "vnnlib")
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": "3.12"}
    assert marker.evaluate(platform) == has_wheel


def test_only_vnnlib_2_needs_the_vnnlib_package():
    write_model("relu.onnx", 17)
    assert run("verify", "relu.onnx", "two.vnnlib", "--fresh").out.split()[0] == "unsat"
    one, two = (
        spawn(sys.executable, "-c", WITHOUT_VNNLIB, "verify", "relu.onnx", name)
        for name in ("one.vnnlib", "two.vnnlib")
    )
    assert one.out.split()[0] == "sat"
    assert (two.status, "two.vnnlib: VNN-LIB 2.0 needs the package `vnnlib`" in two.err) == (2, True)
    assert spawn(sys.executable, "-c", WITHOUT_VNNLIB, "supports", "--vnnlib-versions").out == "1.0\n1.0\n"


def test_the_last_opset_that_is_claimed_is_the_last_that_runs():
    last = int(run("supports", "--onnx-opset-versions").out.split()[1])
    write_model("last.onnx", last)
    write_model("next.onnx", last + 1)
    assert run("verify", "last.onnx", "one.vnnlib").out.split()[0] == "sat"
    assert run("verify", "next.onnx", "one.vnnlib").status == 2
