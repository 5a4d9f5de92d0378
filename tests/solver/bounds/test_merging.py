import numpy as np
import pytest

from ggvnn.solver.bounds.intervals import whole_relaxation
from ggvnn.solver.bounds.merging import merged
from ggvnn.solver.bounds.narrowing import tightened
from ggvnn.solver.networks.network import Network, dense_layer
from tests.solver.lowered import random_case, region_of, within
from tests.solver.planar import pre_activations

SPREAD, GATHER = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]]), np.array([[0.5, -0.5, 0.5, 0.5]])


def maximum_of(random, count=16):
    """Of affine functions of three inputs, by four ReLUs for each pair. Two pairs repeat the first two."""
    affine = random.normal(size=(count, 4))
    affine[4:6], affine[6:8] = affine[:2], -affine[2:4]
    layers = [dense_layer(3, affine[:, :3], np.arange(3), affine[:, 3], 1)]
    while count := count // 2:
        for matrix, slope in (SPREAD, 0), (GATHER, 1):
            last, weights = layers[-1], np.kron(np.eye(count), matrix)
            cols = np.arange(last.start, last.stop)
            layers.append(dense_layer(last.stop, weights, cols, np.zeros(len(weights)), slope))
    return Network(3, tuple(layers))


@pytest.mark.parametrize("seed", range(4))
def test_a_maximum_keeps_its_values_with_one_relu_for_each_pair(seed):
    random = np.random.default_rng(seed)
    network = maximum_of(random)
    region = region_of(network, -3 * np.ones(3), 3 * np.ones(3), 99.0, ((0,),))
    whole, points = network.extended(region.layers), random.uniform(-3, 3, (500, 3))
    before = whole_relaxation(whole, region).pruned()
    after = merged(before)
    runs = pre_activations(whole, points)[:, after.origin]
    np.testing.assert_allclose(pre_activations(after.network, points), runs, atol=1e-9)
    assert after.network.activations.nonlinear.sum() <= 14 and before.unstable.sum() > 40
    before, after = tightened(before), tightened(after)
    assert within(runs, after.lower, after.upper).all() and after.upper[-1] < before.upper[-1]


def test_a_network_without_repeats_is_left_alone():
    relaxation = random_case(0, "relu", widths=(30, 30)).relaxation()
    assert merged(relaxation) is relaxation
