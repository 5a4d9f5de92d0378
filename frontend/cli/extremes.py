"""Bounds on outputs, in plain words and as JSON."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator, Sequence
from typing import Any

from ..api.bounding import Bounds, found
from ..api.rounding import down, up
from ..solver.extremes.question import End
from ..solver.queries.query import Query
from .asked import NORMALISED, asked, is_normalised, named
from .output import effort, going_on
from .terminal import one_line

HEADINGS = ("output", "min: certified", "reached", "max: reached", "certified", "gap")


def explain(answer: Bounds, outputs: Sequence[int] | None, query: Query | None, fresh: bool) -> list[str]:
    if answer.result == "empty":
        return ["empty", f"There are no bounds to give: {one_line(answer.reason)}.", effort(answer)]
    meaning = {
        "bounded": [f"Each bound is certified, and an input comes within {answer.gap:g} of it."],
        "unknown": [f"The bounds below are certified, but not all are that near: {one_line(answer.reason)}."],
        "timed-out": ["The time ran out. The bounds so far are certified.", going_on(answer, fresh)],
    }[answer.result]
    rows = [HEADINGS, *(_row(*pair, answer.gap) for pair in _pairs(answer, outputs))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  " + "  ".join(map(str.rjust, row, widths)) for row in rows]
    if answer.tolerance:
        why = "an equality, or a range too thin for the input type, cannot be met exactly"
        table.append(f"Those inputs lie within {up(answer.tolerance, 3)} of the region: {why}.")
    table += [NORMALISED] * bool(query and is_normalised(query))
    return [answer.result, *meaning, *(table if len(rows) > 1 else ()), effort(answer)]


def as_json(answer: Bounds, outputs: Sequence[int] | None, query: Query | None) -> dict[str, Any]:
    pairs, box = list(_pairs(answer, outputs)), list(struct.iter_unpack("2d", found(answer).box))
    return {
        "result": answer.result,
        "bounds": [
            {"output": at, "min": [low.certified, low.reached], "max": [high.reached, high.certified]}
            for at, low, high in pairs
        ],
        "gap": answer.gap,
        "seconds": round(answer.seconds, 3),
        "thunks": {"executed": answer.executed, "cached": answer.cached},
        "root": answer.root or None,
        "tolerance": answer.tolerance,
        "reason": answer.reason,
        "warnings": answer.warnings,
        "asked": query and asked(query, region=named(query.property), box=box),
        "inputs": [{"output": at, "min": _inputs(low), "max": _inputs(high)} for at, low, high in pairs],
    }


def _inputs(end: End) -> list[float] | None:
    return [number for (number,) in struct.iter_unpack("d", end.inputs)] or None


def _pairs(answer: Bounds, outputs: Sequence[int] | None) -> Iterator[tuple[int, End, End]]:
    ends = found(answer).ends
    return zip(outputs or range(len(ends) // 2), ends[::2], ends[1::2], strict=False)


def _row(at: int, low: End, high: End, gap: float) -> tuple[str, ...]:
    """Certified bounds are rounded outwards, and reached values inwards, to digits that show the gap."""
    numbers = low.certified, low.reached, high.reached, high.certified
    size = max((abs(number) for number in numbers if number), default=1.0)
    digits = min(max(6, 3 + math.ceil(math.log10(size) - math.log10(gap))), 15)
    sides = zip(numbers, (down, up, down, up), strict=True)
    gaps = [math.inf if a is None or b is None else max(b - a, 0.0) for a, b in (numbers[:2], numbers[2:])]
    cells = ("none" if number is None else side(number, digits) for number, side in sides)
    return f"Y_{at}", *cells, up(max(gaps), 2) if max(gaps) < math.inf else "none"
