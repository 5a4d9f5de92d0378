"""Questions about the structure of a graph, before anything is lowered."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from ...base.errors import BadInput
from . import activations, logic, smooth
from .operators import operator
from .tensors import FLOAT_TYPES

_ACTIVATIONS = {*activations.RULES, *smooth.RULES, *logic.RULES} - {"Cast", "Where"}
_ORDER_KEEPING = {"Dropout", "Flatten", "Identity", "Reshape", "Squeeze", "Unsqueeze", "ZipMap"}


def describe(node: Any) -> str:
    known_by = repr(node.name) if node.name else f"that gives {next(iter(node.output), '')!r}"
    return f"{operator(node)} node {known_by}"


def place(file: str, node: Any) -> str:
    return f"{file}, {describe(node)}"


def final_softmaxes(nodes: Sequence[Any], hidden: Collection[str]) -> set[str]:
    """The results of Softmax and LogSoftmax that only reach outputs, with their order unchanged."""
    used = set(hidden)
    for node in reversed(nodes):
        cast = node.op_type == "Cast" and all(a.i in FLOAT_TYPES for a in node.attribute if a.name == "to")
        keeps = (cast or node.op_type in _ORDER_KEEPING) and not used.intersection(node.output)
        used.update(() if node.op_type in ("Shape", "Size") else node.input[keeps:])
    results = {name for node in nodes if node.op_type in ("Softmax", "LogSoftmax") for name in node.output}
    return results - used


def needed(file: str, nodes: Sequence[Any], wanted: Iterable[str]) -> list[Any]:
    """The nodes that the wanted tensors depend on, each after those that it reads."""
    producer: dict[str, int] = {}
    for i, node in enumerate(nodes):
        for name in filter(None, node.output):
            if producer.setdefault(name, i) != i:
                raise BadInput(f"{place(file, node)}: tensor {name!r} is computed twice")
    order, entered, done = [], set(), set()
    stack = [(producer[name], False) for name in reversed(list(wanted)) if name in producer]
    while stack:
        i, leaving = stack.pop()
        if leaving:
            done.add(i)
            order.append(nodes[i])
        elif i not in entered:
            entered.add(i)
            stack.append((i, True))
            stack += [(producer[name], False) for name in reversed(nodes[i].input) if name in producer]
        elif i not in done:
            raise BadInput(f"{place(file, nodes[i])}: the graph has a cycle")
    return order


def numeric_outputs(file: str, graph: Any) -> list[str]:
    """All outputs but a classifier's label, which only says which of the others is the greatest."""
    names = [output.name for output in graph.output]
    if len(names) == 1:
        return names
    chosen: set[str] = set()
    for node in needed(file, graph.node, names):
        if node.op_type in ("ArgMax", "LinearClassifier") or chosen.intersection(node.input):
            chosen.update(node.output[:1])
    labels = {o.name for o in graph.output if o.type.tensor_type.elem_type not in FLOAT_TYPES} & chosen
    return [name for name in names if name not in labels] or names


def hidden_tensors(file: str, graph: Any, outputs: Sequence[str], keys: Collection[str]) -> dict[str, str]:
    """The tensor that each key means. It is a name of the file's own, or Marabou's h_L."""
    if not keys:
        return {}
    stored = {tensor.name for tensor in graph.initializer}
    inputs = [tensor.name for tensor in graph.input if tensor.name not in stored]
    names = {*inputs, *(name for node in graph.node for name in node.output if name)}
    levels = _levels(needed(file, graph.node, outputs), inputs, outputs)
    found = {}
    for key in sorted(keys):
        name = key.removeprefix("H:")
        meanings = {name} & names | ({levels[name]} if name in levels else set())
        if len(meanings) > 1:
            raise BadInput(f"{file}: {name} could be the tensor of that name, or the layer {levels[name]!r}")
        if meanings:
            found[key] = meanings.pop()
        elif not re.fullmatch(r"h_\d+", name):
            raise BadInput(f"{file}: there is no tensor named {name!r}")
        elif levels:
            hint = ", as only a chain of ReLU layers is numbered" * (outputs[0] not in levels.values())
            raise BadInput(
                f"{file}: there is no layer {name}; the layers are h_0 to h_{len(levels) - 1}{hint}"
            )
        else:
            raise BadInput(
                f"{file}: {name} has no meaning here, as the network is not one chain of ReLU layers"
            )
    return found


def _levels(nodes: Sequence[Any], inputs: Sequence[str], outputs: Sequence[str]) -> dict[str, str]:
    """Marabou's names, if every Relu comes after the one before it.

    They stop at the first activation of another kind, which Marabou would count too.
    """
    depth: dict[str, int] = {}
    chain, varying, count = list(inputs), set(inputs), 2 * len(nodes) + 2
    for node in nodes:
        reached = max((depth.get(name, 0) for name in node.input), default=0)
        if node.op_type == "Relu":
            if reached != len(chain) // 2:
                return {}
            chain += [*node.input[:1], *node.output[:1]]
            reached += 1
        elif node.op_type in _ACTIVATIONS and varying.intersection(node.input):
            count = min(count, 2 * reached + 1)
        if node.op_type not in ("Shape", "Size") and varying.intersection(node.input):
            varying.update(node.output)
        depth.update(dict.fromkeys(node.output, reached))
    if len(inputs) != 1 or len(outputs) != 1:
        return {}
    return {f"h_{level}": name for level, name in enumerate([*chain, *outputs][:count])}


def relu_after_pooling(nodes: Sequence[Any], named: Collection[str]) -> list[Any]:
    """Turn MaxPool(Relu(x)) into Relu(MaxPool(x)), the same function with far fewer neurons."""
    readers = Counter(name for node in nodes for name in node.input)
    relus = {n.output[0]: i for i, n in enumerate(nodes) if operator(n) == "Relu" and len(n.input) == 1}
    result = list(nodes)
    for i, pool in enumerate(nodes):
        if operator(pool) in ("MaxPool", "GlobalMaxPool") and len(pool.input) == len(pool.output) == 1:
            between = pool.input[0]
            if between in relus and readers[between] == 1 and between not in named:
                relu = nodes[relus[between]]
                result[relus[between]], result[i] = _rewired(pool, relu), _rewired(relu, pool)
    return result


def _rewired(node: Any, like: Any) -> Any:
    copy = type(node)()
    copy.CopyFrom(node)
    copy.input[:], copy.output[:] = like.input, like.output
    return copy
