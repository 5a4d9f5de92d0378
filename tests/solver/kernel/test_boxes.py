import numpy as np
import pytest

from ggvnn.solver.bounds.inputs import form_of
from ggvnn.solver.kernel import boxes
from ggvnn.solver.kernel.boxes import Status, box_search
from tests.solver.lowered import SHAPES, random_case, within


def follow(case, steps):
    """Search, holding that each witness is in an open or a stuck box. Gives the statuses seen."""
    relaxation = case.relaxation()
    search = box_search(*form_of(relaxation, case.region.allowance), np.r_[1.0, *relaxation.box][None])
    points, seen = case.witnesses[:, relaxation.origin[: relaxation.network.inputs]], set()
    for _ in range(steps):
        seen.add(status := search.run(0))
        if status == Status.FOUND:
            checks = relaxation.network.evaluate(search.point[None])[0, -relaxation.plan.checks :]
            assert np.where(relaxation.members, checks, -np.inf).max(axis=1).min() <= 1e-9
        if status == Status.STUCK:
            points = points[~within(points, *search.stuck)[:, 0]]
        assert within(points, *np.hsplit(search.open_boxes()[:, 1:], 2)).any(axis=1).all()
    return seen


@pytest.mark.parametrize("shape", SHAPES)
def test_clipping_and_halving_lose_no_witness(shape, kernel):
    assert Status.FOUND in set().union(*(follow(random_case(seed, shape), 30) for seed in range(4)))


@pytest.mark.parametrize(("inputs", "widths"), [(1, (1,)), (2, (70, 3)), (45, (2, 2)), (16, (33, 17, 9))])
def test_the_scratch_space_fits_lopsided_networks(inputs, widths, kernel):
    assert follow(random_case(0, "skips", inputs=inputs, widths=widths), 15)


def test_a_full_stack_gives_boxes_up_without_losing_them(kernel, monkeypatch):
    monkeypatch.setattr(boxes, "DEPTH", 2)
    monkeypatch.setattr("ggvnn.solver.kernel.boxes_reference.DEPTH", 2)
    assert Status.STUCK in follow(random_case(0, "slopes", meeting=0.3, widths=(30, 20)), 30)


def test_a_full_arena_gives_boxes_up_without_losing_them():
    case = random_case(0, "slopes", meeting=0.3, widths=(30, 20))
    relaxation = case.relaxation()
    form, goal = form_of(relaxation, case.region.allowance)
    search = box_search(form, goal, np.r_[1.0, *relaxation.box][None])
    if not isinstance(search, boxes._Compiled):
        pytest.skip("only the compiled kernel has an arena")
    search._state.arena_size, stuck = 2 * len(form.laid_out(len(goal.members))), []
    for _ in range(10):
        stuck += [search.stuck.ravel().copy()] if search.run(0) == Status.STUCK else []
    corners = np.vstack([search.open_boxes()[:, 1:], *stuck])
    assert stuck
    assert within(case.witnesses[:, : relaxation.network.inputs], *np.hsplit(corners, 2)).any(axis=1).all()
