"""A network beside a copy of itself, with its weights moved a little."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from ggvnn.solver.bounds.cells import Cells, halves, try_to_close
from ggvnn.solver.bounds.inputs import form_of
from ggvnn.solver.bounds.intervals import whole_relaxation
from ggvnn.solver.bounds.matching import find_twins
from ggvnn.solver.bounds.narrowing import SLOPES, tightened
from ggvnn.solver.kernel.boxes import Status, box_search
from ggvnn.solver.kernel.dual import Ascent
from ggvnn.solver.kernel.twins import cone_lines
from ggvnn.solver.networks.network import Network, dense_layer
from ggvnn.solver.networks.table import RELU, SIGMOID
from tests.solver.lowered import Case, decide, random_case, region_of, within
from tests.solver.planar import pre_activations

KINDS = {"relu": (RELU, 0.0), "leaky": (RELU, 0.1), "abs": (RELU, -1.0), "sigmoid": (SIGMOID, 0.0)}
each_kind = pytest.mark.parametrize("kind", KINDS)


def pair(seed, kind, noise, inputs=3, room=1e-9):
    """The copy's neurons are shuffled. The property is that the difference is `room` above its least."""
    random, (activation, slope), width = np.random.default_rng(seed), KINDS[kind], 12
    layers, start, read = [], inputs, [np.arange(inputs)] * 2
    for _ in range(3):
        weights = random.normal(size=(width, 1 + len(read[0]))) / np.sqrt(len(read[0]))
        order, matrix = random.permutation(width), np.zeros((2 * width, 1 + start))
        matrix[np.ix_(np.arange(width), [*read[0], start])] = weights
        matrix[np.ix_(width + order, [*read[1], start])] = weights + noise * random.normal(size=weights.shape)
        layer = dense_layer(start, matrix[:, :-1], np.arange(start), matrix[:, -1] / 4, slope)
        layers.append(replace(layer, activation=activation))
        read, start = [start + np.arange(width), start + width + order], start + 2 * width
    last = random.normal(size=width)
    network = Network(inputs, (*layers, dense_layer(start, [np.r_[last, -last]], np.hstack(read), [0.0], 1)))
    runs = pre_activations(network, np.clip(random.uniform(-1.3, 1.3, (2000, inputs)), -1, 1))
    threshold = runs[:, -1].min() + room
    region = region_of(network, -np.ones(inputs), np.ones(inputs), threshold, ((0,),))
    return Case(network, region, np.c_[runs, runs[:, -1] - threshold])


def matched(case):
    apart = tightened(whole_relaxation(case.whole, case.region))
    return apart, tightened(replace(apart, twins=find_twins(apart, np.random.default_rng(0))))


def test_the_lines_around_a_cone_hold_exactly():
    random = np.random.default_rng(0)
    lower, upper = np.sort(random.normal(size=(2, 300)) * 10.0 ** random.uniform(-9, 9, (2, 300)), axis=0)
    slopes = np.sort(random.choice([-1, 0, 0.1, 0.25, 1], (300, 2)), axis=1)
    for ends, line, both in zip(np.c_[lower, upper], cone_lines(lower, upper, slopes), slopes, strict=True):
        low, floor, high, ceiling = map(Fraction, line)
        for d in map(Fraction, [*ends, np.clip(0, *ends)]):
            assert all(low * d + floor <= Fraction(k) * d <= high * d + ceiling for k in both)


def test_a_network_without_a_copy_has_no_twins():
    for seed in range(6):
        relaxation = random_case(seed, "relu", inputs=6, widths=(30, 30)).relaxation()
        assert find_twins(relaxation, np.random.default_rng(0)) is None


@each_kind
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_twins_narrow_the_difference_and_contain_every_run(kind, noise, kernel):
    for seed in range(2):
        case = pair(seed, kind, noise)
        apart, together = matched(case)
        for relaxation in together, tightened(together, SLOPES):
            twins = relaxation.twins
            own = np.flatnonzero(twins.partner >= 0)
            assert within(case.runs, relaxation.lower, relaxation.upper).all()
            distances = case.runs[:, own] - case.runs[:, twins.partner[own]]
            assert within(distances, twins.lower[own], twins.upper[own]).all()
        assert together.upper[-1] - together.lower[-1] < (apart.upper[-1] - apart.lower[-1]) / 3


@each_kind
def test_any_neurons_may_be_paired_without_harm(kind, kernel):
    case, random = pair(0, kind, 1e-3), np.random.default_rng(0)
    apart, together = matched(case)
    twins = together.twins
    own = np.flatnonzero(twins.partner >= 0)
    twins.partner[own] = [random.choice(twins.partner[own[own <= x]]) for x in own]
    distances = case.runs[:, own] - case.runs[:, twins.partner[own]]
    twins = replace(twins, lower=twins.lower - 99, upper=twins.upper + 99)
    relaxation = tightened(replace(apart, twins=twins))
    assert within(case.runs, relaxation.lower, relaxation.upper).all()
    assert within(distances, relaxation.twins.lower[own], relaxation.twins.upper[own]).all()


@each_kind
def test_compiled_bounds_with_twins_agree_with_the_reference(kind, on_both):
    compiled, reference = on_both(lambda: matched(pair(0, kind, 1e-3))[1])
    for side in "lower", "upper":
        np.testing.assert_allclose(getattr(compiled, side), getattr(reference, side), atol=1e-8)
        np.testing.assert_allclose(getattr(compiled.twins, side), getattr(reference.twins, side), atol=1e-8)


@each_kind
def test_splitting_inputs_or_neurons_of_twins_loses_no_witness(kind, kernel):
    case, random = pair(1, kind, 3e-3), np.random.default_rng(0)
    relaxation = matched(case)[1].pruned()
    witness = case.witnesses[:1, relaxation.origin]
    search = box_search(*form_of(relaxation, case.region.allowance), np.r_[1.0, *relaxation.box][None])
    for _ in range(60):
        if search.run(0) == Status.STUCK and within(witness[:, :3], *search.stuck).any():
            break
        assert within(witness[:, :3], *np.hsplit(search.open_boxes()[:, 1:], 2)).any()
    cells = Cells.of(relaxation, 1.0)
    while (gap := relaxation.tracked.gap(cells.lower, cells.upper)).max() > 0.01:
        solution = try_to_close(relaxation, cells, Ascent(4, 0.3, 0.9), ["lam"])
        assert solution.bound[0] <= 0
        slot = (gap[:1] * random.random(gap.shape[1])).argmax(axis=1)
        cells = halves(relaxation, cells, np.zeros(1, int), slot, solution.lam)
        cells = cells[within(witness[:, relaxation.plan.tracked], cells.lower, cells.upper)[0]]


@each_kind
def test_equal_copies_with_many_inputs_are_proved_equal_at_once(kind):
    case = pair(0, kind, 0, inputs=30, room=-1e-6)
    assert decide(case.network, case.region, polls=60) == "unsat"
