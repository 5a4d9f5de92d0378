"""Going through the values of whole inputs."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from ggvnn.solver.base.floats import INTEGER
from ggvnn.solver.bounds.attack import Attack
from ggvnn.solver.bounds.handover import divide, resume
from ggvnn.solver.bounds.intervals import whole_relaxation
from ggvnn.solver.bounds.points import PointSearch, has_few_points
from ggvnn.solver.bounds.stage import Context
from ggvnn.solver.networks.network import Network, dense_layer
from ggvnn.solver.search.strategy import Strategy
from tests.solver.lowered import decide, random_network, region_of

LOWER, UPPER = np.array([-5.0, 2, -3]), np.array([4.0, 8, 3])
POINTS = np.array(list(itertools.product(*map(np.arange, LOWER, UPPER + 1))))


def whole_region(network, threshold, whole=(True, True, True), lower=LOWER, upper=UPPER):
    region = region_of(network, lower, upper, threshold, ((0,),))
    return replace(region, input_types=np.where(whole, INTEGER, 8).astype(np.uint8))


def first_output(network, points=POINTS):
    return network.evaluate(points)[:, network.layers[-1].start]


def distance_from(point):
    """The sum of |x - point|."""
    sizes = dense_layer(3, np.eye(3), np.arange(3), -np.array(point), -1.0)
    return Network(3, (sizes, dense_layer(6, np.ones((1, 3)), np.arange(3, 6), np.zeros(1), 1.0)))


@pytest.mark.parametrize("hurried", [False, True])
@pytest.mark.parametrize("shape", ["relu", "sigmoid", "Sin", "Floor"])
def test_the_answer_is_that_of_trying_every_point(shape, hurried, kernel):
    network = random_network(np.random.default_rng(0), shape)
    least = first_output(network).min()
    assert decide(network, whole_region(network, least + 1e-6), hurried) == "sat"
    assert decide(network, whole_region(network, least - 1e-6), hurried) == "unsat"


@pytest.mark.parametrize("corner", [LOWER, UPPER])
def test_the_first_and_the_last_point_count(corner):
    network = distance_from(corner)
    assert decide(network, whole_region(network, 0.1)) == "sat"


def test_what_lies_between_whole_numbers_does_not_count():
    network = distance_from([0.5, 4.5, 0.25])
    assert decide(network, whole_region(network, 0.9, (True, True, False))) == "unsat"
    assert decide(network, whole_region(network, 0.9, (True, False, False))) == "sat"


@pytest.mark.parametrize("hurried", [False, True])
def test_a_witness_keeps_the_whole_inputs_of_its_point(hurried):
    network = distance_from([3, 7, 2.25])
    assert decide(network, whole_region(network, 0.1, (True, True, False)), hurried) == "sat"


@pytest.mark.parametrize("parts", [2, 7])
def test_each_open_point_gets_one_search_through_steps_and_handovers(parts, blind):
    network = random_network(np.random.default_rng(0), "relu")
    threshold = np.quantile(first_output(network), 0.2, method="midpoint")
    region = whole_region(network, threshold)
    context = Context(Attack(network.extended(region.layers), region, 0), Strategy())
    agenda, searched = [PointSearch(whole_relaxation(context.attack.network, region), context)], []
    for step in range(1000):
        news = agenda[-1].advance()
        searched += [tuple(search.relaxation.box[0]) for search in news.next]
        agenda = agenda[: len(agenda) - news.exhausted]
        if not agenda:
            break
        if step % 5 == 0:
            agenda = [x for part in divide(agenda, parts) for x in resume(part.state, context)[0]]
    assert sorted(searched) == sorted(map(tuple, POINTS[first_output(network) <= threshold]))


@pytest.mark.parametrize(
    ("whole", "upper", "few"),
    [([1, 1, 0], UPPER, True), ([0, 0, 0], UPPER, False), ([1, 1, 1], 1e3 * UPPER, False)],
)
def test_only_a_few_points_are_gone_through(whole, upper, few):
    assert has_few_points(whole_region(distance_from(LOWER), 0.0, whole, upper=upper)) == few
