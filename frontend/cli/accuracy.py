"""Certified accuracy in plain words, as JSON and as CSV."""

from __future__ import annotations

import csv
import io
from typing import Any

from ..api.accuracy import Accuracy
from ..api.certifying import OUT_OF_TIME, STATUSES, Row
from ..api.result import Result
from ..api.rounding import down, up
from .output import effort
from .results import guarded
from .terminal import counted, floored, one_line


def verdict(accuracy: Accuracy) -> str:
    """Whether every input is robust at the largest epsilon, in the words of one query."""
    counts = accuracy.counts
    if counts["refuted"] or counts["misclassified"]:
        return "sat"
    if not counts["undecided"]:
        return "unsat"
    return "timed-out" if any(row.reason == OUT_OF_TIME for row in accuracy.rows) else "unknown"


def line(row: Row) -> str:
    facts = [f"class {row.label}"]
    if row.status == "misclassified":
        facts.append(f"taken for {row.predicted}")
    if row.certified is not None:
        facts.append(f"proved within {down(row.certified)}")
    if row.refuted is not None:
        facts.append(f"refuted within {up(row.refuted)}")
    facts += [row.reason] * bool(row.reason)
    return one_line(f"{row.status:13} {row.seconds:6.2f} s  {row.name}  {', '.join(facts)}")


def summary(accuracy: Accuracy, labelled: bool) -> list[str]:
    total, what = len(accuracy.rows), "certified accuracy" if labelled else "certified share"
    lines = ["", f"{'epsilon':>12}  {'  '.join(STATUSES)}  {what}"]
    for epsilon, counts in accuracy.curve.items():
        cells = "  ".join(f"{counts[status]:{len(status)},}" for status in STATUSES)
        lines.append(f"{down(epsilon):>12}  {cells}  {share(counts['robust'], total):>{len(what)}}")
    if not labelled:
        lines.append("Without --labels, the network's own class counts as right.")
    if any(row.reason == OUT_OF_TIME for row in accuracy.rows):
        lines.append("The time ran out for some inputs. Run it again, or with a longer --timeout, to go on.")
    return [*lines, f"{counted(total, 'input')}: {effort(_work(accuracy))}"]


def share(count: int, total: int) -> str:
    return f"{floored(count / total, 3):.1%}"


def as_json(accuracy: Accuracy) -> dict[str, Any]:
    several, work = len(accuracy.epsilons) > 1, _work(accuracy)
    curve = [{"epsilon": epsilon, "counts": counts} for epsilon, counts in accuracy.curve.items()]
    return {
        "result": verdict(accuracy),
        "counts": accuracy.counts,
        **({"curve": curve} if several else {}),
        "rows": [_json(row) | ({"statuses": row.statuses} if several else {}) for row in accuracy.rows],
        "seconds": round(accuracy.seconds, 3),
        "thunks": {"executed": work.executed, "cached": work.cached},
    }


def as_csv(accuracy: Accuracy) -> bytes:
    text, columns = io.StringIO(), ("index", "name", "label", "predicted", "status", "certified", "refuted")
    each = [f"status at {epsilon!r}" for epsilon in accuracy.epsilons if len(accuracy.epsilons) > 1]
    writer = csv.writer(text)
    writer.writerow([*columns, "seconds", "reason", "warnings", *each])
    for row in accuracy.rows:
        known = (getattr(row, column) for column in columns)
        cells = [
            *known,
            round(row.seconds, 3),
            row.reason,
            " | ".join(row.warnings),
            *row.statuses[: len(each)],
        ]
        writer.writerow(guarded(one_line(cell)) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue().encode(errors="backslashreplace")


def _json(row: Row) -> dict[str, Any]:
    found = row.counterexample
    return {
        **{key: getattr(row, key) for key in ("index", "name", "label", "predicted", "status")},
        "certified": row.certified,
        "refuted": row.refuted,
        "counterexample": found and {"inputs": found.inputs.tolist(), "outputs": found.outputs.tolist()},
        "seconds": round(row.seconds, 3),
        "reason": row.reason,
        "warnings": row.warnings,
    }


def _work(accuracy: Accuracy) -> Result:
    executed, cached = (sum(getattr(row, count) for row in accuracy.rows) for count in ("executed", "cached"))
    return Result("unknown", seconds=accuracy.seconds, executed=executed, cached=cached)
