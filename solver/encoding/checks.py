"""Make neurons of a property's constraints. Each is met where its value is at most zero.

A choice that was not multiplied out becomes one value too: `and` is a maximum and `or` a minimum, and
max(a, b) = a + relu(b - a) costs one ReLU. These are exact, since all their weights are small integers.
"""

from __future__ import annotations

import sys
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from ..base.arrays import Floats
from ..base.errors import BadInput
from ..base.records import record
from ..networks.network import Block, Layer
from ..properties.formula import Atom
from .clauses import Bounds, Choice, Clause, Forms, bottom_up, is_equality

TINY = sys.float_info.min
MOST_DENSE = 2**16  # weights in a layer that is kept as one matrix however many of them are zero

Weights: TypeAlias = dict[int, float]  # by neuron


@record
class _Row:
    """An affine function of earlier neurons."""

    weights: Weights
    bias: float = 0.0
    slack: float = 0.0
    allowance: float = 0.0


_ALWAYS = _Row({}, -1.0)


def equality_tolerance(atom: Atom, input_type: str) -> Fraction:
    """By how much a witness may miss this atom, if it is an equality or half of one."""
    numbers = (atom.bound, *(coefficient for _, coefficient in atom.terms))
    return Fraction(_relative_tolerance(input_type)) * max(abs(Fraction(number)) for number in numbers)


def encode_checks(
    cases: list[Clause], forms: Forms
) -> tuple[tuple[Layer, ...], tuple[tuple[int, ...], ...], Floats]:
    """The layers, the disjuncts and the allowances of a region."""
    if not all(case.bounds or case.choices for case in cases):
        return (_layer(forms.model.network.size, [_ALWAYS], 1.0),), ((0,),), np.zeros(1)
    builder = _Builder(forms)
    positions: dict[_Row, int] = {}
    disjuncts: dict[tuple[int, ...], None] = {}  # a set that keeps its order
    for case in cases:
        rows = [*builder.constraints(case.bounds), *map(builder.choice, case.choices)]
        disjuncts[tuple(sorted({positions.setdefault(row, len(positions)) for row in rows}))] = None
    return builder.layers(list(positions)), tuple(disjuncts), np.array([row.allowance for row in positions])


class _Builder:
    """New neurons get numbers as they come. They are sorted into layers, and renumbered, at the end."""

    def __init__(self, forms: Forms) -> None:
        self._forms = forms
        self._start = forms.model.network.size
        self._constraints: dict[object, _Row] = {}
        self._values: dict[Choice | _Row, _Row] = {}
        self._neurons: list[_Row] = []
        self._depths: list[int] = []  # 0 for a constraint's own neuron; the deeper ones are ReLUs

    def constraints(self, bounds: Bounds) -> list[_Row]:
        rows = []
        for key, bound in bounds.items():
            identity = (key, bound, is_equality(bounds, key))
            if (row := self._constraints.get(identity)) is None:
                row = self._constraints[identity] = _constraint(self._forms, bounds, key)
            rows.append(row)
        return rows

    def choice(self, whole: Choice) -> _Row:
        for choice in bottom_up([whole], self._values):
            self._values[choice] = self._extreme([self._clause(option) for option in choice.options], -1.0)
        return self._values[whole]

    def layers(self, checks: list[_Row]) -> tuple[Layer, ...]:
        levels = defaultdict(list)
        for index, depth in enumerate(self._depths):
            levels[depth].append(index)
        order = (index for depth in sorted(levels) for index in levels[depth])
        numbers = {self._start + index: self._start + place for place, index in enumerate(order)}

        def renumbered(row: _Row) -> _Row:
            return replace(row, weights={numbers.get(n, n): weight for n, weight in row.weights.items()})

        layers, start = [], self._start
        for depth in sorted(levels):
            rows = [renumbered(self._neurons[index]) for index in levels[depth]]
            layers.append(_layer(start, rows, 0.0 if depth else 1.0))
            start += len(rows)
        return (*layers, _layer(start, list(map(renumbered, checks)) if numbers else checks, 1.0))

    def _clause(self, clause: Clause) -> _Row:
        constraints = self.constraints(clause.bounds)
        for row in constraints:
            if row not in self._values:
                self._values[row] = _Row({self._add(row, 0): 1.0}, allowance=row.allowance)
        parts: list[_Row | Choice] = [*constraints, *clause.choices]
        return self._extreme([self._values[part] for part in parts], 1.0)

    def _extreme(self, rows: list[_Row], sign: float) -> _Row:
        """The maximum if `sign` is 1, and the minimum if it is -1, by a tournament of pairs."""
        while len(rows) > 1:
            winners = [self._pair(a, b, sign) for a, b in zip(rows[::2], rows[1::2], strict=False)]
            rows = winners + rows[2 * len(winners) :]
        return rows[0]

    def _pair(self, one: _Row, other: _Row, sign: float) -> _Row:
        a, b = sorted((one.weights, other.weights), key=len)  # only `a` is carried on, so sums stay short
        gap = {neuron: sign * (b.get(neuron, 0.0) - a.get(neuron, 0.0)) for neuron in {**a, **b}}
        depth = 1 + max(self._depths[neuron - self._start] for neuron in gap)
        allowance = max(one.allowance, other.allowance)
        return _Row({**a, self._add(_Row(gap), depth): sign}, allowance=allowance)

    def _add(self, row: _Row, depth: int) -> int:
        self._neurons.append(row)
        self._depths.append(depth)
        return self._start + len(self._neurons) - 1


def _constraint(forms: Forms, bounds: Bounds, key: int) -> _Row:
    """form - bound, scaled by the power of two that brings the largest weight between 1 and 2."""
    form, (most, reachable) = forms.form(key), bounds[key]
    largest = max(abs(coefficient) for _, coefficient in form)
    scale = 1 << (largest.bit_length() - 1)
    numerator, denominator = most.as_integer_ratio()
    try:
        bias = -numerator / (denominator * scale)
    except OverflowError:
        raise BadInput(f"{forms.place(key)}: a constant is too large for float64") from None
    if is_equality(bounds, key):
        # Half of the tolerance, to leave room for the original file's own rounding.
        allowance = _relative_tolerance(forms.model.coarsest_input) / 2 * max(largest / scale, abs(bias))
    else:
        allowance = 0.0 if reachable else -TINY
    slack = TINY if numerator and abs(bias) < TINY else 0.0  # what underflow lost
    return _Row({neuron: coefficient / scale for neuron, coefficient in form}, bias, slack, allowance)


def _relative_tolerance(input_type: str) -> float:
    return 1e-2 if input_type == "float16" else 1e-5


def affine_layer(start: int, rows: list[tuple[Weights, float]]) -> Layer:
    """Identity neurons, from the weights and the bias of each."""
    return _layer(start, [_Row(*row) for row in rows], 1.0)


def _layer(start: int, rows: list[_Row], slope: float) -> Layer:
    columns = sorted({neuron for row in rows for neuron in row.weights})
    entries = sum(len(row.weights) for row in rows)
    dense = len(rows) * len(columns) <= max(MOST_DENSE, 4 * entries)
    blocks = _dense(start, rows, columns or [0]) if dense else _sparse(start, rows)
    bias, slack = np.array([row.bias for row in rows]), np.array([row.slack for row in rows])
    return Layer(start, blocks, bias, np.full(len(rows), slope), slack)


def _dense(start: int, rows: list[_Row], columns: list[int]) -> tuple[Block, ...]:
    weights = np.array([[[row.weights.get(neuron, 0.0) for neuron in columns] for row in rows]])
    neurons = np.arange(start, start + len(rows), dtype=np.int32)
    return (Block(weights, neurons[None], np.array([columns], np.int32)),)


def _sparse(start: int, rows: list[_Row]) -> tuple[Block, ...]:
    """One block for each length of row, with a place for each such row."""
    by_length = defaultdict(list)
    for neuron, row in enumerate(rows, start):
        by_length[len(row.weights)].append((neuron, row.weights))
    return tuple(
        Block(
            np.array([[list(weights.values())] for _, weights in group]),
            np.array([[neuron] for neuron, _ in group], np.int32),
            np.array([list(weights) for _, weights in group], np.int32),
        )
        for group in by_length.values()
    )
