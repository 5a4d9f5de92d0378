from dataclasses import replace

import numpy as np
import pytest

from ggvnn.solver.bounds.cells import Cells, Stack, try_to_close
from ggvnn.solver.bounds.intervals import whole_relaxation
from ggvnn.solver.bounds.neurons import NeuronSearch
from ggvnn.solver.bounds.solve import solve
from ggvnn.solver.kernel.descent import descend
from ggvnn.solver.kernel.dual import Ascent, optimise
from ggvnn.solver.networks.network import Network, dense_layer
from ggvnn.solver.search import lp
from ggvnn.solver.search.strategy import Strategy
from tests.solver.lowered import SHAPES, Case, decide, random_case, random_network, region_of, within
from tests.solver.planar import largest_output, outputs_below, planar_network, pre_activations

each_split = pytest.mark.parametrize("split", ["input", "relu"])
ONE = np.ones(1)


def relu_times(weight):
    """weight * relu(weight * x)"""
    matrix = np.array([[weight]])
    return Network(1, (dense_layer(1, matrix, [0], [0.0], 0), dense_layer(2, matrix, [1], [0.0], 1)))


@each_split
@pytest.mark.parametrize("sigmoid", [False, True])
def test_every_kernel_finds_the_answer_of_a_fine_grid(sigmoid, split, kernel):
    for seed in range(4):
        network = planar_network(seed, widths=(6, 5, 2), sigmoid=sigmoid)
        values = largest_output(network)
        for side, verdict in (1e-4, "sat"), (-0.03, "unsat"):
            region = outputs_below(network, values.min() + side * np.ptp(values))
            assert decide(network, region, hurried=seed % 2, polls=5000, split=split) == verdict


@each_split
@pytest.mark.parametrize("shape", SHAPES)
def test_a_blind_solve_of_a_satisfiable_query_never_says_unsat(shape, split, blind):
    for seed in range(6):
        case = random_case(seed, shape, meeting=0)
        assert decide(case.network, case.region, hurried=seed > 2, polls=20, split=split) != "unsat"


def shallow_case(seed, room):
    """30 inputs and 100 ReLUs, with a threshold `room` above the least output that descent can find."""
    random, ones = np.random.default_rng(seed), np.ones(30)
    network = random_network(random, "relu", inputs=30, widths=(100,), outputs=1)
    region = region_of(network, -0.15 * ones, 0.15 * ones, 0.0, ((0,),))
    plan = whole_relaxation(network.extended(region.layers), region).plan
    starts = random.uniform(-0.15, 0.15, (64, 30))
    points = descend(plan, starts, np.ones((64, 1), bool), Ascent(300, 0.2, 0.97))[0].astype(float)
    points = np.clip(points, region.lower, region.upper)
    region = region_of(
        network, region.lower, region.upper, largest_output(network, points).min() + room, ((0,),)
    )
    return Case(network, region, pre_activations(network.extended(region.layers), points))


def keeps_its_witness(case):
    """Follow only the cells that hold one witness, until nothing is left to split."""
    relaxation = case.relaxation()
    search, witness = (
        NeuronSearch(relaxation, case.context()),
        case.witnesses[:1, relaxation.origin[relaxation.plan.tracked]],
    )
    while not search.context.attack.finding:
        search.advance()
        cells = search.stack.all()
        holding = within(witness, cells.lower, cells.upper)[0]
        if not holding.any():
            return False
        search.stack = Stack(cells[holding])
    return True


def test_tightening_under_the_checks_keeps_the_few_witnesses_of_a_shallow_network(blind, monkeypatch):
    cases = [shallow_case(seed, room=1e-7) for seed in range(4)]
    assert all(keeps_its_witness(case) for case in cases)
    assert decide(cases[0].network, cases[0].region, polls=200) != "unsat"

    def cheating(*arguments):
        solution = optimise(*arguments)
        return replace(solution, bound=solution.bound + 0.25)

    monkeypatch.setattr("ggvnn.solver.bounds.tightening.optimise", cheating)
    assert not all(keeps_its_witness(case) for case in cases)


def test_the_same_shallow_network_is_proved_just_past_its_optimum():
    case = shallow_case(0, room=-1e-2)
    assert decide(case.network, case.region, polls=5000) == "unsat"


@each_split
@pytest.mark.parametrize("shape", SHAPES)
def test_a_box_that_is_one_point_is_decided(shape, split, kernel):
    network, point = random_network(np.random.default_rng(0), shape), np.array([0.3, 0.0, -0.2])
    outputs = network.evaluate(point[None])[0, -3:]
    for room, verdict in (1e-9, "sat"), (-1e-9, "unsat"):
        assert decide(network, region_of(network, point, point, outputs + room), split=split) == verdict


@each_split
def test_a_constant_that_only_touches_a_strict_threshold_is_unknown(split, kernel):
    region = region_of(relu_times(1.0), -2 * ONE, -ONE, 0.0, ((0,),))
    assert (
        decide(relu_times(1.0), replace(region, allowance=-1e-300 * ONE), polls=99, split=split) == "unknown"
    )


@each_split
def test_phases_narrow_the_region(split, kernel):
    """The output is relu(x) - x / 2, which is at least 0.4 where |x| >= 0.8."""
    network = Network(1, (relu_times(1.0).layers[0], dense_layer(2, [[0.5, -1.0]], [0, 1], [0.0], 1)))

    def verdict(lower, upper, *phases):
        region = region_of(network, lower * ONE, upper * ONE, -0.4, ((0,),), tuple((1, x) for x in phases))
        return decide(network, region, polls=99, split=split)

    assert verdict(-0.5, 1, True) == verdict(-1, 0.5, False) == "sat"
    assert verdict(-0.5, 0.5, True) == verdict(-0.5, 0.5, True, False) == "unsat"
    assert verdict(-1, -0.5, True) == verdict(0.5, 1, False) == "unsat"


@pytest.mark.parametrize("weight", [1e100, 1e200])
def test_values_too_large_to_bound_are_unknown_unless_a_point_meets_the_property(weight):
    network = relu_times(weight)
    answer = solve(network, region_of(network, -ONE, ONE, -1.0, ((0,),)), (), Strategy(), lambda: False)
    assert answer.result == "unknown" and "too large" in answer.reason
    assert decide(network, region_of(network, -ONE, ONE, 1.0, ((0,),))) == "sat"


def test_a_linear_program_that_runs_out_of_time_gets_more(monkeypatch, blind):
    limits, honest = [], lp.decide

    def slow(*arguments):
        limits.append(arguments[-1])
        return lp.Decision(False, late=True) if arguments[-1] < 10 else honest(*arguments)

    monkeypatch.setattr(lp, "decide", slow)
    network = Network(2, (dense_layer(2, [[1.0, 1.0], [1.0, -1.0], [-1.0, 0.0]], [0, 1], np.zeros(3), 1),))
    region = region_of(network, -np.ones(2), np.ones(2), [0.0, 0.0, -1e-7], ((0, 1, 2),))
    monkeypatch.setattr("ggvnn.solver.bounds.neurons.FIRST_ASCENT", Ascent(1, 0.0, 1.0))
    monkeypatch.setattr("ggvnn.solver.bounds.neurons.ASCENT", Ascent(1, 0.0, 1.0))
    monkeypatch.setattr("ggvnn.solver.bounds.sweeps.FIRST_ASCENT", Ascent(1, 0.0, 1.0))
    assert decide(network, region, hurried=True, split="relu") == "unsat"
    assert limits == [0.25, 1, 4, 16]


def test_highs_says_when_it_ran_out_of_time():
    case = shallow_case(0, room=-1e-2)
    relaxation = case.relaxation()
    checks = np.array([relaxation.network.size - 1])
    assert lp.decide(relaxation.network, relaxation.lower, relaxation.upper, checks, 1e-7).late
    assert not lp.decide(relaxation.network, relaxation.lower, relaxation.upper, checks, 10).late


@each_split
@pytest.mark.parametrize("scale", [1e-300, 1e-45, 1e60])
def test_values_beyond_float32_give_no_false_proof(scale, split, kernel, blind):
    case = random_case(0, "slopes", meeting=0)
    layers = [replace(layer, bias=layer.bias * scale) for layer in case.whole.layers]
    lower, upper = case.region.lower * scale, case.region.upper * scale
    region = replace(case.region, lower=lower, upper=upper, layers=(layers.pop(),))
    assert decide(Network(3, tuple(layers)), region, polls=6, split=split) != "unsat"


@pytest.mark.parametrize("advice", [np.nan, np.inf, -np.inf, 1e38, -1e38, 7.0])
@pytest.mark.parametrize("shape", ["slopes", "sigmoid"])
def test_no_parameters_close_a_cell_that_holds_a_witness(shape, advice, kernel):
    case = random_case(0, shape, meeting=0.2)
    relaxation = case.relaxation()
    cells = Cells.of(relaxation, 1.0)
    holding = within(
        case.witnesses[:, relaxation.origin[relaxation.plan.tracked]], cells.lower, cells.upper
    ).any(axis=0)
    cells = cells[np.flatnonzero(holding).repeat(20)]
    cells.theta[np.random.default_rng(0).random(cells.theta.shape) < 0.2] = advice
    assert len(cells) and (try_to_close(relaxation, cells, Ascent(2, 0.2, 0.9)).bound <= 0).all()
