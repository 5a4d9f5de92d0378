"""The steps of a search, as the store remembers them."""

from __future__ import annotations

from typing import NamedTuple

from ...solver.descriptions import describe, share
from ...store import Store
from ...thunks.reduction import Reduction, walk
from ...thunks.thunk import Extension, Thunk
from .markup import duration

# Each is a colour of style.css. Where steps share a bar, the earliest here is shown.
OUTCOMES = {
    "sat": "found a counterexample",
    "unknown": "could not decide its part",
    "open": "unfinished, or not needed",
    "unsat": "proved its part",
    "split": "split its part",
    "other": "read or checked the query",
}
_ABOUT_FILES = ("query", "self-check", "confirm", "keep")


class Step(NamedTuple):
    """All that is drawn of a thunk. Keeping the thunks themselves would take several times the memory."""

    function: str
    description: str
    share: float  # of the search
    parent: int  # its place in the list of steps; -1 for the root
    outcome: str
    worker: str = ""
    started: float = 0.0
    seconds: float = 0.0

    @property
    def finished(self) -> bool:
        return self.outcome != "open"

    def summary(self) -> str:
        ran = f" in {duration(self.seconds)} on {self.worker}" if self.finished else ""
        return f"{self.description}\n{OUTCOMES[self.outcome]}{ran}"


def read_steps(store: Store, root: Thunk) -> list[Step]:
    """Parents come before their children. A join that only passes a value up is no step."""
    steps: list[Step] = []
    places: dict[str | None, int] = {None: -1}
    for visit in walk(store, root):
        extended = visit.reduction is not None and isinstance(visit.reduction.result, Extension)
        if extended:
            places[visit.thunk.address] = len(steps)
        if extended or not visit.thunk.inputs:
            steps.append(_step(visit.thunk, visit.reduction, places[visit.maker]))
    return steps


def _step(thunk: Thunk, reduction: Reduction | None, parent: int) -> Step:
    what = thunk.function, describe(thunk.function, thunk.args), share(thunk.function, thunk.args), parent
    if reduction is None:
        return Step(*what, "open")
    about_region = thunk.function == "glance" and not thunk.args["share"]  # its witness is any input in it
    if thunk.function in _ABOUT_FILES or about_region:
        outcome = "other"
    else:
        outcome = "split" if isinstance(reduction.result, Extension) else reduction.result.data["result"]
    return Step(*what, outcome, reduction.worker, reduction.started, reduction.seconds)
