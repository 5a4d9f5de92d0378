"""Follow a search's margin through the thunks that it hands on, and judge whether it will get there."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..solver.descriptions import holds_cells
from ..thunks.events import Event
from ..thunks.thunk import Address, Extension, Value
from .result import Margin, Outlook

ENOUGH_WORK = 1.0  # seconds, to judge by
LIKELY, POSSIBLE = 3600.0, 1e6  # seconds of one worker that are still needed
SAMPLING = 1.1  # the work grows by this factor from one sample to the next


class _Sample(NamedTuple):
    work: float  # seconds, of all workers in all runs
    floor: float
    average: float
    miss: float
    closed: float
    branching: bool


class Watch:
    """The open thunks of one search, as far as some of its events show them."""

    def __init__(self) -> None:
        self._open: dict[Address, tuple[float, float]] = {}  # each one's floor and share
        self._joins: dict[Address, Sequence[Address]] = {}
        self._history: list[_Sample] = []
        self._miss, self._work, self._closed = math.inf, 0.0, 0.0
        self._begun = self._checked = self._over = self._branching = self._logits = False

    def take(self, event: Event, closed: float, seconds: float) -> None:
        """`seconds` is how long the thunk ran, unless it was cached."""
        thunk, result, self._closed = event.thunk, event.result, closed
        self._checked |= thunk.function == "self-check"
        self._over |= thunk.function == "confirm"  # any further search is of another question
        if isinstance(result, Extension):
            self._open.pop(thunk.address, None)
            spent = self._extend(result)
            seconds = spent if event.kind == "cached" else seconds
        elif isinstance(result, Value) and result.data == {"result": "unsat"}:
            done = [thunk.address]
            for address in done:  # the parts of a cached join are never seen
                self._open.pop(address, None)
                done += self._joins.pop(address, ())
        elif isinstance(result, Value) and thunk.function == "chore":
            self._miss = min(self._miss, result.data.get("miss", math.inf))
        self._work += seconds * (thunk.function in ("solve", "chore"))
        if self._work > SAMPLING * (self._history[-1].work if self._history else 0.0):
            self._history.append(self._now())

    def margin(self, stored: Watch) -> Margin | None:
        """`stored` has seen only what the store held."""
        now = self._now()
        if (
            self._over
            or not (self._checked and self._begun)
            or (now.floor, now.miss) == (-math.inf, math.inf)
        ):
            return None
        earlier = [stored._now()] if stored._work else self._history
        outlook, needed = self._outlook(now)
        return Margin(
            certified=_first(now.floor),
            average=_first(now.average),
            nearest=_first(now.miss),
            certified_before=_first(*(sample.floor for sample in earlier)),
            average_before=_first(*(sample.average for sample in earlier)),
            nearest_before=_first(*(sample.miss for sample in earlier)),
            resumed=stored._work > 0,
            outlook=outlook,
            needed=needed,
            logits=self._logits,
        )

    def _extend(self, extension: Extension) -> float:
        """Gives the seconds that the solve says it has taken."""
        if extension.head.function == "confirm":
            self._begun, self._logits = True, extension.head.args.get("logits", False)
        spent = 0.0
        for new in (extension.head, *extension.thunks):
            if new.function in ("any", "first"):
                self._joins[new.address] = new.inputs
            elif holds_cells(new.function, args := new.args):
                self._open[new.address] = args.get("floor", -math.inf), args["share"]
                self._miss, spent = min(self._miss, args.get("miss", math.inf)), args.get("spent", 0.0)
                self._branching |= args.get("branching", False)
        return spent

    def _now(self) -> _Sample:
        floor = min((floor for floor, _ in self._open.values()), default=-math.inf)
        average = sum(floor * share for floor, share in self._open.values()) if floor > -math.inf else floor
        return _Sample(self._work, floor, average, self._miss, self._closed, self._branching)

    def _outlook(self, now: _Sample) -> tuple[Outlook, float | None]:
        """The sooner of two guesses: the closed share grows with the work, and bounds with its logarithm."""
        if not self._branching:
            return "narrowing", None
        past = [x for x in self._history if x.branching and x.work <= now.work / 1.5 and x.floor > -math.inf]
        if now.work < ENOUGH_WORK or not past:
            return "unclear", None
        then = next((x for x in reversed(past) if x.work <= now.work / 4), past[0])
        by_share = (1 - now.closed) * (now.work - then.work) / max(now.closed - then.closed, 1e-100)
        rises = -now.floor / max(now.average - then.average, 1e-100)
        needed = min(by_share, now.work * math.expm1(min(rises * math.log(now.work / then.work), 100)))
        if needed > POSSIBLE:
            return "unlikely", None
        return "likely" if needed <= LIKELY else "possible", needed


def _first(*numbers: float) -> float | None:
    return next(filter(math.isfinite, numbers), None)
