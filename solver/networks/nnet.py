"""Read the .nnet format of Julian et al.: dense ReLU layers as text, with a header that normalises."""

from __future__ import annotations

import math
import re
from fractions import Fraction
from functools import partial

import numpy as np

from ..base import limits
from ..base.arrays import Floats, Indices
from ..base.errors import BadInput
from ..base.floats import types_of
from ..base.records import record
from ..base.source import Source, decode_text
from ..properties.formula import INPUT, OUTPUT
from . import affine
from .builder import Builder
from .matrices import matrix_blocks
from .model import Model

_FORTRAN_EXPONENT = str.maketrans("dD", "ee")
_EMPTY_FIELD = re.compile(r"[,;]\s*[,;]")


@record
class _File:
    minima: Floats  # (inputs,), in raw units
    maxima: Floats
    means: Floats  # (inputs + 1,); the last is that of every output
    ranges: Floats
    layers: tuple[tuple[Floats, Floats], ...]  # weights (outputs, inputs) and bias (outputs,)


@np.errstate(all="ignore")  # what overflows is refused when its layer is made
def read_nnet(source: Source, hidden: frozenset[str], raw_units: bool) -> Model:
    file = _parse(source)
    inputs, last = len(file.minima), 2 * len(file.layers) - 1
    net = Builder(source.name, inputs)
    tensors: dict[str, Indices] = {INPUT: np.arange(inputs, dtype=np.int32)}

    def named(x: affine.Affine, level: int) -> affine.Affine:
        if (key := f"H:h_{level}") not in hidden:
            return x
        tensors[key] = x.neurons
        return affine.settle(x)

    x = named(affine.of_neurons(net, tensors[INPUT]), 0)
    if raw_units:
        x = affine.divide(affine.add(x, affine.constant(net, -file.means[:-1])), file.ranges[:-1])
    for k, (weights, bias) in enumerate(file.layers):
        if k:
            x = named(affine.relu(named(x, 2 * k - 1), 0.0), 2 * k)
        blocks = matrix_blocks(weights, np.arange(len(bias)), x.positions())
        x = affine.add(affine.multiply(x, blocks, bias.shape), affine.constant(net, bias))
    if raw_units:
        x = affine.add(affine.scale(x, file.ranges[-1]), affine.constant(net, file.means[-1:]))
    tensors[OUTPUT] = named(x, last).neurons
    if missing := sorted(hidden - tensors.keys()):
        raise net.refusal(f"there is no layer {missing[0][2:]}; the layers are h_0 to h_{last}")
    after_relu = {f"H:h_{level}" for level in range(2, last, 2)}
    return Model(
        net.network(),
        tensors,
        {"input": (1, inputs)},
        {"output": (1, x.size)},
        types_of("float64", inputs),
        partial(_run, file, frozenset(tensors), raw_units),
        _input_limits(file, raw_units),
        constant_sizes=net.constant_sizes(),
        ranges={
            key: (np.zeros(len(at)), np.full(len(at), np.inf))
            for key, at in tensors.items()
            if key in after_relu
        },
    )


def scaling(source: Source) -> tuple[float, ...]:
    """The means and the ranges that lie between raw and normalised units."""
    file = _parse(source)
    return (*file.means.tolist(), *file.ranges.tolist())


def _run(
    file: _File, keys: frozenset[str], raw_units: bool, inputs: Floats, optimised: bool = False
) -> dict[str, Floats]:
    """The format's own definition, which owes nothing to the lowering."""
    x = np.asarray(inputs, np.float64)
    levels = [x]
    with np.errstate(all="ignore"):
        if raw_units:
            x = (x - file.means[:-1]) / file.ranges[:-1]
        for weights, bias in file.layers:
            z = weights @ x + bias
            x = np.maximum(z, 0.0)
            levels += [z, x]
        levels.pop()
        if raw_units:
            levels[-1] = levels[-1] * file.ranges[-1] + file.means[-1]
    values = {INPUT: levels[0], OUTPUT: levels[-1]} | {f"H:h_{i}": v for i, v in enumerate(levels)}
    return {key: values[key] for key in keys}


def _input_limits(file: _File, raw_units: bool) -> tuple[Floats, Floats]:
    units = (0.0, 1.0) if raw_units else (file.means[:-1], file.ranges[:-1])
    columns = np.stack(np.broadcast_arrays(file.minima, file.maxima, *units), 1).tolist()
    known = {column: _normalised_interval(*column) for column in set(map(tuple, columns))}
    lower, upper = np.array([known[tuple(column)] for column in columns]).T
    return lower, upper


def _normalised_interval(low: float, high: float, mean: float, span: float) -> tuple[float, float]:
    """Worked out from the header's decimals, so that 0.3 / 3 is a tenth, and then rounded outwards."""
    if span < 0:
        low, high = high, low
    ends = []
    for raw, outwards in ((low, -math.inf), (high, math.inf)):
        if not abs((raw - mean) / span) < 1e300:
            ends.append(outwards)
            continue
        exact = (Fraction(repr(raw)) - Fraction(repr(mean))) / Fraction(repr(span))
        end = float(exact)
        inside = end > exact if outwards < 0 else end < exact
        ends.append(math.nextafter(end, outwards) if inside else end)
    return ends[0], ends[1]


def _parse(source: Source) -> _File:
    rows = _Rows(source)
    depth, inputs, outputs = rows.counts("the numbers of layers, inputs and outputs", 3, 4)[:3]
    limits.NODES.check(depth, rows.place)
    sizes = rows.counts("the sizes of the layers", depth + 1)
    limits.COMPUTED.check(max(sizes), rows.place)
    if (sizes[0], sizes[-1]) != (inputs, outputs):
        raise rows.refusal(f"the sizes should run from {inputs} inputs to {outputs} outputs")
    rows.numbers("the unused flag", 1)
    minima = rows.numbers("the inputs' minima", inputs, finite=False)
    maxima = rows.numbers("the inputs' maxima", inputs, finite=False)
    if (crossed := np.flatnonzero(minima > maxima)).size:
        raise rows.refusal(f"the maximum of input {crossed[0]} is below its minimum")
    means = rows.numbers("the means", inputs + 1, inputs)
    ranges = rows.numbers("the ranges", inputs + 1, inputs)
    if not ranges[:inputs].all():
        raise rows.refusal("the range of an input is zero")
    layers = []
    for k in range(1, depth + 1):
        weights = [rows.numbers(f"weights of layer {k}", sizes[k - 1]) for _ in range(sizes[k])]
        bias = [rows.numbers(f"a bias of layer {k}", 1) for _ in range(sizes[k])]
        layers.append((np.stack(weights), np.concatenate(bias)))
    rows.finish()
    # Some writers leave out the outputs' mean and range.
    means, ranges = np.append(means, 0.0)[: inputs + 1], np.append(ranges, 1.0)[: inputs + 1]
    return _File(minima, maxima, means, ranges, tuple(layers))


class _Rows:
    """The lines that hold anything, one at a time."""

    def __init__(self, source: Source) -> None:
        self._source = source
        lines = enumerate(decode_text(source).split("\n"), 1)
        stripped = ((n, line.partition("//")[0].strip().rstrip(",; \t")) for n, line in lines)
        self._rows = ((n, line) for n, line in stripped if line)
        self._line = 1

    @property
    def place(self) -> str:
        return self._source.place(self._line)

    def refusal(self, cause: str) -> BadInput:
        return BadInput(f"{self.place}: {cause}")

    def numbers(self, what: str, *lengths: int, finite: bool = True) -> Floats:
        self._line, text = next(self._rows, (self._line, ""))
        if not text:
            raise self.refusal(f"the file ends before {what}; is it truncated?")
        if ";" in text and "," in text:
            raise self.refusal("commas and semicolons are mixed; write decimals with a point")
        fields = text.replace(",", " ").replace(";", " ").split()
        if len(fields) not in lengths or text[0] in ",;" or _EMPTY_FIELD.search(text):
            found = f"{len(fields)}" if len(fields) not in lengths else "an empty field"
            raise self.refusal(f"expected {lengths[0]} number(s) for {what}, but found {found}")
        try:
            values = np.array(fields, np.float64)
        except ValueError:
            values = np.array([self._number(field) for field in fields])
        if not (np.isfinite(values).all() if finite else not np.isnan(values).any()):
            raise self.refusal(f"NaN or an infinite number among {what}")
        return values

    def counts(self, what: str, *lengths: int) -> list[int]:
        values = self.numbers(what, *lengths)
        if ((values < 1) | (values % 1 != 0)).any():
            raise self.refusal(f"{what} must be whole numbers above zero")
        return [int(value) for value in values]

    def finish(self) -> None:
        self._line, text = next(self._rows, (self._line, ""))
        if text:
            raise self.refusal("there are more rows than the header's sizes call for")

    def _number(self, field: str) -> float:
        try:
            bare = field.strip('"')
            return float.fromhex(bare) if "0x" in bare.lower() else float(bare.translate(_FORTRAN_EXPONENT))
        except (ValueError, OverflowError):
            raise self.refusal(f"{field[:40]!r} is not a number") from None
