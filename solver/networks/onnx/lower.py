"""From an ONNX file to a `Model`."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...base import limits
from ...base.errors import BadInput
from ...base.floats import INTEGER, types_of
from ...base.source import Source
from ...properties.fixed import DeclaredInput
from ...properties.formula import INPUT, OUTPUT
from ...properties.guide import Guide
from .. import affine
from ..affine import Affine
from ..builder import Builder
from ..first_example import first_positions
from ..inputs import KnownInputs
from ..model import LOGITS, Model
from . import graph, operators, proto, tensors
from .inputs import Input, graph_inputs, type_limits
from .logic import may_be_undefined
from .ranges import exact_ranges
from .runtime import Runtime
from .walk import Softmax, Walk

FIRST_OPSET = 7
_ADVICE = {
    "Loop": "; in Keras, give the recurrent layer `unroll=True`",
    "Erfc": ", nor part of ONNX; in Keras, use `gelu` with `approximate=True`, or write it with `erf`",
}


@np.errstate(all="ignore")  # what overflows is refused when its layer is made
def read_onnx(
    sources: tuple[Source, ...],
    hidden: frozenset[str],
    declared: Sequence[DeclaredInput],
    guide: Guide | None,
    probabilities: bool,
) -> Model:
    file, model = sources[0].name, proto.load(sources)
    limits.NODES.check(len(model.graph.node), file)
    outputs = graph.numeric_outputs(file, model.graph)
    named = graph.hidden_tensors(file, model.graph, outputs, hidden)
    wanted, hidden_names = [*outputs, *named.values()], set(named.values())
    nodes = graph.relu_after_pooling(graph.needed(file, model.graph.node, wanted), set(wanted))
    for node in nodes:
        if operators.operator(node) not in operators.RULES:
            raise BadInput(
                f"{graph.place(file, node)}: this operator is not supported{_ADVICE.get(node.op_type, '')}"
            )

    stored = {tensor.name: tensor for tensor in model.graph.initializer}
    inputs, opset = graph_inputs(file, model.graph, declared), _opset(file, model)
    limits.COMPUTED.check(sum(math.prod(x.shape) for x in inputs.values()), f"{file}: the inputs")
    types = np.concatenate([types_of(x.type, math.prod(x.shape)) for x in inputs.values()])
    known = KnownInputs(guide, _numbering(guide, inputs), types == INTEGER) if guide else None
    walk = Walk(Builder(file, len(types), known), opset, inputs, stored)
    final = set() if probabilities else graph.final_softmaxes(nodes, hidden_names)
    for node in nodes:
        walk.visit(node, hidden_names, bool(final.intersection(node.output)))

    walk.net.place = file
    results = [walk.variable(name) for name in outputs]
    neurons = {INPUT: np.arange(walk.net.inputs, dtype=np.int32), OUTPUT: affine.join(results).neurons}
    neurons |= {key: walk.variable(name).neurons for key, name in named.items()}
    if not neurons[OUTPUT].size:
        raise BadInput(f"{file}: the outputs are empty")
    made_of = {OUTPUT: outputs} | {key: [name] for key, name in named.items()}
    if groups := _softmax_groups(walk.softmax, outputs, results):
        made_of[LOGITS] = [walk.softmax[name].logits if name in walk.softmax else name for name in outputs]
    network = walk.net.network()
    if guide and known and _reads_an_index(walk, known, neurons):
        return read_onnx(sources, hidden, declared, replace(guide, plain=frozenset()), probabilities)
    ranges = {}
    if not any(map(may_be_undefined, network.layers)):  # they would hide a pole
        ends = exact_ranges(walk, nodes, wanted)
        ranges = {
            key: np.hstack([ends[name].reshape(2, -1) for name in made_of[key]]) for key in (OUTPUT, *named)
        }
    return Model(
        network,
        neurons,
        {name: x.shape for name, x in inputs.items()},
        {name: result.shape for name, result in zip(outputs, results, strict=True)},
        types,
        Runtime(file, model, None if sources[1:] else sources[0].data, inputs, made_of),
        type_limits(inputs),
        softmax_groups=groups,
        coarsest_type=_coarsest([*(x.type for x in inputs.values()), *_types_within(nodes)]),
        constant_sizes=walk.net.constant_sizes()[: network.size],
        hidden_shapes={key: walk.variable(name).shape for key, name in named.items()},
        ranges={key: (x[0], x[1]) for key, x in ranges.items() if np.isfinite(x).any()},
        tailored=walk.net.tailored,
        indices=tuple(np.flatnonzero(known.indices).tolist()) if known else (),
    )


def _numbering(guide: Guide, inputs: Mapping[str, Input]) -> Any:
    """Which input each of the property's is: it may be about the first example of a batch alone."""
    shapes = {name: x.shape for name, x in inputs.items()}
    every, first = np.arange(sum(map(math.prod, shapes.values()))), first_positions(shapes)
    batched = len({shape[:1] for shape in shapes.values()}) == 1
    return first if batched and guide.inputs is not None and guide.inputs <= len(first) else every


def _reads_an_index(walk: Walk, known: KnownInputs, tensors: Mapping[str, Any]) -> bool:
    """Whether an input that was taken for an index is also used as the real number that it is."""
    if not known.indices.any():
        return False
    read, copy = np.zeros((2, walk.net.size + 1), bool)
    copy[known.copies] = True
    for block in (block for layer in walk.net.network().layers for block in layer.blocks):
        read[block.cols[~copy[block.rows].all(axis=1)]] = True
    read[np.concatenate([neurons for key, neurons in tensors.items() if key != INPUT])] = True
    return bool((read[: walk.net.inputs] & known.indices).any())


def _opset(file: str, model: Any) -> int:
    versions = {entry.version for entry in model.opset_import if entry.domain in ("", "ai.onnx")}
    if min(versions, default=FIRST_OPSET) < FIRST_OPSET:
        raise BadInput(f"{file}: opset {min(versions)} is too old; export with opset {FIRST_OPSET} or later")
    return max(versions, default=FIRST_OPSET)


def _softmax_groups(
    softmax: Mapping[str, Softmax], outputs: Sequence[str], results: Sequence[Affine]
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
    return next((name for name in tensors.FLOAT_TYPES.values() if name in types), "float32")
