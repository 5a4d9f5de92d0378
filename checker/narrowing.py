"""The rules that narrow a batch of cells, in place. Bounds are of shape (cells, rows), and never NaN."""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from .activations import TINY, image
from .certificates import Listing, Planes, Relaxation, proved
from .network import Array, Layer
from .problem import Case, Problem
from .products import forward
from .proof import Page

Run = tuple[int, Page, int, int]  # a cell, and where its certificates start and stop in a page
Piece = tuple[int, Page, Array]  # a cell, and some of its certificates


class Narrower:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        terms = [term for layer in problem.layers for term in layer.terms]
        widest = max((max(term.rows.size, term.cols.size) for term in terms), default=1)
        self.chunk = max(min(2560, 2**19 // widest), min(64, 2**24 // widest), 1)  # certificates at a time
        self.order = np.zeros(problem.layers[-1].span.stop, int)  # rows that read the same rows go together
        for term in terms:
            self.order[term.rows] = term.rows[:, :1]

    def intervals(self, lower: Array, upper: Array) -> Iterator[Layer]:
        """Narrows a layer, yields it, and then reads its bounds for the layers after it.

        The centre W c + b and the radius |W| r are sums of products, as in a certificate, and each takes half
        of the margin.
        """
        rounding, inputs = self.problem.rounding, self.problem.inputs
        centres, radii = np.zeros((2, lower.shape[1] + 1, len(lower)))

        def record(span: slice, low: Array, high: Array) -> None:
            centres[span] = (low / 2 + high / 2).T
            radii[span] = (high / 2 - low / 2 + rounding * np.maximum(abs(low), abs(high)) + TINY).T

        record(slice(inputs), lower[:, :inputs], upper[:, :inputs])
        for layer in self.problem.layers:
            low, high = lower[:, layer.span], upper[:, layer.span]
            centre = forward(layer, centres).T + layer.bias
            radius = forward(layer, radii, absolute=True).T + (rounding * abs(layer.bias) + TINY)
            np.maximum(low, proved(centre - radius), out=low)
            np.minimum(high, -proved(-centre - radius), out=high)
            yield layer
            record(layer.span, *image(layer.kind, layer.slope, low, high))

    def defaults(self, lower: Array, upper: Array, sweep: bool, influence: Array | None = None) -> Relaxation:
        """Layer by layer, bounds the unstable neurons by default certificates."""
        relaxation, layers = Relaxation(self.problem, lower, upper), self.problem.layers
        half = -(-self.chunk // 2)
        for layer in self.intervals(lower, upper) if sweep else layers:
            relaxation.take_in(layer, narrowed=sweep)
            cells, rows = relaxation.unstable(layer)
            if sweep and layer is layers[-1]:
                cells, rows = np.argwhere(np.ones((len(lower), len(layer.bias)))).T + np.c_[[0, layer.start]]
            order = np.lexsort((rows, self.order[rows]))
            for start in range(0, len(cells), half):
                cell, row = cells[order[start : start + half]], rows[order[start : start + half]]
                twice = cell.repeat(2)
                planes = relaxation.planes(twice, row.repeat(2), np.tile([1, -1], len(row)))
                below, above = relaxation.lowest(twice, planes).reshape(-1, 2).T
                lower[cell, row] = np.maximum(lower[cell, row], below)
                upper[cell, row] = np.minimum(upper[cell, row], -above)
                if influence is not None:
                    tally(influence, twice, planes)
            if sweep:
                relaxation.take_in(layer, narrowed=True)
        return relaxation

    def shrink(self, lower: Array, upper: Array, live: Array, cases: list[Case]) -> Array:
        """Gives how much each input counts in each cell's linear bounds."""
        inputs, last = self.problem.inputs, self.problem.layers[-1]
        influence = np.zeros((inputs, len(lower)))
        relaxation = self.defaults(lower, upper, False, influence)
        needed = np.zeros((len(last.bias), len(lower)), bool)
        for case, alive in zip(cases, live.T, strict=True):
            needed[case.checks] |= alive
        checks, cells = np.nonzero(needed)
        constants, weights = np.zeros(len(cells)), np.zeros((inputs, len(cells)))
        for start in range(0, len(cells), self.chunk):
            part = slice(start, start + self.chunk)
            planes = relaxation.planes(cells[part], last.start + checks[part], np.ones_like(cells[part]))
            constants[part], weights[planes.inputs, part] = planes.constants, planes.weights
            tally(influence, cells[part], planes)

        slots = np.cumsum(needed).reshape(needed.shape) - 1
        least, most = np.full((2, inputs, len(lower)), np.array([np.inf, -np.inf])[:, None, None])
        for count, case in enumerate(cases):
            cell = np.flatnonzero(live[:, count])
            low = np.maximum(lower[cell, :inputs], case.lower).T.copy()
            high = np.minimum(upper[cell, :inputs], case.upper).T.copy()
            left = (low <= high).all(axis=0)
            for check in np.tile(case.checks, 2)[:-1]:
                cell, low, high = cell[left], low.compress(left, axis=1), high.compress(left, axis=1)
                slot = slots[check, cell]
                left = clip(constants[slot], weights.take(slot, axis=1), low, high)
            cell, live[:, count] = cell[left], False
            live[cell, count] = True
            least[:, cell] = np.minimum(least[:, cell], low[:, left])
            most[:, cell] = np.maximum(most[:, cell], high[:, left])
        lower[:, :inputs], upper[:, :inputs] = least.T, most.T
        return influence.T

    def bound(self, lower: Array, upper: Array, live: Array, runs: Iterable[Run]) -> None:
        relaxation, found = Relaxation(self.problem, lower, upper), []
        for layer in self.problem.layers:
            relaxation.take_in(layer)
        for cell, targets, signs, listing in map(gathered, self.chunks(runs)):
            planes = relaxation.planes(cell, targets, signs, listing)
            found.append((cell, targets, signs, relaxation.lowest(cell, planes)))
        for cell, targets, signs, bounds in found:
            np.maximum.at(lower, (cell[signs > 0], targets[signs > 0]), bounds[signs > 0])
            np.minimum.at(upper, (cell[signs < 0], targets[signs < 0]), -bounds[signs < 0])
            live[cell[(signs == 0) & (bounds > 0)]] = False

    def chunks(self, runs: Iterable[Run]) -> Iterator[list[Piece]]:
        pieces: list[Piece] = []
        room = self.chunk
        for cell, page, start, stop in runs:
            picks = start + self.order[page.targets[start:stop]].argsort(kind="stable")
            while len(picks):
                pieces.append((cell, page, picks[:room]))
                picks, room = picks[room:], room - len(picks)
                if room <= 0:
                    yield pieces
                    pieces, room = [], self.chunk
        if pieces:
            yield pieces


def tally(influence: Array, cell: Array, planes: Planes) -> None:
    at = planes.inputs[:, None] * influence.shape[1] + cell
    np.add.at(influence.reshape(-1), at.ravel(), abs(planes.weights).ravel())


def gathered(pieces: list[Piece]) -> tuple[Array, Array, Array, Listing | None]:
    """The cells, targets, signs and listing of some certificates."""
    cell = np.repeat([piece[0] for piece in pieces], [len(piece[2]) for piece in pieces])
    groups = [(page, np.concatenate([p[2] for p in run])) for page, run in groupby(pieces, lambda p: p[1])]
    rows = np.flatnonzero(np.bincount(np.concatenate([page.rows for page, _ in groups])))
    listing, start = Listing(rows, *np.zeros((3, len(rows), len(cell)))), 0
    for page, picks in groups:
        at, own, k = np.searchsorted(rows, page.rows), slice(start, start + len(picks)), len(page.rows)
        listing.listed[at, own], listing.slopes[at, own] = 1, page.slopes[picks].T
        first, last = np.searchsorted(page.places, np.array([picks * k, picks * k + k], np.int32))
        owner = np.repeat(np.arange(len(picks)), last - first)
        shift = np.arange(len(owner)) + (last - np.cumsum(last - first))[owner]
        listing.shifts[at[page.places[shift] % k], start + owner] = page.shifts[shift]
        start = own.stop
    targets = np.concatenate([page.targets[picks] for page, picks in groups])
    signs = np.concatenate([page.signs[picks] for page, picks in groups])
    return cell, targets, signs, listing if len(rows) else None


def clip(constants: Array, weights: Array, low: Array, high: Array) -> Array:
    """Narrows boxes, of shape (inputs, cells), to where a plane is at most zero. Gives those not emptied."""
    lowest = proved(constants + np.minimum(weights * low, weights * high).sum(axis=0))
    reach = np.nextafter(np.maximum(-lowest, 0) / abs(weights), np.inf)
    end = np.nextafter(np.where(weights > 0, low, -high) + reach, np.inf)
    np.fmin(high, end, out=high, where=weights > 0)
    np.fmax(low, -end, out=low, where=weights < 0)
    return lowest <= 0
