"""Remove the equalities on inputs that always hold, by Gaussian elimination in exact arithmetic.

No search could land on such a plane by chance, and a bound knows nothing of it. So each equality gives one
input in terms of the others. An input that simply equals another shares its neuron; any other becomes a
neuron of a new first layer. `Forms` restates the property in the same way, which turns the equality into 0 =
0.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from ..base.floats import INTEGER
from ..networks.model import Definition, Model
from ..networks.network import NOWHERE, Network
from ..properties.fixed import stated_ranges
from ..properties.formula import INPUT, And, Atom, Formula, Property, flattened
from .balls import unchecked_ball
from .checks import affine_layer

WORK = 2_000_000  # words of exact arithmetic, some seconds; the equalities that are left stay constraints
MODEST = 2**200  # the range of the factors that are worth having

_ONE = -1  # the position under which a sum keeps its constant
_Sum: TypeAlias = dict[int, Fraction]


def without_equalities(model: Model, property: Property) -> Model:
    """`model` has one input neuron for each element of INPUT, in order."""
    if not any(map(relates_inputs, flattened(property.formula, And))):
        return model
    network, ball = model.network, unchecked_ball(model, property)
    solved = _solved(property, network.inputs, {_ONE, *(ball.inputs if ball else ())})
    sizes = (abs(factor) for total in solved.values() for factor in total.values())
    if not solved or not all(Fraction(1, MODEST) < size < MODEST for size in sizes):
        return model
    if any(model.input_types[at] == INTEGER for at in solved):  # its sum need not be whole
        return model
    copies = {at: next(iter(x)) for at, x in solved.items() if list(x.values()) == [1] and _ONE not in x}
    free = [at for at in range(network.inputs) if at not in solved]
    derived = [at for at in solved if at not in copies]
    numbers = np.append(np.arange(network.size) - len(copies), NOWHERE).astype(np.int32)
    numbers[free + derived] = np.arange(len(free) + len(derived))
    numbers[list(copies)] = numbers[list(copies.values())]
    definitions: dict[int, Definition] = {
        int(numbers[at]): (
            {int(numbers[other]): factor for other, factor in solved[at].items() if other != _ONE},
            solved[at].get(_ONE, Fraction(0)),
        )
        for at in derived
    }
    rows = [
        ({n: float(factor) for n, factor in terms.items()}, float(b)) for terms, b in definitions.values()
    ]
    first = [affine_layer(len(free), rows)] if rows else []
    return replace(
        model,
        network=Network(len(free), (*first, *(layer.renumbered(numbers) for layer in network.layers))),
        tensors={key: numbers[neurons] for key, neurons in model.tensors.items()},
        constant_sizes=np.r_[
            np.zeros(len(free)), [abs(b) for _, b in rows], model.bias_sizes[network.inputs :]
        ],
        substituted=definitions,
        indices=tuple(numbers[list(model.indices)].tolist()),
    )


def relates_inputs(part: Formula) -> bool:
    return isinstance(part, Atom) and len(part.terms) > 1 and all(key == INPUT for (key, _), _ in part.terms)


def _solved(property: Property, inputs: int, kept: set[int]) -> dict[int, _Sum]:
    """Some inputs, but none that is `kept`, each as a sum of the others."""
    ranges = stated_ranges(property)
    solved: dict[int, _Sum] = {}
    work = 0

    def reduced(total: _Sum) -> _Sum:
        nonlocal work
        while pivots := [at for at in total if at in solved]:
            for pivot in pivots:
                factor = total.pop(pivot)
                for at, inner in solved[pivot].items():
                    total[at] = total.get(at, 0) + factor * inner
                    work += 1 + total[at].denominator.bit_length() // 64
        return {at: factor for at, factor in total.items() if factor}

    def reach(at: int, factor: Fraction) -> tuple[bool, Fraction, int]:
        """The input that can make up for most is solved for, so that its own bounds seldom bind."""
        low, high = ranges.get(((at, Fraction(1)),), (None, None))
        return (
            (True, abs(factor), at)
            if low is None or high is None
            else (False, abs(factor) * (high - low), at)
        )

    for row, (low, high) in ranges.items():
        if len(row) > 1 and low is not None and low == high and row[-1][0] < inputs and work < WORK:
            total = reduced({**dict(row), _ONE: -low})
            options = [reach(at, factor) for at, factor in total.items() if at not in kept]
            is_bound = len(total.keys() - {_ONE}) < 2
            if options and not is_bound and max(options)[1] > 0:  # the last fails if its inputs are fixed
                unit = -total.pop(pivot := max(options)[2])
                solved[pivot] = {at: factor / unit for at, factor in total.items()}
    for pivot in reversed(solved):
        solved[pivot] = reduced(solved[pivot])
    return solved
