"""Branch and bound by linear programs, and the race that it enters when the first method stalls."""

from itertools import product

import numpy as np
import pytest

from ggvnn.solver.bounds import rivals
from ggvnn.solver.bounds.handover import state_of
from ggvnn.solver.bounds.intervals import whole_relaxation
from ggvnn.solver.bounds.neurons import NeuronSearch
from ggvnn.solver.bounds.program_search import ProgramSearch
from ggvnn.solver.bounds.solve import solve
from ggvnn.solver.bounds.stage import News
from ggvnn.solver.networks.network import Network, dense_layer
from ggvnn.solver.search.strategy import Strategy
from tests.solver.graph import force
from tests.solver.lowered import Case, region_of
from tests.solver.queries.files import onnx, random_layers, vnnlib

VARIABLES = 8


def formula(seed):
    """A network whose output is at most 0.01 only near an assignment that meets 38 random clauses."""
    random, eye = np.random.default_rng(seed), np.eye(VARIABLES)
    signs = np.array([random.permutation([*random.choice([-1, 1], 3), 0, 0, 0, 0, 0]) for _ in range(38)])
    bias = np.r_[1 - (signs < 0).sum(axis=1), np.zeros(VARIABLES), -np.ones(VARIABLES)]
    first = dense_layer(VARIABLES, np.r_[-signs, eye, 2 * eye], np.arange(VARIABLES), bias, 0)
    weights = [np.r_[np.ones(38 + VARIABLES), -np.ones(VARIABLES)]]
    last = dense_layer(first.stop, weights, np.arange(VARIABLES, first.stop), [0.0], 1)
    network, points = Network(VARIABLES, (first, last)), np.array(list(product([-1, 1], repeat=VARIABLES)))
    region = region_of(network, np.zeros(VARIABLES), np.ones(VARIABLES), 0.01, ((0,),))
    return Case(network, region, np.empty(0)), (points @ signs.T > -3).all(axis=1).any()


def test_linear_programs_decide_formulas_as_trying_every_assignment_does():
    seen = set()
    for seed in range(12):
        case, satisfiable = formula(seed)
        state = state_of([(ProgramSearch, case.relaxation(), None)], rivals.NEVER)
        finding = solve(case.network, case.region, state, Strategy(), lambda: False)
        assert finding.result == ("sat" if satisfiable else "unsat")
        seen.add(finding.result)
    assert len(seen) == 2


@pytest.mark.parametrize(("threshold", "result"), [(0, "sat"), (99, "unsat")])
def test_a_search_that_gets_nowhere_is_overtaken_by_a_rival(threshold, result, monkeypatch):
    network, box = onnx(random_layers(0, (3, 8, 1))), ((-1, 1),) * 3
    monkeypatch.setattr(rivals, "FIRST_STALL", 0.02)
    monkeypatch.setattr("ggvnn.solver.bounds.attack.Attack.round", lambda *_: None)
    monkeypatch.setattr(NeuronSearch, "advance", lambda *_: News())
    monkeypatch.setattr("ggvnn.solver.bounds.solve._open", stalling)
    run = force(network, vnnlib(f"(>= (+ Y_0 50) {threshold})", box, 1))
    assert run.verdict.result == result and run.named("rival")


def stalling(context, _state):
    return [NeuronSearch(whole_relaxation(context.attack.network, context.attack.region), context)]


@pytest.mark.parametrize("choices", [{"split": "relu"}, {"restart": True}])
def test_a_method_that_was_asked_for_gets_no_rivals(choices, monkeypatch):
    case, polls = formula(0)[0], iter([False] * 20 + [True] * 9)
    monkeypatch.setattr(rivals, "FIRST_STALL", 1e-9)
    monkeypatch.setattr(NeuronSearch, "advance", lambda *_: News())
    state = state_of([(NeuronSearch, case.relaxation(), None)], 0)

    def roles(**choices):
        parts = solve(case.network, case.region, state, Strategy(**choices), lambda: next(polls))
        return {part.role for part in parts}

    assert roles() == {"cells", "rival"} and roles(**choices) == {"cells"}
