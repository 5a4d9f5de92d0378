"""Joins a network and a property: the layers end in the checks, and each case is a box and some checks."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from . import nnet, properties
from .errors import place, require
from .files import decoded, nearest, rounded_up, unzipped
from .network import ROUNDINGS, Array, Layer, Network, Tensor, Term, limited
from .properties import Block, Constraint, Variable

Range = tuple[Any, Any, bool]  # two ends, exact or infinite, and whether neither is reached
MET = (Fraction(0), True)  # 0 <= limit holds unless (limit, the comparison is weak) is below this
ALL_VOID = "this needed no proof: the region is empty, or what is forbidden is impossible as it is written"
CUT = "part of the region is not verified: it lies outside the .nnet header's minima and maxima"


@dataclass(frozen=True, eq=False)
class Case:
    lower: Array
    upper: Array
    checks: Array  # rising positions in the last layer
    void: bool


@dataclass(frozen=True, eq=False)
class Problem:
    inputs: int
    layers: list[Layer]
    neurons: Array  # the rows that a proof can name
    cases: list[Case]
    rounding: float  # derived in certificates.py
    warning: str  # if a proof shows less than the property seems to say


def range_of(network: Network, row: int, depth: int = 4) -> Range:
    """Where a row's value lies whatever the input, exactly. It sees through scaling, and so through Clip."""
    layer = next((layer for layer in network.layers if layer.start <= row < layer.span.stop), None)
    anywhere: Range = (-math.inf, math.inf, False)
    low, high, unreached = anywhere
    if layer is None:
        return anywhere
    if layer.kind in ("sigmoid", "tanh"):
        return Fraction(0 if layer.kind == "sigmoid" else -1), Fraction(1), True
    bias, slope = Fraction(layer.bias[row - layer.start]), layer.slope[row - layer.start]
    spots = [(term, p, h) for term in layer.terms for p, h in np.argwhere(term.rows == row)]
    if layer.exact and depth and len(spots) == 1 and spots[0][0].cols.shape[1] == 1:
        term, p, h = spots[0]
        if weight := Fraction(term.weights[p % len(term.weights), h, 0]):
            *ends, unreached = range_of(network, term.cols[p, 0], depth - 1)
            low, high = sorted(weight * end + bias for end in ends)
    if slope == 0:
        return max(low, Fraction(0)), max(high, Fraction(0)), False
    return (low, high, unreached) if slope == 1 else (Fraction(0), math.inf, False) if slope < 0 else anywhere


def box_of(network: Network, bounds: list[Constraint]) -> tuple[Array, bool, bool]:
    """The two ends, rounded outwards; whether the exact box is empty; and whether a header cuts it."""
    limits: list[list[tuple[Fraction, bool] | None]] = [[None] * network.inputs for _ in range(2)]
    for (((_, i), sign),), limit, strict in bounds:  # the sides hold -x <= limit and x <= limit
        old, new = limits[sign > 0][i], (limit, not strict)
        limits[sign > 0][i] = min(old, new) if old else new
    box = np.array([[rounded_up(end[0]) if end else math.inf for end in side] for side in limits])
    cut = False
    if network.ranges:
        header = np.transpose(network.ranges) * [[-1], [1]]
        excess = abs(box - np.clip(box, -header[::-1], header))
        cut = bool((excess > 1e-5 * abs(box)).any())  # files give a header's ends to few digits
        box = np.minimum(box, header)
    box[0] *= -1
    close = np.flatnonzero(np.nextafter(box[0], math.inf) >= np.nextafter(box[1], -math.inf))
    pairs = ((limits[0][i], limits[1][i]) for i in close)
    crossed = any(a and b and (a[0] + b[0], a[1] and b[1]) < MET for a, b in pairs)
    return box + 0.0, crossed or bool((box[0] > box[1]).any()), cut


def joined(network: Network, written: properties.Cases, declared: list[Variable]) -> Problem:
    sizes = {kind: tensor.bias.size for kind, tensor in network.variables.items()}
    numbers: dict[tuple[object, Fraction], int] = {}
    checks: list[Constraint] = []

    def exists(variable: Variable) -> None:
        if variable[1] >= sizes.get(variable[0], 0):
            raise ValueError(f"the network has no {variable[0].replace('h', 'h_')}_{variable[1]}")

    @cache
    def row_of(variable: Variable) -> int:
        return int(network.variables[variable[0]].rows().flat[variable[1]])

    @cache
    def range_at(variable: Variable) -> Range:
        return range_of(network, row_of(variable))

    @cache
    def sort(block: Block) -> tuple[list[Constraint], set[int], bool]:
        """A block's bounds and checks, and whether it is plainly false."""
        bounds, own, false = [], set(), False
        for constraint in block.constraints:
            terms, limit, strict = constraint
            for variable, _ in terms:
                exists(variable)
            if not terms:
                false |= (limit, not strict) < MET
                continue
            if len(terms) == 1 and terms[0][0][0] in ("X", "h0"):
                bounds.append(constraint)
                continue
            groups = [network.groups[i] for (k, i), _ in terms if k == "Y" and network.groups is not None]
            if max(groups, default=-1) >= 0:
                pair = sorted(c for _, c in terms) == [-1, 1] and groups == [groups[0]] * 2
                require(pair and not limit, "proofs cover a last Softmax only if its outputs are compared")
            if len(terms) == 1:
                *ends, unreached = range_at(terms[0][0])
                false |= (limit, not (strict or unreached)) < (min(terms[0][1] * end for end in ends), True)
            own.add(numbers.setdefault((terms, limit), len(checks)))
            checks.extend([constraint] * (len(numbers) - len(checks)))
        return bounds, own, false

    @cache
    def box(*blocks: Block) -> tuple[Array, bool, bool]:
        limited(8 * network.inputs * box.cache_info().misses)
        return box_of(network, [bound for block in blocks for bound in sort(block)[0]])

    for variable in declared:
        exists(variable)
    cases, total, warning = [], 0, ""
    for blocks in written:
        own = np.array(sorted(set(chain.from_iterable(sort(block)[1] for block in blocks))), int)
        limited(total := total + len(own))
        (lower, upper), empty, cut = box(*(block for block in blocks if sort(block)[0]))
        warning = CUT if cut else warning
        cases.append(Case(lower, upper, own, empty or any(sort(block)[2] for block in blocks)))
        unbounded = np.flatnonzero(np.isinf(lower) | np.isinf(upper))
        if len(unbounded) and not cases[-1].void:
            raise ValueError(f"proofs need a stated range for each input, and X_{unbounded[0]} has none")

    columns = {v: i for i, v in enumerate(sorted({v for check in checks for v, _ in check.terms}))}
    limited(len(checks) * len(columns))
    weights = np.zeros((1, len(checks), len(columns)))
    for i, check in enumerate(checks):
        for variable, coefficient in check.terms:
            weights[0, i, columns[variable]] = nearest(Fraction(coefficient))
    term = Term(weights, np.arange(len(checks))[None], np.array([[row_of(v) for v in columns]], int))
    bias = np.array([nearest(-check.limit) for check in checks])
    Tensor(network, bias, (term,) if checks else (), exact=False).activated("linear", 1.0)

    layers = network.layers
    named = [np.r_[layer.span] for layer in layers if layer.kind != "linear" or layer is layers[-1]]
    neurons = np.concatenate([np.arange(network.inputs), *named])
    warning = ALL_VOID if all(case.void for case in cases) else warning
    return Problem(network.inputs, layers, neurons, cases, rounding_of(network), warning)


def rounding_of(network: Network) -> float:
    """The factor of every margin: the most roundings that any product goes through, with some to spare."""
    readers, widest, largest = np.zeros(network.size, int), 0, network.inputs
    for layer in network.layers:
        widths = np.zeros(len(layer.bias), int)
        for term in layer.terms:
            readers[term.readers[0]] += len(term.readers[1]) * term.rows.shape[1]
            widths[term.rows - layer.start] += term.cols.shape[1]
        widest, largest = max(widest, widths.max(initial=0)), max(largest, len(widths))
    certificate = max(widest, readers.max()) + largest + 3 * len(network.layers)
    count = max(2 * widest, certificate) + 2 * ROUNDINGS + 16
    require(count < 1 << 30, "the network is too large")
    return 1.01 * 2.0**-53 * int(count)


def read(
    network: bytes,
    property: bytes,
    raw_units: bool = False,
    names: tuple[str, str] = ("the network", "the property"),
) -> Problem:
    with place(names[0]), np.errstate(all="raise"):
        network = unzipped(network)
        if re.match(r"[\s,;]*([0-9/]|$)", decoded(network[:4])):
            built = nnet.read(decoded(network), raw_units)
        else:
            from . import graphs  # only here is onnx needed

            require(not raw_units, "raw units are for .nnet files")
            built = graphs.read(network)
    with place(names[1]), np.errstate(all="ignore"):
        return joined(built, *properties.read(decoded(unzipped(property))))
