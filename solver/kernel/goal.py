"""What a search over boxes is after, when it gives a box up, and what it reports."""

from __future__ import annotations

from enum import IntEnum

from ..base.arrays import Floats, Mask
from ..base.records import value_record

FEW = 24  # unstable neurons
DEPTH = 4096  # a box is stuck too if the stack grows by this much


class Status(IntEnum):
    EXHAUSTED = 0
    PAUSED = 1
    FOUND = 2  # `point` meets the property
    STUCK = 3  # `stuck` has left the stack undecided


@value_record
class Goal:
    members: Mask  # (disjuncts, checks)
    allowance: Floats  # (checks,)
    most_visits: int  # the boxes to visit within one that has FEW unstable neurons
    rounding: float  # as `Network.rounding`
