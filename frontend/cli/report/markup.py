"""The page and its common parts. All text enters through `tag`, so a name from a file stays text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import TypeAlias
from xml.etree.ElementTree import Element, tostring

from ... import __version__
from ..terminal import printable

Content: TypeAlias = Element | str

_NOTHING_FROM_OUTSIDE = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def tag(name: str, /, *children: Content, **attributes: str | float) -> Element:
    """In an attribute's name, an underscore stands for a hyphen, and a last one is dropped."""
    element = Element(name)
    for key, value in attributes.items():
        element.set(
            key.rstrip("_").replace("_", "-"), f"{value:.5g}" if isinstance(value, float) else str(value)
        )
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif len(element):
            element[-1].tail = (element[-1].tail or "") + printable(child)
        else:
            element.text = (element.text or "") + printable(child)
    return element


def page(title: str, *parts: Element) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_NOTHING_FROM_OUTSIDE),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", files(__package__).joinpath("style.css").read_text()),
    )
    body = tag("body", tag("main", *parts, tag("footer", f"Made by ggvnn {__version__}")))
    return "<!DOCTYPE html>\n" + tostring(tag("html", head, body, lang="en"), "unicode", "html")


def section(heading: str, explanation: str, *parts: Element) -> Element:
    return tag("section", tag("h2", heading), note(explanation), *parts)


def note(text: str) -> Element:
    return tag("p", text, class_="note")


def folded(summary: str, *parts: Element) -> Element:
    return tag("details", tag("summary", summary), *parts)


def figures(values: dict[str, str]) -> Element:
    cells = (tag("div", tag("dt", name), tag("dd", value)) for name, value in values.items())
    return tag("dl", *cells, class_="figures")


def legend(meanings: dict[str, str]) -> Element:
    """What each colour, named by its class, means."""
    keys = (tag("li", tag("i", class_=colour), meaning) for colour, meaning in meanings.items())
    return tag("ul", *keys, class_="legend")


def table(headings: Sequence[str], rows: Iterable[Sequence[Content]], numeric: Sequence[int] = ()) -> Element:
    def row(cell: str, contents: Sequence[Content]) -> Element:
        cells = [tag(cell, content) for content in contents]
        for column in numeric:
            cells[column].set("class", "number")
        return tag("tr", *cells)

    body = tag("tbody", *(row("td", contents) for contents in rows))
    return tag("div", tag("table", tag("thead", row("th", headings)), body), class_="scroll")


def duration(seconds: float) -> str:
    for unit, size, below in (("ms", 1e-3, 0.9995), ("s", 1, 120), ("min", 60, 7200)):
        if seconds < below:
            return f"{round(seconds / size, 2):.3g} {unit}"
    return f"{seconds / 3600:,.1f} h"
