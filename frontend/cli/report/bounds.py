"""The page for bounds on outputs, from what `ggvnn bounds --json` printed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from ...api.rounding import down, up
from ..terminal import counted
from .asked import REAL_ARITHMETIC, box, hashed, models, opening
from .charts import grid, plot, ticks
from .markup import Content, duration, legend, note, page, section, table, tag

_MOST_DRAWN = 100
_MOST_ROWS = 5000
_ROW = 26
_DIGITS = 8


class _Output(NamedTuple):
    """The numbers rise. Each is None if there is none."""

    name: str
    lower: float | None  # certified
    least: float | None  # reached
    most: float | None
    upper: float | None

    @property
    def gap(self) -> float:
        lower, least, most, upper = self[1:]
        if lower is None or least is None or most is None or upper is None:
            return math.inf
        return max(least - lower, upper - most, 0.0)


def bounds_page(name: str, run: Mapping[str, Any]) -> str:
    asked = run["asked"]
    outputs = [_Output(f"Y_{row['output']}", *row["min"], *row["max"]) for row in run["bounds"]]
    closed, gap = sum(output.gap <= run["gap"] for output in outputs), f"{run['gap']:g}"
    headline = f"{closed:,} of {counted(len(outputs), 'output')} bounded to within {gap}"
    meaning = "No input in the region takes an output beyond its certified bounds."
    if closed < len(outputs):
        meaning += " That holds too where they are further from the reached values than was asked."
    promise = (
        f"The certified bounds are proved. {REAL_ARITHMETIC} Each reached value is what the original model "
        "file gives for some input in the region. The true extreme lies between the two, "
        "but for that run's rounding."
    )
    if tolerance := run["tolerance"]:
        promise += f" Those inputs may miss the region by {up(tolerance, 3)}."
    if empty := run["result"] == "empty":
        headline, meaning, promise = "The region is empty", "There are no bounds to give.", "Nothing."
    ends = asked["box"] or []
    region: list[Content] = [
        hashed(f"The constraints on inputs in {asked['region']['name']}", asked["region"]["sha256"])
    ]
    if ends:
        around = note("Where those say more than this box does, the bounds hold on only that part of it:")
        region += [around, box([f"X_{at}" for at in range(len(ends))], ends)]
    header = opening(
        name,
        "unsat" if run["result"] == "bounded" and not run["warnings"] else "unknown",
        [
            tag("h1", headline),
            tag("p", meaning),
            *([note(f"Why: {run['reason']}.")] if run["reason"] else []),
        ],
        {
            "Model": models(asked),
            "Region": region,
            "Question": [f"How low and how high can each output go, to within {gap}?"],
        },
        run["warnings"],
        promise,
    )
    if empty or not outputs:
        return page(f"{name}: {headline}", header)
    parts = [*_picture(outputs[:_MOST_DRAWN]), _table(outputs[:_MOST_ROWS])]
    if len(outputs) > _MOST_DRAWN:
        parts.append(note(f"At most {_MOST_DRAWN} outputs are drawn, and {_MOST_ROWS:,} listed."))
    parts.append(note(f"The run took {duration(run['seconds'])}."))
    explanation = "Certified bounds are rounded outwards, and reached values inwards."
    return page(f"{name}: {headline}", header, section("The range of each output", explanation, *parts))


def _picture(outputs: Sequence[_Output]) -> list[Element]:
    known = [end for output in outputs for end in output[1:] if end is not None]
    if not known or not math.isfinite(span := max(known) - min(known)):
        return []
    margin = max(span / 30, max(map(abs, known)) * 1e-6) or 1.0
    low, high = min(known) - margin, max(known) + margin

    def place(value: float) -> float:
        return (value - low) / (high - low)

    def bar(row: int, start: float, stop: float, height: int, style: str, tooltip: str) -> Element:
        size: dict[str, Any] = {
            "x": f"{start:.3%}",
            "width": f"{max(stop - start, 0.003):.3%}",
            "height": height,
        }
        return tag("rect", tag("title", tooltip), y=(row + 0.5) * _ROW - height / 2, class_=style, **size)

    names = {1 - (row + 0.5) / len(outputs): output.name for row, output in enumerate(outputs)}
    shapes = grid({place(x): f"{x:.8g}" for x in ticks(high, start=low, steps=6)}, names, "value")
    for row, (name, lower, least, most, upper) in enumerate(outputs):
        start, stop = 0.0 if lower is None else place(lower), 1.0 if upper is None else place(upper)
        style = "open" if None in (lower, upper) else "pale"
        shapes.append(bar(row, start, stop, 18, style, f"{name} is certified to stay in this range"))
        if least is not None and most is not None:
            shapes.append(bar(row, place(least), place(most), 8, "unsat", f"{name} reaches both ends"))
    meanings = {"pale": "certified range", "unsat": "from the least to the most that was reached"}
    if any(None in (output.lower, output.upper) for output in outputs):
        meanings["open"] = "an end is not certified"
    return [plot("Each output's certified and reached range", _ROW * len(outputs), *shapes), legend(meanings)]


def _table(outputs: Sequence[_Output]) -> Element:
    def cells(output: _Output) -> list[str]:
        ends = zip(output[1:], (down, up, down, up), strict=True)
        numbers = ["none" if end is None else rounded(end, _DIGITS) for end, rounded in ends]
        if output.least == output.most is not None:  # inwards, they would cross
            numbers[1:3] = [repr(output.least)] * 2
        return [output.name, *numbers, up(output.gap, 2) if math.isfinite(output.gap) else "open"]

    headings = ("Output", "Never below", "Least reached", "Most reached", "Never above", "Gap")
    return table(headings, map(cells, outputs), range(1, 6))
