"""Evaluates certificates on cells, with a margin for rounding that is known in advance.

Let nu be whatever floats are computed for mu + s e_t. On every run nu . (W a + b - z) = 0, and so, exactly,

    s z_t = sum_i (lam_i a_i - (nu - s e_t)_i z_i) + nu . b,    where lam = W.T nu.

Give row i the size S_i = (|W||a|)_i + |b_i| + |z_i|, over the cell, and let S = sum_i |mu_i| S_i + |s| S_t.
Written out, the right side is a sum of products nu_i W_ij a_j, nu_i b_i and mu_i z_i, whose sizes add up to at
most S. If none of them goes through more than n roundings, the sum is off by at most n u / (1 - n u) times S,
in whatever order it is added (Higham, Accuracy and Stability of Numerical Algorithms, lemma 3.1). The count is

    ROUNDINGS in the weight or bias;
    one for each product in lam_j, of which there are as many as rows read row j;
    under 12 for mu = k lam, for adding s, for the neuron's own term, and for a box's centre and radius;
    one for each row of a layer, in that layer's sum, and then three for each layer, in the total.

`problem.rounding` is 1.01 n u. The spare hundredth covers 1 - n u and the rounding of S itself, since n < 2^40.
A product that underflows is off by at most 2^-1074, and is then multiplied by at most |nu_i|, |lam_j|, |a_j| or
|z_j|. The TINY that is added to each |a_j| and S_i, and to S for each |a_j| and |z_j|, covers that. An overflow
leaves an infinity or a NaN in the result, and such a result proves nothing.
"""

from typing import NamedTuple

import numpy as np

from .activations import SCALES, TINY, default_line, image, least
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


class Relaxation:
    """What certificates need to know of a batch of cells. It takes in their layers in order."""

    def __init__(self, problem: Problem, lower: Array, upper: Array) -> None:
        self.problem, self.lower, self.upper = problem, lower, upper  # (cells, rows)
        rows = lower.shape[1]
        self.starts = np.array([0, *(layer.start for layer in problem.layers), rows])
        self.values, self.sizes = (
            np.zeros(rows + 1),
            np.zeros(rows),
        )  # the most that |a| and S are in any cell
        self.slopes = np.ones(rows)  # of the rows that are straight, with one slope in all the cells
        self.bent = np.zeros(rows, bool)
        self.lines: dict[Layer, tuple[Array, Array, Array]] = {}
        low, high = lower[:, : problem.inputs].T.copy(), upper[:, : problem.inputs].T.copy()
        self.values[: problem.inputs] = np.maximum(abs(low), abs(high)).max(axis=1) + TINY
        self.largest = self.values.max()
        if (low == low[:, :1]).all() and (high == high[:, :1]).all():
            low, high = low[:, :1], high[:, :1]
        self.box = low / 2 + high / 2, high / 2 - low / 2

    def take_in(self, layer: Layer) -> None:
        span = layer.span
        low, high = self.lower[:, span].min(axis=0), self.upper[:, span].max(axis=0)
        self.values[span] = np.maximum(*map(abs, image(layer.kind, layer.slope, low, high))) + TINY
        read = forward(layer, self.values[:, None], absolute=True)[:, 0]
        self.sizes[span] = read + abs(layer.bias) + np.maximum(abs(low), abs(high)) + TINY
        self.largest = np.max([self.sizes[span], self.values[span]], initial=self.largest)
        self.bent[span] = (low <= 0) & (high > 0) & (layer.slope != 1) | (layer.kind in SCALES)
        self.slopes[span] = np.where(self.bent[span] | (high > 0), 1, layer.slope)

    def bounds_of(self, rows: Array, cell: Array) -> tuple[Array, Array]:
        index = rows[:, None] + cell * self.lower.shape[1]
        return self.lower.take(index), self.upper.take(index)

    def default(self, layer: Layer, rows: Array, lam: Array, cell: Array) -> Array:
        """Turns lam into mu in place, by the default rule, and gives the sum of the terms' least values."""
        if (self.slopes[rows] != 1).any():
            lam *= self.slopes[rows, None]
        bent = np.flatnonzero(self.bent[rows])
        own = lam[bent]
        if not own.any():
            return np.zeros(len(cell))
        if layer not in self.lines:
            every = layer.start + np.flatnonzero(self.bent[layer.span])
            bounds = self.bounds_of(every, np.arange(len(self.lower)))
            alpha = layer.slope[every - layer.start, None]
            sides = zip(*(default_line(layer.kind, alpha, sign, *bounds) for sign in (1, -1)), strict=True)
            slopes, intercepts = (np.stack(pair, axis=-1) for pair in sides)  # (rows, cells, 2)
            self.lines[layer] = every, slopes, intercepts
        every, slopes, intercepts = self.lines[layer]
        index = np.searchsorted(every, rows[bent])[:, None] * slopes[0].size + 2 * cell
        index += own < 0
        lam[bent] = own * slopes.take(index)
        return np.einsum("ij,ij->j", own, intercepts.take(index))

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
        return total + least(layer.kind, alpha, own, mu, *self.bounds_of(rows[here], cell)).sum(axis=0)

    def planes(self, cell: Array, targets: Array, signs: Array, listing: Listing | None = None) -> Planes:
        layers, count = self.problem.layers, len(cell)
        wanted = self.slopes != 0  # any other row's value is zero, and by default so is its mu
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
            total += layer.bias[rows - layer.start] @ nu
            for term in layer.terms:
                cols, lam = backward(term, slots[term.rows - layer.start], nu, wanted)
                cuts = np.searchsorted(cols, self.starts)
                for i in np.flatnonzero(cuts[1:] > cuts[:-1]):
                    parts[i].append((cols[cuts[i] : cuts[i + 1]], lam[cuts[i] : cuts[i + 1]]))
        constants = np.where(size < 1e300, total - self.problem.rounding * size, -np.inf)
        return Planes(constants, *summed(parts[0], np.zeros(0, int), count))

    def lowest(self, cell: Array, planes: Planes) -> Array:
        """The least value of each plane on its cell's box."""
        centre, radius = (a[planes.inputs] for a in self.box)
        if centre.shape[1] == 1:
            return proved(
                planes.constants + (centre[:, 0] @ planes.weights - radius[:, 0] @ abs(planes.weights))
            )
        terms = centre.take(cell, axis=1) * planes.weights - radius.take(cell, axis=1) * abs(planes.weights)
        return proved(planes.constants + terms.sum(axis=0))
