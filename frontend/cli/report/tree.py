"""The tree of splits, drawn as rows of bars: each step lies under the one that made it."""

from __future__ import annotations

import heapq
import statistics
from collections import defaultdict
from collections.abc import Sequence
from xml.etree.ElementTree import Element

from ..terminal import counted
from .charts import WIDTH, Span, chart, strip
from .markup import duration, folded, legend, note, section, table
from .steps import OUTCOMES, Step

_MOST_ROWS = 24
_SLOWEST = 20
_ROW = 22.0


def tree(steps: Sequence[Step]) -> Element:
    rows = _rows(steps)
    bars = [bar for depth, spans in rows.items() for bar in strip(spans, depth * _ROW, _ROW - 2)]
    present = {step.outcome for step in steps}
    deeper = len(steps) - sum(map(len, rows.values()))
    return section(
        "The tree of splits",
        "Each step searches for a short time, and splits what is left among the steps below it. A bar is "
        "labelled with its own time, and is as wide as the time of its whole branch. Point at it for more.",
        chart("The tree of splits", len(rows) * _ROW, *bars),
        legend({outcome: meaning for outcome, meaning in OUTCOMES.items() if outcome in present}),
        *([note(f"Not drawn: {counted(deeper, 'step')} below the last row.")] if deeper else []),
        _slowest(steps),
    )


def _rows(steps: Sequence[Step]) -> dict[int, list[Span]]:
    # A step that never finished has no time, and is given a typical one so that it can be seen.
    typical = statistics.median(step.seconds for step in steps if step.finished)
    weights = [max(step.seconds if step.finished else typical, 1e-9) for step in steps]
    for place in reversed(range(1, len(steps))):
        weights[steps[place].parent] += weights[place]

    rows = defaultdict(list)
    free = {-1: (0, 0.0)}  # the row and the left edge of each step's next child
    for place, step in enumerate(steps):
        depth, left = free[step.parent]
        right = left + WIDTH * weights[place] / weights[0]
        free[step.parent], free[place] = (depth, right), (depth + 1, left)
        if depth < _MOST_ROWS:
            rows[depth].append(Span(left, right, step))
    return rows


def _slowest(steps: Sequence[Step]) -> Element:
    rows = (
        (step.description, OUTCOMES[step.outcome], duration(step.seconds))
        for step in heapq.nlargest(_SLOWEST, steps, key=lambda step: step.seconds)
        if step.finished
    )
    return folded("The slowest steps", table(("Step", "Outcome", "Time"), rows, [2]))
