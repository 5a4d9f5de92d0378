"""The rounding margins, against exact rational arithmetic.

Rounding only shows where a bound is tight. So each trial takes the run at which one is: the only point of a
box, a corner of a box a few floats wide, or the corner of a very wide box where a monotone network is least.
"""

import decimal
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from ggvnn.solver.bounds.cells import Cells, try_to_close
from ggvnn.solver.bounds.inputs import form_of
from ggvnn.solver.bounds.intervals import Intervals, whole_relaxation
from ggvnn.solver.bounds.narrowing import SLOPES, tightened
from ggvnn.solver.kernel.boxes import Status, box_search
from ggvnn.solver.kernel.dual import NO_ASCENT, Ascent
from ggvnn.solver.kernel.forward import forward_bounds
from ggvnn.solver.networks.network import Layer, Network
from ggvnn.solver.search.certificate import certified_bound
from tests.solver.lowered import SHAPES, decide, random_network, region_of

ASCENT = Ascent(3, 0.3, 0.9)
BOXES = ("point", "line", "thin", "wide")


def exact_value(network, neuron, z):
    if network.activations.has_phases[neuron]:
        return z if z >= 0 else z * Fraction(network.activations.parameter[neuron])
    with decimal.localcontext(prec=60):
        small = Fraction((-decimal.Decimal(abs(z.numerator)) / z.denominator).max(-300).exp())
    return (1 if z >= 0 else small) / (1 + small)


def exact_sums(layer, values):
    sums = [Fraction(bias) for bias in layer.bias]
    for entries in layer.entries():
        for row, col, weight in zip(*entries, strict=True):
            sums[row - layer.start] += Fraction(weight) * values[col]
    return sums


def exact_run(network, point):
    """Pre-activations and values. Only a sigmoid is rounded, to 60 digits."""
    z = [Fraction(x) for x in point]
    values = z.copy()
    for layer in network.layers:
        z += exact_sums(layer, values)
        values += [exact_value(network, neuron, z[neuron]) for neuron in range(layer.start, layer.stop)]
    return z, values


class Trial:
    """A network with weights from 1e-6 to 1e6, and a property that one run meets with no room to spare."""

    def __init__(self, seed, box):
        random = np.random.default_rng(seed)
        network = random_network(random, SHAPES[seed % len(SHAPES)], widths=(5, 4))

        def scaled(array):
            array = array * 10.0 ** random.uniform(-6, 6, array.shape)
            return np.abs(array) if box == "wide" else array

        layers = [
            replace(
                layer,
                blocks=tuple(replace(block, weights=scaled(block.weights)) for block in layer.blocks),
                bias=scaled(layer.bias),
                parameter=np.abs(layer.parameter) if box == "wide" else layer.parameter,
            )
            for layer in network.layers
        ]
        self.network = Network(network.inputs, tuple(layers))
        self.point = random.normal(size=network.inputs) * 10.0 ** random.uniform(-3, 3, network.inputs)
        thin, wide = 16 * np.spacing(np.abs(self.point)), 10.0 ** random.uniform(6, 20)
        reach = {"point": 0.0, "line": thin * [1, 0, 0], "thin": thin, "wide": wide}
        outputs = exact_run(self.network, self.point)[0][-3:]
        thresholds = [float(y) if float(y) >= y else math.nextafter(y, math.inf) for y in outputs]
        self.region = region_of(self.network, self.point, self.point + reach[box], thresholds, ((0, 1),))
        self.whole = self.network.extended(self.region.layers)
        self.z, self.values = exact_run(self.whole, self.point)
        self.relaxation = whole_relaxation(self.whole, self.region)

    def lies_in(self, relaxation):
        bounds = zip(relaxation.lower.tolist(), relaxation.origin, relaxation.upper.tolist(), strict=True)
        return all(lower <= self.z[neuron] <= upper for lower, neuron, upper in bounds)

    def with_true_bounds(self):
        """Bounds that hold whatever the margins are, so that each step is tried by itself."""
        z = np.array(self.z, float)
        lower = np.minimum(self.relaxation.lower, np.nextafter(z, -np.inf))
        upper = np.maximum(self.relaxation.upper, np.nextafter(z, np.inf))
        return self.relaxation.within(
            np.r_[self.region.lower, lower[3:]], np.r_[self.region.upper, upper[3:]]
        )


def intervals(trial):
    return trial.lies_in(trial.relaxation)


def pruning(trial):
    relaxation = trial.with_true_bounds().pruned()
    values = [trial.values[neuron] for neuron in relaxation.origin]
    return all(
        abs(total - trial.z[neuron]) <= slack
        for layer in relaxation.network.layers
        for total, neuron, slack in zip(
            exact_sums(layer, values), relaxation.origin[layer.span], layer.slack.tolist(), strict=True
        )
    )


def certificate(trial):
    """With the multipliers of the first check's gradient at the run, the true total is next to zero."""
    network, relaxation = trial.whole, trial.with_true_bounds()
    z, _ = np.array([trial.z, trial.values], float)
    derivative = network.activations.derivative(z)
    mu = np.zeros((network.size, 1))
    mu[-3] = 1.0
    for layer in reversed(network.layers):
        mu[layer.span, 0] *= derivative[layer.span]
        layer.pull(mu, mu)
    mu[: network.inputs], relaxation.upper[-3] = 0.0, 0.0
    return not certified_bound(network, relaxation.lower, relaxation.upper, mu[:, 0]) > 0


def backward_bounds(trial):
    with pytest.MonkeyPatch.context() as patch:
        relaxation = trial.with_true_bounds()
        patch.setattr(Intervals, "narrow", lambda _, layer: relaxation.plan.error[layer.span])
        relaxations = tightened(relaxation), tightened(relaxation, SLOPES)
    return all(relaxation is not None and trial.lies_in(relaxation) for relaxation in relaxations)


def closing(trial):
    relaxation = trial.with_true_bounds()
    cells = Cells.of(relaxation, 1.0)
    return not any(try_to_close(relaxation, cells, ascent).bound[0] > 0 for ascent in (ASCENT, NO_ASCENT))


def boxes(trial):
    relaxation = trial.with_true_bounds()
    search = box_search(*form_of(relaxation, trial.region.allowance), np.r_[1.0, *relaxation.box][None])
    for _ in range(10):
        stuck = [search.stuck.ravel()] if search.run(0) == Status.STUCK else []
        lower, upper = np.hsplit(np.vstack([search.open_boxes()[:, 1:], *stuck]), 2)
        covered = ((lower <= trial.point) & (trial.point <= upper)).all(axis=1).any()
        if stuck or not covered:
            break
    return covered


def sifting(trial):
    least = forward_bounds(trial.whole, np.array([[trial.region.lower, trial.region.upper]]))[0, 0]
    return all(bound <= z for bound, z in zip(least.tolist(), trial.z[-3:], strict=True))


def first_fault(step, seeds):
    trials = ((seed, box) for seed in range(seeds) for box in BOXES)
    with np.errstate(all="ignore"):
        return next((trial for trial in trials if not step(Trial(*trial))), None)


def holds_only_with_the_margin(step, monkeypatch):
    assert first_fault(step, 10) is None
    monkeypatch.setattr(Network, "rounding", 0.0)
    monkeypatch.setattr(Layer, "rounding", 0.0)
    monkeypatch.setattr("ggvnn.solver.search.certificate.OWN_ERROR", 0.0)
    assert first_fault(step, 100) is not None


@pytest.mark.parametrize("step", [intervals, pruning, certificate, sifting])
def test_a_step_holds_exactly_but_only_with_its_margin(step, monkeypatch):
    holds_only_with_the_margin(step, monkeypatch)


@pytest.mark.parametrize("step", [backward_bounds, closing, boxes])
def test_a_step_of_the_kernel_holds_exactly_but_only_with_its_margin(step, kernel, monkeypatch):
    holds_only_with_the_margin(step, monkeypatch)


@pytest.mark.parametrize("split", ["input", "relu"])
def test_a_property_that_is_only_just_met_is_never_unsat(split, blind, monkeypatch):
    def solving(trial):
        return decide(trial.network, trial.region, polls=6, split=split) != "unsat"

    holds_only_with_the_margin(solving, monkeypatch)
