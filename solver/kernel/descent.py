"""Signed gradient descent on the inputs, within their box, on the largest of some checks.

Momentum averages the gradients of checks that take turns at being the largest. In a ball, a step goes the
way that leads from its centre to its steepest point, and is then drawn back in.
"""

from __future__ import annotations

import ctypes

import numpy as np

from ..base.arrays import Floats, Mask
from ..search.ball import ball_of
from . import native
from .dual import MOMENTUM, Ascent
from .plan import Plan

_Descent = native.structure("i:count i:steps d:rate d:decay d:enough p:members p:point p:excess")
HEAVY = 1e7  # weights, above which NumPy takes one start faster than the kernel takes its lanes


def descend(
    plan: Plan, starts: Floats, members: Mask, pace: Ascent, enough: float = -np.inf
) -> tuple[Floats, Floats]:
    """The best point seen from each start, and its largest check, in float32.

    `starts` is (count, inputs), `members` is (count, checks), and a step is `rate` times the box's width.
    The descent may end once a start is below `enough`.
    """
    if (kernel := plan.kernel) is None or (len(starts) == 1 and plan.network.weights > HEAVY):
        with np.errstate(all="ignore"):
            return _reference(plan, starts, members, pace, enough)
    points, excess = np.array(starts, np.float32, order="C"), np.empty(len(starts), np.float32)
    descent = _Descent(
        count=len(starts),
        **vars(pace),
        enough=enough,
        members=np.ascontiguousarray(members),
        point=points,
        excess=excess,
    )
    kernel.descend(plan.pointer(), ctypes.byref(descent))
    return points, excess


def _reference(
    plan: Plan, starts: Floats, members: Mask, pace: Ascent, enough: float
) -> tuple[Floats, Floats]:
    network, lanes = plan.network, np.arange(len(starts))
    lower, upper = plan.lower[: network.inputs], plan.upper[: network.inputs]
    if ball := ball_of(network):
        starts = ball.pulled(starts, lower, upper, ball.outer)
    x, best, least = starts, starts, np.full(len(starts), np.inf)
    momentum = np.zeros_like(starts)
    for step in range(pace.steps + 1):
        values, derivatives, gradient = np.zeros((3, network.size, len(starts)))
        values[: network.inputs] = x.T
        for layer in network.layers:
            z = layer.multiply(values) + layer.bias[:, None]
            values[layer.span] = layer.activate(z)
            derivatives[layer.span] = layer.activation.derivative(z, layer.parameter[:, None])
        checks = np.where(members, values[-plan.checks :].T, -np.inf)
        excess = np.fmin(checks.max(axis=1), np.inf)
        best, least = np.where((excess < least)[:, None], x, best), np.fmin(excess, least)
        if step == pace.steps or least.min(initial=np.inf) < enough:
            break
        gradient[network.size - plan.checks + checks.argmax(axis=1), lanes] = 1
        for layer in reversed(network.layers):
            gradient[layer.span] *= derivatives[layer.span]
            layer.pull(gradient, gradient)
        rate = pace.rate * pace.decay**step
        momentum = MOMENTUM * momentum + np.nan_to_num(gradient[: network.inputs].T, posinf=0, neginf=0)
        if ball:
            way = ball.least(momentum, lower, upper)[1] - ball.pulled(
                lower / 2 + upper / 2, lower, upper, 0.0
            )
            x = ball.pulled(
                np.clip(x + 4 * rate * way * (momentum != 0), lower, upper), lower, upper, ball.outer
            )
        else:
            x = np.clip(x - rate * (upper - lower) * np.sign(momentum), lower, upper)
    return best, least
