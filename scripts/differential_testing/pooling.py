"""What ONNX's specification says that a pool reads."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Pool:
    """The attributes of a pool over rows and columns."""

    kernel_shape: tuple[int, ...]
    strides: tuple[int, ...] = (1, 1)
    dilations: tuple[int, ...] = (1, 1)
    pads: tuple[int, ...] = (0, 0, 0, 0)
    auto_pad: str = "NOTSET"
    ceil_mode: int = 0
    count_include_pad: int = 0

    def disputed(self, shape: tuple[int, ...]) -> bool:
        """Whether runtimes may read it in different ways."""
        if self.auto_pad.startswith("SAME"):
            return max(self.dilations) > 1 or any(self._needed(*axis) < 0 for axis in enumerate(shape))
        return self.auto_pad == "VALID" and bool(self.ceil_mode)  # we round up, as onnxruntime does

    def windows(self, axis: int, length: int) -> list[tuple[list[int], int]]:
        """Along one axis, the coordinates that each window reads, and what an average divides by."""
        before, after = self.pads[axis::2]
        if self.auto_pad.startswith("SAME"):
            needed = max(self._needed(axis, length), 0)
            before = (needed + (self.auto_pad == "SAME_LOWER")) // 2
            after = needed - before
        stride, reach = self.strides[axis], self._reach(axis)
        steps = (math.ceil if self.ceil_mode else math.floor)((before + length + after - reach) / stride)
        found = []
        for start in range(-before, min(steps * stride - before + 1, length), stride):
            padded = range(start, min(start + reach, length + after), self.dilations[axis])
            inside = [at for at in padded if 0 <= at < length]
            found.append((inside, len(padded if self.count_include_pad else inside)))
        return found

    def _reach(self, axis: int) -> int:
        return (self.kernel_shape[axis] - 1) * self.dilations[axis] + 1

    def _needed(self, axis: int, length: int) -> int:
        return (math.ceil(length / self.strides[axis]) - 1) * self.strides[axis] + self._reach(axis) - length


@cache
def table(pool: Pool, shape: tuple[int, ...]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The flat positions that each window reads, and their shares in an average: (rows, columns, kernel).

    A window that is cut short begins with repeats of its first position, which have no share.
    """
    rows, columns = (pool.windows(*axis) for axis in enumerate(shape))
    size = math.prod(pool.kernel_shape)
    positions, shares = [], []
    for (ys, height), (xs, width) in itertools.product(rows, columns):
        read = [y * shape[1] + x for y in ys for x in xs]
        positions.append(read[:1] * (size - len(read)) + read)
        shares.append([0.0] * (size - len(read)) + [1 / (height * width)] * len(read))
    layout = len(rows), len(columns), size
    return np.reshape(positions, layout), np.reshape(shares, layout)
