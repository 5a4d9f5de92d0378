"""What the SVG charts share. A chart draws nothing thinner than it can show, so its size has a bound."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple
from xml.etree.ElementTree import Element

from .markup import duration, tag
from .steps import OUTCOMES, Step

WIDTH = 900.0
_THINNEST = 3.0
_LETTER = 6.5  # about the widest that a letter is drawn


class Span(NamedTuple):
    left: float
    right: float
    step: Step


def chart(description: str, height: float, *shapes: Element) -> Element:
    picture = tag("svg", *shapes, viewBox=f"0 0 {WIDTH:g} {height:g}", role="img", aria_label=description)
    return tag("div", picture, class_="scroll")


def label(text: str, x: float, y: float, anchor: str = "start", style: str = "axis") -> Element:
    return tag("text", text, x=x, y=y, text_anchor=anchor, class_=style)


def rule(x1: float, y1: float, x2: float, y2: float) -> Element:
    return tag("line", x1=x1, y1=y1, x2=x2, y2=y2)


def ticks(most: float, least_step: float = 0, start: float = 0, steps: int = 8) -> list[float]:
    """Round numbers from `start` up to `most`, in so many steps at most."""
    power = 10.0 ** math.floor(math.log10((most - start) / steps))
    step = max(
        least_step, next((power * x for x in (1, 2, 5) if most - start <= steps * power * x), 10 * power)
    )
    return [step * index for index in range(math.ceil(start / step), math.floor(most / step + 1e-9) + 1)]


def plot(description: str, height: float, *shapes: Element) -> Element:
    """Unlike a chart, it takes any width and keeps its text's size. Places in it are shares, from 0 to 1."""
    return tag("div", tag("svg", *shapes, height=height, role="img", aria_label=description), class_="plot")


def grid(across: Mapping[float, str], upwards: Mapping[float, str], quantity: str) -> list[Element]:
    shapes = [tag("text", quantity, x="50%", y="100%", dy=36, text_anchor="middle", class_="axis")]
    for share, text in across.items():
        shapes.append(tag("line", x1=(x := f"{share:.2%}"), x2=x, y1=0, y2="100%"))
        shapes.append(tag("text", text, x=x, y="100%", dy=18, text_anchor="middle", class_="axis"))
    for share, text in upwards.items():
        shapes.append(tag("line", x1=0, x2="100%", y1=(y := f"{1 - share:.2%}"), y2=y))
        shapes.append(tag("text", text, x=-8, y=y, dy=4, text_anchor="end", class_="axis"))
    return shapes


def curve(kind: str, points: Iterable[tuple[float, float]], colour: str) -> Element:
    shape = tag(kind, points=" ".join(f"{x:.4f},{1 - y:.4f}" for x, y in points), class_=colour)
    return tag("svg", shape, viewBox="0 0 1 1", preserveAspectRatio="none")


def strip(spans: Iterable[Span], y: float, height: float) -> Iterator[Element]:
    """One row of bars. Neighbours that are too thin are drawn as one, in the colour that matters most."""
    crowd: list[Span] = []
    for span in sorted(spans, key=lambda span: span.left):
        if crowd and (span.right - span.left >= _THINNEST or span.left - crowd[0].left >= _THINNEST):
            yield from _bar(crowd, y, height)
            crowd = []
        crowd.append(span)
    if crowd:
        yield from _bar(crowd, y, height)


def _bar(crowd: list[Span], y: float, height: float) -> Iterator[Element]:
    step, left = crowd[0].step, crowd[0].left
    width = max(max(span.right for span in crowd) - left, 1.0)
    outcomes = {span.step.outcome for span in crowd}
    colour = next(outcome for outcome in OUTCOMES if outcome in outcomes)
    tooltip = step.summary()
    if len(crowd) > 1:
        tooltip = f"{len(crowd):,} steps, {duration(sum(span.step.seconds for span in crowd))} in all"
    drawn = width - 1 if width > 2 * _THINNEST else width
    yield tag("rect", tag("title", tooltip), x=left, y=y, width=drawn, height=height, class_=colour)
    if len(crowd) == 1 and step.finished:
        for caption in (f"{step.function} {duration(step.seconds)}", duration(step.seconds)):
            if width > _LETTER * (len(caption) + 2):
                yield label(caption, left + _LETTER, y + height / 2 + 4, style="inside")
                break
