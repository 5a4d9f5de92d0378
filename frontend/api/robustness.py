"""Local robustness: the property that a classifier keeps its class around one input."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..solver.base.arrays import Floats
from ..solver.base.errors import Unsupported
from ..solver.base.numbers import is_number, read_number
from ..solver.base.source import Source, decode_text, read_source
from ..solver.networks.first_example import for_first_example
from ..solver.networks.model import Model
from ..solver.networks.reading import read_model
from ..solver.properties import formula
from ..solver.queries.query import Query, create
from .errors import InputError
from .expressions import Property, inputs, never, outputs
from .result import Result


@dataclass(frozen=True, eq=False)
class Robustness:
    template: Query  # the network and the options, with a property yet to come
    centre: Floats  # (inputs,)
    valid: tuple[float, float]
    classes: int
    label: int
    rivals: Sequence[int]

    @property
    def claim(self) -> str:
        rival = f"class {self.rivals[0]}" if len(self.rivals) == 1 else "every other class"
        return f"class {self.label} stays ahead of {rival}"

    def refutation(self, result: Result) -> str:
        scores = result.counterexample.outputs if result.counterexample else np.zeros(self.classes)
        return f"class {max(self.rivals, key=lambda k: scores[k])} catches up with class {self.label}"

    def forbidden(self, epsilon: float) -> Property:
        x, y, (low, high) = inputs(len(self.centre)), outputs(self.classes), self.valid
        near = (x - self.centre).between(-epsilon, epsilon)
        # The range is stated only where it may bind, which keeps the property of an image short.
        if (cut := self.centre - 2 * epsilon <= low).any():
            near &= (x[cut] >= low).all()
        if (cut := self.centre + 2 * epsilon >= high).any():
            near &= (x[cut] <= high).all()
        return never((y[list(self.rivals)] >= y[self.label]).any(), given=near)

    def query(self, epsilon: float) -> Query:
        text = self.forbidden(epsilon).vnnlib
        return replace(self.template, property=Source("the robustness property", text.encode()))


def read_robustness(
    network: str,
    point: str,
    valid: tuple[float, float],
    label: int | None,
    target: int | None,
    options: Mapping[str, Any],
) -> Robustness:
    template = create(network, Source("", b""), **options)
    whole = read_model(template.networks[""], raw_units=template.raw_units)
    model = for_first_example(whole, formula.Property("", "VNN-LIB 1.0", formula.And(())))  # for one example
    centre, classes = _fitted(read_point(point), point, model), len(model.tensors[formula.OUTPUT])
    with np.errstate(over="ignore"):
        low, high = np.array(valid).astype(model.input_type).astype(float)  # rounded as the input was
    if (outside := np.flatnonzero((centre < low) | (centre > high))).size:
        raise InputError(
            f"{point}: element {outside[0]} is {centre[outside[0]]:g}, outside --range {valid[0]:g} "
            f"{valid[1]:g}; is the input scaled as the model expects?"
        )
    valid = min(valid[0], float(centre.min())), max(valid[1], float(centre.max()))
    lowest, highest = model.input_limits or (centre, centre)
    if (outside := np.flatnonzero((centre < lowest) | (centre > highest))).size:
        hint = "" if template.raw_units else "; is --raw-units missing?"
        raise InputError(f"{point}: element {outside[0]} lies outside the limits that {network} states{hint}")
    if classes < 2:
        raise InputError(f"{network}: it has one output, so there are no classes; use `ggvnn verify`")
    for flag, chosen in (("--label", label), ("--target", target)):
        if chosen is not None and not 0 <= chosen < classes:
            raise InputError(f"{flag} {chosen}: the classes of {network} are 0 to {classes - 1}")
    if label is None:
        label = int(np.argmax(model.run_original(centre)[formula.OUTPUT]))
    if target == label:
        raise InputError(f"--target {target}: that is already the class of this input")
    rivals = [k for k in range(classes) if k != label] if target is None else [target]
    return Robustness(template, centre, valid, classes, label, rivals)


def read_point(path: str) -> Floats:
    """The numbers of an .npy file in their shape, or those of a text file flat."""
    source = read_source(path)
    if source.data.startswith(b"PK"):
        raise InputError(f"{path}: this is an archive, such as .npz; save the one input with numpy.save")
    return _from_npy(source) if source.data.startswith(b"\x93NUMPY") else _from_text(source)


def _from_npy(source: Source) -> Floats:
    try:
        array = np.load(io.BytesIO(source.data), allow_pickle=False)
    except Exception as error:  # NumPy's header parser raises many kinds
        raise InputError(f"{source.name}: cannot be read as an array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{source.name}: the array holds {array.dtype}, not real numbers")
    return array.astype(float)


def _from_text(source: Source) -> Floats:
    numbers: list[float] = []
    for line, content in enumerate(decode_text(source).split("\n"), 1):
        content = content.partition("#")[0].strip().strip(",;")
        if ";" in content or ("\t" in content and not re.search(r",\s|\.", content)):
            content = content.replace(",", ".")  # a spreadsheet that separates so may write decimal commas
        fields = [field.strip('"') for field in re.split(r"\s*[,;]\s*|\s+", content)] if content else []
        if numbers or (fields and (is_number(fields[0]) or all(map(is_number, fields[1:] or "-")))):
            try:
                numbers += (float(read_number(field)) for field in fields)
            except Unsupported as cause:
                raise InputError(f"{source.place(line)}: {cause}") from None
    return np.array(numbers)


def _fitted(point: Floats, name: str, model: Model) -> Floats:
    """The point, flat, as the model would receive it."""
    shapes, wanted = list(model.input_shapes.values()), len(model.tensors[formula.INPUT])
    takes = " and ".join(str(list(shape)) for shape in shapes)
    if point.size != wanted:
        raise InputError(
            f"{name}: it holds {point.size:,} numbers, and the network takes {wanted:,}: {takes}"
        )
    given, expected = ([size for size in shape if size != 1] for shape in (point.shape, shapes[0]))
    if len(shapes) == 1 and len(given) == len(expected) and given != expected:
        raise InputError(
            f"{name}: its shape is {list(point.shape)}, and the network takes {takes}; transpose it"
        )
    with np.errstate(over="ignore"):
        flat = point.ravel().astype(model.input_type).astype(float)
    if not np.isfinite(flat).all():
        raise InputError(f"{name}: element {np.isfinite(flat).argmin()} is not a finite {model.input_type}")
    return flat
