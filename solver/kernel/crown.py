"""Backward linear bounds (CROWN; Zhang et al., 2018): one pass in float64, from the plan's own bounds.

It is the certificate with each multiplier chosen by a fixed rule. Without relaxing anything, the same pass
writes a neuron in terms of the inputs and the unstable neurons before it.
"""

from __future__ import annotations

import ctypes

import numpy as np

from ..base.arrays import Floats, Indices
from ..search.certificate import UNDERFLOW, least_on_inputs
from . import native
from .plan import Plan

CHUNK = 256  # objectives that NumPy works on at once

_Crown = native.structure("i:count i:width p:target p:less p:sign p:column p:rows p:result")


def lower_bounds(plan: Plan, target: Indices, sign: Floats, less: Indices | None = None) -> Floats:
    """Of sign * z[target], or of sign * (z[target] - z[less]). No target is an input."""
    return _passes(plan, target, sign, less, None)


def expressed(plan: Plan, target: Indices, sign: Floats, unstable: Indices) -> tuple[Floats, Floats]:
    """sign * z[target] as rows over (1, inputs, values of the `unstable` neurons), and their errors."""
    head = 1 + plan.network.inputs
    column, rows = np.zeros(plan.network.size, np.int32), np.zeros((len(target), head + len(unstable)))
    column[unstable] = head + np.arange(len(unstable))
    return rows, _passes(plan, target, sign, None, (column, rows))


def _passes(
    plan: Plan, target: Indices, sign: Floats, less: Indices | None, table: tuple[Indices, Floats] | None
) -> Floats:
    target = target.astype(np.int64)
    less = np.full(len(target), -1) if less is None else less.astype(np.int64)
    result = np.empty(len(target))
    if (kernel := plan.kernel) is not None:
        more = {"column": table[0], "rows": table[1], "width": table[1].shape[1]} if table else {}
        job = _Crown(
            count=len(target), target=target, less=less, sign=sign.astype(float), result=result, **more
        )
        kernel.crown(plan.pointer(), ctypes.byref(job))
        return result
    for first in range(0, len(target), CHUNK):
        at = slice(first, first + CHUNK)
        with np.errstate(all="ignore"):
            result[at] = _reference(plan, target[at], sign[at], less[at], table and (table[0], table[1][at]))
    return result


def _reference(
    plan: Plan, target: Indices, sign: Floats, less: Indices, table: tuple[Indices, Floats] | None
) -> Floats:
    network, twins = plan.network, None if table else plan.twins
    neurons = np.arange(network.size)[:, None]
    layers = [layer for layer in network.layers if layer.start <= target.max()]
    known = neurons[:, 0] < layers[-1].stop  # later bounds may be infinite
    lower, upper, error = (np.where(known, x, 0.0) for x in (plan.lower, plan.upper, plan.error))
    unstable, lines = network.activations.unstable(lower, upper), network.activations.lines(lower, upper)
    if table:
        lines[unstable] = 0.0
    paired = twins and twins.paired(network.activations[:, None], lower[:, None], upper[:, None])
    lam, mu = np.zeros((2, network.size, len(target)))
    total, margin = np.zeros(len(target)), np.full(len(target), UNDERFLOW)
    for layer in reversed(layers):
        at = layer.span
        if twins:
            total += twins.lend(at, np.asarray(paired), lam, mu)
        slope, offset = np.where(lam[at] > 0, lines[at, :2].T[..., None], lines[at, 2:].T[..., None])
        parts = mu[at], lam[at] * slope, sign * (neurons[at] == target), -sign * (neurons[at] == less)
        margin += error[at] @ sum(map(np.abs, parts))
        mu[at] = sum(parts)
        total += (lam[at] * offset).sum(axis=0) + layer.bias @ mu[at]
        layer.pull(mu, lam)
    inputs = lam[: network.inputs]
    if table:
        column, rows = table
        rows[:, : 1 + network.inputs] = np.c_[total, inputs.T]
        rows[:, column[unstable]] = lam[unstable].T
        return margin
    total += least_on_inputs(network, lam, lower, upper)[0]
    return np.where(np.isfinite(total - margin), total - margin, -np.inf)
