"""The solver's bounds, on what each operator lowers to."""

from fractions import Fraction

import numpy as np
import pytest

from ggvnn.solver.bounds.narrowing import neuron_bounds
from ggvnn.solver.encoding import regions
from ggvnn.solver.properties.formula import And, Atom, Property
from tests.solver.networks.cases import NAMES, case
from tests.solver.networks.graphs import read, sample


def box(lower, upper):
    sides = ((-1, lower), (1, upper))
    atoms = [
        Atom(((("X", i), s),), "<=", s * Fraction(end)) for s, ends in sides for i, end in enumerate(ends)
    ]
    return Property("box", "VNN-LIB 1.0", And(tuple(atoms)))


@pytest.mark.parametrize("radius", [1e-5, 1.0])
@pytest.mark.parametrize("name", NAMES)
def test_bounds_contain_sampled_values_and_shrink_with_the_box(name, radius):
    lowered = read(case(name))
    network, (centre,) = lowered.network, sample(lowered, 1)
    (region,) = regions(lowered, box(centre - radius, centre + radius))
    lower, upper = neuron_bounds(network, region)
    offsets = np.random.default_rng(0).uniform(-1, 1, (32, network.inputs))
    values = network.evaluate(centre + radius * np.vstack([offsets, np.sign(offsets)])).T
    for layer in network.layers:
        z = layer.multiply(values) + layer.bias[:, None]
        assert (lower[layer.span, None] <= z).all() and (z <= upper[layer.span, None]).all()
        sizes = np.abs(layer.bias) + np.abs(z).max(axis=1)
        assert ((upper - lower)[layer.span] <= 1e4 * radius + 1e-12 * sizes).all()
