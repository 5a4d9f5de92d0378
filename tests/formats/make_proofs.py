"""Writes sample proofs: `python -m tests.formats.make_proofs N`, where N is a new version of their format.

The folders that are already here stay as they are, for ever.
"""

import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
from onnx import TensorProto, helper, numpy_helper
from onnx.reference import ReferenceEvaluator

import ggvnn
from ggvnn.solver.base.source import Source
from ggvnn.solver.bounds import inputs
from tests.solver.proofs.test_stages import formula, near_miss, prove
from tests.solver.queries.files import vnnlib


def every_activation():
    """It pins the numbering of neurons, and of cases."""
    random, node = np.random.default_rng(0), helper.make_node
    shapes = {"kernel": (2, 1, 2, 2), "w": (2, 4), "v": (4, 2)}
    values = {name: random.normal(size=shape) for name, shape in shapes.items()} | {"low": -0.5, "high": 0.6}
    nodes = [
        node("Conv", ["x", "kernel"], ["conv"], pads=[0, 0, 1, 1]),
        node("LeakyRelu", ["conv"], ["leaky"]),
        node("MaxPool", ["leaky"], ["pooled"], kernel_shape=[2, 2]),
        node("Flatten", ["pooled"], ["flat"]),
        node("MatMul", ["flat", "w"], ["z"]),
        node("Tanh", ["z"], ["tanh"]),
        node("Clip", ["z", "low", "high"], ["clip"]),
        node("Sigmoid", ["z"], ["sigmoid"]),
        node("Sum", ["tanh", "clip", "sigmoid"], ["sum"]),
        node("MatMul", ["sum", "v"], ["y"]),
    ]
    x, y = (
        helper.make_tensor_value_info(n, TensorProto.FLOAT, s)
        for n, s in (("x", [1, 1, 2, 2]), ("y", [1, 2]))
    )
    constants = [numpy_helper.from_array(np.float32(value), name) for name, value in values.items()]
    graph = helper.make_graph(nodes, "every", [x], [y], constants)
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 13)])
    (low, _), (_, high) = ends(model)
    forbidden = f"(or (<= Y_0 {low - 0.3:.3f}) (and (>= Y_1 {high + 0.45:.3f}) (<= Y_0 Y_1)))"
    return Source("every.onnx", model.SerializeToString()), vnnlib(forbidden, ((-0.5, 0.5),) * 4)


def ends(model):
    points = np.random.default_rng(0).uniform(-1, 1, (3000, 1, 2, 2)).clip(-0.5, 0.5).astype("f4")
    (outputs,) = ReferenceEvaluator(model).run(None, {"x": points})
    return np.transpose([outputs.min(axis=0), outputs.max(axis=0)])


def make(folder):
    folder.mkdir()
    samples = {
        "boxes": (near_miss((2, 16, 16, 1), 0.02), "input"),
        "neurons": (near_miss((4, 10, 8, 1), 0.1), "relu"),
        "formula": (formula(), "relu"),
        "activations": (every_activation(), "relu"),
    }
    for name, ((network, property), split) in samples.items():
        with patch.multiple(inputs, WORK=0, FEW_INPUTS=0):
            proof = prove(network, property, hurried=name == "boxes", split=split)[0]["proof"]
        for suffix, data in {"onnx": network.data, "vnnlib": property.data, "proof": proof}.items():
            (folder / f"{name}.{suffix}").write_bytes(data)
        assert ggvnn.check(*(folder / f"{name}.{suffix}" for suffix in ("onnx", "vnnlib", "proof")))


if __name__ == "__main__":
    make(Path(__file__).parent / f"proof_{sys.argv[1]}")
