"""The steps of a search, as the store remembers them."""

from __future__ import annotations

from dataclasses import dataclass

from ..solver.descriptions import describe
from ..store import Store
from ..thunks.reduction import Reduction, Visit, walk
from ..thunks.thunk import Extension, Thunk
from .markup import duration

# Each is a colour of style.css. Where steps share a bar, the earliest here is shown.
OUTCOMES = {
    "sat": "found a counterexample",
    "unknown": "could not decide its part",
    "open": "unfinished, or not needed",
    "unsat": "proved its part",
    "split": "split its part",
    "other": "read or checked the files",
}


@dataclass(frozen=True, slots=True)
class Step:
    thunk: Thunk
    reduction: Reduction | None
    parent: int  # its place in the list of steps; -1 for the root
    outcome: str

    @property
    def seconds(self) -> float:
        return self.reduction.seconds if self.reduction else 0.0

    def summary(self) -> str:
        ran = f" in {duration(self.seconds)} on {self.reduction.worker}" if self.reduction else ""
        return f"{describe(self.thunk.function, self.thunk.args)}\n{OUTCOMES[self.outcome]}{ran}"


def read_steps(store: Store, root: Thunk) -> list[Step]:
    """Parents come before their children. A join that only passes a value up is no step."""
    steps: list[Step] = []
    places: dict[str | None, int] = {None: -1}
    for visit in walk(store, root):
        extended = visit.reduction is not None and isinstance(visit.reduction.result, Extension)
        if extended:
            places[visit.thunk.address] = len(steps)
        if extended or not visit.thunk.inputs:
            steps.append(Step(visit.thunk, visit.reduction, places[visit.maker], _outcome(visit)))
    return steps


def _outcome(visit: Visit) -> str:
    if visit.reduction is None:
        return "open"
    result = visit.reduction.result
    if isinstance(result, Extension):
        return "other" if visit.maker is None else "split"
    return result.data["result"] if isinstance(result.data, dict) else "other"
