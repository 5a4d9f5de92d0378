import numpy as np
import pytest

from ggvnn.solver.bounds.handover import divide, resume
from ggvnn.solver.bounds.inputs import InputSearch
from ggvnn.solver.bounds.neurons import NeuronSearch
from ggvnn.solver.bounds.program_search import ProgramSearch
from ggvnn.solver.bounds.sweeps import Sweeps
from tests.solver.lowered import SHAPES, random_case, within


def rows(agenda):
    """Every open cell, but for its float32 advice."""
    found = []
    for search in agenda:
        columns = [x for _, x in sorted(search.open_cells().items()) if x.dtype != np.float32]
        found += [(type(search).__name__, *np.hstack(row).tolist()) for row in zip(*columns, strict=True)]
    return sorted(found)


def covered(search, runs):
    relaxation, cells = search.relaxation, search.open_cells()
    runs = runs[:, relaxation.origin]
    if isinstance(search, InputSearch):
        return within(runs[:, : relaxation.network.inputs], *np.hsplit(cells["corners"], 2)).any(axis=1)
    if isinstance(search, Sweeps):
        return within(runs, relaxation.lower, relaxation.upper)[:, 0]
    return within(runs[:, relaxation.plan.tracked], cells["lower"], cells["upper"]).any(axis=1)


@pytest.fixture
def small_steps(monkeypatch):
    monkeypatch.setattr("ggvnn.solver.bounds.inputs.WORK", 3000)
    monkeypatch.setattr("ggvnn.solver.bounds.inputs.MOST_VISITS", 4)
    monkeypatch.setattr("ggvnn.solver.bounds.program_search.STEP_SECONDS", 0)
    monkeypatch.setattr("ggvnn.solver.bounds.sweeps.WORTH_SHARING", np.inf)


@pytest.mark.parametrize("count", [2, 3, 50])
def test_each_open_cell_goes_to_exactly_one_part(count, blind):
    case = random_case(0, "sigmoid", meeting=0.3)
    relaxation, context = case.relaxation(), case.context()
    agenda = [kind(relaxation, context) for kind in (InputSearch, NeuronSearch, Sweeps)]
    for _ in range(3):
        agenda[0].advance(), agenda[1].advance()
    parts = divide(agenda, count)
    resumed = [resume(part.state, context)[0] for part in parts]
    assert 2 <= len(parts) <= count
    assert rows(search for searches in resumed for search in searches) == rows(agenda)
    assert sum(part.share for part in parts) == pytest.approx(
        sum(x.open_cells()["share"].sum() for x in agenda)
    )


@pytest.mark.parametrize("kind", [InputSearch, Sweeps, ProgramSearch])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_witness_stays_in_an_open_cell_through_steps_and_handovers(shape, kind, blind, small_steps):
    for seed in range(4):
        case = random_case(seed, shape)
        context = case.context()
        agenda = [kind(case.relaxation(), context)]
        for step in range(60 if kind is Sweeps else 14):
            news = agenda[-1].advance()
            if context.attack.finding:
                break
            agenda = agenda[: len(agenda) - news.exhausted] + list(news.next)
            if step % 3 == 2:
                agenda = [x for part in divide(agenda, 3) for x in resume(part.state, context)[0]]
            assert agenda and np.any([covered(x, case.witnesses) for x in agenda], axis=0).all()


def test_a_stuck_box_goes_to_a_search_on_neurons(kernel, blind, small_steps):
    case = random_case(0, "relu", meeting=0.2)
    search, takers = InputSearch(case.relaxation(), case.context()), []
    while not (news := search.advance()).exhausted:
        takers += news.next
    assert takers and np.any([covered(x, case.witnesses) for x in takers], axis=0).all()


@pytest.mark.parametrize("kind", [InputSearch, NeuronSearch])
def test_splitting_the_widest_cell_makes_the_parts_alike(kind, blind):
    case = random_case(0, "sigmoid", meeting=0.9)
    search = kind(case.relaxation(), case.context())
    for _ in range(12):
        search.advance(widest=True)
    shares = [part.share for part in divide([search], 4)]
    assert len(shares) == 4 and max(shares) < 0.35 * sum(shares)
