"""Run an input through the user's original file, and see whether it meets the property.

Nothing here rests on the lowered network, on the regions' checks or on the solvers.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import field
from fractions import Fraction

import numpy as np

from ..base.arrays import Floats
from ..base.errors import BadInput
from ..base.floats import INTEGER, rounded, type_name
from ..base.records import record
from ..encoding.fit import with_limits
from ..networks.model import Model
from ..properties.fixed import stated_ranges
from ..properties.formula import HIDDEN, INPUT, OUTPUT, Atom, Number, Property
from .exact import Miss, judge, with_products
from .parsing import ParsedQuery

_TERMS_SHOWN = 6


@record
class Replay:
    tensors: Mapping[str, Floats]  # as the original file computes them
    reason: str  # why this is no counterexample; empty if it is one
    miss: Miss = field(default_factory=Miss)

    @property
    def tolerance(self) -> float:
        return _above(self.miss.amount) if self.meets else 0.0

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
    """Replay anybody's counterexample."""
    given, model = np.array(inputs, float), parsed.model
    neurons = model.tensors[INPUT]
    if given.shape != neurons.shape:
        raise BadInput(f"the counterexample has {given.size} inputs, and the network takes {neurons.size}")
    values = np.empty(model.network.inputs + len(model.substituted))
    values[neurons] = given
    point = values[: model.network.inputs]
    kept = np.r_[inwards(parsed, point), values[len(point) :]][neurons]
    return replay(model, parsed.property, np.where(values[neurons] == given, kept, given))


def typed_inputs(parsed: ParsedQuery, point: Floats) -> Floats:
    """INPUT at a point of the search. Rounding takes no element past its bounds, if that can be helped."""
    model = parsed.model
    inputs = rounded(model.inputs_at(inwards(parsed, point)[None])[0], model.input_types)
    ranges = stated_ranges(parsed.property) if model.substituted else {}
    for at in np.flatnonzero(model.tensors[INPUT] >= model.network.inputs).tolist():
        low, high = ranges.get(((at, Fraction(1)),), (None, None))
        below, above = low is not None and inputs.item(at) < low, high is not None and inputs.item(at) > high
        if (below or above) and low != high:
            number = np.array(inputs[at], type_name(model.input_types[at]))
            inputs[at] = np.nextafter(number, number.dtype.type(np.inf if below else -np.inf))
    return inputs


def inwards(parsed: ParsedQuery, point: Floats) -> Floats:
    """The network's inputs, rounded to their types so that a point of an input box stays in it."""
    inside = (np.clip(point, x.witness_lower, x.witness_upper) for x in parsed.regions if x.holds(point))
    return rounded(next(inside, point), parsed.model.neuron_types)


def replay(model: Model, property: Property, inputs: Floats, optimised: bool = False) -> Replay:
    """`inputs` has a number for each element of INPUT, and is first rounded to its types."""
    typed = rounded(inputs, model.input_types)
    if (np.abs(typed[model.input_types == INTEGER]) >= 2**31).any():
        return Replay({INPUT: typed, OUTPUT: np.empty(0)}, "an integer input is past 32 bits")
    if not np.isfinite(typed).all():
        name = type_name(model.input_types[np.isfinite(typed).argmin()])
        return Replay({INPUT: typed, OUTPUT: np.empty(0)}, f"an input is not a finite {name}")
    tensors = {key: np.asarray(values, float) for key, values in model.run_original(typed, optimised).items()}
    if not all(np.isfinite(values).all() for values in tensors.values()):
        return Replay(tensors, "the network gives a number that is not finite")
    miss = judge(with_limits(model, property), with_products(property, tensors), model.input_types)
    return Replay(tensors, _reason(miss, property) if miss.fails else "", miss)


def spelt(atom: Atom, property: Property) -> str:
    sign = -1 if atom.terms and atom.terms[0][1] < 0 else 1  # people write the first coefficient positive
    terms = [
        f"{_factor(sign * clamped(weight))}{property.spell(variable)}" for variable, weight in atom.terms
    ]
    left = " ".join(terms[:_TERMS_SHOWN]).removeprefix("+ ") + " ..." * (len(terms) > _TERMS_SHOWN)
    relation = atom.relation.replace("<", ">") if sign < 0 else atom.relation
    return f"{left or 0} {relation} {sign * clamped(atom.bound) + 0.0!r}"


def _reason(miss: Miss, property: Property) -> str:
    if (atom := miss.culprit) is None:
        return "nothing can meet the property"
    written = spelt(atom, property)
    return (
        f"{written} is missed by {_above(miss.amount):.3g}" if miss.amount else f"{written} only just fails"
    )


def _factor(weight: float) -> str:
    return ("+ " if weight >= 0 else "- ") + ("" if abs(weight) == 1 else f"{abs(weight):g} ")


def clamped(number: Number) -> float:
    most = Fraction(sys.float_info.max)
    return float(max(-most, min(Fraction(number), most)))


def _above(amount: Fraction) -> float:
    nearest = clamped(amount)
    return nearest if nearest >= amount else math.nextafter(nearest, math.inf)
