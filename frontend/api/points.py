"""Read inputs of a network from a file: an .npy or .npz array, a list in brackets, or rows of text."""

from __future__ import annotations

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..solver.base import limits
from ..solver.base.arrays import Floats
from ..solver.base.errors import Unsupported
from ..solver.base.numbers import COMMON, is_number, read_number
from ..solver.base.source import Source, decode_text, read_source
from .errors import InputError

Fits: TypeAlias = Callable[[tuple[int, ...]], bool]  # can the caller use a table of this shape?

NPZ, NPY = b"PK\x03\x04", b"\x93NUMPY"  # how such files begin
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # but not a spreadsheet's #N/A or #DIV/0!
_NO_VALUE = re.compile(r"[-+]?(nan|inf|infinity)|<?n/?a>?|null|none|#.*", re.IGNORECASE)
_LIST = re.compile(r"\s*+(?:[\w.]++\()?[\[(][\[(\s\"]*+(?:[-+.\d\]]|np\.|nan|inf|null)", re.IGNORECASE)
# What NumPy and PyTorch print around the numbers: np.float32(0.5), and array(..., dtype=float32).
_SCALAR = re.compile(r"np\.\w++\(([^()\[\]]*+)\)")
_ARRAY = re.compile(r"\b(?:\w++\.)?(?:array|tensor)\((\[[^=()]*\])(?:,\s*\w+=[^()\n]*+)*\)")
_TOKEN = re.compile(r"[\[\]()]|[^\[\](),\s]+|,(?=\s*,)")
_GROUPED = re.compile(r"[-+]?\d{1,3}(\s\d{3})+(\.\d*)?")  # one number or several: 1 250
_PLAIN = re.compile(f"{COMMON}(?:,{COMMON})*+")  # the usual row of a large file
_INDEX_NAMES = ("index", "unnamed: 0")


@dataclass(frozen=True, eq=False)
class Table:
    numbers: Floats  # text gives (rows, columns), or is flat if its rows differ in length
    from_rows: bool = False  # the shape is that of the lines, which may just be where they were wrapped
    assumed: str = ""  # what was left out though it could have been data, for the user to be told
    uneven: str = ""  # where its rows differ in length

    def tell_assumed(self, name: str, tell: Callable[[str], None]) -> None:
        if self.assumed:
            tell(f"{name}: the numbers fit the network only if {self.assumed}, so it is left out")


class _Row(NamedTuple):
    line: int
    cells: Sequence[str]
    plain: bool = False


def with_member(path: str) -> tuple[Source, str]:
    """A file, and the array that a path such as data.npz:x_test names in it."""
    file, colon, member = path.rpartition(".npz:")
    return (
        (read_source(f"{file}.npz"), member)
        if colon and not os.path.exists(path)
        else (read_source(path), "")
    )


def table_of(source: Source, *wishes: Fits, member: str = "") -> Table:
    """Where a file can be read in several ways, the first wish that can be met chooses among them.

    If none can, all its numbers are given. Of several arrays, just one must meet the last wish.
    """
    if source.data.startswith(NPZ):
        return _from_npz(source, member, wishes[-1])
    if source.data.startswith(NPY):
        return from_array(source.name, _loaded(source.name, lambda: np.load(io.BytesIO(source.data))))
    text = _COMMENT.sub("", decode_text(source))
    if text.lstrip().startswith("{"):
        raise InputError(f"{source.name}: this is a JSON object; save only its list of numbers")
    if _LIST.match(text):
        return Table(_from_list(source, text))
    readings = list(_readings(source, _rows(source, text)))
    fitting = next(filter(None, ([x for x in readings if fits(x.numbers.shape)] for fits in wishes)), [])
    if len(fitting) > 1:
        raise InputError(
            f"{source.name}: it is not plain whether {fitting[1].assumed}; "
            "save it as .npy, or with names for its columns and no index"
        )
    return (fitting or readings)[0]


def from_array(name: str, given: Any) -> Table:
    array = _loaded(name, lambda: np.asarray(given))
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name}: the array holds {array.dtype}, not real numbers")
    return Table(array.astype(float))


def _loaded(name: str, load: Callable[[], Any]) -> Any:
    try:
        return load()
    except Exception as error:  # NumPy's header parser raises many kinds
        raise InputError(f"{name}: cannot be read as an array of numbers: {error}") from None


def _from_npz(source: Source, member: str, fits: Fits) -> Table:
    name, archive = source.name, _loaded(source.name, lambda: np.load(io.BytesIO(source.data)))
    if not all(entry.endswith(".npy") for entry in archive.zip.namelist()):
        raise InputError(f"{name}: this is an archive, such as .xlsx or .pt; save it as .npy or CSV")
    limits.FILE_BYTES.check(sum(entry.file_size for entry in archive.zip.infolist()), name)
    if member and member not in archive.files:
        raise InputError(f"{name}: it has no array {member!r}, only {', '.join(archive.files)}")
    arrays = _loaded(
        name, lambda: {key: np.asarray(archive[key]) for key in [member] * bool(member) or archive}
    )
    fitting = [x for x in arrays.values() if len(arrays) == 1 or (x.dtype.kind in "biuf" and fits(x.shape))]
    if len(fitting) != 1:
        listed = ", ".join(f"{key} {list(array.shape)}" for key, array in arrays.items())
        raise InputError(
            f"{name}: say which array is meant, as in {name}:{next(iter(arrays))}; it has {listed}"
        )
    return from_array(name, fitting[0])


def _from_list(source: Source, text: str) -> Floats:
    """JSON, or what Python prints. Several lists in a row are the rows of a table."""
    text = _ARRAY.sub(lambda array: array[1], _SCALAR.sub(r"\1", text))
    outermost: list[Any] = []
    opened = [outermost]
    for line, content in enumerate(text.split("\n"), 1):
        for token in _TOKEN.findall(content):
            if token in "[(":
                opened[-1].append(inner := list[Any]())
                opened.append(inner)
            elif token not in "])":
                opened[-1].append(_number(source, line, token.strip('",')))
            elif opened.pop() is outermost:
                raise InputError(f"{source.place(line)}: this {token} closes nothing")
    if len(opened) > 1:
        raise InputError(f"{source.name}: a bracket is never closed; is the file truncated?")
    try:
        return np.array(outermost[0] if len(outermost) == 1 else outermost, float)
    except ValueError:
        raise InputError(f"{source.name}: its lists differ in length or in depth") from None


def _rows(source: Source, text: str) -> list[_Row]:
    rows = []
    for line, content in enumerate(text.split("\n"), 1):
        try:
            if _PLAIN.fullmatch(content):
                rows.append(_Row(line, content.split(","), plain=True))
            elif cells := _cells(content.rstrip().rstrip(",; \t")):
                rows.append(_Row(line, cells))
        except csv.Error as error:
            raise InputError(f"{source.place(line)}: {error}") from None
    while rows and not any(row.cells[0] for row in rows):  # an empty column on the left
        rows = [_Row(line, cells[1:]) for line, cells, _ in rows]
    return rows


def _cells(content: str) -> list[str]:
    if ";" in content or ("\t" in content and not re.search(r",\s|\.", content)):
        content = content.replace(",", ".")  # a spreadsheet that separates so may write decimal commas
    separator = next((mark for mark in ";,\t" if mark in content), " ")
    cells = []
    for cell in next(csv.reader([content], delimiter=separator, skipinitialspace=True)):
        words = [] if separator == ";" and _GROUPED.fullmatch(cell) else cell.split()
        cells += words if words and all(map(is_number, words)) else [cell.strip()]
    return cells if any(cells) else []


def _readings(source: Source, rows: Sequence[_Row]) -> Iterator[Table]:
    """First with all that can be data. Then without what pandas would have added: 0, 1, 2 across or down."""
    start = next((at for at in range(len(rows)) if not _is_heading(rows, at)), len(rows))
    heading, rows = rows[start - 1].cells if start else [], rows[start:]
    corner = heading[0].lower() if heading else None
    if not rows:
        raise InputError(f"{source.name}: it holds no row of numbers")
    if corner == "" and all(row.cells[0] for row in rows):  # how pandas and R head an index
        if odd := [row.line for row in rows if len(row.cells) != len(heading)]:
            raise InputError(f"{source.place(odd[0])}: it does not have one value for each heading")
        yield _table(source, rows, 1)
        return
    yield _table(source, rows, 0)
    first, *rest = rows
    if len({len(row.cells) for row in rows}) > 1:
        return
    # A lone 0 is too common in data, unless all the other numbers are written with a point.
    telling = len(first.cells) > 1 or not any(row.cells[0].isdigit() for row in rest)
    if not start and rest and _counts(first.cells) and telling:
        yield _table(source, rest, 0, f"line {first.line} is a heading")
    if len(first.cells) > 1 and (corner in _INDEX_NAMES or (rest and _counts([r.cells[0] for r in rows]))):
        yield _table(source, rows, 1, "the first column is an index")


def _is_heading(rows: Sequence[_Row], at: int) -> bool:
    first, *rest = cells = rows[at].cells
    if is_number(first) or any(map(_NO_VALUE.fullmatch, cells)):
        return False
    if not any(map(is_number, rest)):
        return True
    if at and len(rows[at - 1].cells) == len(cells):
        return False  # these columns have their heading
    if first:  # an index may have a name, and a title may hold a number
        return _counts(rest) or (first[0].isalpha() and not is_number(rest[0]))
    return all(map(str.isdigit, rest)) and any(row.cells[0] for row in rows[at + 1 : at + 2])


def _counts(cells: Sequence[str]) -> bool:
    return all(cell == str(at) for at, cell in enumerate(cells))


def _table(source: Source, rows: Sequence[_Row], skipped: int, assumed: str = "") -> Table:
    numbers = [
        np.array(cells[skipped:] if plain else [_number(source, line, x) for x in cells[skipped:]], float)
        for line, cells, plain in rows
    ]
    ((usual, _),) = Counter(map(len, numbers)).most_common(1)
    for row, own in zip(rows, numbers, strict=True):
        if len(own) != usual:
            uneven = f"line {row.line} has {len(own):,}, where others have {usual:,}"
            return Table(np.concatenate(numbers), True, assumed, uneven)
    return Table(np.array(numbers), True, assumed)


def _number(source: Source, line: int, text: str) -> float:
    if not text:
        raise InputError(f"{source.place(line)}: a value is missing")
    if text == "...":
        raise InputError(f"{source.place(line)}: '...' stands for numbers that were not printed; use .npy")
    try:
        return float(read_number(text))
    except Unsupported as cause:
        raise InputError(f"{source.place(line)}: {cause}") from None
