"""Make neurons of the products of variables that a property holds."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..base.errors import BadInput
from ..base.floats import is_ordinary
from ..networks import affine, products
from ..networks.builder import Bias, Builder
from ..networks.inputs import KnownInputs
from ..networks.model import Model
from ..properties.formula import PRODUCT, Linear, Property
from ..properties.guide import guide_of
from .fit import refuse_variable


def with_products(model: Model, property: Property) -> Model:
    """With the further tensor PRODUCT. `model` has one input neuron for each element of INPUT, in order."""
    if not property.products:
        return model
    inputs, guide = model.network.inputs, guide_of(replace(property, networks=()), "")
    net = Builder(property.name, inputs, KnownInputs(guide, np.arange(inputs), np.zeros(inputs, bool)))
    net.resume(model.network, model.bias_sizes)
    made: list[int] = []

    def factor(linear: Linear) -> affine.Affine:
        terms, constant = linear
        numbers = map(Fraction, (constant, *dict(terms).values()))
        if not all(not x or is_ordinary(x) for x in numbers):
            raise BadInput(f"{property.name}: a number in a product is too far from one for float64")
        for (key, at), _ in terms:
            if key != PRODUCT and at >= len(model.tensors.get(key, ())):
                refuse_variable(model, property, (key, at), max(x.line for x in property.declarations))
        cols = np.array(
            [[made[at] if key == PRODUCT else model.tensors[key][at] for (key, at), _ in terms]], np.int32
        )
        value, weights = np.array([float(constant)]), np.array([[float(Fraction(x)) for _, x in terms]])
        return affine.Affine(net, (1,), cols, weights, Bias(value, np.abs(value), 1), roundings=1)

    for left, right in property.products:
        first = factor(left)
        made += products.times(first, first if left == right else factor(right)).neurons.tolist()
    tensors = {**model.tensors, PRODUCT: np.array(made, np.int32)}
    return replace(model, network=net.network(), tensors=tensors, constant_sizes=net.constant_sizes())
