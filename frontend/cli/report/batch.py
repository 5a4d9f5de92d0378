"""The page for a batch: what was asked, the answers, and a cactus plot."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from xml.etree.ElementTree import Element

from ...store import Store
from ...store.interface import is_name
from ...thunks.thunk import Thunk
from ..results import Row
from ..terminal import counted
from .asked import REAL_ARITHMETIC, REPLAYED, hashed, opening
from .charts import WIDTH, chart, label, rule, ticks
from .markup import duration, figures, folded, legend, note, page, section, table, tag

_SOLVED = {"unsat": "unsat: the property holds", "sat": "sat: there is a counterexample"}
_RESULTS = ("unsat", "sat", "unknown", "timed-out", "error")
_MOST_ROWS = 5000
_MOST_NAMED = 5
_MOST_DOTS = 400
_LEFT, _RIGHT, _TOP, _BOTTOM = 64.0, WIDTH - 20, 12.0, 272.0
_SHORTEST, _LONGEST = 1e-3, 1e7  # seconds that the logarithmic axis may span


def batch_page(name: str, rows: Sequence[Row], store: Store) -> str:
    solved = sorted((row for row in rows if row.result in _SOLVED), key=_exponent)
    tally = Counter(row.result for row in rows)
    headline = f"{len(solved):,} of {counted(len(rows), 'instance')} solved"
    if warned := sum(bool(row.warnings) for row in rows):
        headline += f"; {warned:,} with a warning"
    totals = {result: f"{tally[result]:,}" for result in _RESULTS if tally[result] or result in _SOLVED}
    warnings = [f"{row.network}, {row.property}: {row.warnings}" for row in rows if row.warnings]
    if more := warnings[_MOST_NAMED:]:
        warnings[_MOST_NAMED:] = [f"The table has {len(more):,} more."]
    header = opening(
        name,
        "unsat" if len(solved) == len(rows) and not warned else "unknown",
        [tag("h1", headline), figures(totals)],
        {
            "Models": _listed(_models(rows, store)),
            "Properties": [
                *_listed([tag("div", x) for x in dict.fromkeys(row.property for row in rows[:_MOST_ROWS])]),
                note("`ggvnn report ADDRESS` gives an instance's region and condition."),
            ],
        },
        warnings,
        f"unsat is a proof, and sat a counterexample. {REAL_ARITHMETIC} {REPLAYED} "
        "No other answer promises anything.",
    )
    return page(f"{name}: {headline}", header, _table(rows), *([_cactus(solved)] if solved else []))


def _models(rows: Sequence[Row], store: Store) -> list[Element]:
    roots = {row.network: row.root for row in rows if row.root}
    models = []
    for network in dict.fromkeys(row.network for row in rows[:_MOST_ROWS]):
        root = roots.get(network, "")
        try:
            _, *files = Thunk.decode((is_name("objects", root) and store.get(root)) or b"").blobs
        except ValueError:
            files = ["not known to this store"]
        models.append(hashed(network, ", ".join(files)))
    return models


def _listed(files: list[Element]) -> list[Element]:
    return files if len(files) <= _MOST_NAMED else [folded(counted(len(files), "file"), *files)]


def _exponent(row: Row) -> float:
    return math.log10(min(_LONGEST, max(_SHORTEST, row.seconds)))


def _cactus(solved: Sequence[Row]) -> Element:
    exponents = [_exponent(row) for row in solved]
    low, high = math.floor(exponents[0]), math.floor(exponents[-1]) + 1

    def x(count: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * count / len(solved)

    def y(exponent: float) -> float:
        return _BOTTOM - (_BOTTOM - _TOP) * (exponent - low) / (high - low)

    shapes = [label("instances solved", (_LEFT + _RIGHT) / 2, _BOTTOM + 38, "middle")]
    factors = (1, 2, 5) if high - low < 4 else (1,)
    for seconds in [*(factor * 10.0**power for power in range(low, high) for factor in factors), 10.0**high]:
        level = y(math.log10(seconds))
        shapes += [rule(_LEFT, level, _RIGHT, level), label(f"{seconds:g} s", _LEFT - 8, level + 4, "end")]
    shapes += [label(f"{count:,.0f}", x(count), _BOTTOM + 18, "middle") for count in ticks(len(solved), 1)]
    drawn = range(len(solved))[:: -math.ceil(len(solved) / _MOST_DOTS)]
    shapes.append(tag("polyline", points=" ".join(f"{x(i + 1):.1f},{y(exponents[i]):.1f}" for i in drawn)))
    for i in drawn:
        row = solved[i]
        tooltip = tag("title", f"{row.network}\n{row.property}\n{row.result} in {duration(row.seconds)}")
        shapes.append(tag("circle", tooltip, cx=x(i + 1), cy=y(exponents[i]), r=3.5, class_=row.result))
    return section(
        "Cactus plot",
        "The solved instances, quickest first, with the time that each took. Lower and longer is better.",
        chart("Seconds for each solved instance", _BOTTOM + 44, *shapes),
        legend(_SOLVED),
    )


def _table(rows: Sequence[Row]) -> Element:
    parts = []
    if len(rows) > _MOST_ROWS:
        order = "those with a warning first, then the unsolved, then the slowest"
        parts.append(note(f"These are {_MOST_ROWS:,} of {len(rows):,}: {order}."))
        rows = sorted(rows, key=lambda row: (not row.warnings, row.result in _SOLVED, -row.seconds))
        rows = rows[:_MOST_ROWS]
    cells = (
        (
            _result(row),
            tag("div", row.network, class_="path"),
            tag("div", row.property, class_="path"),
            tag("code", row.root[:10]),
            f"{row.seconds:.3f}",
        )
        for row in rows
    )
    parts.append(table(("Result", "Network", "Property", "Address", "Seconds"), cells, (3, 4)))
    return section("Instances", f"They took {duration(sum(row.seconds for row in rows))} in all.", *parts)


def _result(row: Row) -> Element:
    colour = row.result if row.result in _SOLVED and not row.warnings else "unknown"
    notes = filter(None, (row.reason, row.warnings and f"Warning: {row.warnings}"))
    return tag("div", tag("span", row.result, class_=f"badge {colour}"), *map(note, notes))
