"""How far an unfinished search has come, in plain words."""

from __future__ import annotations

from collections.abc import Callable

from ..api.result import Margin
from ..api.rounding import down, up
from .terminal import counted

_DIGITS = 5
_UNITS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}
_ADVICE = {
    "narrowing": "It has not begun to branch, and its bounds are still narrowing. "
    "More time may yet decide it; a few more workers help.",
    "unclear": "It is too early to tell whether more time will do. More workers would share the search.",
    "likely": "More time or more workers are likely to help: at this pace it needs roughly {} of one worker.",
    "possible": "Only many more workers (--executor) or much more time are likely to help: "
    "at this pace it needs roughly {} of one worker.",
    "unlikely": "At this pace, neither more time nor more workers are likely to give a proof. "
    "A smaller region or a weaker property may.",
}


def in_words(margin: Margin) -> list[str]:
    units = "before the final Softmax" if margin.logits else "in the property's units"
    since = "in the stored work" if margin.resumed else "at first"

    def moved(now: float | None, before: float | None, side: Callable[[float, int], str]) -> str:
        if now is None:
            return "none yet"
        shown, old = side(now, _DIGITS), "none" if before is None else side(before, _DIGITS)
        return f"{shown} ({'as' if old == shown else old} {since})"

    average = [f"  its parts' average  {moved(margin.average, margin.average_before, down)}"]
    return [
        f"The margin to a forbidden output, {units}, must be above 0 for a proof:",
        f"  certified at least  {moved(margin.certified, margin.certified_before, down)}",
        *(average if margin.average != margin.certified else ()),
        f"  nearest miss        {moved(margin.nearest, margin.nearest_before, up)}",
        _ADVICE[margin.outlook].format(_roughly(margin.needed or 0.0)),
    ]


def in_brief(margin: Margin) -> list[str]:
    """For a line of progress."""
    sides = ((">=", margin.certified, down), ("nearest", margin.nearest, up))
    ends = [f"{words} {side(number, 4)}" for words, number, side in sides if number is not None]
    outlook = [f"proof {margin.outlook}"] if margin.outlook in ("likely", "possible", "unlikely") else []
    return [f"margin {', '.join(ends)}", *outlook]


def _roughly(seconds: float) -> str:
    unit = next((name for name, size in _UNITS.items() if seconds >= 2 * size), "second")
    return counted(max(1, round(float(f"{seconds / _UNITS[unit]:.1g}"))), f"more {unit}")
