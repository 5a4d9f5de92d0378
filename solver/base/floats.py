"""Round numbers to the types of a model's inputs, which may differ from one to the next."""

from __future__ import annotations

from fractions import Fraction
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats

Types: TypeAlias = NDArray[np.uint8]  # each number's type by its size in bytes, so the least is the coarsest
INTEGER = 9  # of any integer type
INDEX = 10  # in a region: a real number of which only the whole part counts
ORDINARY = 1e100  # a number is, if it lies between this and its inverse in size


def types_of(name: str, count: int) -> Types:
    return np.full(count, np.dtype(name).itemsize if name.startswith("float") else INTEGER, np.uint8)


def type_name(size: int) -> str:
    """Of the floating-point type that holds it."""
    return f"float{8 * min(int(size), 8)}"


def is_ordinary(number: Fraction | float) -> bool:
    return 1 / ORDINARY < max(number, -number) < ORDINARY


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
    if types.max(initial=0) >= INTEGER:
        result = np.where(types == INTEGER, np.floor(result) if down else np.rint(result), result)
        result = np.where(types == INDEX, np.trunc(result), result) + 0.0
    return result
