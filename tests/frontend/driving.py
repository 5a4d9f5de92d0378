"""Small models with known answers, and two ways to run the command line."""

import contextlib
import io
import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from ggvnn import cli

GGVNN = str(Path(sys.executable).with_name("ggvnn"))
ROOT = Path(__file__).resolve().parents[2]


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def word(self):
        return self.out.partition("\n")[0]

    @property
    def json(self):
        return json.loads(self.out)


def run(*arguments):
    """In this process, which is quicker."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = cli.main([str(argument) for argument in arguments])
        except SystemExit as leaving:
            status = leaving.code
    return Ran(status, out.getvalue(), err.getvalue())


def spawn(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=120, **options)
    return Ran(done.returncode, done.stdout, done.stderr)


def dense(*matrices, shape=None):
    """x @ a, a ReLU, @ b, and so on."""
    shape = shape or [1, len(matrices[0])]
    nodes, last = [helper.make_node("Flatten", ["x"], ["flat"])], "flat"
    for k in range(len(matrices)):
        if k:
            nodes.append(helper.make_node("Relu", [last], [last := f"relu{k}"]))
        nodes.append(helper.make_node("MatMul", [last, f"w{k}"], [last := f"z{k}"]))
    graph = helper.make_graph(
        nodes,
        "dense",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, shape)],
        [helper.make_tensor_value_info(last, TensorProto.FLOAT, [shape[0], len(matrices[-1][0])])],
        [numpy_helper.from_array(np.float32(matrix), f"w{k}") for k, matrix in enumerate(matrices)],
    )
    return helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])


def sums():
    """With a = relu(x0 + x1) and b = relu(x0 - x1), it gives a + b and a - b. On the unit box, y0 <= 2."""
    return dense([[1, 1], [1, -1]], [[1, 1], [1, -1]])


def tangle(inputs=40, width=40):
    """Its output stays far below 40 on [-1, 1], which no search can show in a lifetime."""
    random = np.random.default_rng(0)
    middle = [random.normal(size=(width, width)) * (2 / width) ** 0.5 for _ in range(7)]
    return dense(random.normal(size=(inputs, width)) / 4, *middle, random.normal(size=(width, 1)) / 4)


def vnnlib(forbidden, inputs=2, outputs=2, low=0, high=1):
    names = [f"X_{i}" for i in range(inputs)] + [f"Y_{i}" for i in range(outputs)]
    box = [f"(assert (>= {x} {low}))\n(assert (<= {x} {high}))" for x in names[:inputs]]
    return "\n".join([*(f"(declare-const {name} Real)" for name in names), *box, f"(assert {forbidden})\n"])


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
