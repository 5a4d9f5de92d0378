"""Read the inputs of a classifier and their labels, from files or arrays, and hold them against it."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..solver.base.arrays import Floats
from ..solver.base.floats import INTEGER
from .classifier import Classifier, described
from .errors import InputError
from .labels import read_labels
from .pictures import SUFFIXES, is_picture, read_picture
from .points import Table, from_array, table_of, with_member
from .robustness import Range

COLUMNS = {"first": 0, "last": -1}  # of the inputs' own rows, as words for --labels
_OPEN = (-math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class Samples:
    names: Sequence[str]
    points: Floats  # (samples, inputs)
    labels: Sequence[int] | None
    valid: Range
    single: bool  # one input was named, and no collection


def read_samples(
    classifier: Classifier,
    sources: Sequence[Any],  # paths, or arrays
    labels: Any,  # a path, an array, a key of COLUMNS, or None
    valid: Range | None,
    tell: Callable[[str], None],
    warn: Callable[[str], None],
) -> Samples:
    if valid and not valid[0] < valid[1]:
        raise InputError(f"--range {float(valid[0])} {float(valid[1])}: LOW must be below HIGH")
    column = COLUMNS.get(labels) if isinstance(labels, str) else None
    files = [file for source in sources for file in _listed(source)]
    reader = _Reader(
        classifier, valid, column is not None, labels is not None and len(files) == 1, tell, warn
    )
    names, parts = list[str](), []
    for file in files:
        name, rows = reader.rows(file)
        stem = os.path.basename(name) if len(files) == 1 else name
        names += [name] if len(rows) == 1 else [f"{stem}[{at}]" for at in range(len(rows))]
        parts.append(rows)
    from_picture = valid is None and reader.valid is not None
    points, valid = np.concatenate(parts), reader.valid or _OPEN
    if column is not None:
        labels, points = points[:, column], np.delete(points, column, axis=1)
    _check_points(classifier, names, points, valid)
    if from_picture and classifier.mean.max() > valid[1]:
        warn(f"--mean is above a picture's white, which is {valid[1]}; is --range 0 255 missing?")
    classes = None if labels is None else read_labels(classifier, labels, names, tell)
    return Samples(names, points, classes, valid, len(names) == 1 and files[0] is sources[0])


def _listed(source: Any) -> list[Any]:
    """A folder's pictures, with 2.png before 10.png."""
    if not isinstance(source, str) or not os.path.isdir(source):
        return [source]
    try:
        names = [x for x in os.listdir(source) if x.lower().endswith(SUFFIXES) and not x.startswith(".")]
    except OSError as error:
        raise InputError(f"{source}: cannot read the folder: {error.strerror}") from None
    if not names:
        raise InputError(f"{source}: the folder holds no PNG or JPEG file; its subfolders are not searched")
    names.sort(key=lambda name: (re.sub("[0-9]+", lambda digits: digits[0].zfill(255), name), name))
    return [os.path.join(source, name) for name in names]


@dataclass
class _Reader:
    classifier: Classifier
    valid: Range | None  # the first picture sets it, if the user has not
    labelled: bool  # each row has its label too
    collection: bool  # the file is expected to hold many inputs
    tell: Callable[[str], None]
    warn: Callable[[str], None]

    def rows(self, file: Any) -> tuple[str, Floats]:
        model = self.classifier.model
        size = len(model.input_types) + self.labelled
        if not isinstance(file, str):
            return "inputs", self._fitted("inputs", from_array("inputs", file), size)
        source, member = with_member(file)
        if is_picture(source):
            if self.labelled or len(model.input_shapes) > 1:
                lacks = "column of labels" if self.labelled else f"parts of the shapes {described(model)}"
                raise InputError(f"{file}: a picture has no {lacks}")
            self.valid = self.valid or self._default_range()
            black, white = self.valid if all(map(math.isfinite, self.valid)) else self._default_range()
            (shape,) = model.input_shapes.values()
            return file, read_picture(source, shape, float(black), float(white), self.warn)[None]

        def one(shape: tuple[int, ...]) -> bool:
            return math.prod(shape) == size

        def many(shape: tuple[int, ...]) -> bool:
            return one(shape) or one(shape[1:])

        table = table_of(source, *([many] if self.collection else [one, many]), member=member)
        table.tell_assumed(file, self.tell)
        return file, self._fitted(file, table, size)

    def _default_range(self) -> Range:
        bytewise = (self.classifier.model.input_types == INTEGER).all() and not self.classifier.normalises
        return Fraction(0), Fraction(255 if bytewise else 1)

    def _fitted(self, name: str, table: Table, size: int) -> Floats:
        """A row for each input, if the model can take them."""
        numbers, model = table.numbers, self.classifier.model
        shape = numbers.shape if numbers.size == size else numbers.shape[1:]
        if math.prod(shape) != size or not numbers.size:
            rows = f", in {len(numbers):,} rows" if numbers.ndim > 1 and len(numbers) > 1 else ""
            hint = "; give one input a row, with no index" * (numbers.size > size)
            if size + 1 in (numbers.size, math.prod(shape)) and not self.labelled:
                hint += ", and for a column of labels say --labels first or --labels last"
            hint = f"; {table.uneven}" if table.uneven else hint
            raise InputError(
                f"{name}: it holds {numbers.size:,} numbers{rows}, and the network takes "
                f"{size - self.labelled:,}: {described(model)}{', beside the label' * self.labelled}{hint}"
            )
        shapes = list(model.input_shapes.values())
        given, expected = ([side for side in sides if side != 1] for sides in (shape, shapes[0]))
        comparable = given == expected[::-1] if table.from_rows else len(given) == len(expected)
        if len(shapes) == 1 and comparable and given != expected and not self.labelled:
            raise InputError(
                f"{name}: its shape is {list(numbers.shape)}, and the network takes {described(model)}; "
                "transpose it"
            )
        return numbers.reshape(-1, size)


def _check_points(classifier: Classifier, names: Sequence[str], points: Floats, valid: Range) -> None:
    def refuse(wrong: np.ndarray, cause: Callable[[float], str]) -> None:
        if wrong.any():
            row, at = divmod(int(wrong.argmax()), wrong.shape[1])
            raise InputError(f"{names[row]}: element {at} {cause(points[row, at])}")

    model, given, ends = classifier.model, classifier.normalised(points), [float(end) for end in valid]
    refuse(~np.isfinite(classifier.typed(given)), lambda _: f"is not a finite {model.input_type}")
    typed, (low, high) = classifier.typed(points), classifier.typed(np.array(ends))
    scaled = "in the units of --mean and --std" if classifier.normalises else "as the model expects"
    refuse(
        (typed < low) | (typed > high),
        lambda number: f"is {number}, outside --range {ends[0]} {ends[1]}; is the input scaled {scaled}?",
    )
    lowest, highest = model.input_limits or (given, given)
    hint = "" if classifier.template.raw_units else "; is --raw-units missing?"
    if INTEGER in model.input_types:
        hint = f" by its integer type; is the input scaled {scaled}?"
    refuse(
        (given < lowest) | (given > highest),
        lambda _: f"lies outside the limits that {classifier.file.name} states{hint}",
    )
