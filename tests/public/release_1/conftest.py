"""The programs of this folder use ggvnn as its first release documented it, and nothing private.

They are promises: if one fails, mend ggvnn. What a later release adds gets a folder of its own.
"""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from onnx import parser

# Both networks compute (relu(x0), relu(x1), -1). In raw units, the .nnet first divides its inputs by 10.
NNET = """\
2,2,3,3,
2,2,3,
0,
-100,-100,
100,100,
0,0,0,
10,10,1,
1,0,
0,1,
0,
0,
1,0,
0,1,
0,0,
0,
0,
-1,
"""
ONNX = """
<ir_version: 8, opset_import: ["": 13]>
net (float[1,2] X) => (float[1,3] Y) <float[2,3] W = {1, 0, 0, 0, 1, 0}, float[3] B = {0, 0, -1}> {
    H = Relu(X)
    Y = Gemm(H, W, B)
}
"""
BOX = """
(declare-const X_0 Real) (declare-const X_1 Real)
(declare-const Y_0 Real) (declare-const Y_1 Real) (declare-const Y_2 Real)
(assert (>= X_0 -1)) (assert (<= X_0 2)) (assert (>= X_1 -1)) (assert (<= X_1 2))
"""
FILES = {
    "net.nnet": NNET,
    "holds.vnnlib": BOX + "(assert (>= Y_0 3))",
    "fails.vnnlib": BOX + "(assert (>= Y_0 1))",  # in raw units it holds
    "empty.vnnlib": BOX + "(assert (>= X_0 5)) (assert (>= Y_0 1))",
    "float.vnnlib": """(vnnlib-version <2.0>)
        (declare-network f (declare-input X float32 [1,2]) (declare-output Y float32 [1,3]))
        (assert (and (>= X[0,0] -1.0) (<= X[0,0] 2.0) (>= X[0,1] -1.0) (<= X[0,1] 2.0)))
        (assert (>= Y[0,0] 1.0))""",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each program starts among the files above, with an empty store, and with ggvnn on the PATH."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GGVNN_STORE", str(tmp_path / "store"))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    for name, text in FILES.items():
        Path(name).write_text(text)
    Path("net.onnx").write_bytes(parser.parse_model(ONNX).SerializeToString())


@pytest.fixture
def run():
    """Run a command line and check its exit status. Gives the JSON object, or else the lines printed."""

    def run(line, status=0):
        words = shlex.split(line)
        done = subprocess.run(words, capture_output=True, text=True, timeout=60)
        assert done.returncode == status, done.stderr
        run.stderr = done.stderr
        return json.loads(done.stdout) if "--json" in words else done.stdout.splitlines()

    return run
