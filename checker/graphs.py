"""Reads ONNX: walks the nodes that an output depends on, and applies each one's rule."""

import math
from functools import cache
from importlib.util import find_spec
from inspect import signature
from pathlib import Path
from runpy import run_path
from typing import Any

import numpy as np

from .errors import place, require
from .network import Array, Network, Tensor, limited
from .operators import FLOATS, FOLDED, JOINING, RULES, Logits, concat, positions

STANDARD = ("", "ai.onnx")
FIELDS = {1: "f", 2: "i", 3: "s", 4: "t", 6: "floats", 7: "ints"}  # of an attribute, by its type
TYPES = {1: ("<f4", "float_data"), 10: ("<f2", "int32_data"), 11: ("<f8", "double_data")}
TYPES |= {6: ("<i4", "int32_data"), 7: ("<i8", "int64_data"), 9: ("?", "int32_data")}


@cache
def schema() -> Any:
    """The messages of the `onnx` package. Importing all of it would take longer than most checks."""
    package = find_spec("onnx")
    assert package and package.origin, "the onnx package is not installed"
    return run_path(str(Path(package.origin).with_name("onnx_ml_pb2.py")))


def array(tensor: Any) -> Array:
    require(tensor.data_location == tensor.DEFAULT, f"the weights {tensor.name!r} are external")
    require(tensor.data_type in TYPES, f"the weights {tensor.name!r} have a type that is not covered")
    kind, field = TYPES[tensor.data_type]
    if tensor.HasField("raw_data"):
        flat = np.frombuffer(tensor.raw_data, kind)
    else:  # where a float16 is given by its bits
        flat = np.array(getattr(tensor, field), "<u2" if kind == "<f2" else kind).view(kind)
    require(min(tensor.dims, default=0) >= 0, f"the weights {tensor.name!r} have a negative length")
    return flat.reshape(tuple(tensor.dims))


def attribute(a: Any) -> Any:
    require(a.type in FIELDS and not a.ref_attr_name, f"its attribute {a.name!r} has an unknown type")
    value = getattr(a, FIELDS[a.type])
    if a.type in (a.TENSOR, a.STRING):
        return array(value) if a.type == a.TENSOR else value.decode()
    return list(value) if a.type in (a.INTS, a.FLOATS) else value


def shape_of(value: Any) -> tuple[int, ...]:
    kind = value.type.tensor_type
    require(kind.elem_type in FLOATS and kind.HasField("shape"), f"input {value.name!r} is not of reals")
    require(all(d.dim_value > 0 for d in kind.shape.dim[1:]), f"input {value.name!r} has a symbolic axis")
    return tuple(max(d.dim_value, 1) for d in kind.shape.dim)


def apply(node: Any, operands: list[Any], opset: int) -> list[Any]:
    require(node.domain in STANDARD and node.op_type in RULES, "proofs do not cover this operator")
    rule, varies = RULES[node.op_type], [isinstance(x, Tensor) for x in operands]
    require(node.op_type == "Identity" or Logits not in map(type, operands), "it follows a Softmax")
    require(node.op_type in FOLDED or any(varies), "proofs do not cover it on constants alone")
    require(node.op_type in JOINING or not any(varies[1:]), "an operand varies that must be constant")

    known = signature(rule).parameters
    named: dict[str, Any] = {k: n for k, n in (("opset", opset), ("outputs", len(node.output))) if k in known}
    for a in node.attribute:
        require(a.name in known, f"proofs do not cover its attribute {a.name!r}")
        require(a.name not in named, f"its attribute {a.name!r} comes twice")
        value = named[a.name] = attribute(a)
        require(known[a.name].annotation is not bool or value in (0, 1), f"its {a.name!r} is neither 0 nor 1")
    if any(x is None for x in operands):  # an input that is left out takes its default
        require(len(operands) <= len(known), "an input has no name")
        operands = [p.default if x is None else x for x, p in zip(operands, known.values(), strict=False)]
    results = rule(*operands, **named)
    results = results if isinstance(results, list) else [results]
    for x in results:
        require(not isinstance(x, Tensor) or x.bias.size, "its result is empty")
        limited(0 if isinstance(x, Logits) else math.prod(x.shape))
    return [x if isinstance(x, Tensor | Logits) else np.asarray(x) for x in results]


def read(data: bytes) -> Network:
    message = schema()["ModelProto"]
    with place("it is neither ONNX nor .nnet"):
        model = message.FromString(data)
        require(model.graph.output, "it has no outputs")
    graph, opsets = model.graph, {o.version for o in model.opset_import if o.domain in STANDARD}
    require(len(opsets) == 1 and min(opsets) >= 7, "unknown opset")
    require(not any(f.domain in STANDARD for f in model.functions), "it redefines standard operators")
    require(not graph.sparse_initializer, "it has sparse weights")
    stored = {tensor.name: tensor for tensor in graph.initializer}
    inputs = [value for value in graph.input if value.name not in stored]
    names = [x.name for x in (*inputs, *graph.initializer)] + [y for n in graph.node for y in n.output if y]
    require(len(set(names) - {""}) == len(names), "a tensor has no name of its own")

    needed, nodes = {value.name for value in graph.output}, []
    for count, node in reversed(list(enumerate(graph.node))):
        if needed.intersection(filter(None, node.output)):
            needed.update(node.input)
            nodes.append((count, node))
    values: dict[str, Any] = {name: array(tensor) for name, tensor in stored.items() if name in needed}
    network = Network(0)
    for value in inputs:
        values[value.name] = network.read(network.inputs + positions(shape_of(value)))
        network.inputs += values[value.name].bias.size
    require(network.inputs, "it has no inputs")
    network.variables["X"] = network.variables["h0"] = network.read(np.arange(network.inputs))

    depths: dict[str, int] = {}  # the most Relu nodes on a path to a tensor
    hidden: dict[str, Tensor] = {}  # Marabou's names, which stop at an activation of another kind
    relus, only_relus, one_chain = 0, True, True
    for count, node in reversed(nodes):
        with place(f"node {node.name or count!r} ({node.op_type})"):
            require(all(x in values for x in node.input if x), "one of its inputs is not available")
            operands, before = [values.get(x) for x in node.input], len(network.layers)
            results = apply(node, operands, min(opsets))
        values.update((name, x) for name, x in zip(node.output, results, strict=False) if name)
        depth = max((depths.get(x, 0) for x in node.input), default=0)
        depths.update(dict.fromkeys(filter(None, node.output), depth + (node.op_type == "Relu")))
        if node.op_type == "Relu":
            relus, one_chain = relus + 1, one_chain and depth == relus
            if only_relus:
                hidden |= {f"h{2 * relus - 1}": values[node.input[0]], f"h{2 * relus}": results[0]}
        elif any(layer.kind != "linear" for layer in network.layers[before:]):
            only_relus = False
    if one_chain:
        network.variables |= hidden

    outputs, groups = [], []
    for count, value in enumerate(graph.output):
        require(value.name in values, f"output {value.name!r} is not available")
        y = values[value.name]
        outputs.append((y.tensor if isinstance(y, Logits) else network.lift(y)).reshape(-1))
        plain = np.full(outputs[-1].shape, -1)
        groups.append(y.groups.ravel() * len(graph.output) + count if isinstance(y, Logits) else plain)
    network.variables["Y"], network.groups = concat(*outputs, axis=0), np.concatenate(groups)
    return network
