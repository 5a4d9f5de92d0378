from fractions import Fraction

import numpy as np
import pytest

from ggvnn.solver.networks.network import Network, dense_layer
from ggvnn.solver.reluplex.equations import Equations
from ggvnn.solver.reluplex.tightening import Bounds
from tests.solver.planar import planar_network, pre_activations


def box(network, lower, upper):
    hidden = np.full(network.size - network.inputs, np.inf)
    return Bounds(
        Equations.of(network), np.r_[lower, -hidden], np.r_[upper, hidden], np.zeros(network.size, bool)
    )


@pytest.mark.parametrize("symbolic", [False, True])
@pytest.mark.parametrize("seed", range(15))
def test_bounds_keep_every_point_that_meets_the_imposed_ones(seed, symbolic):
    network = planar_network(seed, (4, 4, 4, 2))
    bounds, z = box(network, [-1, -1], [1, 1]), pre_activations(network)
    for neuron in np.random.default_rng(seed).choice(np.arange(2, network.size), 3, replace=False):
        bounds.upper[neuron], bounds.imposed[neuron] = np.quantile(z[:, neuron], 0.2), True
        z = z[z[:, neuron] <= bounds.upper[neuron]]
    assert bounds.tighten(symbolic)
    assert (bounds.lower <= z).all()
    assert (z <= bounds.upper).all()


def exact_pre_activations(network, point):
    z = [Fraction(x) for x in point]
    a = list(z)
    for layer in network.layers:
        weights = layer.blocks[0].weights[0]
        new = [
            sum(Fraction(w) * x for w, x in zip(row, a, strict=True)) + Fraction(b)
            for row, b in zip(weights, layer.bias, strict=True)
        ]
        z += new
        a += [x if x >= 0 else x * Fraction(slope) for x, slope in zip(new, layer.parameter, strict=True)]
    return z


@pytest.mark.parametrize("radius", [0.0, 1e-14, 1e-6, 1e12])
@pytest.mark.parametrize("seed", range(10))
def test_bounds_hold_in_exact_arithmetic_on_badly_scaled_weights(seed, radius):
    random = np.random.default_rng(seed)
    network = planar_network(seed, (4, 4, 4, 2))
    for layer in network.layers:
        layer.blocks[0].weights[...] *= 10.0 ** random.integers(-8, 9, layer.blocks[0].weights.shape)
    centre = random.normal(size=2)
    bounds = box(network, centre - radius, centre + radius)
    assert bounds.tighten(symbolic=True)
    for corner in [(-1, -1), (-1, 1), (1, -1), (1, 1)]:
        z = exact_pre_activations(network, centre + radius * np.array(corner))
        assert all(
            Fraction(low) <= x <= Fraction(high)
            for low, x, high in zip(bounds.lower, z, bounds.upper, strict=True)
        )


def difference_of_twins():
    """relu(x + 2) - relu(x + 2), which intervals cannot see to be zero."""
    twins = dense_layer(1, np.ones((2, 1)), np.arange(1), np.full(2, 2.0), 0.0)
    return Network(1, (twins, dense_layer(3, np.array([[1.0, -1]]), np.arange(1, 3), np.array([0.5]), 0.0)))


@pytest.mark.parametrize(("symbolic", "least"), [(False, -1.5), (True, 0.5)])
def test_symbolic_bounds_fix_a_relu_that_intervals_cannot(symbolic, least):
    bounds = box(difference_of_twins(), [-1], [1])
    assert bounds.tighten(symbolic)
    assert bounds.lower[3] == pytest.approx(least)


def test_an_imposed_bound_propagates_back_to_the_inputs():
    bounds = box(difference_of_twins(), [-1], [1])
    bounds.upper[1], bounds.imposed[1] = 1.5, True
    assert bounds.tighten(symbolic=False)
    assert bounds.upper[[0, 2]] == pytest.approx([-0.5, 1.5])
