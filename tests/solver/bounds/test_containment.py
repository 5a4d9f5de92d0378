"""Every kind of bound holds on sampled runs, and is narrower than the kind before."""

import numpy as np
import pytest

from ggvnn.solver.bounds.cells import Cells, halves, try_to_close
from ggvnn.solver.bounds.intervals import whole_relaxation
from ggvnn.solver.bounds.narrowing import SLOPES as BY_SLOPES
from ggvnn.solver.bounds.narrowing import tightened
from ggvnn.solver.bounds.refinement import refine
from ggvnn.solver.bounds.tightening import Tightener
from ggvnn.solver.kernel.dual import Ascent
from ggvnn.solver.networks.activations import Activations
from tests.solver.lowered import SHAPES, random_case, within
from tests.solver.planar import SLOPES, pre_activations

ASCENT = Ascent(8, 0.3, 0.9)
each_shape = pytest.mark.parametrize("shape", SHAPES)


def width(relaxation):
    return (relaxation.upper - relaxation.lower).sum()


def test_the_bound_rule_gives_the_least_value_on_a_grid():
    random = np.random.default_rng(0)
    lam, mu = random.normal(size=(2, 500)) * [[1], [0.2]]
    lower, upper = np.sort(random.normal(size=(2, 500)) * 4, axis=0)
    neurons = Activations((random.random(500) < 0.5).astype(np.uint8), random.choice(SLOPES, 500))
    value, where = neurons.least(lam, mu, lower, upper)
    grid = np.linspace(lower, upper, 400)
    assert (value <= (lam * neurons.value(grid) - mu * grid).min(axis=0) + 1e-14).all()
    assert ((lower <= where) & (where <= upper)).all()
    np.testing.assert_allclose(value, lam * neurons.value(where) - mu * where)


@each_shape
def test_intervals_contain_every_run(shape):
    for seed in range(12):
        case = random_case(seed, shape)
        relaxation = whole_relaxation(case.whole, case.region)
        assert within(case.runs, relaxation.lower, relaxation.upper).all()


@each_shape
def test_a_pruned_network_computes_the_same_values(shape):
    dropped = 0
    for seed in range(12):
        case = random_case(seed, shape)
        relaxation = case.relaxation()
        runs = case.runs[:, relaxation.origin]
        np.testing.assert_allclose(
            pre_activations(relaxation.network, runs[:, : relaxation.network.inputs]), runs, atol=1e-11
        )
        assert {neuron for neuron, _ in case.region.phases} <= set(relaxation.origin)
        dropped += case.whole.size - relaxation.network.size
    assert dropped > 0


@each_shape
def test_backward_bounds_contain_every_run(shape, kernel):
    widths = np.zeros(3)
    for seed in range(6):
        case = random_case(seed, shape)
        start = whole_relaxation(case.whole, case.region)
        relaxations = start, tightened(start), tightened(start, BY_SLOPES)
        assert all(within(case.runs, relaxation.lower, relaxation.upper).all() for relaxation in relaxations)
        widths += [width(relaxation) for relaxation in relaxations]
    assert widths[0] > widths[1] >= widths[2]


@each_shape
def test_refined_bounds_contain_every_run(shape, kernel):
    gained = 0
    for seed in range(4):
        case = random_case(seed, shape)
        relaxation = case.relaxation()
        for depth in np.unique(relaxation.depth[relaxation.unstable])[1:]:
            neurons = np.flatnonzero(relaxation.unstable & (relaxation.depth == depth))
            lower, upper, *_ = refine(relaxation, neurons, 8)
            assert within(case.runs[:, relaxation.origin[neurons]], lower, upper).all()
            gained += (relaxation.upper - relaxation.lower)[neurons].sum() - (upper - lower).sum()
    assert gained > 0


@each_shape
def test_splitting_tightening_and_closing_lose_no_witness(shape, kernel):
    closed = narrowed = 0
    for seed in range(3):
        case, random = random_case(seed, shape), np.random.default_rng(seed)
        relaxation = case.relaxation()
        witnesses = case.witnesses[:, relaxation.origin[relaxation.plan.tracked]]
        cells, tightener = Cells.of(relaxation, 1.0), Tightener(relaxation)
        for _ in range(4):
            solution = try_to_close(relaxation, cells, ASCENT, ["lam"])
            before = (cells.upper - cells.lower).sum()
            tightener.tighten(cells, solution.lam)
            narrowed += before - (cells.upper - cells.lower).sum()
            kept = ~(solution.bound > 0) & (cells.lower <= cells.upper).all(axis=1)
            closed += (~kept).sum()
            gap = relaxation.tracked.gap(cells.lower, cells.upper)
            parents = np.flatnonzero(kept & gap.any(axis=1))
            slots = (gap * random.random(gap.shape)).argmax(axis=1)[parents]
            children = halves(relaxation, cells, parents, slots, solution.lam)
            assert children.share.sum() == pytest.approx(cells.share[parents].sum())
            cells = Cells.joined([cells[kept & ~gap.any(axis=1)], children])
            assert within(witnesses, cells.lower, cells.upper).any(axis=1).all()
    assert closed > 0 and narrowed > 0
