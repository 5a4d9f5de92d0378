"""An L1 or L2 ball on the inputs, and the least of a linear function on its meet with a box.

With y = weights * (x - centre), take any vector k and let m = weights * k. By Hölder's inequality,

    lam . x = (lam - m) . x + m . centre + k . y >= (the first term's least on the box) + m . centre - r |k|

where |k| is the dual norm. With k = 0 that is the box's bound, and with m = lam the ball's. The best k comes
from one Lagrange multiplier on the ball, and like all multipliers it need not be trusted. kernel/ball.h does
the same for the kernel's loops.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Floats, Indices, pack, unpack
from ..base.records import record
from ..networks.network import Network, layers_from_plain, layers_to_plain

STEPS, GAP = 30, 1e-10  # of the search for the multiplier; and the share of the gain that it may leave
TINY_NORM = 2.0**-500  # more than underflow can take from a norm


@record
class Ball:
    """The inputs at which the norm of weights * (x - centre) is at most a radius."""

    norm: int
    centre: Floats  # (inputs,)
    weights: Floats  # (inputs,), zero for those that it leaves free
    outer: float  # the radius that a proof must cover; negative if there is no point
    inner: float  # a point whose `distance` is at most this lies in the exact ball
    checked: bool  # a check of every disjunct says the same

    @staticmethod
    def around(norm: int, centre: Floats, weights: Floats, checked: bool) -> Ball:
        """Of radius 1, from numbers that are within a few last places of the exact ones."""
        unit = Ball(norm, centre, weights, 1.0, 1.0, checked)
        doubt = 2.0**-51 * float(np.abs(centre) @ weights)
        outer, inner = (1 + doubt) * (1 + unit.rounding), max(1 - doubt, 0.0) * (1 - 2 * unit.rounding)
        return replace(unit, outer=outer, inner=inner)

    @property
    def rounding(self) -> float:
        """The most, relative to the sizes of its terms, by which a sum over the inputs can err, and more."""
        return (len(self.centre) + 32) * 2.0**-51

    @property
    def axes(self) -> Floats:
        """The inverse of each weight that is not zero."""
        return np.divide(1, self.weights, out=np.zeros(len(self.weights)), where=self.weights > 0)

    def distance(self, points: Floats) -> Floats:
        return np.asarray(np.linalg.norm(self.weights * (points - self.centre), self.norm, axis=-1))

    def misses(self, lower: Floats, upper: Floats) -> bool:
        return bool(self.distance(np.clip(self.centre, lower, upper)) * (1 - self.rounding) > self.outer)

    def among(self, kept: Indices, lower: Floats, upper: Floats) -> Ball:
        """On some inputs, with the radius that is left when the others are as near as their bounds allow."""
        nearest = np.clip(self.centre, lower, upper)
        nearest[kept] = self.centre[kept]
        spent, power = float(self.distance(nearest)), self.norm
        outer, inner = self.outer, self.inner
        if spent:
            outer = (outer**power * (1 + self.rounding) - spent**power * (1 - 4 * self.rounding)) * (
                outer >= 0
            )
            outer = outer ** (1 / power) * (1 + self.rounding) if outer > 0 else -1.0
            inner = max(inner**power - spent**power, 0.0) ** (1 / power)
        return Ball(self.norm, self.centre[kept], self.weights[kept], outer, inner, self.checked)

    def pulled(self, points: Floats, lower: Floats, upper: Floats, radius: float | Floats) -> Floats:
        """Points of the box, moved towards the one that is nearest to the centre until they are this near."""
        anchor = np.clip(self.centre, lower, upper)
        near, far = self.distance(anchor), self.distance(points)
        share = np.clip((radius - near) / np.maximum(far - near, 1e-300), 0, 1)[..., None]
        return np.where((share < 1) & (self.weights > 0), anchor + share * (points - anchor), points)

    def least(self, lam: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """A certain lower bound on lam . x in the box and the ball, and a point that about reaches it.

        `lam` and the points are (objectives, inputs).
        """
        with np.errstate(all="ignore"):
            slopes, low, high = lam * self.axes, *(self.weights * (x - self.centre) for x in (lower, upper))
            price, mean = self._search(slopes, low, high)
            offsets = self._offsets(slopes, low, high, price)
            if self.norm == 2:
                k = -2 * price * offsets
            else:
                k = np.where(offsets != 0, -price * np.sign(offsets), np.clip(slopes, -price, price))
            m, sizes = k * self.weights, np.maximum(-lower, upper)
            dual = np.abs(k).max(axis=1, initial=0.0) if self.norm == 1 else np.linalg.norm(k, axis=1)
            reach = max(self.outer, 0.0) * (dual + TINY_NORM)
            bound = ((lam - m) * np.where(lam > m, lower, upper)).sum(axis=1) + m @ self.centre - reach
            bound -= self.rounding * (np.abs(lam) @ sizes + np.abs(m) @ (sizes + np.abs(self.centre)) + reach)
            corner = np.where(lam > 0, lower, upper)
            point = np.where(self.weights > 0, self.centre + mean * self.axes, corner)
            return np.fmax(np.where(np.isfinite(bound), bound, np.nan), (lam * corner).sum(axis=1)), point

    def _offsets(self, slopes: Floats, low: Floats, high: Floats, price: Floats) -> Floats:
        """The y between `low` and `high` at which slopes * y + price * |y| ** norm is least."""
        if self.norm == 2:
            return np.clip(slopes * (-0.5 / (price + 1e-150)), low, high)
        return np.where(slopes > price, low, np.where(slopes < -price, high, np.clip(0, low, high)))

    def _search(self, slopes: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The best price, (objectives, 1), and the best y.

        Each price gives a y, and so a tangent of the concave dual function. One y lies outside the ball and
        one inside, and the next price is where their tangents meet.
        """
        room = max(self.outer, 0.0) ** self.norm
        price: Floats = np.zeros((len(slopes), 1))

        def tangent(offsets: Floats) -> tuple[Floats, Floats]:
            used = (np.abs(offsets) ** self.norm).sum(axis=1, keepdims=True)
            return (slopes * offsets).sum(axis=1, keepdims=True), used - room

        far = self._offsets(slopes, low, high, price)
        near: Floats = np.clip(0 * slopes, low, high)
        best, start = tangent(far)[0], tangent(near)[0]
        for _ in range(2 * STEPS):
            (far_cost, over), (near_cost, under) = tangent(far), tangent(near)
            share = np.where(over > 0, np.clip(np.nan_to_num(under / (under - over)), 0, 1), 1.0)
            cost: Floats = near_cost + share * (far_cost - near_cost)
            if not (open_ := (over > 0) & (under < 0) & (cost - best > GAP * (start - cost))).any():
                break
            tried = np.where(open_, (near_cost - far_cost) / (over - under), price)
            cost, excess = tangent(offsets := self._offsets(slopes, low, high, tried))
            price, best = (
                np.where(cost + tried * excess > best, tried, price),
                np.fmax(cost + tried * excess, best),
            )
            far, near = (
                np.where(open_ & (excess > 0), offsets, far),
                np.where(open_ & (excess <= 0), offsets, near),
            )
        return price, near + share * (far - near)


@record
class Confined(Network):
    """A network of which only the runs on inputs in a ball count. Any bound may rest on that."""

    ball: Ball

    def encode(self) -> bytes:
        return pack([self.inputs, layers_to_plain(self.layers), vars(self.ball)])

    @staticmethod
    def decode(blob: bytes) -> Network:
        """Also one that is not confined."""
        inputs, layers, *ball = unpack(blob)
        return confined(Network(inputs, layers_from_plain(layers)), Ball(**ball[0]) if ball else None)


def confined(network: Network, ball: Ball | None) -> Network:
    return network if ball is None else Confined(network.inputs, network.layers, ball)


def ball_of(network: Network) -> Ball | None:
    return network.ball if isinstance(network, Confined) else None
