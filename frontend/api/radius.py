"""Find the radius at which a proof turns into a refutation.

Queries grow hard near that radius, and from both sides. So each round bisects twice with a budget for every
query, once to raise the certified radius and once to lower the refuted one, and the next round has a larger
budget. The radii come from a fixed grid, in a fixed order, so a later round or run finds its work stored.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from .clock import Clock

DECADES = 6  # below the largest radius
FIRST_BUDGET = 1.0  # seconds
GROWTH = 3.0


class Bracket(NamedTuple):
    certified: float | None
    refuted: float | None
    finished: bool  # more time would not narrow it


def search(probe: Callable[[float, float], str], most: float, clock: Clock) -> Bracket:
    """`probe(radius, seconds)` gives a verdict."""
    radii = grid(most)
    certified, refuted, budget = -1, len(radii), FIRST_BUDGET  # positions in `radii`
    undecided: dict[int, str] = {}
    finished = False
    while not finished and clock.left != 0:
        undecided = {at: verdict for at, verdict in undecided.items() if verdict == "unknown"}
        for raising in (True, False):
            low, high = -1, len(radii)
            while high - low > 1 and clock.left != 0:
                at = (low + high) // 2
                if certified < at < refuted and at not in undecided:
                    verdict = probe(radii[at], min(budget, clock.limit - clock.elapsed))
                    if verdict == "unsat":
                        certified = at
                    elif verdict == "sat":
                        refuted = at
                    else:
                        undecided[at] = verdict
                below = at <= certified if raising else at < refuted
                low, high = (at, high) if below else (low, at)
        gap = [undecided[at] for at in undecided if certified < at < refuted]
        finished = refuted - certified == 1 or (clock.left != 0 and "timed-out" not in gap)
        budget *= GROWTH
    lower, upper = (radii[at] if 0 <= at < len(radii) else None for at in (certified, refuted))
    return Bracket(lower, upper, finished)


def grid(most: float) -> list[float]:
    """The numbers of three digits below `most`, rising, and then `most` itself."""
    top = math.ceil(math.log10(most))
    radii = (
        float(f"{digits}e{power - 2}") for power in range(top - DECADES, top) for digits in range(100, 1000)
    )
    return [*(radius for radius in radii if 0 < radius < most), most]
