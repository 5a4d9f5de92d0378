"""What a store knows about the graph under a thunk: in figures, and as a tree of its splits."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from ..solver.descriptions import describe, share
from ..store import Store
from ..thunks.force import cached
from ..thunks.reduction import Visit, walk
from ..thunks.thunk import Address, Extension, Plain, Thunk, Value

MOST_LINES = 30


@dataclass(frozen=True)
class Outline:
    result: str | None  # None while it is unfinished
    vacuous: str  # as in the verdict, if the thunk is a query
    warnings: list[str]
    closed: float  # the estimated share of its search
    done: int  # thunks
    open: int
    seconds: float  # that its thunks ran, added up
    tree: list[str]


def outline(store: Store, top: Thunk) -> Outline:
    visits, known = list(walk(store, top)), cached(store, top)
    result = _word(known.value.data) if known and known.value else None
    verdict = known.value.data if known and known.value and isinstance(known.value.data, dict) else {}
    reductions = [visit.reduction for visit in visits if visit.reduction]
    steps = [visit for visit in visits if _share(visit.thunk)]
    steps = [x for x in steps if x.thunk.args["strategy"]["solver"] == "proof"] or steps  # the last search
    closed = sum(_share(visit.thunk) for visit in steps if _value(visit))
    return Outline(
        result,
        vacuous=verdict.get("vacuous", ""),
        warnings=list(verdict.get("warnings", ())),
        closed=1.0 if result else min(1.0, closed / (_share(top) or 1.0)),
        done=len(reductions),
        open=0 if result else len(visits) - len(reductions),
        seconds=round(sum(reduction.seconds for reduction in reductions), 6),
        tree=_tree(visits, "not needed" if result else "open"),
    )


def _tree(visits: list[Visit], without_result: str) -> list[str]:
    """The steps of the search, each under the one that made it. The joins between them are left out."""
    parts: dict[Address | None, list[Visit]] = defaultdict(list)
    shown_as: dict[Address | None, Address | None] = {None: None}
    for visit in visits:
        parent, is_step = shown_as[visit.maker], _share(visit.thunk) > 0
        shown_as[visit.thunk.address] = visit.thunk.address if is_step else parent
        if is_step:
            parts[parent].append(visit)

    def lines(parent: Address | None, indent: str) -> Iterator[str]:
        for visit in parts[parent]:
            thunk, last = visit.thunk, visit is parts[parent][-1]
            if value := _value(visit):
                outcome = _word(value.data)
            else:
                outcome = f"split in {len(parts[thunk.address])}" if visit.reduction else without_result
            branch, below = ("`- ", "   ") if last else ("|- ", "|  ")
            yield f"{indent}{branch}{thunk.address[:8]}  {describe(thunk.function, thunk.args)}: {outcome}"
            yield from lines(thunk.address, indent + below)

    more = sum(map(len, parts.values())) - MOST_LINES
    return [*islice(lines(None, ""), MOST_LINES), *[f"... and {more:,} more"] * (more > 0)]


def _share(thunk: Thunk) -> float:
    return share(thunk.function, thunk.args)


def _value(visit: Visit) -> Value | None:
    """A solve that records its steps gives `unsat` by way of a `keep` that waits for nothing."""
    result = visit.reduction and visit.reduction.result
    if isinstance(result, Extension):
        return (
            Value({"result": "unsat"}) if result.head.function == "keep" and not result.head.inputs else None
        )
    return result


def _word(value: Plain) -> str:
    return value["result"] if isinstance(value, dict) else "passed"
