"""A model read as a classifier, and the units in which its inputs are perturbed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..solver.base.arrays import Floats
from ..solver.base.floats import INTEGER
from ..solver.base.source import Source
from ..solver.networks.first_example import for_first_example
from ..solver.networks.model import Model
from ..solver.networks.reading import read_model
from ..solver.properties import formula
from ..solver.properties.guide import NeedsGuide
from ..solver.queries.query import File, Query, create
from .classes import class_positions
from .errors import InputError

_NO_PROPERTY = formula.Property("", "VNN-LIB 1.0", formula.And(()))
_SINGLE_ROUNDING = 2.0**-22  # what a few steps in float32 can lose


@dataclass(frozen=True, eq=False)
class Classifier:
    """It is given (x - mean) / std. Inputs, distances and the valid range are all in the units of x."""

    template: Query  # the network and the options, with a property yet to come
    model: Model  # for one example
    universal: bool  # whether every query is about this very network, which is not tailored to a region
    classes: Sequence[int]  # each one's position among the outputs
    exact_mean: NDArray[np.object_]  # (inputs,), of fractions
    exact_std: NDArray[np.object_]

    @property
    def file(self) -> Source:
        return self.template.networks[""][0]

    @cached_property
    def mean(self) -> Floats:
        return self.exact_mean.astype(float)

    @cached_property
    def std(self) -> Floats:
        return self.exact_std.astype(float)

    @cached_property
    def normalises(self) -> bool:
        return bool(self.exact_mean.any() or (self.exact_std != 1).any())

    @cached_property
    def has_levels(self) -> bool:
        """Whether integer inputs are given in other units, as bytes are by steps of 1/255."""
        return self.normalises and INTEGER in self.model.input_types

    def normalised(self, point: Floats) -> Floats:
        """An integer input that is whole but for rounding comes out whole."""
        with np.errstate(all="ignore"):
            given = (point - self.mean) / self.std
            if not self.has_levels:
                return given
            lost = np.minimum(_SINGLE_ROUNDING * (np.abs(point) + np.abs(self.mean)) / self.std, 0.1)
            whole = (self.model.input_types == INTEGER) & (np.abs(given - np.rint(given)) <= lost)
            return np.where(whole, np.rint(given), given)

    def typed(self, numbers: Floats) -> Floats:
        with np.errstate(over="ignore", under="ignore"):
            return numbers.astype(self.model.input_type).astype(float)

    def predict(self, point: Floats) -> int:
        """The class that the user sees on running the file."""
        outputs = self.model.run_original(self.typed(self.normalised(point)))[formula.OUTPUT]
        return int(np.argmax(outputs[list(self.classes)]))

    def check_class(self, chosen: int, place: str) -> None:
        if not 0 <= chosen < len(self.classes):
            raise InputError(f"{place}: the classes of {self.file.name} are 0 to {len(self.classes) - 1}")


def read_classifier(
    network: File,
    output: str | None,
    mean: Sequence[Fraction],
    std: Sequence[Fraction],
    options: Mapping[str, Any],
) -> Classifier:
    template = create(network, Source("", b""), **options)
    files = template.networks[""]
    try:
        whole, universal = read_model(files, raw_units=template.raw_units, guide=None), True
    except NeedsGuide:
        whole, universal = read_model(files, raw_units=template.raw_units), False
    model = for_first_example(whole, _NO_PROPERTY)
    if not all(float(number) > 0 for number in std):
        raise InputError(f"--std must be above 0, not {float(min(std)):g}")
    classes = class_positions(model, files[0].name, output)
    units = _spread(mean, "--mean", model), _spread(std, "--std", model)
    return Classifier(template, model, universal, classes, *units)


def _spread(numbers: Sequence[Fraction], flag: str, model: Model) -> NDArray[np.object_]:
    """One for each input, from one in all or one for each channel."""
    given, size = np.array(numbers, object), len(model.tensors[formula.INPUT])
    if len(given) in (1, size):
        return np.broadcast_to(given, size)
    shapes = list(model.input_shapes.values())
    shape = [side for side in shapes[0] if side != 1] if len(shapes) == 1 else []
    first, last = (len(shape) > 1 and shape[axis] == len(given) for axis in (0, -1))
    if first == last:
        raise InputError(
            f"{flag}: it is not plain which of the network's inputs, {described(model)}, its {len(given)} "
            f"numbers belong to; give one number, one for each channel, or all {size:,}"
        )
    return (np.repeat if first else np.tile)(given, math.prod(shape) // len(given))


def described(model: Model) -> str:
    return " and ".join(str(list(shape)) for shape in model.input_shapes.values())
