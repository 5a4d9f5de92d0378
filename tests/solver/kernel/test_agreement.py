"""Each compiled variant does what its NumPy reference does."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from ggvnn.solver.bounds.cells import Cells, halves, try_to_close
from ggvnn.solver.bounds.inputs import form_of
from ggvnn.solver.kernel.boxes import Status, box_search
from ggvnn.solver.kernel.descent import descend
from ggvnn.solver.kernel.dual import LANES, NO_ASCENT, Ascent, Objectives, optimise
from ggvnn.solver.kernel.forward import forward_bounds
from tests.solver.lowered import CURVES, SHAPES, random_case

each_shape = pytest.mark.parametrize("shape", SHAPES)
each_curve = pytest.mark.parametrize("shape", CURVES)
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


def after_ascent(shape):
    """The tolerance. The kernel climbs on a polygon, where the reference climbs on the curve itself."""
    return 5e-2 if shape == "sigmoid" else 1e-3


def bounds_on_neurons(relaxation, seed, ascent):
    cells, count, random = split_cells(relaxation, 2), 2 * LANES + 5, np.random.default_rng(seed)
    cell, target = random.integers(len(cells), size=count), random.choice(relaxation.plan.tracked, count)
    signs, ones = random.choice([-1.0, 1.0], count), np.ones(count)
    objectives = Objectives(cell, target, signs, np.arange(count), ones, ones * np.inf)
    state = cells.lower, cells.upper, cells.imposed, cells.theta[cell]
    return optimise(relaxation.plan, *state, objectives, ascent).bound


@each_shape
@pytest.mark.parametrize("ascent", [NO_ASCENT, Ascent(4, 0.2, 0.9)], ids=["plain", "ascent"])
def test_bounds_on_neurons_agree(shape, ascent, on_both):
    for seed in SEEDS:
        relaxation = random_case(seed, shape).relaxation()
        compiled, reference = on_both(partial(bounds_on_neurons, relaxation, seed, ascent))
        if ascent.steps:
            assert mostly_close(compiled, reference, after_ascent(shape))
        else:
            np.testing.assert_allclose(compiled, reference, rtol=1e-5, atol=1e-5)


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
        assert mostly_close(compiled.bound, reference.bound, after_ascent(shape))
        assert mostly_close(compiled.point, reference.point, after_ascent(shape))
        matters = (
            relaxation.tracked.gap(split_cells(relaxation, 4).lower, split_cells(relaxation, 4).upper) > 0
        )
        assert mostly_close(compiled.lam[matters], reference.lam[matters], after_ascent(shape))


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


@pytest.mark.parametrize("shape", [*SHAPES, *CURVES])
def test_forward_bounds_agree_and_hold(shape, on_both):
    case, random = random_case(0, shape, inputs=6), np.random.default_rng(0)
    points = case.runs[: LANES + 3, :6]
    reach = 10 ** random.uniform(-6, -1, (len(points), 1, 1)) * random.random((len(points), 2, 6))
    boxes = points[:, None] + reach * [[-1], [1]]
    compiled, reference = on_both(lambda: forward_bounds(case.whole, boxes))
    np.testing.assert_allclose(compiled, reference, atol=1e-8)
    assert (compiled[0] <= case.runs[: len(points), -3:]).all()


@each_curve
def test_the_passes_agree_on_each_curve(shape, on_both):
    case = random_case(0, shape)

    def passes():
        relaxation = case.relaxation()
        form, goal = form_of(relaxation, case.region.allowance)
        search = box_search(form, goal, np.r_[1.0, *relaxation.box][None])
        search.run(0)
        certain = np.r_[relaxation.lower, relaxation.upper, form.rows.ravel(), search.open_boxes().ravel()]
        optimised = bounds_on_neurons(relaxation, 0, NO_ASCENT)
        members = relaxation.members[np.arange(LANES) % len(relaxation.members)]
        points = descend(relaxation.plan, case.runs[:LANES, :3], members, Ascent(3, 0.2, 0.8))[0]
        return certain, optimised, points

    compiled, reference = on_both(passes)
    np.testing.assert_allclose(compiled[0], reference[0], atol=1e-8)
    np.testing.assert_allclose(compiled[1], reference[1], rtol=1e-4, atol=1e-4)
    assert mostly_close(compiled[2], reference[2], 1e-4)
