"""A graph's inputs: which they are, and their shapes and types."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base import limits
from ...base.arrays import Floats
from ...base.errors import BadInput
from ...properties.fixed import DeclaredInput
from .node import Constant
from .tensors import TYPES, type_name

_NARROW = {
    "bool": (0, 1),
    **{name: (np.iinfo(name).min, np.iinfo(name).max) for name in ("int8", "uint8", "int16", "uint16")},
    **dict.fromkeys(("uint32", "uint64"), (0, np.inf)),
}


class Input(NamedTuple):
    shape: tuple[int, ...]
    type: str  # a NumPy name
    value: Constant | None  # if it has a default that the query replaces by constants


def graph_inputs(file: str, graph: Any, declared: Sequence[DeclaredInput]) -> dict[str, Input]:
    """An input with an initializer is a stored weight, unless the query lists it, as VNN-LIB 2.0 does."""
    stored = {tensor.name for tensor in graph.initializer}
    chosen = [i for i in graph.input if i.name not in stored or len(declared) == len(graph.input)]
    if not chosen:
        raise BadInput(f"{file}: the graph has no inputs")
    stated = declared if len(declared) == len(chosen) else [DeclaredInput((), None)] * len(chosen)
    inputs = {}
    for proto, (shape, values) in zip(chosen, stated, strict=True):
        place, tensor = f"{file}: input {proto.name!r}", proto.type.tensor_type
        if tensor.elem_type not in TYPES:
            raise BadInput(f"{place} has the type {type_name(tensor.elem_type)}, which is not supported")
        shape = _shape(place, tensor, shape)
        limits.COMPUTED.check(math.prod(shape), place)
        dtype, value = TYPES[tensor.elem_type][0], None
        if values and proto.name in stored and len(values) == math.prod(shape):
            value = _constant(graph, proto.name, np.reshape(np.array(values), shape), dtype)
        inputs[proto.name] = Input(shape, dtype, value)
    return inputs


def type_limits(inputs: Mapping[str, Input]) -> tuple[Floats, Floats] | None:
    """Those of the inputs whose integer type has few values."""
    ends = [_NARROW.get(x.type, (-np.inf, np.inf)) for x in inputs.values()]
    lower, upper = np.repeat(ends, [math.prod(x.shape) for x in inputs.values()], axis=0).T.astype(float)
    return (lower, upper) if np.isfinite(lower).any() else None


def _constant(graph: Any, name: str, exact: Constant, dtype: str) -> Constant | None:
    """A number of the input's type is like a stored one. Only a matrix may be rounded, as in folding."""
    if not all(number == 0 or 1e-300 < abs(number) < 1e300 for number in exact.flat):
        return None
    near = exact.astype(float)
    if (near.astype(dtype).astype(float) == exact).all():
        return near.astype(dtype)
    uses = {(node.op_type, at) for node in graph.node for at, read in enumerate(node.input) if read == name}
    return near if uses <= {(kind, 1) for kind in ("Gemm", "MatMul", "Conv", "ConvTranspose")} else None


def _shape(place: str, tensor: Any, declared: tuple[int, ...]) -> tuple[int, ...]:
    """The query sets the lengths that the file leaves open. Otherwise only the batch axis may be open."""
    if not tensor.HasField("shape") and declared:
        return declared
    if not tensor.HasField("shape") or len(tensor.shape.dim) > 32:
        raise BadInput(f"{place} has no usable shape; export the model with a fixed one")
    lengths = [length.dim_value for length in tensor.shape.dim]
    if len(declared) == len(lengths) and all(
        n <= 0 or n == m for n, m in zip(lengths, declared, strict=True)
    ):
        return declared
    for axis, length in enumerate(lengths):
        if axis and length <= 0:
            raise BadInput(
                f"{place} has no fixed length on axis {axis}; export the model with one, "
                f"or declare the input's {len(lengths)} axes in a VNN-LIB 2.0 query"
            )
    return tuple(max(length, 1) for length in lengths)
