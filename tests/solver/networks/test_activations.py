"""Each entry of the table keeps its promises, in NumPy and in the kernel; a new one needs only its entry.

A float64 search finds the point at which a bound is tightest, and 200-bit arithmetic judges it there.
"""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import mpmath
import numpy as np
import pytest

from ggvnn.solver.bounds.inputs import form_of
from ggvnn.solver.bounds.intervals import whole_relaxation
from ggvnn.solver.kernel import native
from ggvnn.solver.kernel.boxes import Status, box_search
from ggvnn.solver.kernel.crown import lower_bounds
from ggvnn.solver.kernel.dual import NO_ASCENT, Ascent, Objectives, optimise
from ggvnn.solver.kernel.forward import forward_bounds
from ggvnn.solver.kernel.plan import Plan
from ggvnn.solver.networks import activations, table
from ggvnn.solver.networks.activations import Activations
from ggvnn.solver.networks.curves import Activation, least_among, middle
from ggvnn.solver.networks.network import Network, dense_layer
from ggvnn.solver.networks.table import CUBIC, CUBIC_ERROR, TABLE
from ggvnn.solver.search.certificate import LARGEST, UNDERFLOW, equation_errors
from tests.solver.lowered import decide, region_of
from tests.solver.planar import largest_output, outputs_below, planar_network

mp = mpmath.mp.clone()
mp.prec = 200

LAST_PLACE = 2.0**-53
ALLOWANCE = 32 * LAST_PLACE  # as curves.py states it
LIBRARY_ALLOWANCE = 8 * LAST_PLACE  # the part of that which a value alone may use


def _sigmoid(z):
    return 1 / (1 + mp.exp(-max(min(z, 10**6), -(10**6))))


def _softplus(z):
    return mp.log1p(mp.exp(z))


EXACT = {
    table.RELU: (lambda z, p: z if z >= 0 else p * z, [0, -1, 0.01, 2.5]),
    table.SIGMOID: (lambda z, _: _sigmoid(z), [0]),
    table.SQUARE: (lambda z, _: z * z, [0]),
    table.EXP: (lambda z, _: mp.exp(z), [0]),
    table.LOG: (lambda z, _: mp.log(z), [0]),
    table.POWER: (lambda z, p: z**p, [-2, -1, -0.5, float(np.float32(0.1)), 0.5, 1.5, 3, 4]),
    table.SINE: (lambda z, _: mp.sin(z), [0]),
    table.ERF: (lambda z, _: mp.erf(z), [0]),
    table.GELU: (lambda z, _: z * mp.erfc(-z) / 2, [0]),
    table.TANH_GELU: (
        lambda z, p: z * _sigmoid(z + p * z**3),
        [CUBIC * (1 - CUBIC_ERROR), CUBIC * (1 + CUBIC_ERROR)],
    ),
    table.TANH: (lambda z, _: 2 * _sigmoid(2 * z) - 1, [0]),
    table.SILU: (lambda z, _: z * _sigmoid(z), [0]),
    table.MISH: (lambda z, _: z * mp.tanh(_softplus(z)), [0]),
    table.ELU: (lambda z, p: z if z > 0 else p * mp.expm1(z), [0.1, 1, 1.67326319217681884765625]),
    table.SOFTPLUS: (lambda z, _: _softplus(z), [0]),
    table.SOFTSIGN: (lambda z, _: z / (1 + abs(z)), [0]),
    table.HARD_SWISH: (lambda z, p: (z - p) * min(max(z, 0), 1), [0, 0.5, 1]),
    table.STEP: (lambda z, p: mp.mpf(z > 0 or (z == 0 and p > 0)), [0.05, -1e-12]),
    table.FLOOR: (lambda z, _: mp.floor(z), [0]),
}
ROWS = [(entry, float(parameter)) for entry, (_, given) in EXACT.items() for parameter in given]
NOTABLE = (0, 0, 1, -1, 3, -0.5316, -1.2, -1.28, -2.2563763964, 1.4905711795, 2.2636049, -2.3993572805, np.pi)


@pytest.fixture(params=["compiled", native.REFERENCE])
def kernel(request, monkeypatch):
    """The best variant stands for all, which share the table's code."""
    if request.param == native.REFERENCE:
        monkeypatch.setenv("GGVNN_KERNEL", native.REFERENCE)
    elif not native.available():
        pytest.skip("the kernel is not built")
    return request.param


def each(rows):
    return pytest.mark.parametrize(("entry", "parameter"), rows, ids=[f"{x.name}-{p:.7g}" for x, p in rows])


def exact(entry, parameter, z):
    return EXACT[entry][0](mp.mpf(float(z)), mp.mpf(parameter))


def neurons_of(entry, parameter, count):
    return Activations(np.full(count, TABLE.index(entry), np.uint8), np.full(count, parameter))


def intervals():
    """Thin, ordinary, wide and far off; and some that end on a bend or a jump, or only just take one in."""
    random, found = np.random.default_rng(0), [(-1e-12, 1e-12), (0, 1e-30), (1e-9, 1), (-2, 3), (2, 3)]
    for centre, width in [
        (2, 1e-12),
        (2, 1e-5),
        (2, 1),
        (3, 9),
        (30, 1e3),
        (1, 1e9),
        (60, 2),
        (9e5, 9),
        (1e12, 9),
    ]:
        lower = centre * random.uniform(-1, 1, 5) - width * random.choice([0, 0.3], 5)
        found += zip(lower, lower + width * random.uniform(0.5, 1, 5), strict=True)
    for point, width in zip(NOTABLE, [1e-7, 5, 0.4] * 5, strict=False):
        found += [(point, point + width), (point - width, point), (point - 1e-6, point + width)]
    return np.array(found).T


def lowest_point(function, lower, upper, jumps):
    """Strictly within each interval, since a jump at an end counts only with its inner side."""
    inner, columns = (np.nextafter(lower, upper), np.nextafter(upper, lower)), np.arange(len(lower))
    corners = np.array([0 * lower, np.floor(lower) + 1, np.ceil(upper) - 1])
    more = (
        [*corners, *np.nextafter(corners, -np.inf), *np.nextafter(corners, np.inf)] if jumps else corners[:1]
    )
    for _ in range(6):
        z = np.clip(np.vstack([np.linspace(lower, upper, 129), more]), *inner)
        best, step = z[function(z).argmin(axis=0), columns], (upper - lower) / 128
        lower, upper, more = best - step, best + step, [best]
    return best


class Terms:
    """lam * f(z) - mu * z on each interval where f is defined, with a point near its least."""

    def __init__(self, entry, parameter):
        lower, upper = intervals()
        with np.errstate(all="ignore"):
            fit = neurons_of(entry, parameter, len(lower)).size(lower, upper) <= 1e60
        self.lower, self.upper = lower, upper = lower[fit].repeat(2), upper[fit].repeat(2)
        self.count, random = len(lower), np.random.default_rng(1)
        self.neurons = neurons = neurons_of(entry, parameter, self.count)
        self.lam = np.tile([1, -1], self.count // 2) * 10 ** random.uniform(-2, 2, self.count)
        tangent = neurons.derivative(random.uniform(lower, upper)) if not entry.jumps else random.normal()
        slopes = np.broadcast_arrays(tangent, tangent, neurons.chord(lower, upper), 0)
        self.mu = self.lam * np.choose(random.integers(4, size=self.count), slopes).clip(-1e60, 1e60)
        self.point = lowest_point(
            lambda z: self.lam * neurons.value(z) - self.mu * z, lower, upper, entry.jumps
        )
        self.reached = [
            lam * exact(entry, parameter, z) - mp.mpf(mu) * z
            for lam, mu, z in zip(self.lam.tolist(), self.mu.tolist(), self.point.tolist(), strict=True)
        ]
        self.size = np.abs(self.lam) * neurons.size(lower, upper) + np.abs(self.mu) * np.maximum(
            -lower, upper
        )
        self.ordinary = (np.maximum(-lower, upper) < 20) & (self.size < 1e6) & (upper - lower > 1e-8)

    def broken_by(self, bounds):
        """The intervals in which a bound is not below what is reached."""
        rows = zip(np.asarray(bounds).tolist(), self.reached, self.lower, self.upper, strict=True)
        return [(lower, upper) for bound, reached, lower, upper in rows if not bound <= reached]

    def spread(self, lam, mu):
        values = lam * self.neurons.value(z := np.linspace(self.lower, self.upper, 65)) - mu * z
        return np.ptp(values, axis=0)

    def looseness(self, bounds):
        """On ordinary intervals, as a share of how far the two parts of a term move."""
        moves = self.spread(self.lam, 0) + self.spread(0, self.mu) + 1e-9 * self.size + 1e-100
        return ((np.array(self.reached, float) - bounds) / moves)[self.ordinary]


terms_of = cache(Terms)


def network_of(entry, parameter, lam, mu):
    """For each input z, one neuron, and then lam * f(z) - mu * z."""
    count = len(lam)
    own = dense_layer(count, np.eye(count), np.arange(count), np.zeros(count), parameter)
    sums = dense_layer(2 * count, np.c_[np.diag(-mu), np.diag(lam)], np.arange(2 * count), 0 * lam, 1)
    return Network(count, (replace(own, activation=entry), sums))


def plan_of(network, lower, upper, reach, margins=True):
    lower, upper = np.r_[lower, lower, -reach], np.r_[upper, upper, reach]
    errors = equation_errors(network, lower, upper) * margins
    return Plan(network, lower, upper, errors, np.arange(network.inputs, network.size))


def optimised(plan, ascent, sign=1.0, imposed=0):
    count, tracked = plan.checks, plan.tracked
    zeros = np.zeros(count, int)
    objectives = Objectives(zeros, tracked[-count:], zeros + sign, zeros, zeros + 1.0, zeros + np.inf)
    cell = (
        plan.lower[tracked][None],
        plan.upper[tracked][None],
        np.r_[zeros + imposed, zeros][None].astype("i1"),
    )
    return optimise(plan, *cell, None, objectives, ascent).bound


def test_each_entry_has_an_exact_meaning_here():
    assert sorted(x.name for x in EXACT) == sorted(x.name for x in TABLE)


@each(ROWS)
def test_values_are_within_their_allowance_of_exact_arithmetic(entry, parameter, kernel):
    z, values = exact_values(entry, parameter)
    neurons = neurons_of(entry, parameter, len(z))
    allowed = LIBRARY_ALLOWANCE * neurons.size(z, z) + 2 * UNDERFLOW
    network = network_of(entry, parameter, np.ones(len(z)), np.zeros(len(z)))
    bounds = optimised(plan_of(network, z, z, np.full(len(z), LARGEST), margins=False), NO_ASCENT)
    for found in (neurons.value(z), bounds):
        errors = np.array(
            [abs(ours - value) for ours, value in zip(found.tolist(), values, strict=True)], float
        )
        assert z[~(errors <= allowed)].tolist() == []


@cache
def exact_values(entry, parameter):
    random = np.random.default_rng(0)
    z = np.r_[3 * random.normal(size=80), random.choice([-1, 1], 80) * 10 ** random.uniform(-12, 6, 80)]
    with np.errstate(all="ignore"):
        z = z[neurons_of(entry, parameter, len(z)).size(z, z) <= 1e60]
    return z, [exact(entry, parameter, point) for point in z]


@each([row for row in ROWS if not row[0].jumps])
def test_a_derivative_is_exact_enough_for_its_tangent_to_be_a_bound(entry, parameter):
    z = exact_values(entry, parameter)[0][::2]
    neurons = neurons_of(entry, parameter, len(z))
    slopes = [mp.diff(lambda x: EXACT[entry][0](x, parameter), at, h=abs(at) * 2.0**-70) for at in z.tolist()]
    slopes = np.array(slopes, float)
    allowed = ALLOWANCE * (np.abs(slopes) + neurons.size(z, z) / np.maximum(np.abs(z), 1)) + UNDERFLOW
    assert z[~(np.abs(neurons.derivative(z) - slopes) <= allowed)].tolist() == []
    least, most = neurons.slopes()
    assert ((least <= slopes) & (slopes <= most)).all()


@each(ROWS)
def test_a_range_holds_and_is_reached(entry, parameter):
    terms = terms_of(entry, parameter)
    neurons, bounds = terms.neurons, (terms.lower, terms.upper)
    sizes = neurons.size(*bounds)
    for sign, end in zip((1, -1), neurons.range(*bounds), strict=True):
        points = lowest_point(lambda z, sign=sign: sign * neurons.value(z), *bounds, entry.jumps)
        room = [sign * (exact(entry, parameter, z) - x) for z, x in zip(points, end.tolist(), strict=True)]
        assert (np.array(room, float) >= -ALLOWANCE * sizes - UNDERFLOW).all()
        assert (np.array(room, float) <= 1e-9 * (sizes + 1))[terms.ordinary].all()
        assert not entry.not_negative or (end >= 0).all()
    # The kernel takes the size from the ends alone.
    assert (sizes <= np.maximum(np.abs(neurons.ends(*bounds)).max(axis=0), entry.least_size)).all()


@each(ROWS)
def test_the_least_of_a_term_holds_and_is_reached(entry, parameter):
    terms = terms_of(entry, parameter)
    least, where = terms.neurons.least(terms.lam, terms.mu, terms.lower, terms.upper)
    assert terms.broken_by(least - ALLOWANCE * terms.size - UNDERFLOW) == []
    assert terms.looseness(least).max() < 2e-3
    assert ((terms.lower <= where) & (where <= terms.upper)).all()


@each(ROWS)
def test_backward_and_optimised_bounds_hold(entry, parameter, kernel):
    terms = terms_of(entry, parameter)
    network = network_of(entry, parameter, terms.lam, terms.mu)
    plan = plan_of(network, terms.lower, terms.upper, 2 * terms.size)
    backward = lower_bounds(plan, plan.tracked[-terms.count :], np.ones(terms.count))
    split = int(entry is not table.RELU)
    for bounds in backward, *(optimised(plan, Ascent(2, 0.5, 0.9), imposed=x) for x in (0, split)):
        assert terms.broken_by(bounds) == []
        assert np.quantile(terms.looseness(bounds), 0.8) < 1


@each(ROWS)
def test_forward_bounds_hold(entry, parameter, kernel):
    terms, bounds = terms_of(entry, parameter), []
    for run in np.array_split(np.arange(terms.count), terms.count // 40):  # a check for each box
        sums = dense_layer(2, np.c_[-terms.mu[run], terms.lam[run]], np.arange(2), 0 * run, 1)
        network = Network(1, (network_of(entry, parameter, np.ones(1), np.ones(1)).layers[0], sums))
        bounds += (
            forward_bounds(network, np.c_[terms.lower, terms.upper][run, :, None])[0].diagonal().tolist()
        )
    assert terms.broken_by(bounds) == []
    assert np.isfinite(bounds).mean() > 0.7


def search_below(network, lower, upper, threshold):
    region = region_of(network, np.array([lower]), np.array([upper]), threshold, ((0,),))
    relaxation = whole_relaxation(network.extended(region.layers), region)
    if not relaxation.bounded:  # the margin has taken in a pole
        return None
    return box_search(*form_of(relaxation, region.allowance), np.array([[1.0, lower, upper]]))


@each(ROWS)
def test_a_search_over_boxes_keeps_a_point_that_only_just_meets_the_property(entry, parameter, kernel):
    terms, kept = terms_of(entry, parameter), []
    for at in range(6, terms.count, 41 if kernel == native.REFERENCE else 9):
        network = network_of(entry, parameter, terms.lam[[at]], terms.mu[[at]])
        threshold = np.nextafter(float(terms.reached[at]), np.inf)
        if search := search_below(network, terms.lower[at], terms.upper[at], threshold):
            stuck = [search.stuck.ravel().copy() for _ in range(6) if search.run(0) == Status.STUCK]
            lower, upper = np.vstack([search.open_boxes()[:, 1:], *stuck]).T
            kept.append(((lower <= terms.point[at]) & (terms.point[at] <= upper)).any())
    assert kept and all(kept)


@pytest.mark.parametrize(
    ("entry", "jump", "below"), [(table.STEP, 0, 0), (table.FLOOR, 0, -1), (table.FLOOR, 7, 6)]
)
@pytest.mark.parametrize("box", [(0, 0), (0, 0.5), (-0.5, 0)])
@pytest.mark.parametrize("split", ["input", "relu"])
def test_a_proof_covers_both_sides_of_a_jump_that_the_box_only_touches(
    entry, jump, below, box, split, monkeypatch
):
    monkeypatch.setattr("ggvnn.solver.bounds.inputs.FEW_INPUTS", 0)
    for sign, value in (1, below), (-1, below + 1):
        network = network_of(entry, 0.05, np.array([sign]), np.zeros(1))
        regions = [
            region_of(network, *jump + np.c_[list(box)], sign * value + x, ((0,),)) for x in (0.1, -0.1)
        ]
        assert decide(network, regions[0], polls=50, split=split) != "unsat"
        assert decide(network, regions[1], split=split) == "unsat"
        assert (
            forward_bounds(network, jump + np.reshape(box, (1, 2, 1)).astype(float))[0, 0, 0] <= sign * value
        )


@pytest.mark.parametrize("entry", [table.STEP, table.FLOOR], ids=lambda entry: entry.name)
def test_a_split_at_a_jump_leaves_one_value_on_each_side(entry):
    neurons, lower, upper = neurons_of(entry, 0.05, 3), np.array([-1, -1e-9, -0.5]), np.array([1, 0.9, 1e-9])
    cut = neurons.split(lower, upper)
    (least, most), below, above = (neurons.range(*x) for x in [(lower, upper), (lower, cut), (cut, upper)])
    assert (np.array(below) == least).all() and (np.array(above) == most).all()
    assert neurons.gap(lower, upper).all() and not neurons.gap(np.r_[lower[:2], 0], np.r_[cut[:2], 1]).any()


@pytest.mark.parametrize(
    ("entry", "parameter", "lower", "upper"),
    [
        *((table.LOG, 0, *ends) for ends in [(0, 1), (-1, 1), (-2, -1)]),
        *((table.POWER, p, *ends) for p in (-1, -2, -0.5) for ends in [(0, 1), (-1, 0), (-1, 2)]),
        *((table.POWER, p, *ends) for p in (0.5, 1.5, -0.5) for ends in [(-1e-300, 1), (-2, -1)]),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_nothing_bounds_an_entry_where_it_may_be_undefined(entry, parameter, lower, upper, kernel):
    box = np.array([[[lower], [upper]]], float)
    assert np.ravel(neurons_of(entry, float(parameter), 1).range(*box[0])).tolist() == [-np.inf, np.inf]
    for sign in (1, -1):
        network = network_of(entry, parameter, np.array([sign]), np.zeros(1))
        assert forward_bounds(network, box)[0, 0, 0] == -np.inf


def _bowl(z, _):
    return 5 * z * z - 3


def _bowl_range(lower, upper, parameter):
    return _bowl(np.clip(0.0, lower, upper), parameter), _bowl(np.maximum(-lower, upper), parameter)


BOWL = Activation(  # neither monotone nor small
    "Bowl",
    _bowl,
    derivative=lambda z, _: 10 * z,
    range=_bowl_range,
    least=least_among(_bowl, lambda lam, mu: mu / np.where(lam == 0, 1, 10 * lam)),
    split=middle,
    least_size=3.0,
)


@pytest.fixture
def bowl():
    TABLE.append(BOWL)
    yield BOWL
    TABLE.remove(BOWL)


@pytest.mark.parametrize(("split", "few_inputs"), [("input", 16), ("relu", 0)])
@pytest.mark.parametrize("seed", range(3))
def test_a_made_up_activation_is_verified_from_its_entry_alone(bowl, seed, split, few_inputs, monkeypatch):
    monkeypatch.setattr("ggvnn.solver.bounds.inputs.FEW_INPUTS", few_inputs)
    plain = planar_network(seed, widths=(3, 2))
    network = Network.decode(
        Network(2, (replace(plain.layers[0], activation=bowl), plain.layers[1])).encode()
    )
    assert native.kernel_for(network.activations) is None
    least = largest_output(network).min()
    assert decide(network, outputs_below(network, least + 0.01), split=split) == "sat"
    assert decide(network, outputs_below(network, least - 0.3), split=split) == "unsat"


def test_the_kernel_has_a_row_for_each_entry():
    if not native.available():
        pytest.skip("the kernel is not built")
    assert native.kernel().activations == len(TABLE)


def test_only_the_tables_and_the_readers_name_an_activation():
    solver = Path(activations.__file__).resolve().parents[1]
    sources = [path for pattern in ("*.py", "*.h") for path in solver.rglob(pattern)]
    naming = {
        path.relative_to(solver).as_posix() for path in sources if re.search("(?i)sigmoid", path.read_text())
    }
    assert {x for x in naming if "/onnx/" not in x} == {"networks/table.py", "kernel/table.h"}
