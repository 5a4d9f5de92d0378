"""What every page opens with: the answer, what was asked, the warnings, and what the answer promises."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element

from ..asked import NORMALISED
from ..terminal import counted
from .markup import Content, folded, note, table, tag

REAL_ARITHMETIC = (
    "A proof covers every real input in the region, with the stored weights evaluated in real arithmetic. "
    "It does not cover the rounding of float32 inference, nor any input outside the region."
)
REPLAYED = "A counterexample has been run through the original model file."

_MOST_IN_SIGHT = 8
_MOST_ROWS = 1024


def opening(
    name: str,
    colour: str,
    answer: Sequence[Element],
    facts: Mapping[str, Sequence[Content]],
    warnings: Sequence[str],
    promise: str,
) -> Element:
    listed = [tag("p", tag("b", "Warning: "), text, class_="warning unknown") for text in warnings]
    rest: dict[str, Sequence[Content]] = {"Warnings": listed or ["None."], "What this promises": [promise]}
    rows = (tag("div", tag("dt", key), tag("dd", *parts)) for key, parts in {**facts, **rest}.items())
    return tag(
        "header", tag("p", name, class_="name"), *answer, tag("dl", *rows, class_="facts"), class_=colour
    )


def hashed(name: str, sha256: str) -> Element:
    kind = "SHA-256, unpacked, " if name.endswith(".gz") else "SHA-256 "
    return tag("div", tag("div", name), tag("p", kind, tag("code", sha256), class_="note"))


def models(asked: Mapping[str, Any]) -> list[Element]:
    """From the key of that name in an answer's JSON."""
    return [*(hashed(**file) for file in asked["models"]), *[note(NORMALISED)] * asked["normalised"]]


def box(names: Sequence[str], ends: Sequence[Sequence[float]]) -> Element:
    """Each input's (lower, upper), either of which may be infinite."""
    if len(ends) <= _MOST_IN_SIGHT:
        return tag(
            "div", *(tag("div", _interval(name, *pair)) for name, pair in zip(names, ends, strict=True))
        )
    least, most = min(low for low, _ in ends), max(high for _, high in ends)
    widest = max(high - low for low, high in ends)
    summary = f"{counted(len(ends), 'input')}, each in an interval of its own."
    if math.isfinite(widest):
        summary += (
            f" The widest is about {widest:.3g} wide, and all lie between about {least:.4g} and {most:.4g}."
        )
    rows = (
        (name, number(low), number(high)) for name, (low, high) in zip(names[:_MOST_ROWS], ends, strict=False)
    )
    cut = [note(f"These are the first {_MOST_ROWS:,}.")] if len(ends) > _MOST_ROWS else []
    return tag("div", summary, folded("The intervals", table(("", "From", "To"), rows, (1, 2)), *cut))


def number(bound: float) -> str:
    """As the property has it. Fewer digits would either allow too much, or seem to exclude a value."""
    short = f"{bound + 0.0:.15g}"  # a region's bounds are rounded outwards, by one place at most
    return short if abs(float(short) - bound) <= math.ulp(bound) else repr(float(bound))


def _interval(name: str, low: float, high: float) -> Element:
    if low == high:
        return tag("code", f"{name} = {number(low)}")
    return tag(
        "code", f"{number(low)} ≤ " * (low > -math.inf) + name + f" ≤ {number(high)}" * (high < math.inf)
    )
