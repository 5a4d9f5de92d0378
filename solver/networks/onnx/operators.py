"""The table of operators, and how one node is put through its rule."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..affine import Affine
from ..builder import Builder
from . import (
    activations,
    arithmetic,
    constants,
    learning,
    logic,
    normalisation,
    quantisation,
    recurrent,
    resizing,
    shapes,
    smooth,
    tensors,
    windows,
)
from .einsum import einsum
from .node import Node, Rule, Value

_FILES = (activations, arithmetic, constants, learning, logic, normalisation, quantisation, recurrent)
RULES: dict[str, Rule] = {
    **{
        name: rule
        for file in (*_FILES, resizing, shapes, smooth, windows)
        for name, rule in file.RULES.items()
    },
    "CastLike": logic.cast,  # the walk knows the other operand's type
    "Einsum": einsum,
}
_PASSED_ON = {"window": windows.WINDOW, "recurrent": recurrent.RECURRENT}


def operator(proto: Any) -> str:
    return f"{proto.op_type}" if proto.domain in ("", "ai.onnx") else f"{proto.domain}.{proto.op_type}"


def attributes_of(net: Builder, proto: Any) -> dict[str, Any]:
    rule = RULES[operator(proto)]
    attributes = {a.name: tensors.attribute(net, a) for a in proto.attribute}
    for name, value in attributes.items():
        if name not in _attributes(rule):
            raise net.refusal(f"attribute {name!r} is not supported")
        numbers = value if isinstance(value, list) else [value]
        finite = not any(isinstance(n, float) and not math.isfinite(n) for n in numbers)
        if not (finite or rule is activations.clip or name == "replaced_value_float"):
            raise net.refusal(f"attribute {name!r} is NaN or infinite")
    return attributes


def apply(
    node: Node, rule: Rule, inputs: Sequence[Value | None], attributes: Mapping[str, Any]
) -> list[Value]:
    """The node's outputs, or the first of them if the others are not supported."""
    net = node.net
    try:
        result = rule(node, *inputs, **attributes)
    except (ArithmeticError, AssertionError, AttributeError, LookupError, TypeError, ValueError) as error:
        # Python and NumPy already check ranks, axes and counts. The rules do not say all that again.
        shown = ", ".join("none" if value is None else str(list(value.shape)) for value in inputs[:8])
        raise net.refusal(f"the node is malformed, with inputs of shapes {shown} ({error})") from None
    results = result if isinstance(result, list) else [result]
    if not all(isinstance(r, Affine) or np.asarray(r).dtype.kind in "biuf" for r in results):
        raise net.refusal("the node is malformed, as it gives no numbers")
    if inputs and not any(isinstance(value, Affine) for value in inputs):
        return [_as_constant(result, np.asarray(inputs[0]).dtype) for result in results]
    return results


def _as_constant(result: Value, dtype: np.dtype[Any]) -> Value:
    """What a linear rule made of constants alone, in their type, so that it can serve as weights."""
    if isinstance(result, Affine) and not (result.terms or result.blocks) and dtype.kind == "f":
        return result.bias.value.reshape(result.shape).astype(dtype)
    return result


@cache
def _attributes(rule: Rule) -> frozenset[str]:
    parameters = inspect.signature(rule).parameters.values()
    named = {p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    return frozenset(named.union(*(_PASSED_ON.get(p.name, ()) for p in parameters)))
