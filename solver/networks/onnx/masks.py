"""Masks of attention. Minus infinity has no place in real arithmetic, unless a Softmax makes it zero."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..affine import Affine
from .cases import Operand
from .node import MASKED, Constant

_MOVING = {"Expand", "Flatten", "Identity", "Reshape", "Slice", "Squeeze", "Transpose", "Unsqueeze"}
ENDING = {"Attention", "Shape", "Size", "Softmax"}
MOST_SCALINGS = 2


def stand_in(operator: str, at: int, operands: Sequence[Operand]) -> Constant | None:
    """The operand with MASKED for minus infinity or the least float, if it is a mask. Otherwise None."""
    x, scores = operands[at], any(isinstance(other, Affine) for other in operands)
    masking = operator == "Add" or (operator, at) in (("Where", 1), ("Where", 2), ("Attention", 3))
    if not (masking and scores and isinstance(x, np.ndarray) and x.dtype.kind == "f"):
        return None
    hidden = x <= min(float(np.finfo(x.dtype).min), MASKED) if x.itemsize > 2 else x == -np.inf
    return np.where(hidden, MASKED, x.astype(float)) if hidden.any() else None


def are_kept(operator: str, operands: Sequence[Operand], to_float: bool) -> bool:
    """Whether masked scores are still so far below the others after this node, whatever the input."""
    constants = [x for x in operands if isinstance(x, np.ndarray)]
    if operator in ("Mul", "Div"):
        factors = constants if isinstance(operands[0], Affine) or operator == "Mul" else []
        return any(((x > 1e-4) & (x < 1e4)).all() for x in factors)
    if operator == "Where":
        return isinstance(operands[0], np.ndarray)
    if operator == "Add":
        return all((x < 1e15).all() for x in constants)
    return operator in _MOVING or (operator in ("Cast", "CastLike") and to_float)
