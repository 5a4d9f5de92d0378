"""The search on a ball, against brute force on a disc or a diamond."""

from dataclasses import replace

import numpy as np
import pytest

from ggvnn.solver.bounds.intervals import whole_relaxation
from ggvnn.solver.bounds.narrowing import SLOPES, tightened
from ggvnn.solver.search.ball import Ball
from tests.solver.lowered import SHAPES, decide, random_network, region_of, within

each_norm = pytest.mark.parametrize("norm", [1, 2])


def case(seed, shape, norm):
    """A network, a region for a threshold on its first output, and the runs on a fine grid of the region."""
    random = np.random.default_rng(seed)
    network = random_network(random, shape, inputs=2, outputs=1)
    centre, axes = random.normal(size=2) * 0.3, random.uniform(0.5, 1, 2)
    ball = Ball.around(norm, centre, 1 / axes, False)
    lower, upper = centre - axes * [1, 0.4], centre + axes
    grid = np.stack(np.meshgrid(*np.linspace(lower, upper, 150).T), axis=-1).reshape(-1, 2)
    runs = network.pre_activations(ball.pulled(grid, lower, upper, ball.inner))
    return (
        network,
        lambda threshold: replace(region_of(network, lower, upper, threshold, ((0,),)), ball=ball),
        runs,
    )


@each_norm
@pytest.mark.parametrize("shape", SHAPES)
def test_every_sweep_holds_every_run_and_the_first_layer_is_exact(norm, shape):
    network, region, runs = case(0, shape, norm)
    relaxation = whole_relaxation(network.extended(region(1e3).layers), region(1e3))
    first = network.layers[0].span
    for effort in (0, SLOPES, 16):
        relaxation = tightened(relaxation, effort)
        assert within(runs, relaxation.lower[: network.size], relaxation.upper[: network.size]).all()
    unstable = relaxation.unstable[first]
    assert np.allclose(relaxation.lower[first][unstable], runs[:, first].min(axis=0)[unstable], atol=1e-2)


@each_norm
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("hurried", [False, True])
def test_the_answer_turns_where_brute_force_says(norm, shape, hurried):
    network, region, runs = case(1 + hurried, shape, norm)
    least, spread = runs[:, -1].min(), np.ptp(runs[:, -1])
    assert decide(network, region(least + 1e-6 * spread), hurried) == "sat"
    assert decide(network, region(least - 0.02 * spread), hurried) == "unsat"
