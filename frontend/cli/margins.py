"""How far an unfinished search has come, in plain words."""

from __future__ import annotations

from collections.abc import Callable

from ..api.result import Margin
from ..api.rounding import down, up

_DIGITS = 4


def in_words(margin: Margin) -> list[str]:
    units = "before the final Softmax" if margin.logits else "in the property's units"
    since = "in the stored work" if margin.work_before else "at first"
    work = f"{margin.work:.1f} s" + f" ({margin.work_before:.1f} s {since})" * bool(margin.work_before)
    return [
        f"The margin to a forbidden output, {units}, must be above 0 for a proof:",
        f"  certified at least  {_moved(margin.certified, margin.certified_before, down, since)}",
        f"  nearest miss        {_moved(margin.nearest, margin.nearest_before, up, since)}",
        f"  search so far       {work}",
        _advice(margin),
    ]


def in_brief(margin: Margin) -> list[str]:
    """For a line of progress."""
    ends = [
        f"{words} {side(number, 3)}"
        for words, number, side in ((">=", margin.certified, down), ("nearest", margin.nearest, up))
        if number is not None
    ]
    return [f"margin {', '.join(ends)}", *[f"proof {margin.outlook}"] * (margin.outlook != "unclear")]


def _moved(now: float | None, before: float | None, side: Callable[[float, int], str], since: str) -> str:
    if now is None:
        return "none yet"
    shown, old = side(now, _DIGITS), "none" if before is None else side(before, _DIGITS)
    return f"{shown} ({'the same' if old == shown else old} {since})"


def _advice(margin: Margin) -> str:
    if margin.outlook == "unclear":
        if margin.parallel:
            return "It is too early to tell whether more time will do. More workers would share the search."
        return "It is still narrowing its first bounds. More time or a few more workers may yet decide it."
    if margin.factor is None:
        return (
            "At this pace, neither more time nor more workers are likely to give a proof. "
            "A smaller region or a weaker property may."
        )
    factor = float(f"{max(margin.factor, 2):.1g}")
    pace = f"At this pace a proof takes roughly {factor:,.0f} times the search so far"
    if margin.outlook == "likely":
        return f"{pace}, so more time or more workers are likely to help."
    return f"{pace}, so it needs many more workers (--executor) or much more time."
