"""Which tensors hold whole numbers, and where arithmetic on them is not that of the reals.

A tensor's *sort* is REAL, WHOLE (whole numbers in a floating-point type), or the name of an integer type.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import learning, logic, quantisation, shapes
from .node import Constant
from .tensors import FLOAT_TYPES, TYPES

REAL, WHOLE = "real", "whole"

_OVERFLOWING = {"Abs", "Add", "CumSum", "MatMul", "Mul", "Neg", "ReduceL1", "ReduceSum", "Sub", "Sum"}
_CLOSED = {*shapes.RULES, *_OVERFLOWING, "Clip", "Max", "MaxPool", "Min", "ReduceMax", "ReduceMin", "Relu"}
_CLOSED |= {"Trilu", "Where", "ai.onnx.ml.ArrayFeatureExtractor", "ai.onnx.ml.Imputer"}
_ON_INTEGERS = {*_CLOSED, *learning.RULES, *logic.RULES, *quantisation.RULES, "CastLike", "Shape", "Size"}
TRUTHS = {"And", "Equal", "Greater", "GreaterOrEqual", "Less", "LessOrEqual", "Not", "Or", "Xor"}
_QUANTISED = {
    "QuantizeLinear",
    "QLinearConv",
    "QLinearMatMul",
    "com.microsoft.QGemm",
    "com.microsoft.QLinearAdd",
}
_GIVEN = {
    **dict.fromkeys(TRUTHS, ("bool",)),
    **dict.fromkeys(("ArgMax", "ArgMin", "ai.onnx.ml.LinearClassifier"), ("int64",)),
    **dict.fromkeys(("ConvInteger", "MatMulInteger"), ("int32",)),
    "DynamicQuantizeLinear": ("uint8", REAL, "uint8"),
    "ai.onnx.ml.OneHotEncoder": (WHOLE,),
}


def sort_of(constant: Constant, may_be_whole: bool) -> str:
    if constant.dtype.kind != "f":
        return constant.dtype.name
    return WHOLE if may_be_whole and (constant == np.rint(constant)).all() else REAL


def type_of(sort: str) -> str:
    return "float64" if sort in (REAL, WHOLE) else sort


def may_wrap(sort: str) -> bool:
    """We take it that 32 and 64 bits with a sign do not overflow."""
    return sort not in (REAL, WHOLE, "int32", "int64")


def is_real_arithmetic(operator: str, sorts: Sequence[str]) -> bool:
    """On operands that vary and have these sorts."""
    if operator in _OVERFLOWING and any(map(may_wrap, sorts)):
        return False
    return operator in _ON_INTEGERS or set(sorts) <= {REAL, WHOLE}


def result_sorts(operator: str, sorts: Sequence[str], attributes: Mapping[str, Any]) -> Sequence[str]:
    """Those of the first few outputs; the others are REAL."""
    if operator in ("Cast", "CastLike"):
        floating = attributes["to"] in FLOAT_TYPES
        return [(REAL if sorts[0] == REAL else WHOLE) if floating else TYPES[attributes["to"]][0]]
    if operator in ("Ceil", "Floor", "Round", "Sign"):
        return [WHOLE if sorts[0] == REAL else sorts[0]]
    if operator == "OneHot":
        return [sorts[2]]
    if operator in _QUANTISED:
        return _quantised(operator, sorts, attributes)
    if operator in _CLOSED and REAL not in sorts:
        data = sorts[operator == "Where"]
        # Limits and values in attributes are floats, and need not be whole.
        return [] if data == WHOLE and operator in ("Clip", "Pad", "ai.onnx.ml.Imputer") else [data] * 256
    return _GIVEN.get(operator, ())


def _quantised(operator: str, sorts: Sequence[str], attributes: Mapping[str, Any]) -> list[str]:
    """That of the result's zero point."""
    if operator == "QuantizeLinear" and len(sorts) < 3:
        return [TYPES[attributes.get("output_dtype") or 2][0]]
    if operator == "com.microsoft.QGemm" and len(sorts) < 8:
        return []
    return [sorts[{"QLinearConv": 7, "com.microsoft.QLinearAdd": 0}.get(operator, -1)]]
