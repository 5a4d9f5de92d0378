"""Local robustness: the property that a classifier keeps its class around one input."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from ..solver.base.arrays import Floats
from ..solver.base.source import Source
from ..solver.networks.first_example import for_first_example
from ..solver.networks.model import Model
from ..solver.networks.reading import read_model
from ..solver.properties import formula
from ..solver.queries.query import Query, create
from .classes import class_positions
from .errors import InputError
from .expressions import Property, inputs, never, outputs
from .points import Table, read_table
from .result import Result
from .rounding import up

Range: TypeAlias = tuple[Fraction | float, Fraction | float]  # an end is a float only if it is infinite


@dataclass(frozen=True, eq=False)
class Robustness:
    template: Query  # the network and the options, with a property yet to come
    model: Model
    centre: Floats  # (inputs,): as the user gave it, so perhaps not of the model's input type
    valid: Range
    classes: Sequence[int]  # each one's position among the outputs
    label: int
    rivals: Sequence[int]

    @property
    def claim(self) -> str:
        rival = f"class {self.rivals[0]}" if len(self.rivals) == 1 else "every other class"
        return f"class {self.label} stays ahead of {rival}"

    def refutation(self, result: Result) -> str:
        assert result.counterexample
        scores = result.counterexample.outputs[list(self.classes)]
        return f"class {max(self.rivals, key=lambda k: scores[k])} catches up with class {self.label}"

    def caveats(self, proved: Fraction) -> list[str]:
        """Warnings about a proof for this radius."""
        moved = float(np.abs(_as_received(self.centre, self.model) - self.centre).max())
        beyond = (
            f"rounding to {self.model.input_type} moves this input by up to {up(moved, 3)}, "
            "so what the model receives lies outside the radius that is proved"
        )
        return [beyond] * (moved > proved)

    def forbidden(self, epsilon: Fraction) -> Property:
        x, (low, high) = inputs(len(self.centre)), self.valid
        y = outputs(len(self.model.tensors[formula.OUTPUT]))[list(self.classes)]
        reach = 2 * float(epsilon)
        near = (x - self.centre).between(np.array(-epsilon), np.array(epsilon))
        # The range is stated only where it may bind, which keeps the property of an image short.
        # An end gives way to an element that lies on it, and is outside only by rounding.
        if (cut := self.centre - reach <= float(low)).any() and math.isfinite(low):
            near &= (x[cut] >= np.where(self.centre <= float(low), self.centre, np.array(low))[cut]).all()
        if (cut := self.centre + reach >= float(high)).any() and math.isfinite(high):
            near &= (x[cut] <= np.where(self.centre >= float(high), self.centre, np.array(high))[cut]).all()
        return never((y[list(self.rivals)] >= y[self.label]).any(), given=near)

    def query(self, epsilon: Fraction) -> Query:
        text = self.forbidden(epsilon).vnnlib
        return replace(self.template, property=Source("the robustness property", text.encode()))


def read_robustness(
    network: str,
    point: str,
    *,
    valid: Range,
    output: str | None,
    label: int | None,
    target: int | None,
    options: Mapping[str, Any],
    tell: Callable[[str], None],
) -> Robustness:
    template = create(network, Source("", b""), **options)
    whole = read_model(template.networks[""], raw_units=template.raw_units)
    model = for_first_example(whole, formula.Property("", "VNN-LIB 1.0", formula.And(())))  # for one example
    table = read_table(point, lambda shape: math.prod(shape) == len(model.tensors[formula.INPUT]))
    if table.assumed:
        tell(f"{point}: the numbers fit the network only if {table.assumed}, so it is left out")
    centre, ends = _fitted(table, point, model), [float(end) for end in valid]
    received, (low, high) = _as_received(centre, model), _as_received(np.array(ends), model)
    if (outside := np.flatnonzero((received < low) | (received > high))).size:
        raise InputError(
            f"{point}: element {outside[0]} is {centre[outside[0]]}, outside --range {ends[0]} {ends[1]}; "
            "is the input scaled as the model expects?"
        )
    lowest, highest = model.input_limits or (centre, centre)
    if (outside := np.flatnonzero((centre < lowest) | (centre > highest))).size:
        hint = "" if template.raw_units else "; is --raw-units missing?"
        raise InputError(f"{point}: element {outside[0]} lies outside the limits that {network} states{hint}")
    classes = class_positions(model, network, output)
    for flag, chosen in (("--label", label), ("--target", target)):
        if chosen is not None and not 0 <= chosen < len(classes):
            raise InputError(f"{flag} {chosen}: the classes of {network} are 0 to {len(classes) - 1}")
    if label is None:  # what the user sees on running the file: no other class may be certified unasked
        label = int(np.argmax(model.run_original(received)[formula.OUTPUT][classes]))
    if target == label:
        raise InputError(f"--target {target}: that is already the class of this input")
    rivals = [k for k in range(len(classes)) if k != label] if target is None else [target]
    return Robustness(template, model, centre, valid, classes, label, rivals)


def _fitted(table: Table, name: str, model: Model) -> Floats:
    """The point, flat, if the model can take it."""
    point, shapes = table.numbers, list(model.input_shapes.values())
    takes = " and ".join(str(list(shape)) for shape in shapes)
    if point.size != (wanted := len(model.tensors[formula.INPUT])):
        rows = f", in {len(point):,} rows" if table.from_rows and point.ndim == 2 and len(point) > 1 else ""
        hint = "; give one input, with no index or label" * (point.size > wanted)
        raise InputError(
            f"{name}: it holds {point.size:,} numbers{rows}, and the network takes {wanted:,}: {takes}{hint}"
        )
    given, expected = ([size for size in shape if size != 1] for shape in (point.shape, shapes[0]))
    comparable = given == expected[::-1] if table.from_rows else len(given) == len(expected)
    if len(shapes) == 1 and comparable and given != expected:
        raise InputError(
            f"{name}: its shape is {list(point.shape)}, and the network takes {takes}; transpose it"
        )
    if not (finite := np.isfinite(_as_received(point.ravel(), model))).all():
        raise InputError(f"{name}: element {finite.argmin()} is not a finite {model.input_type}")
    return point.ravel()


def _as_received(numbers: Floats, model: Model) -> Floats:
    with np.errstate(over="ignore", under="ignore"):
        return numbers.astype(model.input_type).astype(float)
