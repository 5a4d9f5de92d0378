"""Stored tensors, attributes and declared inputs, as NumPy and Python values."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...base import limits
from ..builder import Builder
from .node import Constant
from .proto import schema

# By TensorProto.DataType: the NumPy type, and the field that holds the data unless it is raw.
TYPES = {
    1: ("float32", "float_data"),
    2: ("uint8", "int32_data"),
    3: ("int8", "int32_data"),
    4: ("uint16", "int32_data"),
    5: ("int16", "int32_data"),
    6: ("int32", "int32_data"),
    7: ("int64", "int64_data"),
    9: ("bool", "int32_data"),
    10: ("float16", "int32_data"),
    11: ("float64", "double_data"),
    12: ("uint32", "uint64_data"),
    13: ("uint64", "uint64_data"),
}
FLOAT_TYPES = {10: "float16", 1: "float32", 11: "float64"}  # the coarsest first


def type_name(code: int) -> str:
    types = schema().TensorProto.DataType
    return types.Name(code).lower() if code in types.values() else f"number {code}"


def array(net: Builder, tensor: Any) -> Constant:
    what = f"tensor {tensor.name!r}"
    if tensor.data_type not in TYPES:
        raise net.refusal(f"{what} has the unsupported type {type_name(tensor.data_type)}")
    name, field = TYPES[tensor.data_type]
    shape, dtype = tuple(tensor.dims), np.dtype(name).newbyteorder("<")
    limits.ELEMENTS.check(math.prod(max(length, 1) for length in shape[:64]), f"{net.place}: {what}")
    if raw := tensor.raw_data:
        flat = np.frombuffer(raw, dtype, len(raw) // dtype.itemsize)
    elif name == "float16":
        flat = np.array(tensor.int32_data, np.int64).astype(np.uint16).view(np.float16)
    else:
        flat = np.array(getattr(tensor, field)).astype(name)
    if len(shape) > 32 or min(shape, default=0) < 0 or flat.size != math.prod(shape):
        raise net.refusal(f"{what} has {flat.size} values, which do not fill its shape {list(shape[:32])}")
    return flat.reshape(shape)


def attribute(net: Builder, proto: Any) -> Any:
    match proto.type:
        case proto.FLOAT:
            return proto.f
        case proto.INT:
            return proto.i
        case proto.STRING:
            return proto.s.decode(errors="replace")
        case proto.TENSOR:
            return array(net, proto.t)
        case proto.FLOATS:
            return list(proto.floats)
        case proto.INTS:
            return list(proto.ints)
        case proto.STRINGS:
            return list(proto.strings)
    raise net.refusal(f"attribute {proto.name!r} is of an unsupported kind")
