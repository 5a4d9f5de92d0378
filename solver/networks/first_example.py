"""A model exported with a fixed batch of, say, 32 examples, and a property about just one of them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..base.arrays import Floats, Indices
from ..properties.formula import HIDDEN, INPUT, OUTPUT, PRODUCT, Property, atoms
from .builder import pruned
from .model import LOGITS, Model
from .network import NOWHERE, Block, Layer, Network


def for_first_example(model: Model, property: Property) -> Model:
    """The model for the first example alone, if the property names no other and it depends on no other."""
    shapes = [*model.input_shapes.values(), *model.output_shapes.values()]
    batches = {shape[0] if shape else 1 for shape in shapes}
    if len(batches) != 1 or (batch := batches.pop()) == 1:
        return model
    positions: dict[str, Indices] = {
        key: np.arange(len(model.tensors[key]) // batch) for key in model.tensors if key.startswith(HIDDEN)
    }
    positions |= {INPUT: first_positions(model.input_shapes), OUTPUT: first_positions(model.output_shapes)}
    named = [variable for atom in atoms(property.formula) for variable, _ in atom.terms]
    named += [variable for pair in property.products for terms, _ in pair for variable, _ in terms]
    named += [(declared.tensor, declared.stop - 1) for declared in property.declarations]
    if any(position >= len(positions.get(key, ())) for key, position in named if key != PRODUCT):
        return model
    tensors = {key: model.tensors[key][chosen] for key, chosen in positions.items()}
    kept = model.network.sources(np.concatenate(list(tensors.values())))
    renumbered = {old: new for new, old in enumerate(positions[OUTPUT].tolist())}
    groups = [group for group in model.softmax_groups if group[0] in renumbered]
    if kept[: model.network.inputs].sum() > len(tensors[INPUT]) or any(
        g[-1] not in renumbered for g in groups
    ):
        return model

    def run_original(inputs: Floats, optimised: bool = False) -> dict[str, Floats]:
        starts = np.cumsum([math.prod(shape[1:]) for shape in model.input_shapes.values()])
        results = model.run_original(
            np.concatenate([np.tile(part, batch) for part in np.split(inputs, starts[:-1])]), optimised
        )
        return {key: values[positions[OUTPUT if key == LOGITS else key]] for key, values in results.items()}

    numbers = np.append(np.where(kept, np.cumsum(kept) - 1, NOWHERE), NOWHERE).astype(np.int32)
    layers = (_part(layer, numbers) for layer in model.network.layers if kept[layer.span].any())
    return replace(
        model,
        network=Network(len(tensors[INPUT]), tuple(layers)),
        tensors={key: numbers[neurons] for key, neurons in tensors.items()},
        input_shapes={name: (1, *shape[1:]) for name, shape in model.input_shapes.items()},
        output_shapes={name: (1, *shape[1:]) for name, shape in model.output_shapes.items()},
        input_types=model.input_types[positions[INPUT]],
        indices=tuple(numbers[[at for at in model.indices if kept[at]]].tolist()),
        run_original=run_original,
        ranges={
            key: (low[positions[key]], high[positions[key]]) for key, (low, high) in model.ranges.items()
        },
        softmax_groups=tuple(tuple(renumbered[position] for position in group) for group in groups),
        constant_sizes=model.bias_sizes[kept],
        hidden_shapes={key: s[1:] for key, s in model.hidden_shapes.items() if s[:1] == (batch,)},
    )


def first_positions(shapes: Mapping[str, tuple[int, ...]]) -> Indices:
    """The flat positions of the first example, among tensors that lie one after another."""
    start, parts = 0, []
    for shape in shapes.values():
        parts.append(start + np.arange(math.prod(shape[1:])))
        start += math.prod(shape)
    return np.concatenate(parts)


def _part(layer: Layer, numbers: Indices) -> Layer:
    own = numbers[layer.span] != NOWHERE
    blocks = (pruned(Block(b.weights, numbers[b.rows], numbers[b.cols])) for b in layer.blocks)
    start, used = int(numbers[layer.span][own][0]), tuple(block for block in blocks if block.rows.size)
    return layer.part(own, start=start, blocks=used)
