"""The least of a linear function on a ball and a box, in the reference and in the kernel."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from ggvnn.solver.kernel.crown import lower_bounds
from ggvnn.solver.kernel.descent import descend
from ggvnn.solver.kernel.dual import Ascent, Objectives, optimise
from ggvnn.solver.kernel.plan import Plan
from ggvnn.solver.networks.network import Network, dense_layer
from ggvnn.solver.search.ball import Ball, confined

each_norm = pytest.mark.parametrize("norm", [1, 2])


def trial(seed, norm, inputs=12):
    """The box clips the ball, and may leave out its centre. One input is not in the ball."""
    random = np.random.default_rng(seed)
    centre, weights = random.normal(size=inputs), random.uniform(0.5, 2, inputs) * (np.arange(inputs) > 0)
    lower, upper = centre + random.uniform(0, 1, (2, inputs)) * [[-1], [1]] * random.choice(
        [0, 0.2, 3], (2, inputs)
    )
    if seed % 2:
        lower[1], upper[1] = centre[1] + 0.1, centre[1] + 1
    return Ball.around(norm, centre, weights, False), lower, upper, random.normal(size=(40, inputs))


def plan_of(ball, lower, upper, lam):
    """Its checks are the rows of `lam`. It has no margin but the ball's own."""
    count, inputs = lam.shape
    layer = dense_layer(inputs, lam, np.arange(inputs), np.zeros(count), 1.0)
    network, far = confined(Network(inputs, (layer,)), ball), np.full(count, 1e9)
    checks = inputs + np.arange(count)
    return Plan(network, np.r_[lower, -far], np.r_[upper, far], np.zeros(network.size), checks)


def bounds_by(method, ball, lower, upper, lam):
    plan, ones = plan_of(ball, lower, upper, lam), np.ones(len(lam))
    target = plan.tracked
    if method == "crown":
        return lower_bounds(plan, target, ones)
    objectives = Objectives(0 * target, target, ones, 0 * target, ones, ones * np.inf)
    cell = plan.lower[target][None], plan.upper[target][None]
    return optimise(plan, *cell, None, None, objectives, Ascent(2, 0.1, 0.9)).bound


@each_norm
@pytest.mark.parametrize("kernel", ["numpy", "portable", ""])
def test_the_bound_is_reached_by_a_point_of_both_and_passed_by_none(norm, kernel, monkeypatch):
    monkeypatch.setenv("GGVNN_KERNEL", kernel)
    for seed in range(4):
        ball, lower, upper, lam = trial(seed, norm)
        points = ball.least(lam, lower, upper)[1]
        assert (ball.distance(points) <= 1 + 1e-9).all()
        assert (lower - 1e-12 <= points).all() and (points <= upper + 1e-12).all()
        for method in ("crown", "dual"):
            gaps = (lam * points).sum(axis=1) - bounds_by(method, ball, lower, upper, lam)
            assert gaps.min() > -1e-14 and gaps.max() < (1e-7 if kernel == "numpy" else 1e-2)


@each_norm
@pytest.mark.parametrize("method", ["reference", "crown", "dual"])
def test_the_margin_covers_rounding_where_the_exact_least_is_known(norm, method):
    """The least on a ball of radius 1 is lam . centre less the dual norm. The centres are far from zero."""
    random = np.random.default_rng(0)
    centre, lam = (
        random.normal(size=30) * 1e6,
        random.normal(size=(64, 30)) * 10.0 ** random.uniform(-3, 3, 30),
    )
    ball = Ball(norm, centre, np.ones(30), 1.0, 1.0, False)
    box = centre - 2, centre + 2
    found = ball.least(lam, *box)[0] if method == "reference" else bounds_by(method, ball, *box, lam)
    for row, bound in zip(lam, found, strict=True):
        exact = list(map(Fraction, row))
        room = sum(a * Fraction(c) for a, c in zip(exact, centre, strict=True)) - Fraction(bound)
        dual = max(map(abs, exact)) if norm == 1 else sum(a * a for a in exact)
        assert room > 0 and dual <= room**norm < 1.01 * dual


@each_norm
def test_inputs_that_are_cut_out_take_their_share_of_the_radius(norm):
    ball, lower, upper = (
        Ball.around(norm, np.zeros(3), np.ones(3), False),
        np.array([0.6, -1, -1]),
        np.ones(3),
    )
    rest = ball.among(np.array([1, 2]), lower, upper)
    assert rest.inner < [0.4, 0.8][norm - 1] < rest.outer < rest.inner + 1e-12
    missed = replace(ball, outer=0.5)
    assert missed.misses(lower, upper) and missed.among(np.array([1]), lower, upper).misses(
        lower[1:2], upper[:1]
    )


@each_norm
@pytest.mark.parametrize("kernel", ["numpy", ""])
def test_descent_keeps_to_the_ball_and_comes_near_its_least(norm, kernel, monkeypatch):
    monkeypatch.setenv("GGVNN_KERNEL", kernel)
    ball, lower, upper, lam = trial(1, norm)
    starts, aims = np.tile(upper, (len(lam), 1)), np.eye(len(lam), dtype=bool)
    points, reached = descend(plan_of(ball, lower, upper, lam), starts, aims, Ascent(20, 0.25, 0.85))
    assert ball.distance(points).max() < 1 + 1e-5
    assert np.abs(reached - ball.least(lam, lower, upper)[0]).max() < 0.1
