"""Judge candidate points: is one a witness that should survive a replay, or at least the end of any proof?

A point that meets the checks to within the certificate's own margin *touches* the property. For an equality
that is all that can be asked of a witness, and since no proof can exist beside it, a tolerance never
pre-empts one.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats, Indices, Mask
from ..base.floats import INTEGER, rounded
from ..networks.network import Network
from .certificate import equation_errors
from .outcome import Finding
from .region import Region

NEWTON_STEPS = 8
INSIDE = 1e-2  # of a ball's radius: how far within it those steps start again, if one has left it
BESIDE_A_POLE = 1e-4  # such a margin shows that a point lies there, and says nothing of the property
ROOMS = [*4.0 ** np.arange(-22, 1), 1.0]  # of a ball's radius: what to leave for rounding, until it is enough
GUESS_WORK = 1e9  # weights times points


def finding_among(network: Network, region: Region, candidates: Floats) -> Finding | None:
    """The witness with most room, or else a point that touches the property, if there is either.

    `network` includes the region's layers, and `candidates` is (points, inputs).
    """
    candidates = np.clip(np.nan_to_num(candidates), region.lower, region.upper)
    if region.ball:
        candidates = region.ball.pulled(candidates, region.lower, region.upper, region.ball.outer)
    points, inside = typed(region, candidates)
    checks = np.nan_to_num(network.evaluate(points)[:, region.checks], nan=np.inf)
    excess = _by_disjunct(region, checks - np.minimum(region.allowance, 0)).min(axis=0)
    if (excess := np.where(inside, excess, np.inf)).min() <= 0:
        return Finding("sat", points[excess.argmin()])
    near = _by_disjunct(region, checks - np.maximum(region.allowance, 0))
    disjunct, nearest = np.unravel_index(near.argmin(), near.shape)
    point = np.where(region.input_types >= INTEGER, points[nearest], candidates[nearest])
    return _touching(network, region, point, np.array(region.disjuncts[disjunct]))


def typed(region: Region, points: Floats) -> tuple[Floats, Mask]:
    """Nearby numbers of the inputs' types, in the box; and which of these points surely lie in any ball."""
    limits, ball = (region.witness_lower, region.witness_upper), region.ball
    points = np.clip(points, *limits)
    result, inside = rounded(points, region.input_types), np.ones(len(points), bool)
    for room in ROOMS if ball else ():
        assert ball is not None
        if (inside := ball.distance(result) <= ball.inner).all():
            break
        nearer = ball.pulled(points[~inside], *limits, ball.inner * (1 - room))
        result[~inside] = rounded(nearer, region.input_types)
    return np.clip(result, region.lower, region.upper), inside  # a range may hold no number of its type


def guess(network: Network, region: Region) -> Finding | None:
    """Try the centre, some corners and some random points, which needs no bound at all."""
    random, count = (
        np.random.default_rng(0),
        int(np.clip(GUESS_WORK / (1 + network.weights + 100 * network.size), 2, 512)),
    )
    places = random.uniform(-1, 1, (count, network.inputs))
    places[0], places[1::2] = 0, np.sign(places[1::2])
    with np.errstate(all="ignore"):
        low, high = region.lower / 2, region.upper / 2
        return finding_among(network, region, low + high + places * (high - low))


def _by_disjunct(region: Region, excess: Floats) -> Floats:
    """(disjuncts, points), from (points, checks)."""
    return np.array([excess[:, checks].max(axis=1) for checks in region.disjuncts])


def _touching(network: Network, region: Region, point: Floats, disjunct: Indices) -> Finding | None:
    """With equalities, Newton's method first brings the point onto them."""
    checks, equal = region.checks[disjunct], region.allowance[disjunct] > 0
    width = (region.upper - region.lower) * (region.input_types < INTEGER)
    for _ in range(NEWTON_STEPS * (1 + 3 * bool(region.ball)) if equal.any() else 1):
        if region.ball and equal.any() and not _survives_rounding(region, point):
            radius = region.ball.inner * (1 - INSIDE)
            point = region.ball.pulled(point, region.lower, region.upper, radius)
        z = network.pre_activations(point[None])[0]
        tight = equal | (z[checks] > 0) | (z[checks] == z[checks].max())
        excess, gradients = z[checks[tight]], _gradients(network, z, checks[tight])
        if not (np.isfinite(excess).all() and np.isfinite(gradients).all()):
            return None
        margin = equation_errors(network, z, z) @ np.abs(gradients) / 4
        if (
            any(layer.node for layer in network.layers)
            and (margin > BESIDE_A_POLE * (1 + np.abs(excess))).any()
        ):
            return None
        if (excess <= margin).all():
            touches = (excess >= -margin).any()  # or else it has room, which rounding to its type takes away
            return Finding("sat", point) if equal.any() else Finding("unknown", point) if touches else None
        wanted = np.where(equal[tight], -excess, -2 * excess)  # an inequality is overshot, to leave it room
        slopes = gradients[: network.inputs].T * width
        if not (np.isfinite(slopes).all() and np.isfinite(wanted).all()):
            return None
        step = np.linalg.lstsq(slopes, wanted, rcond=None)[0]
        blocked = np.where(step > 0, point >= region.upper, point <= region.lower)
        step = np.linalg.lstsq(slopes * ~blocked, wanted, rcond=None)[0]
        point = np.clip(point + step * width, region.lower, region.upper)
    return None


def _survives_rounding(region: Region, point: Floats) -> bool:
    ball, near = (
        region.ball,
        rounded(np.clip(point, region.witness_lower, region.witness_upper), region.input_types),
    )
    return ball is None or bool(ball.distance(np.array([point, near])).max() <= ball.inner)


def _gradients(network: Network, z: Floats, checks: Indices) -> Floats:
    """(size, checks): the derivative of each check by each pre-activation."""
    gradients = np.zeros((network.size, len(checks)))
    gradients[checks, np.arange(len(checks))] = 1.0
    for layer in reversed(network.layers):
        slopes = layer.activation.derivative(z[layer.span], layer.parameter) * (not layer.activation.jumps)
        gradients[layer.span] *= slopes[:, None]
        layer.pull(gradients, gradients)
    return gradients
