"""What is odd about a query: above all, that its `unsat` would say nothing about the network."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..base.errors import BadInput
from ..base.floats import INTEGER
from ..encoding import regions
from ..encoding.clauses import Forms, implied_bounds, simplified
from ..encoding.substitution import without_equalities
from ..networks.model import Model
from ..networks.network import Network, dense_layer
from ..properties.fixed import stated_ranges
from ..properties.formula import INPUT, OUTPUT, Property
from ..properties.rewriting import on_inputs
from ..search.region import Region

CONTRADICTION = "the property's constraints contradict each other, whatever the network computes"
NO_INPUT = "no input meets all of the property's constraints on inputs"

_SLIGHT = 1e-5  # of the header's range: files write its ends with few digits


def vacuous_warning(cause: str) -> str:
    return f"`unsat` is vacuous: {cause}"


def cautions(model: Model, property: Property, raw_units: bool) -> list[str]:
    """`model` has one input neuron for each element of INPUT, here and below."""
    found = []
    declared = max((x.stop for x in property.declarations if x.tensor == OUTPUT), default=0)
    if 0 < declared < (outputs := len(model.tensors[OUTPUT])):
        found.append(
            f"the property is written for {declared:,} of the network's {outputs:,} outputs; "
            "the others are not constrained"
        )
    if cut := _cut_by_header(model, property, raw_units):
        found.append(f"part of the region is not verified: {cut}")
    return found


def why_vacuous(model: Model, property: Property, raw_units: bool) -> str:
    """For a property that gives no region: the likely cause, or nothing if that is owed to the network."""
    if _possible(_opaque(model), property):
        return ""
    if _possible(replace(_opaque(model), input_limits=None), property):
        cut = _cut_by_header(model, property, raw_units)
        return f"no input lies in the region, as {cut or 'the .nnet header excludes it'}"
    for row, (low, high) in stated_ranges(property).items():
        if len(row) == 1 and low is not None and high is not None and low > high:
            name = property.spell((INPUT, row[0][0]))
            return f"no input lies in the region, as the lower bound of {name} is above its upper bound"
    return CONTRADICTION


def input_regions(model: Model, property: Property) -> list[Region]:
    """Those of the constraints on inputs alone. Here `model` may have its equalities substituted."""
    with suppress(BadInput):  # an input is bounded only through an output that copies it
        return regions(model, on_inputs(property))
    return []


def _opaque(model: Model) -> Model:
    """The model with nothing known of what it computes: each other tensor has neurons of its own."""
    tensors, inputs = {INPUT: model.tensors[INPUT]}, model.network.inputs
    size = inputs
    for key in model.tensors.keys() - {INPUT}:
        tensors[key] = np.arange(size, size := size + len(model.tensors[key]))
    layer = dense_layer(inputs, np.zeros((size - inputs, 1)), np.arange(1), np.zeros(size - inputs), 1.0)
    return replace(model, network=Network(inputs, (layer,)), tensors=tensors, ranges={})


def _possible(model: Model, property: Property) -> bool:
    try:
        return bool(regions(without_equalities(model, property), property))
    except BadInput:  # a box is open, and so not empty
        return True


def _cut_by_header(model: Model, property: Property, raw_units: bool) -> str:
    if model.input_limits is None:
        return ""
    forms, (lower, upper) = Forms(replace(model, input_limits=None), property), model.input_limits
    whole = simplified(forms)
    for key, (bound, _) in implied_bounds(whole, forms).items() if whole else ():
        at = max(key, ~key)
        most, least = (upper[at], lower[at]) if key >= 0 else (-lower[at], -upper[at])
        slight = _SLIGHT * (most - least if np.isfinite(most - least) else 0.0)
        if not float(least - slight) <= bound <= float(most + slight):
            keeps = f"keeps {property.spell((INPUT, at))} from {lower[at]:.6g} to {upper[at]:.6g}"
            if model.input_types[at] == INTEGER:
                return f"its type {keeps}"
            return f"the .nnet header {keeps}" + " in normalised units; is --raw-units missing?" * (
                not raw_units
            )
    return ""
