"""The page for certified accuracy, from what `ggvnn robust --json` printed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias
from xml.etree.ElementTree import Element

from ...api.rounding import down, up
from ..accuracy import share
from ..terminal import counted
from .asked import REAL_ARITHMETIC, REPLAYED, models, opening
from .charts import curve, grid, plot, ticks
from .markup import Content, duration, figures, folded, legend, note, page, section, table, tag

_Curve: TypeAlias = Sequence[tuple[float, Mapping[str, int]]]

_COLOURS = {"robust": "unsat", "undecided": "unknown", "refuted": "sat", "misclassified": "other"}
_NORMS = {
    "inf": "Each element may change by up to epsilon (the L∞ norm).",
    "2": "The change may have a Euclidean length of up to epsilon (the L2 norm).",
    "1": "The changes of all elements may add up to epsilon (the L1 norm).",
}
_MOST_ROWS = 5000
_MOST_IN_SIGHT = 20
_MOST_NAMES = 4


def accuracy_page(name: str, run: Mapping[str, Any]) -> str:
    asked, rows = run["asked"], run["rows"]
    points = run.get("curve") or [{"epsilon": asked["epsilon"][-1], "counts": run["counts"]}]
    counts = [(float(point["epsilon"]), point["counts"]) for point in points]
    (epsilon, last), total = counts[-1], len(rows)
    what = "accuracy" if asked["labels"] else "share"
    headline = f"Certified {what} of {share(last['robust'], total)} at epsilon {down(epsilon)}"
    header = opening(
        name,
        "unsat" if last["robust"] == total and not run["warnings"] else "split",
        [tag("h1", headline), figures({"inputs": f"{total:,}"} | {x: f"{last[x]:,}" for x in _COLOURS})],
        _facts(asked, total),
        run["warnings"],
        f"Only the robust inputs are certified, and nothing is said of inputs that are not in this set. "
        f"{REAL_ARITHMETIC} {REPLAYED} An undecided input may be either robust or not.",
    )
    time = f"The run took {duration(run['seconds'])}."
    return page(
        f"{name}: {headline}", header, _by_distance(counts, total, what), _inputs(rows, epsilon, time)
    )


def _facts(asked: Mapping[str, Any], total: int) -> dict[str, Sequence[Content]]:
    files, (low, high) = asked["inputs"], asked["range"]
    sources = ", ".join(files[:_MOST_NAMES]) + f" and {len(files) - _MOST_NAMES:,} more" * (
        len(files) > _MOST_NAMES
    )
    labels = {
        None: "No labels were given, so the model's own classes count as right.",
        "first": "Their labels are in the first column.",
        "last": "Their labels are in the last column.",
    }.get(asked["labels"], f"Their labels: {asked['labels']}.")
    region = [
        f"Around each input. {_NORMS[asked['norm']]}",
        f"Epsilon is {', '.join(map(down, asked['epsilon']))}.",
    ]
    if low is not None or high is not None:
        least, most = "-∞" if low is None else up(low), "∞" if high is None else down(high)
        region.append(f"Elements stay between {least} and {most}.")
    if (asked["mean"], asked["std"]) != ([0], [1]):
        mean, std = (
            ", ".join(f"{x:g}" for x in asked[key][:_MOST_NAMES]) + ", …" * (len(asked[key]) > _MOST_NAMES)
            for key in ("mean", "std")
        )
        region.append(
            f"The model is given (x - mean) / std, with mean {mean} and std {std}. Epsilon is in units of x."
        )
    among = f", among the outputs {asked['output']}" if asked["output"] else ""
    return {
        "Model": models(asked),
        "Inputs": [f"{total:,}, from {sources}. {labels}"],
        "Region": [tag("div", line) for line in region],
        "Condition": [f"The right class has a higher score than every other{among}. A tie fails."],
    }


def _by_distance(counts: _Curve, total: int, what: str) -> Element:
    rows: Iterator[tuple[Content, ...]] = (
        (
            down(epsilon),
            share(x["robust"], total),
            _bar(x, total),
            *(f"{x[status]:,}" for status in _COLOURS),
        )
        for epsilon, x in counts
    )
    headings = ("Epsilon", "Certified", "", *map(str.capitalize, _COLOURS))
    meaning = (
        "The true share of robust inputs is at least the certified one, and more by at most the undecided."
    )
    return section(
        f"Certified {what} by distance",
        meaning + " The lines only join the distances that were tried." * (len(counts) > 1),
        *([_curve(counts, total)] if len(counts) > 1 else []),
        legend({colour: status for status, colour in _COLOURS.items()}),
        table(headings, rows, (0, 1, 3, 4, 5, 6)),
    )


def _curve(counts: _Curve, total: int) -> Element:
    most = counts[-1][0]
    across = {tick / most: f"{tick:g}" for tick in ticks(most, steps=6)}
    shapes, below = [], [(epsilon / most, 0.0) for epsilon, _ in counts]
    for status, colour in _COLOURS.items():
        above = [(x, y + found[status] / total) for (x, y), (_, found) in zip(below, counts, strict=True)]
        shapes.append(curve("polygon", [*above, *reversed(below)], colour))
        below = above
    shapes += grid(across, {k / 4: f"{25 * k}%" for k in range(5)}, "epsilon")
    certified = [(epsilon / most, found["robust"] / total) for epsilon, found in counts]
    shapes.append(curve("polyline", certified, "unsat"))
    for (x, y), (epsilon, found) in zip(certified, counts, strict=True):
        tooltip = tag("title", f"{share(found['robust'], total)} at {down(epsilon)}")
        shapes.append(tag("circle", tooltip, cx=f"{x:.2%}", cy=f"{1 - y:.2%}", r=4.5, class_="unsat"))
    return plot("The share of inputs that is certified at each epsilon", 240, *shapes)


def _bar(counts: Mapping[str, int], total: int) -> Element:
    parts = (
        tag("i", style=f"width: {counts[x] / total:.2%}", class_=colour) for x, colour in _COLOURS.items()
    )
    return tag("div", *parts, class_="shares")


def _inputs(rows: Sequence[Mapping[str, Any]], epsilon: float, time: str) -> Element:
    order = ["undecided", "refuted", "misclassified", "robust"]
    cells = (
        (
            tag("div", row["name"], class_="path"),
            tag("div", tag("span", row["status"], class_=f"badge {_COLOURS[row['status']]}"), *_remarks(row)),
            f"{row['label']:d}",
            f"{row['predicted']:d}",
            "" if row["certified"] is None else down(row["certified"]),
            "" if row["refuted"] is None else up(row["refuted"]),
            duration(row["seconds"]),
        )
        for row in sorted(rows, key=lambda row: order.index(row["status"]))[:_MOST_ROWS]
    )
    headings = ("Input", "Status", "Label", "Model's class", "Proved within", "Refuted within", "Time")
    parts = [table(headings, cells, range(2, 7))]
    if len(rows) > _MOST_ROWS:
        parts.append(note(f"These are the first {_MOST_ROWS:,}."))
    if len(rows) > _MOST_IN_SIGHT:
        parts = [folded(f"The {counted(len(rows), 'input')}", *parts)]
    return section("Each input", f"At epsilon {down(epsilon)}, with the robust ones last. {time}", *parts)


def _remarks(row: Mapping[str, Any]) -> list[Element]:
    return [note(text) for text in (row["reason"], *(f"Warning: {x}" for x in row["warnings"])) if text]
