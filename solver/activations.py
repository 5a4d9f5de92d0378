"""The one bound rule of each activation: the least of `lam * activation(z) - mu * z` over an interval.

Every relaxation that we use comes from it, so any slope that a heuristic picks is sound. A bend is linear
on either side of zero, and a sigmoid has one stationary point that can be a minimum. So the least value
is at an end of the interval or at one point within.
"""

from __future__ import annotations

import numpy as np

from .arrays import Floats, Mask
from .network import sigmoid


def activate(z: Floats, slope: Floats, smooth: Mask) -> Floats:
    bent = np.where(z >= 0, z, z * slope)
    return np.where(smooth, sigmoid(z), bent) if smooth.any() else bent


def value_range(lower: Floats, upper: Floats, slope: Floats, smooth: Mask) -> tuple[Floats, Floats]:
    values = activate(np.stack([lower, upper, np.clip(0.0, lower, upper)]), slope, smooth)
    return values.min(axis=0), values.max(axis=0)


def value_size(lower: Floats, upper: Floats, slope: Floats, smooth: Mask) -> Floats:
    """A bound on |value|. It is 1 for a sigmoid, so that margins cover the absolute error of its rule."""
    return np.where(smooth, 1.0, np.maximum(np.maximum(upper, 0), np.minimum(lower, 0) * -np.abs(slope)))


def least(
    lam: Floats, mu: Floats, lower: Floats, upper: Floats, slope: Floats, smooth: Mask
) -> tuple[Floats, Floats]:
    """The least of lam * activation(z) - mu * z for z in [lower, upper], and the z that gives it."""
    within = np.where(smooth, _stationary_point(lam, mu), 0.0) if smooth.any() else np.zeros_like(lam)
    points = np.stack(np.broadcast_arrays(np.clip(within, lower, upper), lower, upper))
    values = lam * activate(points, slope, smooth) - mu * points
    return values.min(axis=0), np.take_along_axis(points, values.argmin(axis=0)[None], axis=0)[0]


def _stationary_point(lam: Floats, mu: Floats) -> Floats:
    """Where the sigmoid's derivative is mu / lam, on the side of zero where that makes a minimum."""
    with np.errstate(all="ignore"):
        derivative = mu / lam
        value = 2 * derivative / (1 + np.sqrt(1 - 4 * derivative))
        point = np.sign(lam) * np.log(value / (1 - value))
    return np.where((derivative > 0) & (derivative < 0.25), point, 0.0)
