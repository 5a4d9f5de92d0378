"""Small networks and properties as files in memory."""

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from ggvnn.solver.base.source import Source

# h0 = relu(x0 + x1) and h1 = relu(x0 - x1); y0 = h0 + h1 and y1 = h0 - h1
SUM = [([[1, 1], [1, -1]], [0, 0]), ([[1, 1], [1, -1]], [0, 0])]


def onnx(layers, name="net.onnx"):
    """Float32, with a ReLU between each (weights, bias) and the next."""
    nodes, constants, value = [], [], "x"
    for k, (weights, bias) in enumerate(layers):
        if k:
            nodes.append(helper.make_node("Relu", [value], [value := f"a{k}"]))
        constants += [
            numpy_helper.from_array(np.float32(a), n) for a, n in ((weights, f"w{k}"), (bias, f"b{k}"))
        ]
        nodes.append(helper.make_node("Gemm", [value, f"w{k}", f"b{k}"], [value := f"z{k}"], transB=1))
    ends = (("x", len(layers[0][0][0])), (value, len(layers[-1][1])))
    x, y = (helper.make_tensor_value_info(end, TensorProto.FLOAT, [1, size]) for end, size in ends)
    graph = helper.make_graph(nodes, "net", [x], [y], constants)
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 13)])
    return Source(name, model.SerializeToString())


def vnnlib(forbidden, box=((0, 1), (0, 1)), outputs=2, name="property.vnnlib"):
    lines = [f"(declare-const X_{i} Real)" for i in range(len(box))]
    lines += [f"(declare-const Y_{i} Real)" for i in range(outputs)]
    lines += [f"(assert (and (>= X_{i} {low}) (<= X_{i} {high})))" for i, (low, high) in enumerate(box)]
    return Source(name, "\n".join([*lines, f"(assert {forbidden})"]).encode())


def random_layers(seed, sizes):
    random = np.random.default_rng(seed)
    shapes = zip(sizes[1:], sizes, strict=False)
    return [
        (random.normal(size=shape) / shape[1] ** 0.5, random.normal(size=shape[0]) / 4) for shape in shapes
    ]
