"""Rules for the operators that scikit-learn's models are exported to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import affine, steps
from ..affine import Affine
from . import logic, normalisation, shapes, smooth
from .arithmetic import add, matmul
from .node import Node, Rule, Value


def scaler(node: Node, x: Value, /, offset: Sequence[float] = (0,), scale: Sequence[float] = (1,)) -> Value:
    centred = affine.add(node.lift(x), node.lift(-node.floats(offset, "the offset")))
    return affine.scale(centred, node.floats(scale, "the scale"))


def linear_regressor(
    node: Node,
    x: Value,
    /,
    coefficients: Sequence[float],
    intercepts: Sequence[float] = (0,),
    targets: int = 1,
    post_transform: str = "NONE",
) -> Value:
    if post_transform != "NONE":
        raise node.refusal(f"post_transform {post_transform!r} is not supported")
    weights = node.floats(coefficients, "the coefficients").reshape(targets, -1)
    rows = x.reshape((-1, x.shape[-1]))
    return add(node, matmul(node, rows, weights.T), node.floats(intercepts, "the intercepts"))


def linear_classifier(
    node: Node,
    x: Value,
    /,
    coefficients: Sequence[float],
    intercepts: Sequence[float],
    classlabels_ints: Sequence[int] = (),
    classlabels_strings: Sequence[bytes] = (),
    multi_class: int = 0,  # runtimes ignore it
    post_transform: str = "NONE",
) -> list[Any]:
    """A label that is a string stands for its position."""
    labels = np.array(classlabels_ints or range(len(classlabels_strings)))
    transforms: dict[str, Rule] = {
        "NONE": shapes.identity,
        "LOGISTIC": smooth.RULES["Sigmoid"],
        "SOFTMAX": normalisation.softmax,
    }
    if post_transform not in transforms or len(labels) != len(intercepts):
        raise node.refusal(
            f"only a score for each class, with {', '.join(transforms)} after it, is supported"
        )
    scores = node.lift(linear_regressor(node, x, coefficients, intercepts, len(labels)))
    best = affine.settle(steps.position_of_largest(scores, scores.positions(), False, False)).reshape((-1, 1))
    label = matmul(node, steps.is_zero(steps.plus(best, -np.arange(len(labels))), True), labels)
    return [label, transforms[post_transform](node, scores)]


def normalizer(node: Node, x: Value, /, norm: str = "MAX") -> Value:
    if norm not in ("L1", "L2"):
        raise node.refusal(f"the norm {norm!r} is not supported")
    return normalisation.lp_normalization(node, x, -1, int(norm[1]))


def imputer(
    node: Node,
    x: Value,
    /,
    imputed_value_floats: Sequence[float] = (),
    imputed_value_int64s: Sequence[int] = (),
    replaced_value_float: float = 0.0,
    replaced_value_int64: int = 0,
) -> Value:
    """A real number is never NaN, which is what is usually replaced."""
    missing = np.array(replaced_value_float if imputed_value_floats else replaced_value_int64, float)
    imputed = np.array(imputed_value_floats or imputed_value_int64s, float)
    if not isinstance(x, Affine):
        return np.where(x == missing, imputed, x).astype(x.dtype)
    if not math.isfinite(missing):
        return x
    found = affine.settle(steps.is_zero(steps.plus(x, -missing), node.whole[0] and missing % 1 == 0))
    return affine.add(x, affine.subtract(affine.scale(found, imputed), affine.scale(found, missing)))


def one_hot_encoder(node: Node, x: Value, /, cats_int64s: Sequence[int], zeros: int = 1) -> Value:
    """Without `zeros`, an unknown category fails to run, so no counterexample can have one."""
    if not isinstance(x, Affine):
        return (x.astype(np.int64)[..., None] == cats_int64s).astype(np.float32)
    whole = node.lift(logic.cast(node, x, 7)).reshape((*x.shape, 1))
    return steps.is_zero(steps.plus(whole, -np.array(cats_int64s, float)), True)


def array_feature_extractor(node: Node, x: Value, indices: Value, /) -> Value:
    chosen = node.fixed(indices, "the indices").reshape(-1)
    return shapes.gather(node, x.reshape((1, -1)) if x.ndim == 1 else x, chosen, -1)


def zip_map(
    node: Node, x: Value, /, classlabels_int64s: Any = None, classlabels_strings: Any = None
) -> Value:
    labels = classlabels_int64s or classlabels_strings
    if labels != sorted(set(labels)):  # a map has the order of its keys, and we number the columns
        raise node.refusal("the class labels are not in ascending order; export with `zipmap=False`")
    return x


RULES: dict[str, Rule] = {
    "ai.onnx.ml.ArrayFeatureExtractor": array_feature_extractor,
    "ai.onnx.ml.Imputer": imputer,
    "ai.onnx.ml.LinearClassifier": linear_classifier,
    "ai.onnx.ml.LinearRegressor": linear_regressor,
    "ai.onnx.ml.Normalizer": normalizer,
    "ai.onnx.ml.OneHotEncoder": one_hot_encoder,
    "ai.onnx.ml.Scaler": scaler,
    "ai.onnx.ml.ZipMap": zip_map,
}
