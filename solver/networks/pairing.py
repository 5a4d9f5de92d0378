"""Put several networks into one, for a query that compares them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..properties.formula import HIDDEN, INPUT, OUTPUT
from .model import LOGITS, Model
from .network import NOWHERE, Layer, Network


def side_by_side(models: Sequence[Model]) -> Model:
    """One model, whose INPUT and OUTPUT are those of all, one after another.

    Model i's hidden tensor "H:name" becomes "H:i:name", and the names of its inputs and outputs get the same
    prefix.
    """
    *starts, inputs = accumulate((model.network.inputs for model in models), initial=0)
    layers: list[Layer] = []
    tensors = []
    for model, first in zip(models, starts, strict=True):
        network, start = model.network, layers[-1].stop if layers else inputs
        own = first + np.arange(network.inputs), start + np.arange(network.size - network.inputs)
        numbers = np.concatenate([*own, [NOWHERE]]).astype(np.int32)
        layers += [layer.renumbered(numbers) for layer in network.layers]
        tensors.append({key: numbers[old] for key, old in model.tensors.items()})

    def run_original(inputs: Floats, optimised: bool = False) -> dict[str, Floats]:
        parts = zip(models, np.split(inputs, starts[1:]), strict=True)
        results = [model.run_original(part, optimised) for model, part in parts]
        logits = np.concatenate([result.get(LOGITS, result[OUTPUT]) for result in results])
        return _merged(results) | {LOGITS: logits}

    outputs = accumulate((len(model.tensors[OUTPUT]) for model in models), initial=0)
    groups = [
        tuple(p + o for p in g) for m, o in zip(models, outputs, strict=False) for g in m.softmax_groups
    ]
    limits = np.hstack([model.input_limits or _unlimited(model, INPUT) for model in models])
    ranges = [
        {key: np.transpose(m.ranges.get(key) or _unlimited(m, key)) for key in m.tensors} for m in models
    ]
    return Model(
        Network(inputs, tuple(layers)),
        _merged(tensors),
        {f"{i}:{name}": shape for i, m in enumerate(models) for name, shape in m.input_shapes.items()},
        {f"{i}:{name}": shape for i, m in enumerate(models) for name, shape in m.output_shapes.items()},
        np.concatenate([model.input_types for model in models]),
        run_original,
        (limits[0], limits[1]) if np.isfinite(limits).any() else None,
        tuple(groups),
        min((model.coarsest_type for model in models), key=lambda name: np.dtype(name).itemsize),
        np.concatenate([np.zeros(inputs), *(model.bias_sizes[model.network.inputs :] for model in models)]),
        _hidden([model.hidden_shapes for model in models]),
        {key: tuple(ends.T) for key, ends in _merged(ranges).items() if np.isfinite(ends).any()},
        tailored=any(model.tailored for model in models),
        indices=tuple(
            first + at for model, first in zip(models, starts, strict=True) for at in model.indices
        ),
    )


def _merged(parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {key: np.concatenate([part[key] for part in parts]) for key in (INPUT, OUTPUT)} | _hidden(parts)


def _hidden(parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {
        f"{HIDDEN}{i}:{key.removeprefix(HIDDEN)}": value
        for i, part in enumerate(parts)
        for key, value in part.items()
        if key.startswith(HIDDEN)
    }


def _unlimited(model: Model, key: str) -> tuple[Floats, Floats]:
    endless = np.full(len(model.tensors[key]), np.inf)
    return -endless, endless
