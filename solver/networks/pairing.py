"""Put several networks into one, for a query that compares them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from ..base.arrays import Floats, Indices
from ..properties.formula import HIDDEN, INPUT, OUTPUT
from .model import LOGITS, Model
from .network import NOWHERE, Block, Layer, Network


def side_by_side(models: Sequence[Model], same: Mapping[int, int]) -> Model:
    """One model, whose INPUT and OUTPUT are those of all, one after another.

    `same` maps positions in that INPUT to earlier positions that they equal. They share a neuron, so the
    network has fewer inputs than INPUT has positions. Model i's hidden tensor "H:name" becomes "H:i:name",
    and the names of its inputs and outputs get the same prefix.
    """
    starts = list(accumulate((len(model.tensors[INPUT]) for model in models), initial=0))
    first = np.arange(starts[-1])
    for position in sorted(same):
        first[position] = first[same[position]]
    distinct, neurons = np.unique(first, return_inverse=True)
    inputs = np.split(neurons, starts[1:-1])

    layers: list[Layer] = []
    sizes: list[Floats] = [np.zeros(len(distinct))]
    tensors = []
    for model, own in zip(models, inputs, strict=True):
        network, start = model.network, layers[-1].stop if layers else len(distinct)
        numbers = np.concatenate([own, start + np.arange(network.size - network.inputs), [NOWHERE]])
        numbers = numbers.astype(np.int32)
        layers += [_renumbered(layer, numbers) for layer in network.layers]
        tensors.append({key: numbers[old] for key, old in model.tensors.items()})
        sizes.append(model.bias_sizes[network.inputs :])

    def run_original(point: Floats) -> dict[str, Floats]:
        results = [model.run_original(point[own]) for model, own in zip(models, inputs, strict=True)]
        logits = np.concatenate([result.get(LOGITS, result[OUTPUT]) for result in results])
        return _merged(results) | {LOGITS: logits}

    outputs = accumulate((len(model.tensors[OUTPUT]) for model in models), initial=0)
    groups = [
        tuple(p + o for p in g) for m, o in zip(models, outputs, strict=False) for g in m.softmax_groups
    ]
    return Model(
        Network(len(distinct), tuple(layers)),
        _merged(tensors),
        {f"{i}:{name}": shape for i, m in enumerate(models) for name, shape in m.input_shapes.items()},
        {f"{i}:{name}": shape for i, m in enumerate(models) for name, shape in m.output_shapes.items()},
        min((model.input_type for model in models), key=_bytes),
        run_original,
        _limits(models, inputs, len(distinct)),
        tuple(groups),
        min((model.coarsest_type for model in models), key=_bytes),
        np.concatenate(sizes),
        _hidden([model.hidden_shapes for model in models]),
    )


def _renumbered(layer: Layer, numbers: Indices) -> Layer:
    blocks = tuple(Block(b.weights, numbers[b.rows], numbers[b.cols]) for b in layer.blocks)
    return replace(layer, start=int(numbers[layer.start]), blocks=blocks)


def _merged(parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {key: np.concatenate([part[key] for part in parts]) for key in (INPUT, OUTPUT)} | _hidden(parts)


def _hidden(parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {
        f"{HIDDEN}{i}:{key.removeprefix(HIDDEN)}": value
        for i, part in enumerate(parts)
        for key, value in part.items()
        if key.startswith(HIDDEN)
    }


def _limits(models: Sequence[Model], inputs: Sequence[Indices], size: int) -> tuple[Floats, Floats] | None:
    if all(model.input_limits is None for model in models):
        return None
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    for model, own in zip(models, inputs, strict=True):
        if model.input_limits is not None:
            np.maximum.at(lower, own, model.input_limits[0])
            np.minimum.at(upper, own, model.input_limits[1])
    return lower, upper


def _bytes(dtype: str) -> int:
    return np.dtype(dtype).itemsize
