"""Every kind of bound holds on sampled runs, and is narrower than the kind before."""

import numpy as np
import pytest

from ggvnn.solver.activations import activate, least
from ggvnn.solver.bounds.cells import Cells, gaps, halves, try_to_close
from ggvnn.solver.bounds.refinement import refine
from ggvnn.solver.bounds.symbolic import tightened, whole_task
from ggvnn.solver.bounds.tightening import Tightener
from ggvnn.solver.kernel.dual import Ascent
from tests.solver.lowered import SHAPES, random_case, within
from tests.solver.planar import SLOPES, pre_activations

ASCENT = Ascent(8, 0.3, 0.9)
each_shape = pytest.mark.parametrize("shape", SHAPES)


def width(task):
    return (task.upper - task.lower).sum()


def test_the_bound_rule_gives_the_least_value_on_a_grid():
    random = np.random.default_rng(0)
    lam, mu = random.normal(size=(2, 500)) * [[1], [0.2]]
    lower, upper = np.sort(random.normal(size=(2, 500)) * 4, axis=0)
    kind = random.choice(SLOPES, 500), random.random(500) < 0.5
    value, where = least(lam, mu, lower, upper, *kind)
    grid = np.linspace(lower, upper, 400)
    assert (value <= (lam * activate(grid, *kind) - mu * grid).min(axis=0) + 1e-14).all()
    assert ((lower <= where) & (where <= upper)).all()
    np.testing.assert_allclose(value, lam * activate(where, *kind) - mu * where)


@each_shape
def test_intervals_contain_every_run(shape):
    for seed in range(12):
        case = random_case(seed, shape)
        task = whole_task(case.whole, case.region)
        assert within(case.runs, task.lower, task.upper).all()


@each_shape
def test_a_pruned_network_computes_the_same_values(shape):
    dropped = 0
    for seed in range(12):
        case = random_case(seed, shape)
        task = case.task()
        runs = case.runs[:, task.origin]
        np.testing.assert_allclose(
            pre_activations(task.network, runs[:, : task.network.inputs]), runs, atol=1e-11
        )
        assert {neuron for neuron, _ in case.region.phases} <= set(task.origin)
        dropped += case.whole.size - task.network.size
    assert dropped > 0


@each_shape
def test_backward_bounds_contain_every_run(shape, kernel):
    widths = np.zeros(3)
    for seed in range(6):
        case = random_case(seed, shape)
        start = whole_task(case.whole, case.region)
        tasks = start, tightened(start), tightened(start, ASCENT)
        assert all(within(case.runs, task.lower, task.upper).all() for task in tasks)
        widths += [width(task) for task in tasks]
    assert widths[0] > widths[1] >= widths[2]


@each_shape
def test_refined_bounds_contain_every_run(shape, kernel):
    gained = 0
    for seed in range(4):
        case = random_case(seed, shape)
        task = case.task()
        for depth in np.unique(task.depth[task.curved])[1:]:
            neurons = np.flatnonzero(task.curved & (task.depth == depth))
            lower, upper, _ = refine(task, neurons, 8)
            assert within(case.runs[:, task.origin[neurons]], lower, upper).all()
            gained += (task.upper - task.lower)[neurons].sum() - (upper - lower).sum()
    assert gained > 0


@each_shape
def test_splitting_tightening_and_closing_lose_no_witness(shape, kernel):
    closed = narrowed = 0
    for seed in range(3):
        case, random = random_case(seed, shape), np.random.default_rng(seed)
        task = case.task()
        witnesses = case.witnesses[:, task.origin[task.plan.tracked]]
        cells, tightener = Cells.of(task, 1.0), Tightener(task)
        for _ in range(4):
            solution = try_to_close(task, cells, ASCENT, ["lam"])
            before = (cells.upper - cells.lower).sum()
            tightener.tighten(cells, solution.lam)
            narrowed += before - (cells.upper - cells.lower).sum()
            kept = ~(solution.bound > 0) & (cells.lower <= cells.upper).all(axis=1)
            closed += (~kept).sum()
            gap = gaps(task, cells.lower, cells.upper)
            parents = np.flatnonzero(kept & gap.any(axis=1))
            slots = (gap * random.random(gap.shape)).argmax(axis=1)[parents]
            children = halves(task, cells, parents, slots, solution.lam)
            assert children.share.sum() == pytest.approx(cells.share[parents].sum())
            cells = Cells.joined([cells[kept & ~gap.any(axis=1)], children])
            assert within(witnesses, cells.lower, cells.upper).any(axis=1).all()
    assert closed > 0 and narrowed > 0
