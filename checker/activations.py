"""What is known of one neuron on an interval. `alpha` is a ReLU's slope below zero, and u is 2^-53.

Results for a ReLU are within 3 roundings of |lam f(z)| + |mu z|, which the caller's margin covers. Those for
a curve also allow for the error of its evaluation. A linear row is a ReLU whose alpha is 1.
"""

from typing import Any

import numpy as np

from .network import Array

SCALES = {"sigmoid": 1.0, "tanh": 2.0}  # f(z) = s sigmoid(s z) - s + 1
U = 2.0**-53
ERROR = 32 * U  # of a curve's value
TINY = 1e-250  # far above all that underflow can add up to, even after a factor of u


def exp(x: Array) -> Array:
    """e^x for -700 <= x <= 0, within (2|x| + 8) u of its size, from + * / and a change of exponent.

    The rest r = x - n log 2 is off by at most (2|x| + 1) u, and |r| < 0.35, so the series' remainder is below
    u / 100. A step of Horner's rule adds 2.5 u to 0.35 times the error so far: under 4 u, on a sum above 0.7.
    """
    n = np.rint(x * 1.4426950408889634)
    rest, total = x - n * 0.6931471805599453, np.ones_like(x)
    for k in range(14, 0, -1):
        total = 1 + total * rest / k
    return np.ldexp(total, n.astype(np.int32))


def curve(kind: str, z: Array) -> tuple[Array, Array]:
    """f(z) within ERROR, and f'(z) within TINY plus (4|z| + 32) u of its size."""
    s = SCALES[kind]
    e = exp(np.maximum(-s * abs(z), -700))
    return s * np.where(z < 0, e, 1) / (1 + e) - (s - 1), s * s * e / ((1 + e) * (1 + e))


def image(kind: str, alpha: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    if kind in SCALES:
        return curve(kind, lower)[0] - 2 * ERROR, curve(kind, upper)[0] + 2 * ERROR
    a, b, c = (np.where(z < 0, alpha * z, z) for z in (lower, upper, np.clip(0, lower, upper)))
    return np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)


def least(kind: str, alpha: Array, lam: Any, mu: Array, lower: Array, upper: Array) -> Array:
    """The least value of g(z) = lam f(z) - mu z on the interval.

    For a curve, g is convex on one side of zero, where it lies above its tangent at any point. The point is
    only a guess at the lowest, so `log` and `sqrt` are not trusted. On the other side, g is least at an end.
    """
    if kind not in SCALES:
        above, below = lam - mu, lam * alpha - mu
        a, b = (above * np.maximum(z, 0) + below * np.minimum(z, 0) for z in (lower, upper))
        return np.where((lower < 0) & (upper > 0), np.minimum(np.minimum(a, b), 0), np.minimum(a, b))
    s, left, zero = SCALES[kind], ~np.signbit(lam), np.clip(0, lower, upper)
    start, stop, far = np.where(left, lower, zero), np.where(left, zero, upper), np.where(left, upper, lower)
    ratio = np.fmin(np.fmax(mu / (lam * s * s), 0), 0.25)
    share = 2 * ratio / (1 + np.sqrt(1 - 4 * ratio))
    z = np.clip(np.log(share / (1 - share)) / np.where(left, s, -s), start, stop)
    value, slope = curve(kind, z)
    tilt, doubt = lam * slope - mu, abs(lam) * (slope * (4 * abs(z) + 40) * U + TINY) + abs(mu) * 4 * U
    drop = np.maximum(np.maximum((doubt + tilt) * (z - start), (doubt - tilt) * (stop - z)), 0)
    ends = lam * value - mu * z - drop * (1 + 2.0**-20), lam * curve(kind, far)[0] - mu * far
    return np.where(np.isfinite(ends[0] + ends[1]), np.minimum(*ends) - 2 * ERROR * abs(lam), -np.inf)


def default_line(kind: str, alpha: Array, sign: int, lower: Array, upper: Array) -> tuple[Array, Array]:
    """An unstable neuron's default k for a lam of this sign, and c such that lam (f(z) - k z) >= lam c."""
    if kind in SCALES:
        middle = lower / 2 + upper / 2
        tangent = curve(kind, middle)[1]
        chord = (curve(kind, upper)[0] - curve(kind, lower)[0]) / (upper - lower)
        chord = np.where(upper > lower, np.clip(chord, 0, 1), tangent)
        a, b = (least(kind, alpha, sign, sign * k, lower, upper) for k in (chord, tangent))
        better = sign * chord * middle + a >= sign * tangent * middle + b
        return np.where(better, chord, tangent), sign * np.where(better, a, b)
    chord = (upper - alpha * lower) / (upper - lower)
    k = np.where(sign * (1 - alpha) >= 0, np.where(upper > -1.0001 * lower, 1, alpha), chord)
    return k, sign * least(kind, alpha, sign, sign * k, lower, upper)
