from dataclasses import replace

import numpy as np
import pytest

from ggvnn.solver.networks.network import Block, Layer, Network, dense_layer
from ggvnn.solver.networks.table import SIGMOID
from ggvnn.solver.search import lp
from tests.solver.planar import GRID, largest_output, outputs_below, planar_network, pre_activations


def cell(network, threshold, phases_at=None):
    """The arguments of `decide`: loose bounds, and every phase as at one point if that is given."""
    region = outputs_below(network, threshold)
    whole = network.extended(region.layers)
    z = pre_activations(whole)
    lower, upper = z.min(axis=0) - 0.1, z.max(axis=0) + 0.1
    lower[:2], upper[:2] = -1, 1
    if phases_at is not None:
        there, relus = pre_activations(whole, phases_at[None])[0], whole.activations.nonlinear
        lower[relus & (there >= 0)] = upper[relus & (there < 0)] = 0.0
    return whole, lower, upper, region.checks, 10.0


@pytest.mark.parametrize("seed", range(8))
def test_a_cell_of_stable_bends_is_decided_exactly(seed):
    network = planar_network(seed)
    start = GRID[seed * 457]
    refuted, met = -20.0, largest_output(network, start[None])[0]
    while met - refuted > 1e-8:
        middle = (refuted + met) / 2
        outcome = lp.decide(*cell(network, middle, start))
        if outcome.refuted:
            refuted = middle
        else:
            assert refuted < largest_output(network, outcome.point[None])[0] <= middle + 1e-9
            met = middle


@pytest.mark.parametrize("sigmoid", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_a_relaxation_keeps_every_real_point(seed, sigmoid):
    network = planar_network(seed, sigmoid=sigmoid)
    outcome = lp.decide(*cell(network, largest_output(network).min()))
    assert not outcome.refuted
    assert np.abs(outcome.point).max() <= 1 + 1e-9


@pytest.mark.parametrize(("slope", "weight"), [(0.0, 1.0), (0.5, 0.5), (-1.0, 2.0), (3.0, -2.0)])
def test_the_triangle_is_tight_for_any_slope(slope, weight):
    # On [-1, 1], the relu less its chord's slope times x peaks at (1 - slope) / 2 in size, at both ends.
    def refutes(bound):
        side = np.sign(weight)
        relu = dense_layer(1, np.ones((1, 1)), np.arange(1), np.zeros(1), slope)
        check = dense_layer(2, side * np.array([[(1 + slope) / 2, -1]]), np.arange(2), np.array([bound]), 1.0)
        lower = np.array([-1.0, -1, -9])
        return lp.decide(Network(1, (relu, check)), lower, -lower, np.array([2]), 10).refuted

    assert refutes(abs(weight) / 2 + 1e-8)
    assert not refutes(abs(weight) / 2)


def test_a_sigmoid_is_held_to_its_chord():
    smooth = replace(dense_layer(1, np.ones((1, 1)), np.arange(1), np.zeros(1), 1.0), activation=SIGMOID)
    check = dense_layer(2, np.array([[-0.19, 1]]), np.arange(2), np.array([-0.499]), 1.0)
    outcome = lp.decide(Network(1, (smooth, check)), np.array([0.0, 0, -9]), np.array([2.0, 2, 9]), [2], 10)
    assert outcome.refuted


def opposed_relus():
    """relu(x - 0.5) and relu(-x - 0.5), and a check that is always met."""
    relus = dense_layer(1, np.array([[1.0], [-1]]), np.arange(1), np.full(2, -0.5), 0.0)
    return Network(1, (relus, dense_layer(3, np.ones((1, 1)), np.arange(1), np.array([-5.0]), 1.0)))


def test_phases_that_contradict_each_other_are_refuted_by_the_ray():
    assert lp.decide(opposed_relus(), np.array([-1.0, 0, 0, -9]), np.array([1.0, 2, 2, 9]), [3], 10).refuted


def test_the_bound_of_a_dead_neuron_is_imposed():
    outcome = lp.decide(opposed_relus(), np.array([-1.0, -2, -2, -9]), np.array([1.0, 2, -0.25, 9]), [3], 10)
    assert outcome.point == pytest.approx([-0.25])


def test_a_gap_that_slack_covers_is_not_refuted():
    check = dense_layer(1, np.ones((1, 1)), np.arange(1), np.array([1.001]), 1.0)
    bounds = np.array([-1.0, -9]), np.array([1.0, 9])
    assert lp.decide(Network(1, (check,)), *bounds, [1], 10).refuted
    assert not lp.decide(Network(1, (replace(check, slack=np.array([0.002])),)), *bounds, [1], 10).refuted


def test_weights_at_one_position_add_up():
    block = Block(np.ones((1, 1, 3)), np.array([[1]]), np.array([[0, 0, -1]]))
    check = Layer(1, (block,), np.array([-1.5]), np.ones(1), np.zeros(1))
    assert lp.decide(Network(1, (check,)), np.array([1.0, -9]), np.array([2.0, 9]), [1], 10).refuted


@pytest.mark.parametrize("bias", [-1.0, 1.0])
def test_a_constant_network_is_decided(bias):
    check = Layer(0, (), np.array([bias]), np.ones(1), np.zeros(1))
    assert lp.decide(Network(0, (check,)), np.array([-9.0]), np.array([9.0]), [0], 10).refuted == (bias > 0)


def test_without_time_nothing_is_claimed():
    outcome = lp.decide(opposed_relus(), np.array([-1.0, 0, 0, -9]), np.array([1.0, 2, 2, 9]), [3], 0)
    assert (outcome.refuted, outcome.point) == (False, None)


def checks_on_a_square(weights, bias):
    layer = dense_layer(2, np.array(weights, float), np.arange(2), np.array(bias, float), 1.0)
    reach = np.abs(weights).sum(axis=1)
    lower, upper = np.r_[-1, -1, bias - reach], np.r_[1, 1, bias + reach]
    return Network(2, (layer,)), lower, upper, 2 + np.arange(len(bias)), 10


def test_an_equality_does_not_take_the_room_of_other_checks():
    outcome = lp.decide(*checks_on_a_square([[1, -1], [-1, 1], [1, 0], [-1, 0]], [0, 0, -0.7, 0.3]))
    assert outcome.point == pytest.approx([0.5, 0.5])


def test_room_is_shared_in_proportion_to_each_checks_range():
    outcome = lp.decide(*checks_on_a_square([[1000, 0], [-1, 0]], [-700, 0.3]))
    assert outcome.point[0] == pytest.approx(0.5)
