"""Of many boxes, strike out those that cannot hold an extreme, by forward bounds on all at once."""

from __future__ import annotations

import numpy as np

from ..base.arrays import distinct
from ..kernel.forward import forward_bounds
from ..search.certificate import LARGEST
from ..search.region import Region
from ..search.witness import typed
from .reading import ParsedQuestion, is_plain

MANY = 32  # boxes
MOST_WORK = 1e10  # boxes times weights: a few seconds


def sift(question: ParsedQuestion, ends: range, gap: float) -> tuple[dict[int, list[float]], list[float]]:
    """The floors of each region that needs a search, by its number; and those of all the others together."""
    network, regions = question.parsed.model.network, question.parsed.regions
    floors = np.tile([question.exact_floor(end) for end in ends], (len(regions), 1))
    needed = np.ones(len(regions), bool)
    plain = [at for at, x in enumerate(regions) if _is_box(x)]
    if MANY < len(plain) <= MOST_WORK / (1 + network.weights) / len(question.groups):
        network = network.extended(question.with_ends(regions[plain[0]], ends).layers)
        boxes = np.array([(regions[at].lower, regions[at].upper) for at in plain])
        with np.errstate(all="ignore"):
            least, guesses = forward_bounds(network, boxes)
            best = distinct(np.nan_to_num(guesses, nan=np.inf).argmin(axis=0)).tolist()
            centres = np.vstack([typed(regions[plain[at]], boxes[at].mean(axis=0)[None])[0] for at in best])
            values = network.evaluate(centres)[:, -len(ends) :].min(axis=0)
        floors[plain] = np.maximum(floors[plain], least)
        needed[plain] = ~(floors[plain] >= values - gap / 2).all(axis=1)
        needed[[plain[at] for at in best]] = True
    kept = dict(zip(np.flatnonzero(needed).tolist(), floors[needed].tolist(), strict=True))
    return kept, floors[~needed].min(axis=0, initial=np.inf).tolist()


def _is_box(region: Region) -> bool:
    return is_plain(region) and not region.ball and np.abs([region.lower, region.upper]).max() <= LARGEST
