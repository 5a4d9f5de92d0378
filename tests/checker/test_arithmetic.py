"""Bounds hold in exact arithmetic, and are no looser than their margins."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

from ggvnn.checker import activations, problem
from ggvnn.checker.activations import ERROR, TINY, U
from ggvnn.checker.certificates import Listing, Relaxation
from ggvnn.checker.narrowing import Narrower, clip
from tests.checker.samples import evaluate, model, nnet, vnnlib

CURVES = {"sigmoid": lambda z: 1 / (1 + mpmath.exp(-z)), "tanh": mpmath.tanh}
exact = np.vectorize(Fraction, otypes=[object])


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workdps(60), np.errstate(all="ignore"):
        yield


def spread(random, size, low, high):
    return random.normal(size=size) * 10.0 ** random.uniform(low, high, size)


def test_exp_is_within_its_stated_error():
    x = -np.r_[0, 700, abs(spread(np.random.default_rng(0), 1000, -3, 2)), np.log(2) * np.arange(0.5, 99)]
    for point, value in zip(x, activations.exp(x), strict=True):
        assert abs(value / mpmath.exp(point) - 1) <= (2 * abs(point) + 8) * U


@pytest.mark.parametrize("kind", CURVES)
def test_a_curve_and_its_slope_are_within_their_stated_errors(kind):
    z = np.r_[0, 1e300, -1e300, 5e-324, spread(np.random.default_rng(1), 500, -4, 3)]
    for point, value, slope in zip(map(mpmath.mpf, z), *activations.curve(kind, z), strict=True):
        true = mpmath.sech(point) ** 2 if kind == "tanh" else mpmath.sech(point / 2) ** 2 / 4
        assert abs(value - CURVES[kind](point)) <= ERROR
        assert abs(slope - true) <= true * (4 * abs(point) + 32) * U + TINY


@pytest.mark.parametrize("kind", CURVES)
def test_the_least_value_of_a_curve_is_safe_and_tight(kind):
    random, s = np.random.default_rng(2), activations.SCALES[kind]
    lam = spread(random, 1500, -3, 3) * (random.random(1500) > 0.02)
    ratios = [0, 0.25, 0.25 - 1e-15, 1e-9, 1e-30, -0.1, 0.5, *random.uniform(0, 0.25, 8)]
    mu = np.where(lam, lam * s * s, 1) * random.choice(ratios, 1500)
    lower, upper = np.sort(spread(random, (2, 1500), -2, 3), axis=0)
    found = activations.least(kind, np.zeros(1), lam, mu, lower, upper)
    for row in zip(lam, mu, lower, upper, found, strict=True):
        a, b, low, high, bound = map(mpmath.mpf, row)
        points = [low, high]
        if a and 0 < b / (a * s * s) <= 0.25:
            turn = 2 * mpmath.asech(mpmath.sqrt(4 * b / (a * s * s))) / s
            points += [z for z in (turn, -turn) if low < z < high]
        true, reach = min(a * CURVES[kind](z) - b * z for z in points), abs(b) * max(-low, high)
        assert true - 1e-13 * (abs(a) + reach) - 1e-240 <= bound <= true + 3 * U * reach


def cells_of(query, lower, upper):
    low, high = (np.full((len(lower), query.layers[-1].span.stop), end) for end in (-np.inf, np.inf))
    low[:, : query.inputs], high[:, : query.inputs] = lower, upper
    list(Narrower(query).intervals(low, high))
    return low, high


def relaxed(query, low, high):
    relaxation = Relaxation(query, low, high)
    for layer in query.layers:
        relaxation.take_in(layer)
    return relaxation


@pytest.mark.parametrize("scale", [(0, 0), (-8, 8), (-120, -100), (-170, -150), (90, 110)])
def test_at_a_point_the_bounds_hold_the_exact_values_despite_cancelling_underflow_and_overflow(scale):
    random = np.random.default_rng(3)
    layers = [(spread(random, (n, 12), *scale), spread(random, n, *scale)) for n in (12, 12, 1)]
    layers = [(weights.tolist(), (bias * (scale[0] > -100)).tolist()) for weights, bias in layers]
    query = problem.read(nnet(*layers), vnnlib(12, 1, "(<= (* 3 Y_0) (* 7 X_0))"))
    points = random.uniform(-1, 1, (20, 12))
    points[:, :4] = points[0, :4] + np.spacing(points[0, :4]) * random.integers(0, 2, (20, 4))  # nearly fixed
    low, high = cells_of(query, points, points)
    rows, relaxation = np.arange(12, low.shape[1]), relaxed(query, low, high)
    for i, x in enumerate(points):
        z = [exact(x)]
        for weights, bias in layers:
            z.append(exact(weights) @ (np.maximum(z[-1], 0) if z[1:] else z[0]) + exact(bias))
        true = np.concatenate([*z[1:], z[-1] * 3 / 7 - z[0][0]])
        cell = np.full(len(rows), i)
        below, above = (
            relaxation.lowest(cell, relaxation.planes(cell, rows, np.full(len(rows), s))) for s in (1, -1)
        )
        for least, most in ((low[i, 12:], high[i, 12:]), (below, -above)):
            assert all(a <= t <= b for a, t, b in zip(least.tolist(), true, most.tolist(), strict=True))
            assert scale != (0, 0) or (most - least).max() < 1e-10


def mixed(random):
    nodes = [
        ("Conv", "x,k,b", "c", {"pads": [1, 1, 1, 1], "strides": [2, 1]}),
        ("PRelu", "c,alpha", "p"),
        ("Conv", "p,g", "d", {"pads": [1, 1, 1, 1], "group": 2}),
        ("Add", "d,c", "e"),
        ("Relu", "e", "r"),
        ("MaxPool", "r", "m", {"kernel_shape": [2, 2], "pads": [0, 1, 0, 0]}),
        ("Flatten", "m", "f"),
        ("Tanh", "f", "t"),
        ("Concat", "t,f,t", "j", {"axis": 1}),
        ("Gemm", "j,v", "h"),
        ("Sigmoid", "h", "y"),
    ]
    shapes = {"k": (4, 2, 3, 3), "b": (4,), "g": (4, 2, 3, 3), "v": (36, 3)}
    weights = {name: random.normal(size=shape) / 3 for name, shape in shapes.items()}
    network = model(nodes, {"x": (1, 2, 4, 3)}, weights | {"alpha": [[[0.0]], [[0.2]], [[-1.0]], [[2.0]]]})
    return problem.read(network, vnnlib(24, 3, "(<= Y_0 Y_1)", "(>= Y_2 X_3)"))


def by_the_formula(query, low, high, target, sign, listed):
    """The description's formula, with a dense W and a neuron at a time."""
    size = len(low)
    w, b, nu, total = np.zeros((size, size + 1)), np.zeros(size), np.zeros(size), 0.0
    for layer in query.layers:
        b[layer.span] = layer.bias
        for term in layer.terms:
            np.add.at(w, (term.rows[:, :, None], term.cols[:, None, :]), term.weights)
    for layer in reversed(query.layers):
        for i, alpha in enumerate(layer.slope, layer.start):
            lam, ends = w[:, i] @ nu, (low[i], high[i])
            if i in listed:
                mu = (alpha + (1 - alpha) * listed[i][0]) * lam + listed[i][1]
            elif layer.kind in CURVES:
                mu = lam * activations.default_line(layer.kind, alpha, 1 if lam > 0 else -1, *ends)[0]
            elif alpha == 1 or not low[i] < 0 < high[i]:
                mu = lam * (1 if high[i] > 0 else alpha)
            elif lam * (1 - alpha) >= 0:
                mu = lam * (1 if high[i] > -1.0001 * low[i] else alpha)
            else:
                mu = lam * (high[i] - alpha * low[i]) / (high[i] - low[i])
            if layer.kind in CURVES:
                total += activations.least(layer.kind, alpha, lam, mu, *ends)
            else:
                total += min(lam * (z if z > 0 else alpha * z) - mu * z for z in (*ends, np.clip(0, *ends)))
            nu[i] = mu + sign * (i == target)
    lam = nu @ w[:, : query.inputs]
    return total + nu @ b + np.minimum(lam * low[: query.inputs], lam * high[: query.inputs]).sum()


def test_a_batch_of_certificates_follows_the_formula():
    random = np.random.default_rng(4)
    query, centres, count = mixed(random), random.uniform(-1, 1, 24) + random.normal(size=(3, 24)) / 20, 24
    low, high = cells_of(query, centres - 0.05, centres + 0.05)
    cell, signs = random.integers(0, 3, count), random.integers(-1, 2, count)
    targets, rows = random.choice(query.neurons[24:], count), query.neurons[24::2]
    listed = (random.random((len(rows), count)) < 0.5) * (np.arange(count) > 5)
    slopes, shifts = random.random(listed.shape) * listed, random.normal(size=listed.shape).round() * listed
    relaxation = relaxed(query, low, high)
    planes = relaxation.planes(cell, targets, signs, Listing(rows, listed, slopes, shifts))
    for i, found in enumerate(relaxation.lowest(cell, planes)):
        own = {rows[j]: (slopes[j, i], shifts[j, i]) for j in np.flatnonzero(listed[:, i])}
        expected = by_the_formula(query, low[cell[i]], high[cell[i]], targets[i], signs[i], own)
        assert expected - 1e-9 <= found <= expected + 1e-13


def test_a_sweep_and_a_shrink_lose_no_run():
    random = np.random.default_rng(5)
    query, centres = mixed(random), random.uniform(-0.9, 0.9, (40, 24))
    low, high = cells_of(query, centres - 0.02, centres + 0.02)
    width, narrower, live = (high - low).sum(), Narrower(query), np.ones((40, 1), bool)
    narrower.defaults(low, high, sweep=True)
    assert (high - low).sum() < 0.7 * width
    narrower.shrink(low, high, live, query.cases)
    kept = 0
    for i in range(40):
        for x in centres[i] + random.choice([-0.02, 0.02], (10, 24)):
            z = evaluate(query.layers, x)[0]
            assert ((low[i] <= z) & (z <= high[i]))[24:].all()
            if (z[query.layers[-1].span] <= 0).all():
                kept += 1
                assert live[i] and ((low[i] <= z) & (z <= high[i])).all()
    assert kept and not live.all()


@pytest.mark.parametrize("constant", [np.nan, np.inf, -np.inf])
def test_a_plane_that_is_not_finite_clips_nothing(constant):
    low, high = np.zeros((2, 1)), np.ones((2, 1))
    assert clip(np.array([constant]), np.array([[1.0], [-np.inf]]), low, high).all()
    assert (low == 0).all() and (high == 1).all()
