"""What an entry of the table of activations says, and the ways to work most of that out from a few facts.

A proof needs one thing of an activation f: the least of `lam * f(z) - mu * z` on an interval. Every
relaxation that we use comes from that, so any slope that a heuristic picks is sound.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from ..base.arrays import Floats, Mask
from ..base.records import record

Pair: TypeAlias = tuple[Floats, Floats]
Function: TypeAlias = Callable[[Floats, Floats], Floats]  # (z, parameter)
Least: TypeAlias = Callable[[Floats, Floats, Floats, Floats, Floats], Pair]

ROOT_STEPS = 24
ROOT_ERROR = 2.0**-40  # of the size of `lam * f(z) - mu * z`: nearer than this, a minimum counts as found


@record
class Activation:
    """Each function works element by element, and its last argument is the neurons' parameter."""

    name: str
    value: Function
    derivative: Function  # `curve` rests bounds on it; where f jumps, it is a stand-in that guides the attack
    range: Callable[[Floats, Floats, Floats], Pair]  # (lower, upper, parameter); infinite if f is undefined
    least: Least  # (lam, mu, lower, upper, parameter): a bound below the least, and about where that is
    split: Callable[[Floats, Floats, Floats], Floats]  # (lower, upper, parameter): where to cut the interval
    # `range` and `least` may err by 32 last places of the largest |value|, or of this if it is larger.
    least_size: float = 0.0
    slopes: Callable[[Floats], Pair] = lambda parameter: (parameter - np.inf, parameter + np.inf)
    # About how far f strays from its chord, if a few samples would not tell.
    gap: Callable[[Floats, Floats, Floats], Floats] | None = None
    # A jump within an interval has the values of both sides, and one at an end only that of the inner side.
    jumps: bool = False
    not_negative: bool = False
    partial: bool = False  # it may have a pole, or an edge of its domain


def middle(lower: Floats, upper: Floats, _parameter: Floats) -> Floats:
    return (lower + upper) / 2


def least_of(lam: Floats, mu: Floats, points: Sequence[Floats], values: Sequence[Floats]) -> Pair:
    z, a = (np.stack(np.broadcast_arrays(lam, mu, *arrays)[2:]) for arrays in (points, values))
    return _lowest(lam * a - mu * z, z)


def least_among(value: Function, turn: Callable[..., Floats]) -> Least:
    """Where the least lies at an end, or at the one point `turn(lam, mu)`."""

    def least(lam: Floats, mu: Floats, lower: Floats, upper: Floats, parameter: Floats) -> Pair:
        points = [np.fmin(np.fmax(turn(lam, mu), lower), upper), lower, upper]
        return least_of(lam, mu, points, [value(z, parameter) for z in points])

    return least


def curve(
    name: str,
    value: Function,
    derivative: Function,
    bends: Sequence[float] = (),
    turn: Callable[[Floats], Any] | None = None,
    defined: Callable[[Floats, Floats, Floats], Mask] | None = None,
    **traits: Any,
) -> Activation:
    """A function that is convex or concave between its `bends`, and monotone on each side of its `turn`."""
    value, derivative = (np.errstate(all="ignore")(function) for function in (value, derivative))

    def range_(lower: Floats, upper: Floats, parameter: Floats) -> Pair:
        points = [lower, upper, *([np.clip(turn(parameter), lower, upper)] if turn else [])]
        values = np.array([value(z, parameter) for z in points])
        known = defined(lower, upper, parameter) if defined else True
        return np.where(known, values.min(axis=0), -np.inf), np.where(known, values.max(axis=0), np.inf)

    @np.errstate(all="ignore")
    def by_pieces(lam: Floats, mu: Floats, lower: Floats, upper: Floats, parameter: Floats) -> Pair:
        lam, mu, lower, upper, parameter = np.broadcast_arrays(lam, mu, lower, upper, parameter)
        points = [lower, *(np.clip(bend, lower, upper) for bend in bends), upper]
        found: list[Any] = [(lam * value(z, parameter) - mu * z, z) for z in points]
        found += [_within(value, derivative, lam, mu, *piece, parameter) for piece in pairwise(points)]
        return _lowest(*map(np.stack, zip(*found, strict=True)))

    least = np.errstate(all="ignore")(traits.pop("least", by_pieces))
    return Activation(name, value, derivative, range_, least, middle, partial=bool(defined), **traits)


def _lowest(values: Floats, points: Floats) -> Pair:
    return values.min(axis=0), np.take_along_axis(points, values.argmin(axis=0)[None], axis=0)[0]


def _within(
    value: Function, derivative: Function, lam: Floats, mu: Floats, a: Floats, b: Floats, parameter: Floats
) -> Pair:
    """A minimum within one piece, where the slope rises through zero; infinite if there is none.

    The function is then convex, and so lies above its tangent. That gives a bound however near the search has
    come. The search takes a secant step and a halving by turns.
    """
    bound, where = np.full(a.shape, np.inf), a.copy()
    falling = lam * derivative(np.nextafter(a, b), parameter) - mu
    rising = lam * derivative(np.nextafter(b, a), parameter) - mu
    own = (falling < 0) & (rising > 0)
    if not own.any():
        return bound, where
    lam, mu, a, b, parameter, falling, rising = np.array([lam, mu, a, b, parameter, falling, rising])[:, own]
    best: Any = np.full(len(a), -np.inf)
    for step in range(ROOT_STEPS):
        share = falling / (falling - rising)
        z: Any = a + (b - a) * (0.5 if step % 3 == 2 else np.where((share > 0) & (share < 1), share, 0.5))
        slope, term = lam * derivative(z, parameter) - mu, lam * value(z, parameter)
        left = slope < 0
        a, falling, b, rising = np.where(left, [z, slope, b, rising / 2], [a, falling / 2, z, slope])
        doubt = np.abs(slope) * (b - a)
        best = np.maximum(best, term - mu * z - doubt)
        if (doubt <= ROOT_ERROR * (np.abs(term) + np.abs(mu * z))).all():
            break
    bound[own], where[own] = best, z
    return bound, where
