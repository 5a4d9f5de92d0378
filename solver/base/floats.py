"""Round numbers to the floating-point types of a model's inputs, which may differ from one to the next."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats

Types: TypeAlias = NDArray[np.uint8]  # each number's type by its size in bytes, so the least is the coarsest


def types_of(name: str, count: int) -> Types:
    return np.full(count, np.dtype(name).itemsize, np.uint8)


def type_name(size: int) -> str:
    return f"float{8 * int(size)}"


def largest(types: Types) -> Floats:
    return np.select([types == 2, types == 4], [np.finfo("f2").max, np.finfo("f4").max], np.finfo("f8").max)


def rounded(values: Floats, types: Types, down: bool = False) -> Floats:
    """To the nearest number of each type, or to the one below. `types` goes with the last axis."""
    result = np.array(values, float)
    for size in (2, 4):
        if (own := types == size).any():
            with np.errstate(over="ignore", under="ignore"):
                near = values.astype(type_name(size))
                if down:
                    near = np.where(near > values, np.nextafter(near, near.dtype.type(-np.inf)), near)
            result = np.where(own, near, result)
    return result
