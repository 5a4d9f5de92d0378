"""A counterexample as other tools read it: in the formats of VNN-COMP and VNN-LIB 2.0."""

from __future__ import annotations

import numpy as np

from ..solver.properties.formula import HIDDEN, INPUT, OUTPUT, Property
from ..solver.queries.verdict import Verdict


def assignment(witness: Verdict, property: Property) -> list[str]:
    """Its lines, in the format that goes with the property's version of VNN-LIB."""
    if property.format == "VNN-LIB 2.0":
        return _by_declaration(witness, property)
    tensors = {"X": witness.inputs, "Y": witness.outputs}
    pairs = (f"({name}_{i} {_decimal(x)})" for name, tensor in tensors.items() for i, x in enumerate(tensor))
    return ["(" + "\n ".join(pairs) + ")"]


def _by_declaration(witness: Verdict, property: Property) -> list[str]:
    tensors = {INPUT: witness.inputs, OUTPUT: witness.outputs} | {HIDDEN + k: v for k, v in witness.hidden}
    lines = []
    for declared in property.declarations:
        lines.append(f"{declared.name} {declared.element_type} [{','.join(map(str, declared.shape))}]")
        lines += map(_decimal, tensors[declared.tensor][declared.start : declared.stop])
    return lines


def _decimal(number: float) -> str:
    """It reads back as the same number, and has no exponent, which not every checker takes."""
    return np.format_float_positional(number, trim="0")
