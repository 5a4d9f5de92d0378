"""The lowering of ONNX, on graphs that parse but may make no sense. The bytes pick a case and its edits."""

from functools import cache

import numpy as np
from onnx import ModelProto, helper, numpy_helper

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.networks.onnx.operators import RULES
from tests.solver.networks.cases import NAMES, case
from tests.solver.networks.graphs import assert_well_formed, read

NUMBERS = [0, 1, 2, 3, -1, -2, 4, 5, 7, -7, 2**31, -(2**31), 2**62, -(2**63)]
FLOATS = [0.0, 1.0, -1.0, 2.0, 0.5, 1e-44, 3e38, float("inf"), float("nan")]


def seeds():
    return [bytes([i, i % 9, i % 5, i % 7, i % 3]) for i in range(len(NAMES))]


def run(data):
    try:
        model = read(edited(data))
    except BadInput:
        return
    assert_well_formed(model)


@cache
def original(name):
    return case(name).SerializeToString()


def edited(data):
    stream = iter(data[:40])

    def pick(options):
        return options[next(stream, 0) % len(options)]

    model = ModelProto.FromString(original(pick(NAMES)))
    for _ in range(len(data[:40]) // 4):
        pick(EDITS)(model, pick)
    return model


def last_nodes(model):
    return [model.graph.node[-1], *model.graph.node]


def change_operator(model, pick):
    node = pick(last_nodes(model))
    node.domain, _, node.op_type = pick(list(RULES)).rpartition(".")


def change_attribute(model, pick):
    if attributes := pick(last_nodes(model)).attribute:
        attribute = pick(attributes)
        attribute.i, attribute.f = pick(NUMBERS), pick(FLOATS)
        if attribute.ints:
            attribute.ints[pick(range(len(attribute.ints)))] = attribute.i


def borrow_attribute(model, pick):
    if attributes := ModelProto.FromString(original(pick(NAMES))).graph.node[-1].attribute:
        pick(last_nodes(model)).attribute.append(pick(attributes))


def change_value(model, pick):
    if model.graph.initializer:
        tensor = pick(model.graph.initializer)
        array = numpy_helper.to_array(tensor).copy()
        if array.size:
            number = np.array(pick(FLOATS if array.dtype.kind == "f" else NUMBERS))
            with np.errstate(all="ignore"):
                array.flat[pick(range(array.size))] = number.astype(array.dtype)
        tensor.CopyFrom(numpy_helper.from_array(array, tensor.name))


def change_shape(model, pick):
    if model.graph.initializer:
        tensor = pick(model.graph.initializer)
        array = np.resize(numpy_helper.to_array(tensor), [pick(range(5)) for _ in range(pick(range(5)))])
        tensor.CopyFrom(numpy_helper.from_array(array, tensor.name))


def change_input(model, pick):
    pick(model.graph.input[0].type.tensor_type.shape.dim).dim_value = pick(NUMBERS)


def change_opset(model, pick):
    model.opset_import[0].version = pick(range(7, 24))


def rewire(model, pick):
    graph, node = model.graph, pick(last_nodes(model))
    names = ["", *(t.name for t in (*graph.input, *graph.initializer)), *(n.output[0] for n in graph.node)]
    position = pick(range(len(node.input) + 1))
    node.input[:] = [*node.input[:position], pick(names), *node.input[position + 1 :]]


def append_case(model, pick):
    """Feed the output to the last node of another case."""
    other = ModelProto.FromString(original(pick(NAMES))).graph
    node, prefix = other.node[-1], f"n{len(model.graph.node)}"
    for tensor in other.initializer:
        tensor.name = prefix + tensor.name
    model.graph.initializer.extend(other.initializer)
    stored, output = {tensor.name for tensor in other.initializer}, model.graph.output[0].name
    node.input[:] = [name and (prefix + name if prefix + name in stored else output) for name in node.input]
    node.output[:], node.name = [prefix + name for name in node.output], prefix
    model.graph.node.append(node)
    model.graph.output[0].CopyFrom(helper.make_empty_tensor_value_info(node.output[0]))


EDITS = [
    *(change_operator, change_attribute, borrow_attribute, change_value, change_shape),
    *(change_input, change_opset, rewire, append_case),
]
