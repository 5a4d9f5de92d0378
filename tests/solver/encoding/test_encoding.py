import itertools
import math
import operator
import random
import re
from fractions import Fraction

import numpy as np
import pytest

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.encoding import equality_tolerance, expansion, regions
from ggvnn.solver.encoding.fit import needs_probabilities
from ggvnn.solver.networks.network import WEIGHT_ERROR
from ggvnn.solver.properties.formula import atoms
from tests.solver.properties.samples import (
    DECLARED,
    DECLARED_2,
    UNIT_BOX,
    UNIT_BOX_2,
    declared,
    encode,
    meets,
    read,
    sum_model,
    wide_model,
)

BOXED = DECLARED + UNIT_BOX
GRID = np.array(list(itertools.product(np.arange(-1, 10) / 8, repeat=2)))  # float64 is exact on it
RELATIONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt, "=": operator.eq}


def first_input(bounds, input_type="float32"):
    (region,) = encode(f"{DECLARED}(assert (and {bounds} (<= 0 X_1 1)))", sum_model(input_type))
    return region.lower[0], region.upper[0], region.witness_lower[0], region.witness_upper[0]


def random_formula(rng, values, depth, relations, negations):
    """Its text, and where it holds."""
    if depth == 0 or rng.random() < 0.2:
        terms = [
            (rng.choice([1, -1, 1, 2, -3, 0.5, 0]), rng.choice(list(values)))
            for _ in range(rng.randint(1, 2))
        ]
        relation, bound = rng.choice(relations), rng.randint(-2, 6) / 4
        text = " ".join(f"(* {factor} {name})" for factor, name in terms)
        total = sum(factor * values[name] for factor, name in terms)
        return f"({relation} (+ {text}) {bound})", RELATIONS[relation](total, bound)
    if negations and rng.random() < 0.2:
        text, holds = random_formula(rng, values, depth - 1, relations, negations)
        return f"(not {text})", ~holds
    parts = [random_formula(rng, values, depth - 1, relations, negations) for _ in range(rng.randint(1, 3))]
    word, join = rng.choice([("and", np.all), ("or", np.any)])
    return f"({word} {' '.join(text for text, _ in parts)})", join([holds for _, holds in parts], axis=0)


def random_queries(relations, negations):
    neurons = sum_model().network.evaluate(GRID).T
    values = dict(zip(["X_0", "X_1", "Y_0", "Y_1"], neurons[[0, 1, 4, 5]], strict=True))
    in_box = ((GRID >= 0) & (GRID <= 1)).all(axis=1)
    for seed in range(250):
        text, holds = random_formula(random.Random(seed), values, 4, relations, negations)
        yield f"{BOXED}(assert {text})", holds & in_box


@pytest.fixture(params=[0, 6], ids=["not at all", "in part"])
def little_expansion(request, monkeypatch):
    monkeypatch.setattr(expansion, "GROWTH", 0)
    monkeypatch.setattr(expansion, "SPARE_SIZE", request.param - 1)


def test_regions_are_met_exactly_where_the_formula_holds(monkeypatch):
    monkeypatch.setattr(expansion, "SPARE_CASES", 10**6)
    for text, holds in random_queries(list(RELATIONS), negations=True):
        assert (meets(sum_model(), encode(text), GRID) == holds).all(), text


def test_gadgets_are_met_exactly_where_the_formula_holds(little_expansion):
    with_gadgets = 0
    for text, holds in random_queries(["<=", ">=", "="], negations=False):
        found = encode(text)
        with_gadgets += any(len(region.layers) > 1 for region in found)
        assert (meets(sum_model(), found, GRID) == holds).all(), text
    assert with_gadgets > 20


def test_gadgets_lose_no_point_of_a_strict_formula(little_expansion):
    for text, holds in random_queries(list(RELATIONS), negations=True):
        assert meets(sum_model(), encode(text), GRID)[holds].all(), text


def test_a_box_is_rounded_outwards_and_its_witnesses_inwards():
    rng = random.Random(0)
    for _ in range(300):
        ends = sorted(
            (f"{rng.uniform(-9, 9):.{rng.randint(0, 25)}f}e{rng.randint(-3, 3)}" for _ in "ab"), key=float
        )
        low, high = map(Fraction, ends)
        lower, upper, least, most = first_input(f"(<= {ends[0]} X_0 {ends[1]})")
        assert Fraction(lower) <= low < Fraction(math.nextafter(lower, math.inf))
        assert Fraction(upper) >= high > Fraction(math.nextafter(upper, -math.inf))
        assert Fraction(least) >= low > Fraction(float(np.nextafter(np.float32(least), np.float32(-np.inf))))
        assert Fraction(most) <= high < Fraction(float(np.nextafter(np.float32(most), np.float32(np.inf))))


def test_witnesses_keep_off_a_strict_bound():
    assert first_input("(< 1 X_0 2)") == (1, 2, 1 + 2.0**-23, 2 - 2.0**-23)
    assert first_input("(< 1 X_0 2)", "float64") == (1, 2, 1 + 2.0**-52, 2 - 2.0**-52)


@pytest.mark.parametrize("input_type", ["float16", "float32", "float64"])
def test_a_range_that_holds_no_number_of_the_type_gets_the_nearest(input_type):
    for point in (0.1, 0.3, -0.7):
        nearest = float(np.array(point, input_type))
        assert first_input(f"(= X_0 {point})", input_type)[2:] == (nearest, nearest)


def test_witnesses_stay_finite_in_a_box_wider_than_their_type():
    most = float(np.finfo("float32").max)
    assert first_input("(<= -1e300 X_0 1e300)")[2:] == (-most, most)
    assert first_input("(<= 1e100 X_0 1e300)")[2:] == (most, most)


def test_the_limits_of_the_model_bound_its_inputs():
    model = sum_model(input_limits=(np.array([0.0, -1.0]), np.array([1.0, np.inf])))
    (region,) = encode("x0 >= -5\nx0 <= 0.5\nx1 <= 7\ny0 >= 1", model)
    assert (region.lower.tolist(), region.upper.tolist()) == ([0, -1], [0.5, 7])
    assert encode("x0 >= 1\nx1 <= 7", model)
    assert encode("x0 > 1\nx1 <= 7", model) == encode("x1 <= -1.00000000000000000001", model) == []


def test_linear_constraints_can_bound_an_input():
    (simplex,) = encode("x0 >= 0\nx1 >= 0\n+x0 +4x1 <= 1")
    assert simplex.upper.tolist() == [1, 0.25]
    (chain,) = encode("+x2 -x1 = 1\n+x1 -2x0 = 0\nx0 >= 1\nx0 <= 2", wide_model(3))
    assert (chain.lower.tolist(), chain.upper.tolist()) == ([1, 2, 3], [2, 4, 5])


@pytest.mark.parametrize(
    "assertion",
    [
        "(>= X_0 1.00000000000000000000000000000000001)",
        "(> X_0 1)",
        "(and (< Y_0 Y_1) (<= (* 3 Y_1) (* 3 Y_0)))",
        "(and (= Y_0 1) (or (< Y_0 1) (> Y_0 1)))",
        "(< (- Y_0 Y_0) 0)",
        "(or)",
        "(> (+ X_0 X_1) 2)",
    ],
)
def test_what_cannot_hold_whatever_the_network_gives_no_region(assertion):
    assert encode(f"{BOXED}(assert {assertion})") == []


def test_disjuncts_over_one_box_share_a_region_and_their_checks():
    boxes = "(assert (or (<= X_0 0.25) (>= X_0 0.75) (and (>= X_0 0.75) (<= X_1 9))))"
    outputs = "(assert (<= Y_0 Y_1)) (assert (or (>= Y_0 1) (>= Y_1 1) (>= (* 2 Y_1) 2)))"
    found = encode(BOXED + boxes + outputs)
    assert [(r.lower[0], r.upper[0]) for r in found] == [(0, 0.25), (0.75, 1)]
    assert [(len(r.checks), r.disjuncts) for r in found] == [(3, ((0, 1), (0, 2)))] * 2


def test_a_box_alone_is_met_everywhere_in_it():
    assert meets(sum_model(), encode(BOXED), np.array([[0.3, 0.9], [0.3, 1.1]])).tolist() == [True, False]


@pytest.mark.parametrize("equality", ["(= (* 3 Y_0) 30)", "(and (<= (* 3 Y_0) 30) (>= Y_0 10))"])
def test_an_equality_gets_an_allowance_within_its_tolerance(equality):
    text = f"{BOXED}(assert {equality})"
    (region,) = encode(text)
    tolerance = equality_tolerance(list(atoms(read(text).formula))[4], "float32")
    assert len(region.checks) == 2
    assert all(0 < 3 * allowance < tolerance for allowance in region.allowance)


def test_only_a_strict_comparison_has_an_allowance_below_zero():
    (region,) = encode(BOXED + "(assert (< Y_0 1)) (assert (<= Y_1 1))")
    assert -1e-300 < region.allowance[0] < 0 == region.allowance[1]


@pytest.mark.parametrize("scale", ["1e-500", "1e-310", "0.1", "1e400"])
def test_checks_are_accurate_at_any_scale(scale):
    (region,) = encode(f"{BOXED}(assert (<= (* {scale} (+ (* 0.7 Y_0) (/ Y_1 3))) (* {scale} 0.1)))")
    (layer,) = region.layers
    numbers = [*map(Fraction, layer.blocks[0].weights.ravel()), Fraction(layer.bias[0])]
    for number, exact in zip(numbers, [Fraction(7, 10), Fraction(1, 3), Fraction(-1, 10)], strict=True):
        assert abs(number / numbers[0] * Fraction(7, 10) / exact - 1) < WEIGHT_ERROR / 4


def test_slack_covers_a_constant_that_underflows():
    (region,) = encode(BOXED + "(assert (<= Y_0 1e-400))")
    assert region.layers[0].bias[0] == 0 < region.layers[0].slack[0]


def test_many_disjunctions_stay_linear_in_size():
    inputs = 60
    text = declared(inputs) + "".join(f"(assert (or (<= 0 X_{i} 1) (<= 2 X_{i} 3)))" for i in range(inputs))
    model = wide_model(inputs)
    (region,) = found = encode(text + "(assert (or (>= Y_0 1) (>= Y_1 9) (<= Y_0 Y_1)))", model)
    assert (set(region.lower), set(region.upper), len(region.disjuncts)) == ({0}, {3}, 3)
    assert region.layers[-1].stop - model.network.size < 10 * inputs
    points = np.full((2, inputs), 2.5)
    points[1, -1] = 1.5
    assert meets(model, found, points).tolist() == [True, False]


def test_one_long_disjunction_needs_no_gadget_and_stays_sparse():
    inputs = 2000
    box = "".join(f"(assert (<= 0 X_{i} 1))" for i in range(inputs))
    options = "".join(f"(>= (- X_{i} Y_1) 0.5)" for i in range(inputs))
    model = wide_model(inputs)
    (region,) = encode(f"{declared(inputs)}{box}(assert (or {options}))", model)
    (layer,) = region.layers
    assert len(region.disjuncts) == inputs
    assert sum(block.weights.size for block in layer.blocks) == 2 * inputs
    assert meets(model, [region], np.eye(inputs)[[0, 77]]).tolist() == [False, True]


@pytest.mark.parametrize("version", [1, 2])
def test_deep_nesting_does_not_recurse(version):
    start, y = (BOXED, "Y_0") if version == 1 else (DECLARED_2 + UNIT_BOX_2, "Y[0,0]")
    levels = "".join(f"(or (>= {y} {i + 3}.0) (and (>= (+ {y} {y}) -{i}.0) " for i in range(1200))
    found = encode(f"{start}(assert {levels}(>= {'(- ' * 2000}{y}{')' * 2000} 1.5){'))' * 1200})")
    assert meets(sum_model(), found, np.array([[1, 0.5], [0.5, 0.5]])).tolist() == [True, False]


@pytest.mark.parametrize(
    ("atom", "groups", "needed"),
    [
        ("(< (* 2 Y_0) (* 2 Y_1))", ((0, 1),), False),
        ("(<= Y_0 0.5)", (), False),
        ("(<= Y_0 Y_1)", ((0,), (1,)), True),
        *((f"(<= Y_0 {other})", ((0, 1),), True) for other in ("0.5", "(+ Y_1 1)", "(* 2 Y_1)", "X_0")),
        ("(<= (* Y_0 X_0) 1)", ((0, 1),), True),
    ],
)
def test_logits_only_serve_to_compare_two_outputs_of_one_softmax(atom, groups, needed):
    assert needs_probabilities(sum_model(softmax_groups=groups), read(f"{BOXED}(assert {atom})")) == needed


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOXED + "(declare-const Y_2 Real)", "line 9: the property declares 3 outputs, up to Y_2"),
        (declared(784) + UNIT_BOX, "declares 784 inputs, up to X_783, but the network has 2"),
        (declared(1) + "(assert (<= 0 X_0 1))", "declares 1 input, up to X_0, but the network has 2"),
        (DECLARED + "(assert (and (<= 0 X_0 1) (<= 0 X_1)))", "the input X_1 has no finite upper bound"),
        (DECLARED + "(assert (or (<= 0 X_0 1) (<= 0 X_1 1)))", "the input X_1 has no finite bounds"),
        (DECLARED_2 + "(assert (<= X[0,0] 1.0))", "the input X[0,0] has no finite lower bound"),
        (
            DECLARED_2.replace("Y real [1,2]", "Y real [3]") + UNIT_BOX_2,
            "line 3: Y is declared with the shape [3]",
        ),
        (DECLARED_2.replace("h_2", "nope") + UNIT_BOX_2, "the network has no hidden tensor 'nope'"),
        (BOXED + "(assert (<= Y_0 1e400))", "line 9: a constant is too large"),
        (BOXED + "(assert (<= Y_0 (* 1e-400 Y_1)))", "line 9: the coefficients differ too much"),
        ("x0 >= 1\nx0 <= 0\nx2 <= 0", "line 3: there is no x2, as the network has 2 inputs"),
        ("+y2 -y2 <= 0", "line 1: there is no y2"),
        ("h_2_5 <= 0", "line 1: there is no h_2_5, as that layer has 2 neurons"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_property_that_does_not_fit_is_refused_in_its_own_words(text, message):
    with pytest.raises(BadInput, match=f"^p.*{re.escape(message)}"):
        regions(sum_model(), read(text))
