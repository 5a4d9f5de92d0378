"""A sweep that is shared among workers proves what one worker would have."""

import numpy as np
import pytest

from ggvnn.solver.bounds import narrowing, sweeps
from ggvnn.solver.bounds.handover import divide, notes_of, resume
from ggvnn.solver.bounds.intervals import whole_relaxation
from ggvnn.solver.bounds.narrowing import tightened
from ggvnn.solver.bounds.sweeps import Sweeps
from ggvnn.solver.queries.parsing import parse
from ggvnn.solver.queries.query import create
from tests.solver.graph import force
from tests.solver.lowered import SHAPES, random_case
from tests.solver.planar import GRID
from tests.solver.queries.files import onnx, random_layers, vnnlib


@pytest.fixture(autouse=True)
def always_worth_sharing(monkeypatch):
    monkeypatch.setattr(sweeps, "WORTH_SHARING", 0.0)
    monkeypatch.setattr(sweeps, "LEAST_CHORE", 1e-12)
    monkeypatch.setattr(narrowing, "FIRST_STEP_WORK", 0)
    monkeypatch.setattr(narrowing, "STEP_SECONDS", 0)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_notes_of_chores_give_the_bounds_of_one_whole_sweep(shape, blind):
    case = random_case(0, shape, widths=(20, 60, 60))
    start, context, done = whole_relaxation(case.whole, case.region), case.context(), 0
    search = Sweeps(start, context)
    while not search.sweep.done:
        if not search.divisible:
            search.advance()
            continue
        *chores, waiting = divide([search], 3)
        assert {chore.role for chore in chores} == {"chore"} and waiting.role == "cells"
        notes = ()
        for part in chores:
            (chore,), _ = resume(part.state, context)
            while not chore.advance().exhausted:
                pass
            notes, done = notes + notes_of(chore), done + 1
        (search,), _ = resume(waiting.state + notes, context)
    whole, shared = tightened(start), search.sweep.result()
    assert done >= 2
    np.testing.assert_allclose([shared.lower, shared.upper], [whole.lower, whole.upper], atol=1e-9)


def test_a_hurried_query_shares_its_sweeps_and_is_right_on_both_sides(monkeypatch):
    monkeypatch.setattr("ggvnn.solver.bounds.attack.Attack.round", lambda *_: None)
    network, square = onnx(random_layers(0, (2, 70, 70, 1))), ((-1, 1), (-1, 1))
    model = parse(create(network, vnnlib("(>= Y_0 0)", square, 1))).model
    outputs = model.network.evaluate(GRID)[:, model.tensors["Y"][0]]
    for side, result in (1, "unsat"), (-1, "sat"):
        threshold = outputs.max() + side * np.ptp(outputs) / 20
        run = force(network, vnnlib(f"(>= Y_0 {threshold})", square, 1), hurried=True, split="input")
        assert run.verdict.result == result and run.named("chore")
