"""results.csv: one row for each instance of a batch."""

from __future__ import annotations

import csv
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import TextIO

from ..api.errors import InputError

# A spreadsheet takes a cell that starts with one of these for a formula, unless an apostrophe comes first.
_GUARDED = ("=", "+", "-", "@", "\t", "\r", "\n", " ", "'")


@dataclass(frozen=True)
class Row:
    network: str
    property: str
    result: str  # sat, unsat, unknown, timed-out or error
    seconds: float
    executed: int = 0
    cached: int = 0
    root: str = ""  # the query's address; empty after an error
    reason: str = ""  # for unknown and error
    warnings: str = ""


COLUMNS = [field.name for field in fields(Row)]
_REQUIRED = COLUMNS[: COLUMNS.index("warnings")]  # older files end there


def write_header(file: TextIO) -> None:
    csv.writer(file).writerow(COLUMNS)
    file.flush()


def write_row(file: TextIO, row: Row) -> None:
    csv.writer(file).writerow(guarded(value) for value in astuple(row))
    file.flush()


def read(path: Path) -> list[Row]:
    try:
        with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
            lines = csv.DictReader(file, restval="")
            if missing := [name for name in _REQUIRED if name not in (lines.fieldnames or ())]:
                raise InputError(f"{path}: not the results of `ggvnn batch`: it has no column {missing[0]!r}")
            try:
                return [_row(cells) for cells in lines]
            except ValueError as error:
                raise InputError(f"{path}, line {lines.line_num}: {error}") from None
    except (OSError, csv.Error) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None


def guarded(value: str | float) -> str | float:
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_GUARDED) else value
    return round(value, 3)


def _row(cells: dict[str, str]) -> Row:
    network, property, result, seconds, executed, cached, *texts = (
        cells.get(name, "").removeprefix("'") for name in COLUMNS
    )
    return Row(network, property, result, float(seconds), int(executed), int(cached), *texts)
