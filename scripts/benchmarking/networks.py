"""Reads networks at a usual size and at ten times that, and files that go past the limits."""

from __future__ import annotations

import argparse
import sys
import tempfile
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from . import process

MEMORY_CAP = 4 * 2**30
TIME_CAP = 60
READ = f"""
import os, resource, sys, time
os.environ["OPENBLAS_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_AS, ({MEMORY_CAP}, {MEMORY_CAP}))
from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.networks import nnet, reading
from ggvnn.solver.networks.onnx import lower, proto
proto.schema()
start = time.process_time()
try:
    outcome = f"{{reading.read_model(reading.network_sources(sys.argv[1])).network.size:,}} neurons"
except BadInput as error:
    outcome = str(error).rpartition(": ")[2]
print(f"{{time.process_time() - start:7.3f}} s  {{outcome}}")
"""


def configure(parser: argparse.ArgumentParser) -> None:
    pass


def run(options: argparse.Namespace) -> int:
    growing: dict[str, Callable[[int], bytes]] = {
        ".nnet, wider": lambda n: _nnet([784 * n, 256, 10]),
        ".nnet, deeper": lambda n: _nnet([50] * 50 * n),
        "dense, wider": lambda n: _onnx([1, 784 * n], [("MatMul", _ones(784 * n, 1024)), ("Relu", None)]),
        "dense, deeper": lambda n: _onnx([1, 50], [("MatMul", _ones(50, 50)), ("Relu", None)] * 100 * n),
        "Conv, wider": lambda n: _onnx(
            [1, 16, 32, 32 * n], [("Conv", _ones(16, 16, 3, 3)), ("Relu", None)] * 6
        ),
    }
    files = {f"{name} x{n}": make(n) for name, make in growing.items() for n in (1, 10)}
    files["too many nodes"] = _onnx([1, 1], [("Relu", None)] * 30_000)
    files["too large a tensor"] = _onnx([1, 1], [("Expand", np.array([2**20, 2**20]))])
    files["too many layers of 2^23"] = _onnx([1, 2**23], [("Relu", None)] * 1000)
    files["too many sums of 2^23"] = _onnx([1, 2**23], [("Add", _ones(1))] * 1000)
    files["too many windows"] = _onnx([1, 1, 1000, 1000], [("Conv", _ones(1, 1, 7, 7)), ("Relu", None)] * 50)
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        for name, data in files.items():
            (path := Path(folder, "network")).write_bytes(data)
            done = process.run([sys.executable, "-c", READ, path], TIME_CAP)
            failed |= done.status != 0
            print(f"{name:24} {done.peak_bytes / 1e6:5.0f} MB {done.output.rstrip() or done.complaint}")
    return int(failed)


def _ones(*shape: int) -> np.ndarray:
    return np.ones(shape, np.float32)


def _onnx(shape: Sequence[int], steps: Sequence[tuple[str, np.ndarray | None]]) -> bytes:
    graph = helper.make_graph([], "chain", [helper.make_tensor_value_info("0", TensorProto.FLOAT, shape)], [])
    for i, (operator, weights) in enumerate(steps):
        graph.node.append(helper.make_node(operator, [str(i)], [str(i + 1)]))
        if weights is not None:
            graph.node[-1].input.append(f"w{i}")
            graph.initializer.append(numpy_helper.from_array(weights, f"w{i}"))
    graph.output.add(name=str(len(steps)))
    return helper.make_model(graph).SerializeToString()


def _nnet(sizes: Sequence[int]) -> bytes:
    rows = [f"{len(sizes) - 1},{sizes[0]},{sizes[-1]},{max(sizes)}", ",".join(map(str, sizes)), "0"]
    rows += ["0," * sizes[0], "1," * sizes[0], "0," * (sizes[0] + 1), "1," * (sizes[0] + 1)]
    for inputs, outputs in pairwise(sizes):
        rows += ["-1.2345678e-01," * inputs] * outputs + ["0.5,"] * outputs
    return "\n".join(rows).encode()
