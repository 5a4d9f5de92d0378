"""Rules for softmax, attention, and normalisation by a tensor's own statistics."""

from __future__ import annotations

import math

import numpy as np

from ...base.arrays import Indices
from .. import affine, products
from ..affine import Affine
from .arithmetic import add, div, groups_along, length, matmul, mul, sum_of_sizes
from .node import MASKED, Node, Rule, Value
from .shapes import transpose
from .smooth import tanh

_EPSILON = float(np.float32(1e-5))


def softmax_groups(node: Node, x: Affine, axis: int | None = None) -> Indices:
    """(groups, length): the flat positions that are normalised together."""
    along = node.axis((-1 if node.opset >= 13 else 1) if axis is None else axis, x.ndim)
    return groups_along(node, x, [along] if node.opset >= 13 else range(along, x.ndim), 0)[0]


def _softmax(logarithm: bool) -> Rule:
    def rule(node: Node, x: Value, /, axis: int | None = None) -> Value:
        groups = softmax_groups(node, node.lift(x), axis)
        if isinstance(x, Affine):
            if (node.net.sketch.of_neurons(x.neurons)[0][groups].max(axis=1) < -1e20).any():
                raise node.refusal("a mask hides all the scores of a row")
            return products.softmax(x, groups, logarithm)
        result, scores = np.empty(x.size), x.ravel()[groups].astype(float)
        result[groups] = scores - np.logaddexp.reduce(scores, axis=1, keepdims=True)
        return (result if logarithm else np.exp(result)).reshape(x.shape).astype(x.dtype)

    return rule


def _normalised(node: Node, x: Value, width: int, epsilon: float, centred: bool = True) -> Value:
    """Each run of `width` elements."""
    if isinstance(x, Affine):
        return products.normalised(x, x.positions().reshape(-1, width), epsilon, centred)
    rows = x.reshape(-1, width).astype(float)
    rows -= centred * rows.mean(axis=1, keepdims=True)
    return (rows / np.sqrt((rows**2).mean(axis=1, keepdims=True) + epsilon)).reshape(x.shape).astype(x.dtype)


def layer_normalization(
    node: Node,
    x: Value,
    gain: Value,
    offset: Value | None = None,
    /,
    axis: int = -1,
    epsilon: float = _EPSILON,
    stash_type: int = 1,
) -> Value:
    scaled = mul(node, _normalised(node, x, math.prod(x.shape[node.axis(axis, x.ndim) :]), epsilon), gain)
    return scaled if offset is None else add(node, scaled, offset)


def rms_normalization(
    node: Node, x: Value, gain: Value, /, axis: int = -1, epsilon: float = _EPSILON, stash_type: int = 1
) -> Value:
    return mul(
        node, _normalised(node, x, math.prod(x.shape[node.axis(axis, x.ndim) :]), epsilon, False), gain
    )


def group_normalization(
    node: Node,
    x: Value,
    gain: Value,
    offset: Value,
    /,
    num_groups: int,
    epsilon: float = _EPSILON,
    stash_type: int = 1,
) -> Value:
    """Before opset 21 there was a gain for each group, and not for each channel."""
    if x.shape[1] % num_groups:
        raise node.refusal(f"{x.shape[1]} channels make no {num_groups} groups")
    rows = _normalised(node, x, math.prod(x.shape[1:]) // num_groups, epsilon).reshape(
        (x.shape[0], gain.size, -1)
    )
    return add(node, mul(node, rows, gain.reshape((-1, 1))), offset.reshape((-1, 1))).reshape(x.shape)


def instance_normalization(
    node: Node, x: Value, gain: Value, offset: Value, /, epsilon: float = _EPSILON
) -> Value:
    return group_normalization(node, x, gain, offset, x.shape[1], epsilon)


def lp_normalization(node: Node, x: Value, /, axis: int = -1, p: int = 2) -> Value:
    if p not in (1, 2):
        raise node.refusal(f"p is {p}, and only 1 and 2 are supported")
    lifted = affine.settle(node.lift(x))
    groups, shape = groups_along(node, lifted, [axis], 1)
    norms = length(lifted, groups) if p == 2 else sum_of_sizes(lifted, groups)
    return div(node, lifted, norms.reshape(shape))


def attention(
    node: Node,
    queries: Value,
    keys: Value,
    values: Value,
    mask: Value | None = None,
    /,
    *cache: Value | None,
    is_causal: int = 0,
    kv_num_heads: int = 0,
    q_num_heads: int = 0,
    qk_matmul_output_mode: int = 0,  # concerns an output that is refused if anything reads it
    scale: float | None = None,
    softcap: float = 0.0,
    softmax_precision: int = 1,
) -> Value:
    if any(part is not None for part in cache):
        raise node.refusal("a cache of keys and values is not supported")
    q, k, v = (
        x if x.ndim == 4 else transpose(node, x.reshape((*x.shape[:2], heads, -1)), (0, 2, 1, 3))
        for x, heads in ((queries, q_num_heads), (keys, kv_num_heads), (values, kv_num_heads))
    )
    k, v = (node.moved(x, lambda array: array.repeat(q.shape[1] // array.shape[1], axis=1)) for x in (k, v))
    product = matmul(node, q, transpose(node, k, (0, 1, 3, 2)))
    scores: Value = affine.scale(product, q.shape[-1] ** -0.5 if scale is None else scale, roundings=2)
    if softcap:
        scores = mul(node, tanh(node, div(node, scores, np.array(softcap))), np.array(softcap))
    allowed = np.tri(scores.shape[-2], scores.shape[-1]) >= is_causal
    if mask is not None and mask.shape[-1] != scores.shape[-1]:
        raise node.refusal("a mask that is shorter than the keys is not supported")
    if mask is not None and (given := node.fixed(mask, "the mask")).dtype == bool:
        allowed = allowed & given
    elif mask is not None:
        scores, allowed = add(node, scores, given), allowed & (given > MASKED)
    if not allowed.any(axis=-1).all():
        raise node.refusal("the mask leaves a query with no key")
    masked = node.lift(add(node, scores, np.where(allowed, 0.0, MASKED)))
    result = matmul(node, products.softmax(masked, masked.positions().reshape(-1, masked.shape[-1])), v)
    if queries.ndim == 4:
        return result
    return transpose(node, result, (0, 2, 1, 3)).reshape((*queries.shape[:2], -1))


softmax = _softmax(False)

RULES: dict[str, Rule] = {
    "Attention": attention,
    "GroupNormalization": group_normalization,
    "InstanceNormalization": instance_normalization,
    "LayerNormalization": layer_normalization,
    "LogSoftmax": _softmax(True),
    "LpNormalization": lp_normalization,
    "RMSNormalization": rms_normalization,
    "Softmax": softmax,
}
