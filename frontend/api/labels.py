"""Read the right class of each input: in the inputs' order, or by the names of pictures."""

from __future__ import annotations

import csv
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..solver.base.source import Source, decode_text
from .classifier import Classifier
from .errors import InputError
from .pictures import SUFFIXES
from .points import NPY, NPZ, Table, from_array, table_of, with_member

_NUMBER = re.compile(r"[-+]?[0-9]+([.,][0-9]*)?([eE][-+]?[0-9]+)?")


class _Entry(NamedTuple):
    path: Sequence[str]  # its parts
    line: int
    numbers: Sequence[float]  # beside it


def read_labels(
    classifier: Classifier, given: Any, names: Sequence[str], tell: Callable[[str], None]
) -> list[int]:
    """`given` is a path or an array."""
    count, classes = len(names), len(classifier.classes)

    def fits(shape: tuple[int, ...]) -> bool:
        return math.prod(shape) == count

    def one_hot(shape: tuple[int, ...]) -> bool:
        return shape == (count, classes)

    if isinstance(given, str):
        name, (source, member) = given, with_member(given)
        table = _by_name(source, names) or table_of(source, one_hot, fits, member=member)
    else:
        name, table = "labels", from_array("labels", given)
    table.tell_assumed(name, tell)
    numbers = table.numbers
    if one_hot(numbers.shape) and (np.sort(numbers) == np.r_[np.zeros(classes - 1), 1]).all():
        numbers = numbers.argmax(axis=1)
    if not fits(numbers.shape):
        hint = table.uneven or "give each one class"
        raise InputError(f"{name}: it holds {numbers.size:,} numbers, for {count:,} inputs; {hint}")
    for sample, label in zip(names, numbers.flat, strict=True):
        whole = int(label) if float(label).is_integer() else -1
        classifier.check_class(whole, f"{name}: {sample} has the label {label:g}")
    return [int(label) for label in numbers.flat]


def _by_name(source: Source, names: Sequence[str]) -> Table | None:
    """From rows such as `cat.png,3`, if there are any. A row's path and a picture's must end alike."""
    listed: dict[str, list[_Entry]] = {}
    for entry in () if source.data.startswith((NPZ, NPY)) else _entries(source):
        listed.setdefault(entry.path[-1], []).append(entry)
    if not listed:
        return None
    labels = []
    for name in names:
        path = _parts(os.path.abspath(name))
        alike = listed.get(path[-1], [])
        if not (found := [x for x in alike if path[-len(x.path) :] == x.path]):
            hint = f"line {alike[0].line} names another folder" if alike else f"add a row like {path[-1]},3"
            raise InputError(f"{source.name}: it must give {name} one class; {hint}")
        longest = max(len(x.path) for x in found)
        labels.append(_class_in(source, [x for x in found if len(x.path) == longest]))
    return Table(np.array(labels))


def _class_in(source: Source, entries: Sequence[_Entry]) -> float:
    for entry in entries:
        place, name = source.place(entry.line), entry.path[-1]
        if len(entry.numbers) != 1:
            raise InputError(f"{place}: write only the number of its class beside the name, as in {name},3")
        if entry.numbers != entries[0].numbers:
            raise InputError(f"{place}: {name} has another class in line {entries[0].line}")
    return entries[0].numbers[0]


def _entries(source: Source) -> Iterator[_Entry]:
    suffixes = "|".join(map(re.escape, SUFFIXES))
    # The separator is what follows the name, or else what comes first, since a name may hold any of them.
    named = re.compile(rf'(?i)(?:{suffixes})"?(?: *([,;\t])|( )|$)')
    for line, content in enumerate(decode_text(source).split("\n"), 1):
        if not (match := named.search(content := content.strip())) or content.startswith("# "):
            continue
        separator = match[1] or match[2] or next((x for x in content if x in ",;\t "), ",")
        try:
            row = next(csv.reader([content], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{source.place(line)}: {error}") from None
        cells = [cell.strip() for cell in row]
        for at, cell in enumerate(cells):
            if cell.lower().endswith(SUFFIXES):  # with cells on both sides, the first is an index
                beside = filter(_NUMBER.fullmatch, cells[at + 1 :] or cells[:at])
                yield _Entry(_parts(cell), line, [float(x.replace(",", ".")) for x in beside])


def _parts(path: str) -> list[str]:
    return [part for part in re.split(r"[/\\]", path) if part not in ("", ".", "..")]
