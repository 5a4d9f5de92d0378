"""Make neurons of the products of variables and the absolute values that a property holds."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..base import limits
from ..base.errors import BadInput
from ..base.floats import is_ordinary
from ..networks import affine, products
from ..networks.builder import Bias, Builder
from ..networks.inputs import KnownInputs
from ..networks.model import Model
from ..networks.network import NOWHERE
from ..properties.formula import PRODUCT, Linear, Property, atoms, reached
from ..properties.guide import guide_of
from .balls import needs_check
from .fit import refuse_variable


def with_products(model: Model, property: Property) -> Model:
    """With the further tensor PRODUCT. `model` has one input neuron for each element of INPUT, in order.

    A product that no check reads has no neuron. Nor have the terms of a large ball, which a region keeps.
    """
    if not property.products:
        return model
    kept = property.ball.atom if property.ball and not needs_check(model, property.ball) else None
    terms = (term for atom in atoms(property.formula) if atom is not kept for term in atom.terms)
    needed, made = reached(property.products, terms), np.full(len(property.products), NOWHERE, np.int32)
    model = replace(model, tensors={**model.tensors, PRODUCT: made})
    if not needed:
        return model
    limits.PRODUCTS.check(sum(len(property.products[at]) > 1 for at in needed), property.name)
    inputs, guide = model.network.inputs, guide_of(replace(property, networks=()), "")
    net = Builder(property.name, inputs, KnownInputs(guide, np.arange(inputs), np.zeros(inputs, bool)))
    net.resume(model.network, model.bias_sizes)

    def factors(linears: list[Linear]) -> affine.Affine:
        for terms, constant in linears:
            if not all(not x or is_ordinary(x) for x in map(Fraction, (constant, *dict(terms).values()))):
                raise BadInput(f"{property.name}: a number in a product is too far from one for float64")
            for (key, at), _ in terms:
                if at >= len(model.tensors.get(key, ())):
                    refuse_variable(model, property, (key, at), max(x.line for x in property.declarations))
        cols = np.array(
            [[model.tensors[key][at] for (key, at), _ in terms] for terms, _ in linears], np.int32
        )
        weights = np.array([[float(weight) for _, weight in terms] for terms, _ in linears])
        values = np.array([float(constant) for _, constant in linears])
        return affine.Affine(net, values.shape, cols, weights, Bias(values, np.abs(values), 1), roundings=1)

    for group in _layers(property, needed):
        first, *others = map(list, zip(*(property.products[at] for at in group), strict=True))
        left = factors(first)
        if others:
            made[group] = products.times(left, left if others == [first] else factors(others[0])).neurons
        else:
            made[group] = affine.relu(left, -1.0).neurons
    return replace(model, network=net.network(), constant_sizes=net.constant_sizes())


def _layers(property: Property, needed: set[int]) -> list[list[int]]:
    """Products of one shape, each after those that it holds."""
    depths: dict[int, int] = {}
    groups = defaultdict(list)
    for at in sorted(needed):
        own = property.products[at]
        held = (depths[inner] for terms, _ in own for (key, inner), _ in terms if key == PRODUCT)
        depths[at] = 1 + max(held, default=0)
        groups[depths[at], own[0] == own[-1], *(len(terms) for terms, _ in own)].append(at)
    return [groups[shape] for shape in sorted(groups)]
