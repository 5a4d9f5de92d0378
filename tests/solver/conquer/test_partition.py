from dataclasses import replace

import numpy as np
import pytest

from ggvnn.solver.conquer.partition import open_relus, partition, split_input
from ggvnn.solver.search.strategy import Strategy
from tests.solver.planar import GRID, largest_output, outputs_below, planar_network, pre_activations


def holds(region, z):
    """Which points of the grid lie in the region, given their pre-activations."""
    inside = ((region.lower <= GRID) & (region.upper >= GRID)).all(axis=1)
    for neuron, active in region.phases:
        inside &= z[:, neuron] >= 0 if active else z[:, neuron] <= 0
    return inside


@pytest.mark.parametrize("count", [1, 2, 3, 8, 40])
@pytest.mark.parametrize("split", ["input", "relu"])
@pytest.mark.parametrize("seed", range(4))
def test_the_pieces_cover_every_counterexample(seed, split, count):
    network = planar_network(seed)
    threshold = np.median(largest_output(network))
    pieces = partition(network, outputs_below(network, threshold), count, Strategy(split=split))
    z = pre_activations(network)
    covered = np.any([holds(piece, z) for piece in pieces], axis=0)
    assert covered[largest_output(network) <= threshold].all()
    assert len(pieces) == count if split == "input" else len(pieces) <= count


def test_input_partitioning_bisects_the_widest_range_each_time():
    network = planar_network(0)
    region = replace(outputs_below(network, 0), lower=np.array([-2.0, -2]), upper=np.array([1.0, 2]))
    pieces = partition(network, region, 4, Strategy(split="input"))
    assert [(*piece.lower, *piece.upper) for piece in pieces] == [
        (-2, -2, -0.5, 0),
        (-0.5, -2, 1, 0),
        (-2, 0, -0.5, 2),
        (-0.5, 0, 1, 2),
    ]


def test_a_box_with_no_number_inside_stays_whole():
    region = replace(
        outputs_below(planar_network(0), 0), lower=np.ones(2), upper=np.nextafter([1, 1], [1, 2])
    )
    assert split_input(region) == [region]


def test_a_box_as_wide_as_float64_is_split_without_overflow():
    most = np.full(2, np.finfo(float).max)
    left, right = split_input(replace(outputs_below(planar_network(0), 0), lower=-most, upper=most))
    assert left.upper[0] == right.lower[0] == 0


@pytest.mark.parametrize("seed", range(6))
def test_relu_partitioning_takes_the_best_balanced_relu_and_its_wider_phase_first(seed):
    network = planar_network(seed, slopes=(0.0,))
    region = outputs_below(network, 100)
    unfixed, lower, upper = open_relus(network, region)
    relu = min(unfixed, key=lambda n: abs((lower[n] + upper[n]) / (upper[n] - lower[n])))
    strategy = Strategy(split="relu", polarity_candidates=100, direction="fixed")
    fixed, guided = (
        partition(network, region, 2, replace(strategy, direction=d)) for d in ("fixed", "polarity")
    )
    assert [piece.phases for piece in fixed] == [((relu, False),), ((relu, True),)]
    assert guided[0].phases == ((relu, upper[relu] > -lower[relu]),)


def test_without_relus_an_input_is_split():
    network = planar_network(0, sigmoid=True)
    left, right = partition(network, outputs_below(network, 100), 2, Strategy(split="relu"))
    assert (left.upper.tolist(), right.lower.tolist()) == ([0, 1], [0, -1])


def test_where_bounds_overflow_an_input_is_split():
    network, most = planar_network(0), np.full(2, np.finfo(float).max)
    region = replace(outputs_below(network, 0), lower=-most, upper=most)
    left, right = partition(network, region, 2, Strategy(split="relu"))
    assert left.upper[0] == right.lower[0] == 0
