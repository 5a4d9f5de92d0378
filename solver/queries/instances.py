"""Read instances.csv, as VNN-COMP writes it and as spreadsheets save it: network, property, timeout."""

from __future__ import annotations

import csv
import io
import math
import os
import re
from pathlib import Path

from ..base import limits
from ..base.errors import BadInput, Unsupported
from ..base.numbers import is_number, quoted, read_number
from ..base.records import value_record
from ..base.source import Source, decode_text, read_source

_DELIMITERS = ",;\t|"
_FILE = re.compile(r"\.(?:onnx|nnet|vnnlib|txt|gz)\b", re.IGNORECASE)
_PAIR = re.compile(r"""[(\[]\s*+['"](\w++)['"]\s*+,\s*+['"]([^'"]++)['"]\s*+[)\]]""")
_HEADINGS = ("net|model|onnx", "prop|spec|vnn-?lib|query", "time|limit|sec")


@value_record
class Instance:
    network: Path | dict[str, Path]  # by name, where the property declares several
    property: Path
    timeout: float | None  # in seconds
    line: int
    written: tuple[str, str]  # the network and the property, as the row has them


def read_instances(path: str | os.PathLike[str]) -> list[Instance]:
    """Paths are taken from the list's own folder. The files that they name are not opened."""
    source = read_source(path, limits.TEXT_BYTES)
    text, folder = decode_text(source), Path(path).parent
    delimiter = _delimiter(source, text, folder)
    instances: list[Instance] = []
    columns: list[int] | None = None
    for line, fields in _rows(source, text, delimiter):
        if not instances and not _is_instance(fields, folder):
            columns = _columns(fields) or columns  # a header, or else a title
            continue
        try:
            network, property, timeout = _cells(fields, columns)
            paths = networks_in(network, folder), _locate(property, folder)
            instances.append(Instance(*paths, _seconds(timeout, delimiter), line, (network, property)))
        except Unsupported as cause:
            raise BadInput(f"{source.place(line)}: {cause}") from None
    if not instances:
        raise BadInput(f"{source.name}: there is no row of the form network,property,timeout")
    return instances


def networks_in(cell: str, folder: Path) -> Path | dict[str, Path]:
    """One path, or several with their names, written as [('f', 'a.onnx'), ('g', 'b.onnx')]."""
    if cell.startswith("[") and not _PAIR.sub("", cell).strip("[], ") and (pairs := _PAIR.findall(cell)):
        return {name: _locate(path, folder) for name, path in pairs}
    return _locate(cell, folder)


def _rows(source: Source, text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    rows = []
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            fields = [field.strip() for field in row]
            if any(fields) and not fields[0].startswith("#"):
                rows.append((reader.line_num, fields))
    except csv.Error as error:
        raise BadInput(f"{source.place(reader.line_num)}: {error}; is a quotation mark left open?") from None
    return rows


def _delimiter(source: Source, text: str, folder: Path) -> str:
    """The one that gives most instances, and then most numbers, among the first rows."""

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [fields for _, fields in _rows(source, text[: 2**15], delimiter)[:50]]
        whole = [fields for fields in rows if sum(_names_file(field, folder) for field in fields) >= 2]
        return len(whole), sum(is_number(field.replace(",", ".")) for fields in whole for field in fields)

    return max(_DELIMITERS, key=merit)


def _names_file(field: str, folder: Path) -> bool:
    return bool(_FILE.search(field)) or os.path.isfile(_locate(field, folder))


def _is_instance(fields: list[str], folder: Path) -> bool:
    """Even a faulty one, which must be refused and not taken for a title."""
    files = sum(_names_file(field, folder) for field in fields)
    filled = [field for field in fields if field]
    if len(filled) == 1:
        return bool(files) and (" " not in filled[0] or len(_FILE.findall(filled[0])) > 1)
    return files > 0 or (len(filled) == 3 and is_number(filled[2]) and not _columns(fields))


def _columns(header: list[str]) -> list[int] | None:
    """Where a header puts the network, the property and, if it has one, the timeout."""
    columns: list[int] = []
    for heading in _HEADINGS:
        found = [at for at, field in enumerate(header) if re.search(heading, field, re.IGNORECASE)]
        if not (found := [at for at in found if at not in columns]):
            break
        columns.append(found[0])
    if columns == [0, 1] and any(header[2:3]):
        return None  # the usual order, with a third heading that we do not know
    return columns if len(columns) >= 2 else None


def _cells(fields: list[str], columns: list[int] | None) -> list[str]:
    if columns is None:
        fields = fields[next(at for at, field in enumerate(fields) if field) :]
        if any(fields[3:]):
            raise Unsupported(
                "the row has more than three fields; quote a path or a number that holds a comma"
            )
    cells = [fields[at] if at < len(fields) else "" for at in columns or range(3)]
    if not (cells[0] and cells[1]):
        raise Unsupported("the row must name a network and a property, with a comma between them")
    return [*cells, ""][:3]


def _locate(cell: str, folder: Path) -> Path:
    """The path as written, if it is there; else with Windows's backslashes turned, or gzipped."""
    turned = cell.replace("\\", "/")
    candidates = (folder / cell, folder / turned, folder / f"{turned}.gz")
    return next((path for path in candidates if os.path.exists(path)), folder / turned)


def _seconds(cell: str, delimiter: str) -> float | None:
    if not cell:
        return None
    grouping = "[.,]" if delimiter == ";" else ","
    if re.fullmatch(f"[1-9][0-9]{{0,2}}{grouping}[0-9]{{3}}", cell):
        raise Unsupported(f"the timeout {quoted(cell)} is ambiguous; write it without a thousands separator")
    try:
        seconds = float(read_number(cell.replace(",", ".")))
    except Unsupported:
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise Unsupported(f"the timeout {quoted(cell)} is not a positive number of seconds")
    return seconds
