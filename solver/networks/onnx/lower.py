"""Walk an ONNX graph, and put each node through its rule."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...base import limits
from ...base.arrays import Indices
from ...base.errors import BadInput
from ...base.floats import types_of
from ...base.records import value_record
from ...base.source import Source
from ...properties.fixed import DeclaredInput
from ...properties.formula import INPUT, OUTPUT
from .. import affine
from ..affine import Affine
from ..builder import Builder
from ..model import LOGITS, Model
from . import graph, operators, proto, tensors
from .inputs import Input, graph_inputs
from .node import Node, Value
from .ranges import exact_ranges
from .runtime import Runtime

FIRST_OPSET = 7
_ORDER_KEEPING = {"Cast", "Dropout", "Flatten", "Identity", "Reshape", "Squeeze", "Unsqueeze", "ZipMap"}


@value_record
class _Softmax:
    logits: str  # the tensor before it
    groups: Indices  # (groups, length): the flat positions that are normalised together


@np.errstate(all="ignore")  # what overflows is refused when its layer is made
def read_onnx(
    sources: tuple[Source, ...], hidden: frozenset[str], declared: Sequence[DeclaredInput]
) -> Model:
    file, model = sources[0].name, proto.load(sources)
    limits.NODES.check(len(model.graph.node), file)
    outputs = graph.numeric_outputs(file, model.graph)
    named = graph.hidden_tensors(file, model.graph, outputs, hidden)
    wanted, hidden_names = [*outputs, *named.values()], set(named.values())
    nodes = graph.relu_after_pooling(graph.needed(file, model.graph.node, wanted), set(wanted))
    for node in nodes:
        if operators.operator(node) not in operators.RULES:
            raise BadInput(f"{graph.place(file, node)}: this operator is not supported")

    stored = {tensor.name: tensor for tensor in model.graph.initializer}
    inputs, opset = graph_inputs(file, model.graph, declared), _opset(file, model)
    walk = _Walk(file, opset, inputs, stored)
    for node in nodes:
        walk.visit(node, hidden_names)

    walk.net.place = file
    results = [walk.variable(name) for name in outputs]
    neurons = {INPUT: np.arange(walk.net.inputs, dtype=np.int32), OUTPUT: affine.join(results).neurons}
    neurons |= {key: walk.variable(name).neurons for key, name in named.items()}
    if not neurons[OUTPUT].size:
        raise BadInput(f"{file}: the outputs are empty")
    made_of = {OUTPUT: outputs} | {key: [name] for key, name in named.items()}
    if groups := _softmax_groups(walk.softmax, outputs, results):
        made_of[LOGITS] = [walk.softmax[name].logits if name in walk.softmax else name for name in outputs]
    ends = exact_ranges(walk.net, opset, nodes, partial(walk.value, may_be_infinite=True), wanted)
    ranges = {
        key: np.hstack([ends[name].reshape(2, -1) for name in made_of[key]]) for key in (OUTPUT, *named)
    }
    return Model(
        walk.net.network(),
        neurons,
        {name: x.shape for name, x in inputs.items()},
        {name: result.shape for name, result in zip(outputs, results, strict=True)},
        np.concatenate([types_of(x.type, math.prod(x.shape)) for x in inputs.values()]),
        Runtime(file, model, None if sources[1:] else sources[0].data, inputs, made_of),
        softmax_groups=groups,
        coarsest_type=_coarsest([*(x.type for x in inputs.values()), *_types_within(nodes)]),
        constant_sizes=walk.net.constant_sizes(),
        hidden_shapes={key: walk.variable(name).shape for key, name in named.items()},
        ranges={key: (x[0], x[1]) for key, x in ranges.items() if np.isfinite(x).any()},
    )


class _Walk:
    """The value of every tensor met so far."""

    def __init__(self, file: str, opset: int, inputs: Mapping[str, Input], stored: Mapping[str, Any]) -> None:
        size = sum(math.prod(x.shape) for x in inputs.values())
        limits.COMPUTED.check(size, f"{file}: the inputs")
        self.net = Builder(file, size)
        self.softmax: dict[str, _Softmax] = {}  # the tensors that stand for a Softmax of their value here
        self._file, self._opset, self._stored = file, opset, stored
        self._values: dict[str, Value] = {}
        self._finite: set[str] = set()
        start = 0
        for name, (shape, _, value) in inputs.items():
            numbers = np.arange(start, start := start + math.prod(shape), dtype=np.int32)
            self._values[name] = (
                affine.of_neurons(self.net, numbers.reshape(shape)) if value is None else value
            )

    def visit(self, node: Any, hidden: Collection[str]) -> None:
        self.net.place = graph.place(self._file, node)
        may_be_infinite = node.op_type in ("Clip", "Identity", "Cast", "CastLike")
        inputs = [self.value(name, may_be_infinite) if name else None for name in node.input]
        results = operators.apply(self.net, self._opset, node, inputs)
        self._follow_softmax(node, results[0])
        for name, result in zip(node.output, results, strict=False):
            if name in self._values or name in self._stored:
                raise self.net.refusal(f"tensor {name!r} is computed twice")
            if name in hidden and name in self.softmax:
                raise self.net.refusal("a property may not name a hidden tensor after a Softmax")
            if name:
                self._values[name] = result
            if name in hidden and isinstance(result, Affine):
                self._values[name] = affine.settle(result)

    def variable(self, name: str) -> Affine:
        value = self.value(name)
        return value if isinstance(value, Affine) else affine.constant(self.net, value)

    def value(self, name: str, may_be_infinite: bool = False) -> Value:
        if name not in self._values:
            if name not in self._stored:
                raise self.net.refusal(f"tensor {name!r} is missing, or is an output that is not supported")
            self._values[name] = tensors.array(self.net, self._stored[name])
        value = self._values[name]
        if not (isinstance(value, Affine) or may_be_infinite or name in self._finite):
            if not np.isfinite(value).all():
                raise self.net.refusal(f"tensor {name!r} holds NaN or an infinite number")
            self._finite.add(name)
        return value

    def _follow_softmax(self, node: Any, result: Value) -> None:
        if node.op_type not in ("Shape", "Size") and any(name in self.softmax for name in node.input):
            if node.op_type not in _ORDER_KEEPING or node.input[0] not in self.softmax:
                raise self.net.refusal("a Softmax or LogSoftmax is only supported at the end of a network")
            self.softmax[node.output[0]] = self.softmax[node.input[0]]
        elif node.op_type in ("Softmax", "LogSoftmax"):
            if not isinstance(result, Affine) or not result.size:
                raise self.net.refusal("a Softmax of constants is not supported")
            axis = next((a.i for a in node.attribute), -1 if self._opset >= 13 else 1)
            axis = Node(self.net, self._opset, 1).axis(axis, result.ndim)
            if self._opset >= 13:
                groups = np.moveaxis(result.positions(), axis, -1).reshape(-1, result.shape[axis])
            else:
                groups = result.positions().reshape(-1, math.prod(result.shape[axis:]))
            self.softmax[node.output[0]] = _Softmax(node.input[0], groups)


def _opset(file: str, model: Any) -> int:
    versions = {entry.version for entry in model.opset_import if entry.domain in ("", "ai.onnx")}
    if min(versions, default=FIRST_OPSET) < FIRST_OPSET:
        raise BadInput(f"{file}: opset {min(versions)} is too old; export with opset {FIRST_OPSET} or later")
    return max(versions, default=FIRST_OPSET)


def _softmax_groups(
    softmax: Mapping[str, _Softmax], outputs: Sequence[str], results: Sequence[Affine]
) -> tuple[tuple[int, ...], ...]:
    groups: list[tuple[int, ...]] = []
    start = 0
    for name, result in zip(outputs, results, strict=True):
        if name in softmax:
            groups += map(tuple, (softmax[name].groups + start).tolist())
        start += result.size
    return tuple(groups)


def _types_within(nodes: Sequence[Any]) -> set[str]:
    casts = {a.i for node in nodes if node.op_type == "Cast" for a in node.attribute if a.name == "to"}
    types = {name for code, name in tensors.FLOAT_TYPES.items() if code in casts}
    return types | {"float32" for node in nodes if node.domain == "ai.onnx.ml"}


def _coarsest(types: Collection[str]) -> str:
    return next(name for name in tensors.FLOAT_TYPES.values() if name in types)
