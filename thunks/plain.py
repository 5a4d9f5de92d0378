"""Canonical msgpack: equal data has equal bytes."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import msgpack

Plain: TypeAlias = Any  # None, bool, int, float, str, bytes, and lists and str-keyed dicts of these

_DEEPEST = 64


def canonical(data: Plain, depth: int = 0) -> Plain:
    """A copy with keys sorted, tuples as lists and one NaN. Raises ValueError unless the data is plain."""
    if data is None or isinstance(data, (str, bytes)):
        return data
    if isinstance(data, int) and -(2**63) <= data < 2**64:
        return data
    if isinstance(data, float):
        return math.nan if math.isnan(data) else float(data)
    if depth == _DEEPEST:
        raise ValueError(f"data is nested more than {_DEEPEST} deep")
    if isinstance(data, (list, tuple)):
        return [canonical(item, depth + 1) for item in data]
    if isinstance(data, dict) and all(isinstance(key, str) for key in data):
        return {key: canonical(data[key], depth + 1) for key in sorted(data)}
    raise ValueError(f"this {type(data).__name__} is not plain data")


def pack(data: Plain) -> bytes:
    return msgpack.packb(data)


def unpack(data: bytes | memoryview) -> Plain:
    """Raises ValueError unless the bytes are one msgpack value."""
    try:
        return msgpack.unpackb(data)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise ValueError("not valid msgpack") from None
