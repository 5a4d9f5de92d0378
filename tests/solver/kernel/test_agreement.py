"""Each compiled variant does what its NumPy reference does."""

from dataclasses import replace

import numpy as np
import pytest

from ggvnn.solver.bounds.cells import Cells, halves, try_to_close
from ggvnn.solver.bounds.inputs import form_of
from ggvnn.solver.kernel.boxes import Status, box_search
from ggvnn.solver.kernel.descent import descend
from ggvnn.solver.kernel.dual import LANES, NO_ASCENT, Ascent, Objectives, optimise
from tests.solver.lowered import SHAPES, random_case

each_shape = pytest.mark.parametrize("shape", SHAPES)
SEEDS = range(4)


def split_cells(relaxation, times):
    cells, random = Cells.of(relaxation, 1.0), np.random.default_rng(0)
    for _ in range(times):
        gap = relaxation.tracked.gap(cells.lower, cells.upper)
        slots = (gap * random.random(gap.shape)).argmax(axis=1)
        cells = halves(relaxation, cells, np.arange(len(cells)), slots, np.zeros(gap.shape, np.float32))
    # Rounding would break a sigmoid's ties: between the ends of its chord, and with a bound that is reached.
    smooth = ~relaxation.tracked.has_phases
    cells.theta[:, smooth] = 0.01 * random.normal(size=smooth.sum())
    cells.lower[:, smooth] -= 0.01
    cells.upper[:, smooth] += 0.01
    return cells


def mostly_close(compiled, reference, tolerance):
    """A gradient next to zero may take either sign in float32, and then two ascents part."""
    return np.isclose(compiled, reference, rtol=tolerance, atol=tolerance).mean() >= 0.9


@each_shape
@pytest.mark.parametrize("ascent", [NO_ASCENT, Ascent(4, 0.2, 0.9)], ids=["plain", "ascent"])
def test_bounds_on_neurons_agree(shape, ascent, on_both):
    for seed in SEEDS:
        relaxation = random_case(seed, shape).relaxation()
        cells, count = split_cells(relaxation, 2), 2 * LANES + 5
        random = np.random.default_rng(seed)
        cell, target = random.integers(len(cells), size=count), random.choice(relaxation.plan.tracked, count)
        signs, ones = random.choice([-1.0, 1.0], count), np.ones(count)
        objectives = Objectives(cell, target, signs, np.arange(count), ones, ones * np.inf)

        def bounds(relaxation=relaxation, cells=cells, objectives=objectives):
            state = cells.lower, cells.upper, cells.imposed, cells.theta[objectives.cell]
            return optimise(relaxation.plan, *state, objectives, ascent).bound

        if ascent.steps:
            assert mostly_close(*on_both(bounds), 1e-3)
        else:
            np.testing.assert_allclose(*on_both(bounds), rtol=1e-5, atol=1e-5)


@each_shape
def test_backward_bounds_and_forms_agree(shape, on_both):
    for seed in SEEDS:
        case = random_case(seed, shape, widths=(9, 40, 6))

        def passes(case=case):
            relaxation = case.relaxation()
            form = form_of(relaxation, case.region.allowance)[0]
            return np.r_[relaxation.lower, relaxation.upper, form.rows.ravel()]

        np.testing.assert_allclose(*on_both(passes), atol=1e-9)


@each_shape
def test_closing_agrees_in_its_bounds_and_its_advice(shape, on_both):
    for seed in SEEDS:
        relaxation = random_case(seed, shape).relaxation()

        def close(relaxation=relaxation):
            return try_to_close(relaxation, split_cells(relaxation, 4), Ascent(3, 0.2, 0.9), ["lam", "point"])

        compiled, reference = on_both(close)
        assert mostly_close(compiled.bound, reference.bound, 1e-3)
        assert mostly_close(compiled.point, reference.point, 1e-3)
        matters = (
            relaxation.tracked.gap(split_cells(relaxation, 4).lower, split_cells(relaxation, 4).upper) > 0
        )
        assert mostly_close(compiled.lam[matters], reference.lam[matters], 1e-3)


@each_shape
@pytest.mark.parametrize("pace", [NO_ASCENT, Ascent(6, 0.2, 0.8)], ids=["plain", "descent"])
def test_descent_agrees(shape, pace, on_both):
    for seed in SEEDS:
        case = random_case(seed, shape)
        relaxation = case.relaxation()
        starts = case.runs[: LANES + 3, relaxation.origin[: relaxation.network.inputs]]
        members = relaxation.members[np.arange(len(starts)) % len(relaxation.members)]
        compiled, reference = on_both(lambda given=(relaxation.plan, starts, members, pace): descend(*given))
        assert mostly_close(compiled[0], reference[0], 1e-4)
        for points, excess in compiled, reference:
            checks = relaxation.network.evaluate(points)[:, -relaxation.plan.checks :]
            np.testing.assert_allclose(excess, np.where(members, checks, -np.inf).max(axis=1), atol=1e-4)


@each_shape
@pytest.mark.parametrize("most_visits", [5, 1000])
def test_the_box_search_agrees_box_by_box(shape, most_visits, on_both):
    for seed in SEEDS:
        case = random_case(seed, shape)
        relaxation = case.relaxation()
        form, goal = form_of(relaxation, case.region.allowance)

        def trace(form=form, goal=goal, box=relaxation.box):
            search, steps = (
                box_search(form, replace(goal, most_visits=most_visits), np.r_[1.0, *box][None]),
                [],
            )
            # Deep down no neuron is unstable, and then clipping leaves the inputs tied for the split.
            while search.visited < 12 and len(search.open_boxes()):
                stuck = search.run(0) == Status.STUCK
                steps.append(np.r_[stuck, search.open_boxes().ravel(), stuck * search.stuck.ravel()])
            return steps

        for compiled, reference in zip(*on_both(trace), strict=True):
            np.testing.assert_allclose(compiled, reference, atol=1e-8)


def test_an_empty_batch_gives_empty_results(kernel):
    relaxation = random_case(0, "relu").relaxation()
    solution = try_to_close(relaxation, Cells.of(relaxation, 1.0)[:0], Ascent(3, 0.2, 0.9), ["lam", "point"])
    points, excess = descend(
        relaxation.plan, np.zeros((0, relaxation.network.inputs)), relaxation.members[:0], NO_ASCENT
    )
    assert len(solution.bound) == len(solution.lam) == len(points) == len(excess) == 0
