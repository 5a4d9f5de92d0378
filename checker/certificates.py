"""Evaluates certificates on cells, with a margin for rounding that is known in advance.

Let nu be whatever floats are computed for mu + s e_t. On every run nu . (W a + b - z) = 0, and so, exactly,

    s z_t = sum_i (lam_i a_i - (nu - s e_t)_i z_i) + nu . b,    where lam = W.T nu.

Give row i the size S_i = (|W||a|)_i + |b_i| + |z_i|, over the cell, and let S = sum_i |mu_i| S_i + |s| S_t.
Written out, the right side is a sum of products nu_i W_ij a_j, nu_i b_i and mu_i z_i, whose sizes add up to
at most S. If none goes through more than n roundings, the sum is off by at most n u / (1 - n u) times S, in
whatever order it is added, where u = 2^-53. A product goes through at most

    ROUNDINGS in the weight or bias;
    one for each product in lam_j, of which there are as many as rows read row j;
        or, if input j is fixed to within 4 u, one for each product in W_i a, which is added to b_i;
    16 for mu = k lam, for adding s, for the neuron's own term, and for a box's centre and radius;
    one for each row of a layer, in that layer's sum, and then three for each layer, in the total.

`problem.rounding` is 1.01 n u. The spare hundredth covers 1 - n u and the rounding of S, since n < 2^30.
A product that underflows is off by at most 2^-1074, and is then multiplied by at most |nu_i|, |lam_j|, |a_j|
or |z_j|. The TINY added to each |a_j| and S_i covers the first two, and that added to S the others. Overflow
leaves S above 1e300, or an infinity or a NaN in the result, and then the certificate proves nothing.
"""

from typing import NamedTuple

import numpy as np

from .activations import SCALES, TINY, U, default_line, image, least
from .network import Array, Layer
from .problem import Problem
from .products import Part, backward, forward, summed


class Listing(NamedTuple):
    """The rows that any of some certificates list, and three arrays of shape (rows, certificates)."""

    rows: Array
    listed: Array
    slopes: Array
    shifts: Array


class Planes(NamedTuple):
    """For each certificate, s z_t >= constant + weights . x[inputs], also once that sum is rounded."""

    constants: Array
    inputs: Array
    weights: Array  # (inputs, certificates)


def proved(bounds: Array) -> Array:
    return np.where(np.isfinite(bounds), bounds, -np.inf)


def dots(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)


class Relaxation:
    """What certificates need to know of a batch of cells. It takes in their layers in order."""

    def __init__(self, problem: Problem, lower: Array, upper: Array) -> None:
        self.problem, self.lower, self.upper = problem, lower, upper  # (cells, rows)
        rows, inputs = lower.shape[1], problem.inputs
        self.starts = np.array([0, *(layer.start for layer in problem.layers), rows])
        self.values, self.sizes = np.zeros(rows + 1), np.zeros(rows)  # |a| and S_i, at most, in any cell
        self.slopes = np.ones(rows)  # of the rows that are straight, with one slope in all the cells
        self.bent = np.zeros(rows, bool)  # the others
        self.low, self.high = lower.min(axis=0), upper.max(axis=0)  # the hull of the cells
        self.lines: dict[Layer, tuple[Array, Array, Array]] = {}
        self.values[:inputs] = np.maximum(abs(self.low[:inputs]), abs(self.high[:inputs])) + TINY
        self.largest = self.values.max()
        fixed = np.flatnonzero(self.high[:inputs] - self.low[:inputs] <= 4 * U * abs(self.low[:inputs]))
        self.fixed, self.biases = np.zeros((rows + 1, 1)), np.zeros(rows)  # fixed inputs join the biases
        self.fixed[fixed, 0], self.slopes[fixed] = self.low[fixed], 0
        low, high = lower[:, :inputs], upper[:, :inputs]
        if (low == low[0]).all() and (high == high[0]).all():
            low, high = low[:1], high[:1]
        self.box = (low / 2 + high / 2).T.copy(), (high / 2 - low / 2).T.copy()

    def take_in(self, layer: Layer, narrowed: bool = False) -> None:
        span = layer.span
        if narrowed:
            self.low[span], self.high[span] = self.lower[:, span].min(axis=0), self.upper[:, span].max(axis=0)
        low, high = self.low[span], self.high[span]
        self.values[span] = np.maximum(*map(abs, image(layer.kind, layer.slope, low, high))) + TINY
        read = forward(layer, self.values[:, None], absolute=True)[:, 0]
        self.sizes[span] = read + abs(layer.bias) + np.maximum(abs(low), abs(high)) + TINY
        self.biases[span] = layer.bias + (forward(layer, self.fixed)[:, 0] if self.fixed.any() else 0)
        self.largest = np.max([self.sizes[span], self.values[span]], initial=self.largest)
        self.bent[span] = (low <= 0) & (high > 0) & (layer.slope != 1) | (layer.kind in SCALES)
        self.slopes[span] = np.where(self.bent[span] | (high > 0), 1, layer.slope)

    def unstable(self, layer: Layer) -> tuple[Array, Array]:
        """The cells and rows where the layer's neurons are unstable."""
        rows = layer.start + np.flatnonzero(self.bent[layer.span])
        crossing = (self.lower.take(rows, axis=1) < 0) & (self.upper.take(rows, axis=1) > 0)
        cells, which = np.divmod(np.flatnonzero(crossing | (layer.kind in SCALES)), len(rows))
        return cells, rows[which]

    def lines_of(self, layer: Layer) -> tuple[Array, Array, Array]:
        """The bent rows, and their default k and c for each sign of lam, of shape (cells, rows, 2)."""
        rows = layer.start + np.flatnonzero(self.bent[layer.span])
        slopes = np.where(self.upper.take(rows, axis=1) <= 0, layer.slope[rows - layer.start], 1)
        slopes, intercepts = np.stack([slopes, slopes], axis=-1), np.zeros((*slopes.shape, 2))
        cell, row = self.unstable(layer)
        alpha, low, high = layer.slope[row - layer.start], self.lower[cell, row], self.upper[cell, row]
        for side, sign in enumerate((1, -1)):
            at = cell, np.searchsorted(rows, row), side
            slopes[at], intercepts[at] = default_line(layer.kind, alpha, sign, low, high)
        return rows, slopes, intercepts

    def default(self, layer: Layer, rows: Array, lam: Array, cell: Array) -> Array:
        """Turns lam into mu in place, by the default rule, and gives the sum of the terms' least values."""
        if (self.slopes[rows] != 1).any():
            lam *= self.slopes[rows, None]
        bent = np.flatnonzero(self.bent[rows])
        own = lam[bent]
        if not own[:, :1].any() and not own.any():  # the first test is quick, and nearly always decides
            return np.zeros(len(cell))
        if layer not in self.lines:
            self.lines[layer] = self.lines_of(layer)
        every, slopes, intercepts = self.lines[layer]
        index = 2 * np.searchsorted(every, rows[bent])[:, None] + 2 * len(every) * cell
        index += own < 0
        lam[bent] = own * slopes.take(index)
        return dots(own, intercepts.take(index))

    def listed(self, layer: Layer, rows: Array, lam: Array, cell: Array, listing: Listing) -> Array:
        """The same, for certificates that list some of the rows."""
        at = np.searchsorted(listing.rows, rows).clip(max=len(listing.rows) - 1)
        here = np.flatnonzero(listing.rows[at] == rows)
        at, alpha = at[here], layer.slope[rows[here] - layer.start, None]
        own = lam[here] * listing.listed[at]
        lam[here] -= own
        total = self.default(layer, rows, lam, cell)
        mu = (alpha + (1 - alpha) * listing.slopes[at]) * own + listing.shifts[at]
        lam[here] += mu  # one of the two is zero
        index = rows[here, None] + cell * self.lower.shape[1]
        terms = least(layer.kind, alpha, own, mu, self.lower.take(index), self.upper.take(index))
        return total + terms.sum(axis=0)

    def planes(self, cell: Array, targets: Array, signs: Array, listing: Listing | None = None) -> Planes:
        layers, count = self.problem.layers, len(cell)
        wanted = self.slopes != 0  # any other row is a fixed input, or its value and default mu are zero
        seeds = np.zeros(len(wanted), bool)
        seeds[targets[signs != 0]] = True
        if listing:
            wanted[listing.rows] = True
            seeds[listing.rows[listing.shifts.any(axis=1)]] = True
        total, size = np.zeros(count), np.where(signs, self.sizes[targets], 0) + TINY * (1 + self.largest)
        parts: list[list[Part]] = [[] for _ in self.starts[1:]]  # of lam, for the inputs and for each layer
        for layer in reversed(layers):
            extra, own = layer.start + np.flatnonzero(seeds[layer.span]), parts.pop()
            if not own and not len(extra):
                continue
            rows, nu = summed(own, extra, count)
            if listing:
                total += self.listed(layer, rows, nu, cell, listing)
            elif own:
                total += self.default(layer, rows, nu, cell)
            size += self.sizes[rows] @ abs(nu)
            slots = np.full(len(layer.bias), -1)
            slots[rows - layer.start] = np.arange(len(rows))
            if len(extra):
                aimed = np.flatnonzero((signs != 0) & (targets >= layer.start) & (targets < layer.span.stop))
                nu[slots[targets[aimed] - layer.start], aimed] += signs[aimed]
            total += self.biases[rows] @ nu
            for term in layer.terms:
                cols, lam = backward(term, slots[term.rows - layer.start], nu, wanted)
                cuts = np.searchsorted(cols, self.starts)
                for i in np.flatnonzero(cuts[1:] > cuts[:-1]):
                    parts[i].append((cols[cuts[i] : cuts[i + 1]], lam[cuts[i] : cuts[i + 1]]))
        constants = np.where(size < 1e300, total - self.problem.rounding * size, -np.inf)
        return Planes(constants, *summed(parts[0], np.zeros(0, int), count))

    def lowest(self, cell: Array, planes: Planes) -> Array:
        """The least value of each plane on its cell's box."""
        constants, inputs, weights = planes
        centre, radius = (a[inputs] if a.shape[1] == 1 else a[inputs].take(cell, axis=1) for a in self.box)
        return proved(constants + (dots(centre, weights) - dots(radius, abs(weights))))
