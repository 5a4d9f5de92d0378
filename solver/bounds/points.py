"""Go through all the values of a few whole inputs, by forward bounds on many at once.

Where those leave a value open, it gets an ordinary search over the other inputs.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats, Indices, Mask, distinct
from ..base.floats import INTEGER
from ..kernel.dual import LANES
from ..kernel.forward import forward_bounds
from ..networks.inputs import FEW_POINTS
from ..search.region import Region
from .cells import check_floors
from .relaxation import Relaxation
from .stage import Context, News, Table
from .sweeps import Sweeps

RUNS = 64  # into which they are divided
STEP_WORK = 10**7  # weights times points, or one set of lanes
MOST_OPEN = 4  # searches that one step starts


def has_few_points(region: Region) -> bool:
    counts = (region.upper - region.lower + 1)[region.input_types >= INTEGER]
    whole = region.lower[region.input_types >= INTEGER] % 1 == 0
    return bool(whole.all() and 0 < np.log2(counts).sum() <= np.log2(FEW_POINTS))


class PointSearch:
    """The points are numbered, and a cell is a run of numbers."""

    divisible, at_once = True, 1

    def __init__(self, relaxation: Relaxation, context: Context, cells: Table | None = None) -> None:
        self.relaxation, self.context = relaxation, context
        (lower, upper), network = relaxation.box, relaxation.network
        self._whole = context.attack.region.input_types[relaxation.origin[: network.inputs]] >= INTEGER
        self._counts = (1, *(upper - lower + 1)[self._whole].astype(int))
        self._total = int(np.prod(self._counts))
        ends = distinct(np.linspace(0, self._total, 1 + min(RUNS, -(-self._total // LANES))).astype(int))
        self._runs: list[list[int]] = (cells["run"] if cells else np.c_[ends[:-1], ends[1:]][::-1]).tolist()
        self._step = LANES * (1 + STEP_WORK // (LANES * (network.weights + 20 * network.size)))

    def open_cells(self) -> Table:
        runs = np.reshape(self._runs, (-1, 2)).astype(int)
        return {"run": runs, "share": (runs[:, 1] - runs[:, 0]) / self._total}

    def floors(self, wanted: Mask) -> Floats:
        return np.tile(check_floors(self.relaxation), (len(self._runs), 1))

    def restart(self, cells: Table) -> None:
        self._runs = cells["run"].tolist()

    def advance(self, widest: bool = False) -> News:
        relaxation, (first, stop) = self.relaxation, self._runs.pop()
        numbers = np.arange(first, min(stop, first + self._step))
        boxes = self._boxes(numbers)
        least, middle = (
            np.where(relaxation.members, forward_bounds(relaxation.network, boxes)[:, :, None], -np.inf)
            .max(axis=3)
            .min(axis=2)
        )
        left = np.flatnonzero(~(least > 0))
        if len(left):
            nearest = left[np.nan_to_num(middle[left], nan=np.inf).argmin()]
            self.context.attack.offer(relaxation, boxes[nearest].mean(axis=0), polish=False)
        done = numbers[left[MOST_OPEN]] if len(left) > MOST_OPEN else numbers[-1] + 1
        self._runs += [[int(done), stop]] * int(done < stop)
        searches = [
            Sweeps(relaxation.within(*boxes[at]), self.context, share=1 / self._total)
            for at in left[:MOST_OPEN]
        ]
        return News(not self._runs, searches)

    def _boxes(self, numbers: Indices) -> Floats:
        boxes = np.tile(self.relaxation.box, (len(numbers), 1, 1))
        steps = np.transpose(np.unravel_index(numbers, self._counts))[:, None, 1:]
        boxes[:, :, self._whole] = self.relaxation.box[0][self._whole] + steps
        return boxes
