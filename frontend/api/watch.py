"""Follow a search's margin through the thunks that it hands on, and judge whether it will get there."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from ..solver.descriptions import holds_cells
from ..thunks.events import Event
from ..thunks.thunk import Address, Extension, Value
from .result import Margin

ENOUGH_WORK = 1.0  # seconds, to judge by
LIKELY, POSSIBLE = 30, 3000  # times the work so far
SAMPLING = 1.1  # the work grows by this factor from one sample to the next


class _Sample(NamedTuple):
    work: float  # seconds, of all workers in all runs
    floor: float
    miss: float
    closed: float


class Watch:
    """The open thunks of one search, as far as some of its events show them."""

    def __init__(self) -> None:
        self._floors: dict[Address, float] = {}  # of the open thunks
        self._joins: dict[Address, Sequence[Address]] = {}
        self._history: list[_Sample] = []
        self._miss, self._work, self._closed = math.inf, 0.0, 0.0
        self._begun = self._checked = self._over = self._branching = self._logits = False

    def take(self, event: Event, closed: float) -> None:
        thunk, result, self._closed = event.thunk, event.result, closed
        self._checked |= thunk.function == "self-check"
        self._over |= thunk.function == "confirm"  # any further search is of another question
        if isinstance(result, Extension):
            self._floors.pop(thunk.address, None)
            self._extend(result)
        elif (
            isinstance(result, Value)
            and isinstance(result.data, dict)
            and result.data.get("result") == "unsat"
        ):
            done = [thunk.address]
            for address in done:  # the parts of a cached join are never seen
                self._floors.pop(address, None)
                done += self._joins.pop(address, ())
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
        outlook, factor = self._outlook(now)
        return Margin(
            certified=_first(now.floor),
            nearest=_first(now.miss),
            certified_before=_first(*(sample.floor for sample in earlier)),
            nearest_before=_first(*(sample.miss for sample in earlier)),
            work=now.work,
            work_before=stored._work,
            outlook=outlook,
            factor=factor,
            parallel=self._branching,
            logits=self._logits,
        )

    def _extend(self, extension: Extension) -> None:
        if extension.head.function == "confirm":
            self._begun, self._logits = True, extension.head.args.get("logits", False)
        work = 0.0
        for new in (extension.head, *extension.thunks):
            if new.function in ("any", "first"):
                self._joins[new.address] = new.inputs
            elif holds_cells(new.function, new.args):
                self._floors[new.address] = new.args.get("floor", -math.inf)
                self._miss, work = min(self._miss, new.args.get("miss", math.inf)), new.args.get("spent", 0.0)
                self._branching |= new.args.get("branching", False)
        self._work += work

    def _now(self) -> _Sample:
        return _Sample(self._work, min(self._floors.values(), default=-math.inf), self._miss, self._closed)

    def _outlook(
        self, now: _Sample
    ) -> tuple[Literal["likely", "possible", "unlikely", "unclear"], float | None]:
        """The sooner of two guesses: the share grows with the work, and the floor with its logarithm."""
        past = [x for x in self._history if x.work <= now.work / 4 and x.floor > -math.inf]
        if now.work < ENOUGH_WORK or not self._branching or not past:
            return "unclear", None
        then = past[-1]
        by_share = 1 + (1 - now.closed) * (1 - then.work / now.work) / max(now.closed - then.closed, 1e-300)
        rises = -now.floor / max(now.floor - then.floor, 1e-300)
        factor = min(by_share, math.exp(min(rises * math.log(now.work / then.work), 600)))
        if factor > POSSIBLE:
            return "unlikely", None
        return "likely" if factor <= LIKELY else "possible", factor


def _first(*numbers: float) -> float | None:
    return next(filter(math.isfinite, numbers), None)
