"""What the rule for an operator is given, and the helpers that all rules share.

A rule is a function of the node, its inputs and its attributes. Its parameters carry ONNX's own names, so an
attribute that has no parameter is refused, and one that later opsets turned into an input is written once.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...base.errors import BadInput
from ...base.records import value_record
from .. import affine
from ..affine import Affine
from ..builder import Builder

Constant: TypeAlias = NDArray[Any]
Value: TypeAlias = Affine | Constant
Ints: TypeAlias = Sequence[int] | Constant
Rule: TypeAlias = Callable[..., Value | list[Value]]

MASKED = -(2.0**100)  # stands for the minus infinity with which attention masks a score


class NotConstant(BadInput):
    """It may yet take so few values that each can be tried."""


@value_record
class Node:
    net: Builder
    opset: int
    outputs: int
    whole: tuple[bool, ...] = ()  # for each input: whether it holds only whole numbers

    def refusal(self, cause: str) -> BadInput:
        return self.net.refusal(cause)

    def lift(self, value: Value | float) -> Affine:
        return value if isinstance(value, Affine) else affine.constant(self.net, np.asarray(value))

    def fixed(self, value: Value | Sequence[float] | float, what: str) -> Constant:
        if isinstance(value, Affine):
            raise NotConstant(f"{self.net.place}: {what} must be constant, but depends on the input")
        return np.asarray(value)

    def floats(self, value: Value | Sequence[float] | float, what: str) -> Constant:
        stored = self.fixed(value, what)
        self.net.spend(stored.size // 2)  # nodes may share a stored tensor, but each gets its own copy
        return stored.astype(np.float64)

    def ints(self, value: Value | Ints, what: str) -> list[int]:
        stored = self.fixed(value, what)
        self.net.spend(stored.size)
        return [int(item) for item in stored.ravel()]

    def axis(self, axis: int, rank: int) -> int:
        if not -rank <= axis < rank:
            raise self.refusal(f"there is no axis {axis} in a tensor of rank {rank}")
        return axis % rank

    def moved(self, x: Value, move: Callable[[NDArray[Any]], Any]) -> Value:
        """Apply a NumPy function that only moves or copies elements."""
        if isinstance(x, Affine):
            return affine.take(x, np.asarray(move(x.positions())))
        self.net.spend(x.size // 2)
        return np.asarray(move(x))
