"""Run an input through the user's original file, and see whether it meets the property.

Nothing here rests on the lowered network, on the regions' checks or on the solvers.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np

from ..base.arrays import Floats
from ..base.errors import BadInput
from ..base.records import record
from ..networks.model import Model
from ..properties.formula import HIDDEN, INPUT, OUTPUT, And, Atom, Number, Property
from .exact import Miss, judge
from .parsing import ParsedQuery

_TERMS_SHOWN = 6


@record
class Replay:
    tensors: Mapping[str, Floats]  # as the original file computes them
    reason: str  # why this is no counterexample; empty if it is one
    tolerance: float = 0.0

    @property
    def meets(self) -> bool:
        return not self.reason

    @property
    def inputs(self) -> list[float]:
        return self.tensors[INPUT].tolist()

    @property
    def outputs(self) -> list[float]:
        return self.tensors[OUTPUT].tolist()

    @property
    def hidden(self) -> list[tuple[str, list[float]]]:
        keys = (key for key in sorted(self.tensors) if key.startswith(HIDDEN))
        return [(key.removeprefix(HIDDEN), self.tensors[key].tolist()) for key in keys]


def check(parsed: ParsedQuery, inputs: Sequence[float]) -> Replay:
    """Replay anybody's counterexample. One that lies in an input box is rounded so that it stays there."""
    given, neurons = np.array(inputs, float), parsed.model.tensors[INPUT]
    if given.shape != neurons.shape:
        raise BadInput(f"the counterexample has {given.size} inputs, and the network takes {neurons.size}")
    point = np.empty(parsed.model.network.inputs)
    point[neurons] = given
    if not np.array_equal(point[neurons], given, equal_nan=True):
        return Replay({INPUT: given, OUTPUT: np.empty(0)}, "inputs that the property makes equal differ")
    rounded = (
        np.clip(point, region.witness_lower, region.witness_upper)
        for region in parsed.regions
        if np.all((region.lower <= point) & (point <= region.upper))
    )
    return replay(parsed.model, parsed.property, next(rounded, point))


def replay(model: Model, property: Property, point: Floats) -> Replay:
    """`point` has a number for each input neuron, and is first rounded to the model's input type."""
    with np.errstate(over="ignore", under="ignore"):
        rounded = point.astype(model.input_type).astype(float)
    if not np.isfinite(rounded).all():
        tensors = {INPUT: rounded[model.tensors[INPUT]], OUTPUT: np.empty(0)}
        return Replay(tensors, f"an input is not a finite {model.input_type}")
    tensors = {key: np.asarray(values, float) for key, values in model.run_original(rounded).items()}
    if not all(np.isfinite(values).all() for values in tensors.values()):
        return Replay(tensors, "the network gives a number that is not finite")
    miss = judge(And((property.formula, *_input_limits(model))), tensors, model.input_type)
    return (
        Replay(tensors, _reason(miss, property)) if miss.fails else Replay(tensors, "", _above(miss.amount))
    )


def _input_limits(model: Model) -> Iterator[Atom]:
    for sign, limits in zip((-1, 1), model.input_limits or (), strict=False):
        for position, limit in enumerate(limits[model.tensors[INPUT]].tolist()):
            if math.isfinite(limit):
                yield Atom((((INPUT, position), sign),), "<=", Decimal.from_float(sign * limit))


def _reason(miss: Miss, property: Property) -> str:
    if (atom := miss.culprit) is None:
        return "nothing can meet the property"
    sign = -1 if atom.terms and atom.terms[0][1] < 0 else 1  # people write the first coefficient positive
    terms = [f"{_factor(sign * _float(weight))}{property.spell(variable)}" for variable, weight in atom.terms]
    left = " ".join(terms[:_TERMS_SHOWN]).removeprefix("+ ") + " ..." * (len(terms) > _TERMS_SHOWN)
    relation = atom.relation.replace("<", ">") if sign < 0 else atom.relation
    written = f"{left or 0} {relation} {sign * _float(atom.bound) + 0.0!r}"
    return (
        f"{written} is missed by {_above(miss.amount):.3g}" if miss.amount else f"{written} only just fails"
    )


def _factor(weight: float) -> str:
    return ("+ " if weight >= 0 else "- ") + ("" if abs(weight) == 1 else f"{abs(weight):g} ")


def _float(number: Number) -> float:
    most = Fraction(sys.float_info.max)
    return float(max(-most, min(Fraction(number), most)))


def _above(amount: Fraction) -> float:
    nearest = _float(amount)
    return nearest if nearest >= amount else math.nextafter(nearest, math.inf)
