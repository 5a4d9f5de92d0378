from dataclasses import replace

import numpy as np
import pytest

from ggvnn.solver.networks.network import Network, dense_layer
from ggvnn.solver.reluplex import solve as reluplex
from ggvnn.solver.reluplex.tableau import Tableau
from ggvnn.solver.search.outcome import Finding
from ggvnn.solver.search.strategy import Strategy
from tests.solver.planar import GRID, largest_output, outputs_below, planar_network, pre_activations

STRATEGIES = [
    Strategy(),
    Strategy(symbolic_bounds=False, repair_threshold=1),
    Strategy(symbolic_bounds=False, direction="polarity"),
]
GRID_ERROR = 0.1  # more than these networks change between grid points


def answer(network, region, strategy=STRATEGIES[0]):
    return reluplex.solve(network, region, (), strategy, lambda: False)


def answers_when_always_stopped(network, region, strategy):
    states, answers = [()], []
    while states:
        result = reluplex.solve(network, region, states.pop(), strategy, lambda: True)
        if isinstance(result, Finding):
            answers.append(result.result)
        else:
            assert 1 <= len(result) <= strategy.splits
            assert sum(part.share for part in result) == pytest.approx(1)
            states += [part.state for part in result]
    return answers


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(12))
def test_both_sides_of_the_optimum_are_decided(seed, strategy):
    network = planar_network(seed, (6, 6, 2))
    least = largest_output(network).min()
    found = answer(network, outputs_below(network, least + 1e-5), strategy)
    assert found.result == "sat"
    assert largest_output(network, found.witness[None]) <= least + 1e-5
    assert answer(network, outputs_below(network, least - GRID_ERROR), strategy).result == "unsat"


@pytest.mark.parametrize("seed", range(8))
def test_handed_back_parts_cover_every_disjunct(seed):
    network = planar_network(seed, (6, 6, 3))
    least = network.evaluate(GRID)[:, -3:].min()
    for threshold, verdicts in [(least + 1e-5, {"sat"}), (least - GRID_ERROR, set())]:
        region = outputs_below(network, threshold, ((0,), (1,), (2,)))
        assert set(answers_when_always_stopped(network, region, STRATEGIES[1])) - {"unsat"} == verdicts


@pytest.mark.parametrize("seed", range(8))
def test_phases_narrow_the_question(seed):
    network = planar_network(seed, slopes=(0.0, -1.0))
    outputs, active = largest_output(network), pre_activations(network)[:, 2:4] >= 0
    there = active[outputs.argmax()]
    least = outputs[(active == there).all(axis=1)].min()
    phases = ((2, bool(there[0])), (3, bool(there[1])))
    assert answer(network, outputs_below(network, least + 1e-5, ((0, 1),), phases)).result == "sat"
    assert answer(network, outputs_below(network, least - GRID_ERROR, ((0, 1),), phases)).result == "unsat"


def absolute_value():
    """|x| as relu(x) + relu(-x)."""
    relus = dense_layer(1, np.array([[1.0], [-1]]), np.arange(1), np.zeros(2), 0.0)
    return Network(1, (relus, dense_layer(3, np.ones((1, 2)), np.arange(1, 3), np.zeros(1), 1.0)))


def test_a_witness_has_room_to_spare():
    found = answer(absolute_value(), outputs_below(absolute_value(), 0.5, ((0,),)))
    assert abs(found.witness[0]) <= 0.15


def test_a_threshold_within_rounding_is_unknown_even_after_handing_back():
    region = outputs_below(absolute_value(), -1e-200, ((0,),))
    assert answer(absolute_value(), region).result == "unknown"
    assert "unknown" in answers_when_always_stopped(absolute_value(), region, Strategy(splits=1))


def test_a_tableau_that_lies_cannot_prove_anything(monkeypatch):
    honest = Tableau.restrict
    monkeypatch.setattr(Tableau, "restrict", lambda self, lower, upper: honest(self, lower, lower))
    for seed in range(5):
        network = planar_network(seed)
        assert answer(network, outputs_below(network, largest_output(network).min() + 1e-5)).result != "unsat"


def test_a_higher_threshold_repairs_more_before_it_splits(monkeypatch):
    repairs = []
    monkeypatch.setattr(Tableau, "repair", lambda _, relu, activate: repairs.append(relu) or True)
    network = planar_network(1, (8, 8, 2), slopes=(0.0,))
    region = outputs_below(network, largest_output(network).min() - 0.01)
    for threshold in (1, 7):
        repairs.clear()
        strategy = Strategy(symbolic_bounds=False, repair_threshold=threshold)
        assert len(reluplex.solve(network, region, (), strategy, lambda: bool(repairs))) >= 2
        assert len(repairs) == threshold


def test_what_it_cannot_handle_is_unknown_with_the_reason(monkeypatch):
    smooth = planar_network(0, sigmoid=True)
    assert answer(smooth, outputs_below(smooth, 0.0)).reason == reluplex.NO_PHASES
    network = planar_network(0)
    vast = replace(outputs_below(network, 0.0), lower=np.full(2, -1e308), upper=np.full(2, 1e308))
    assert answer(network, vast).reason == reluplex.OVERFLOW
    monkeypatch.setattr(reluplex, "MOST_ENTRIES", 10)
    assert answer(network, outputs_below(network, 0.0)).reason == reluplex.TOO_BIG
