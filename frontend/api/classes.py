"""Say which of a model's outputs are the scores of its classes. Where that is not plain, the user must."""

from __future__ import annotations

import math
import re

import numpy as np

from ..solver.base.arrays import Indices
from ..solver.networks.model import Model
from .errors import InputError


def class_positions(model: Model, network: str, output: str | None) -> list[int]:
    """Among the flat outputs. `output` is a tensor's name, perhaps with an index: `y[0,3,:]`."""
    tensors, start = dict[str, Indices](), 0
    for name, shape in model.output_shapes.items():
        tensors[name] = np.arange(start, start := start + math.prod(shape)).reshape(shape)
    listed = ", ".join(f"{name} {list(tensor.shape)}" for name, tensor in tensors.items())
    if output is None and len(tensors) > 1:
        raise InputError(f"{network}: say by --output NAME which of its outputs holds the classes: {listed}")
    name = next(iter(tensors)) if output is None else output
    if name in tensors:
        chosen = tensors[name]
        groups = sum(group[0] in chosen for group in model.softmax_groups)
        if chosen.squeeze().ndim > 1 or groups > 1:
            example = ",".join(["0"] * (chosen.ndim - 1) + [":" if chosen.squeeze().ndim > 1 else "0:2"])
            raise InputError(
                f"{network}: its output {name} {list(chosen.shape)} may hold classes for each of several "
                f"positions; pick one set by --output NAME[INDEX], such as --output '{name}[{example}]'"
            )
    elif (indexed := re.fullmatch(r"(.*)\[([^\[]*)\]", name)) and indexed[1] in tensors:
        chosen = _part(tensors[indexed[1]], indexed[2], name)
    else:
        raise InputError(f"--output {name}: the outputs of {network} are {listed}")
    if chosen.size < 2:
        raise InputError(f"{network}: {name} holds fewer than two scores, so no classes; use `ggvnn verify`")
    return [int(position) for position in chosen.flat]


def _part(tensor: Indices, index: str, output: str) -> Indices:
    try:
        axes = [
            slice(*(int(end) if end.strip() else None for end in axis.split(":")))
            if ":" in axis
            else int(axis)
            for axis in index.split(",")
        ]
        if len(axes) == tensor.ndim:
            return np.asarray(tensor[tuple(axes)])
    except (ValueError, TypeError, IndexError, OverflowError):
        pass
    raise InputError(f"--output {output}: give a position or a slice for each axis of {list(tensor.shape)}")
