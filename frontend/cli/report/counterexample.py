"""The counterexample: each input within its bounds or as a picture, and the outputs that it gives."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from xml.etree.ElementTree import Element

import numpy as np

from ...api.rounding import up
from ...solver.base.arrays import Floats
from ...solver.bounds.intervals import input_box
from ...solver.queries.parsing import ParsedQuery
from ...solver.queries.verdict import Shapes, Verdict
from ..output import in_full
from .asked import number
from .images import pictures, pixel_positions
from .markup import Content, folded, note, section, table, tag
from .question import stated_box

_MOST_IN_SIGHT = 16  # rows; a longer table starts folded
_MOST_ROWS = 1024


def counterexample(verdict: Verdict, parsed: ParsedQuery) -> Element:
    inputs, outputs = np.array(verdict.inputs), np.array(verdict.outputs)
    lower, upper = _box_around(inputs, parsed)
    parts = []
    for heading, shape, places in _tensors("Input", verdict.input_shapes):
        parts.append(heading)
        if (positions := pixel_positions(shape)) is not None:
            pixels = positions + places.start
            parts.append(pictures(inputs[pixels], lower[pixels], upper[pixels]))
        rows = (_input_row(i, inputs[i], lower[i], upper[i]) for i in places)
        parts.append(_values(("", "Value", "Least allowed", "", "Most allowed"), rows, len(places)))
    for heading, _, places in _tensors("Output", verdict.output_shapes):
        least, most = outputs[places].min(), outputs[places].max()
        rows = (_output_row(i, outputs[i], least, most) for i in places)
        parts += [heading, _values(("", "Value", "", "", ""), rows, len(places))]
    within = f", to within {up(verdict.tolerance, 3)}" if verdict.tolerance else ""
    return section(
        "The counterexample",
        f"This input was run through the original network file, and does what the property forbids{within}.",
        *parts,
    )


def _box_around(inputs: Floats, parsed: ParsedQuery) -> Floats:
    """(2, inputs): the bounds of the region that the input lies in, or nearest to after rounding."""
    model = parsed.model
    boxes = (input_box(model, region.lower, region.upper) for region in parsed.regions)
    box = min(boxes, key=lambda box: float(np.abs(inputs - inputs.clip(*box)).sum()))
    return box.clip(*stated_box(model, parsed.property).T) if model.substituted else box


def _tensors(role: str, shapes: Shapes) -> Iterator[tuple[Element, tuple[int, ...], range]]:
    """Each tensor's heading, its shape, and its places among the flat values."""
    start = 0
    for name, shape in shapes:
        size = " \N{MULTIPLICATION SIGN} ".join(map(str, shape))
        heading = tag("h3", f"{role} ", tag("span", f"“{name}”, {size or 'one number'}", class_="note"))
        yield heading, tuple(shape), range(start, start + math.prod(shape))
        start += math.prod(shape)


def _input_row(index: int, value: float, least: float, most: float) -> list[Content]:
    return [f"X_{index}", repr(float(value)), number(least), _dot(value, least, most), number(most)]


def _output_row(index: int, value: float, least: float, most: float) -> list[Content]:
    smallest, largest = (
        "smallest" if value == least < most else "",
        "largest" if value == most > least else "",
    )
    return [f"Y_{index}", in_full(float(value)), smallest, _dot(value, least, most), largest]


def _dot(value: float, least: float, most: float) -> Content:
    """Where a value lies in its range, if that has a length."""
    if not 0 < most - least < math.inf:
        return ""
    place = np.clip((value - least) / (most - least), 0, 1)
    return tag("div", tag("i", style=f"left: {place:.1%}", class_="sat"), class_="range")


def _values(headings: Sequence[str], rows: Iterable[list[Content]], count: int) -> Element:
    values = tag("div", table(headings, islice(rows, _MOST_ROWS), numeric=[1, 2]), class_="values")
    if count > _MOST_ROWS:
        values.append(note(f"These are the first {_MOST_ROWS:,}. `ggvnn force --json` prints them all."))
    return values if count <= _MOST_IN_SIGHT else folded(f"The {count:,} values", values)
