"""The value of a whole query. In the store it is `vars(verdict)`, and `Verdict(**value)` reads it back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, TypeAlias

from ..base.records import value_record

Shapes: TypeAlias = Sequence[tuple[str, Sequence[int]]]  # each tensor's name and shape, in the file's order


@value_record
class Verdict:
    result: Literal["sat", "unsat", "unknown"]
    reason: str = ""  # if unknown
    warnings: Sequence[str] = ()
    vacuous: str = ""  # if `unsat` only because no input lies in the region: the likely cause
    # The rest is for `sat`. Numbers are flat, in row-major order, and the outputs are the original file's.
    inputs: Sequence[float] = ()
    outputs: Sequence[float] = ()
    input_shapes: Shapes = ()
    output_shapes: Shapes = ()
    input_type: str = ""  # a NumPy name
    tolerance: float = 0.0  # by how much an equality, or a box too thin for the input type, is missed
    fragile: str = ""  # why VNN-COMP's scorer would reject the counterexample, if it would
    hidden: Sequence[tuple[str, Sequence[float]]] = ()  # each hidden tensor that the property names
