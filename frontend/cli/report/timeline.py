"""When each worker ran each step."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from xml.etree.ElementTree import Element

from ..terminal import counted
from .charts import WIDTH, Span, chart, label, rule, strip, ticks
from .markup import note, section
from .steps import Step

_PAUSE = 2.0  # seconds with nothing running, which are taken to lie between two runs
_MOST_LANES = 24
_LONGEST_NAME = 17
_LEFT, _RIGHT, _LANE = 120.0, WIDTH - 24, 24.0


def lanes_of(steps: Sequence[Step]) -> dict[str, list[Span]]:
    """Each worker's steps, in seconds from the first, on a clock that stands still between runs."""
    lanes = defaultdict(list)
    skipped, busy_until = 0.0, -_PAUSE
    for step in sorted((step for step in steps if step.finished), key=lambda step: step.started):
        if step.started - skipped - busy_until >= _PAUSE:
            skipped = step.started - max(busy_until, 0)
        left = step.started - skipped
        lanes[step.worker].append(Span(left, left + step.seconds, step))
        busy_until = max(busy_until, left + step.seconds)
    return lanes


def elapsed(lanes: dict[str, list[Span]]) -> float:
    return max(span.right for spans in lanes.values() for span in spans)


def timeline(lanes: dict[str, list[Span]]) -> Element:
    end = max(elapsed(lanes), 1e-3)
    busiest = sorted(lanes, key=lambda worker: -sum(span.step.seconds for span in lanes[worker]))
    shown = sorted(busiest[:_MOST_LANES], key=lambda name: (name.rstrip("0123456789"), len(name), name))
    bottom = len(shown) * _LANE + 4

    def x(seconds: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * seconds / end

    shapes = []
    for seconds in ticks(end):
        shapes.append(rule(x(seconds), 0, x(seconds), bottom))
        shapes.append(label(f"{seconds:,g} s", x(seconds), bottom + 15, "middle"))
    for lane, worker in enumerate(shown):
        name = worker if len(worker) <= _LONGEST_NAME else "…" + worker[1 - _LONGEST_NAME :]
        shapes.append(label(name, 0, lane * _LANE + 18))
        spans = (Span(x(left), x(right), step) for left, right, step in lanes[worker])
        shapes.extend(strip(spans, lane * _LANE + 4, _LANE - 4))
    hidden = len(lanes) - len(shown)
    return section(
        "The workers",
        "When each finished step ran, in the same colours. Pauses between runs are left out.",
        chart("The workers' timeline", bottom + 20, *shapes),
        *([note(f"Not drawn: {counted(hidden, 'worker')} that did less.")] if hidden else []),
    )
