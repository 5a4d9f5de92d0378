"""Array types, and a canonical encoding for data that holds arrays."""

from __future__ import annotations

from typing import Any, TypeAlias

import msgpack
import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

_ARRAY = 1  # msgpack extension code


def distinct(values: NDArray[Any]) -> NDArray[Any]:
    """Sorted. Without its counts `np.unique` imports `numpy.ma`, which takes as long as an easy search."""
    return np.unique(values, return_counts=True)[0]


def pack(data: Any) -> bytes:
    """Encode plain data and NumPy arrays."""
    return msgpack.packb(data, default=_pack_array)


def unpack(blob: bytes) -> Any:
    """Undo `pack`. Lists come back as tuples, and arrays are read-only."""
    return msgpack.unpackb(blob, ext_hook=_unpack_array, use_list=False)


def _pack_array(array: NDArray[Any]) -> msgpack.ExtType:
    little = array.astype(array.dtype.newbyteorder("<"), copy=False)
    return msgpack.ExtType(_ARRAY, msgpack.packb([little.dtype.str, little.shape, little.tobytes()]))


def _unpack_array(_code: int, data: bytes) -> NDArray[Any]:
    dtype, shape, content = msgpack.unpackb(data)
    return np.frombuffer(content, dtype).reshape(shape)
