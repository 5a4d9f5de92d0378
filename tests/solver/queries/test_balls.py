"""L1 and L2 balls, from the file to the verdict."""

from fractions import Fraction

import numpy as np
import pytest

from ggvnn.solver.base.source import Source
from ggvnn.solver.queries.parsing import parse
from ggvnn.solver.queries.query import create
from ggvnn.solver.queries.replay import check
from ggvnn.solver.search.region import Region
from tests.solver.graph import force
from tests.solver.properties.samples import DECLARED, declared, read
from tests.solver.queries.files import SUM, onnx

each_norm = pytest.mark.parametrize("norm", [1, 2])
each_size = pytest.mark.parametrize("inputs", [3, 30])


def ball(norm, inputs, radius="0.5", centre="0.3"):
    term = "(abs {0})" if norm == 1 else "(* {0} {0})"
    terms = " ".join(term.format(f"(- X_{i} {centre})") for i in range(inputs))
    return f"(assert (<= (+ {terms}) (^ {radius} {norm})))"


def files(inputs, text):
    """Y_0 is the sum of x - 0.25 over the inputs, with a ReLU on the first two. Y_1 is the first term."""
    each = np.arange(inputs)
    layers = [(np.eye(inputs), (each > 1) - 0.25), ([each >= 0, each == 0], [2 - inputs, 0])]
    return onnx(layers), Source("p.vnnlib", (declared(inputs) + text).encode())


def most(norm, inputs):
    return 0.05 * inputs + 0.5 * inputs ** (1 - 1 / norm)


@pytest.mark.parametrize(
    ("text", "norm", "centres", "axes"),
    [
        ("(<= (+ (* (- X_0 1) (- X_0 1)) (* X_1 X_1)) 4)", 2, (1, 0), (2, 2)),
        ("(>= 4 (+ (* 4 (- 1 X_0) (- 1 X_0)) (^ (+ X_1 2) 2)))", 2, (1, -2), (1, 2)),
        ("(< (+ (* X_0 X_0) (* -2 X_0) (* (- X_1 1) (- X_1 3))) 2)", 2, (1, 2), (2, 2)),
        ("(let ((d (/ (- X_0 1) 2))) (not (> (+ (* d d) (* X_1 X_1)) 1)))", 2, (1, 0), (2, 1)),
        ("(and (= X_0 (+ 1 h)) (= k X_1) (<= (+ (* h h) (* k k)) 4))", 2, (1, 0), (2, 2)),
        ("(<= (+ (abs (- X_0 1)) (* 2 (abs X_1))) 2)", 1, (1, 0), (2, 1)),
        ("(<= (+ (ite (< X_0 1) (- 1 X_0) (- X_0 1)) (abs (* -2 X_1))) 2)", 1, (1, 0), (2, 1)),
        ("(and (>= h 0) (<= (- h) (- X_0 1) h) (<= (- k) X_1 k 5) (<= (+ h k) 2))", 1, (1, 0), (2, 2)),
        ("(and (= (- X_0 1) (- h k)) (>= h 0) (>= k 0) (<= (+ h k (abs X_1)) 2))", 1, (1, 0), (2, 2)),
    ],
)
def test_a_ball_is_recognised_however_it_is_spelt(text, norm, centres, axes):
    found = read(f"{DECLARED}(declare-const h Real)(declare-const k Real)(assert {text})").ball
    assert found.norm == norm
    assert sorted(zip(found.inputs, found.centres, found.axes, strict=True)) == [
        *zip((0, 1), centres, axes, strict=True)
    ]


@pytest.mark.parametrize(
    "text",
    [
        "(>= (+ (* X_0 X_0) (* X_1 X_1)) 1)",
        "(<= (- (* X_0 X_0) (* X_1 X_1)) 1)",
        "(<= (+ (* X_0 X_0) X_1) 1)",
        "(<= (+ (* X_0 X_0) (* X_0 X_1)) 1)",
        "(<= (+ (* X_0 X_0) (* Y_0 Y_0)) 1)",
        "(<= (+ (abs X_0) (abs X_1) X_1) 1)",
        "(or (<= (+ (* X_0 X_0) (* X_1 X_1)) 1) (> Y_0 0))",
    ],
)
def test_what_only_resembles_a_ball_is_not_taken_for_one(text):
    assert read(f"{DECLARED}(assert {text})").ball is None


@each_norm
@each_size
def test_the_answer_turns_at_the_exact_extreme_and_the_witness_is_in_the_ball(norm, inputs):
    def query(threshold):
        return files(inputs, f"{ball(norm, inputs)}(assert (>= Y_0 {threshold}))")

    assert force(*query(most(norm, inputs) + 1e-4)).verdict.result == "unsat"
    found = force(*query(most(norm, inputs) - 1e-4), hurried=True).verdict
    assert found.result == "sat" and (np.float32(found.inputs) == found.inputs).all()
    assert sum(abs(Fraction(x) - Fraction("0.3")) ** norm for x in found.inputs) <= Fraction(1, 2**norm)
    parsed = parse(create(*query(0)))
    assert check(parsed, found.inputs).meets and not check(parsed, np.add(found.inputs, 1e-3)).meets


@each_norm
@each_size
def test_a_ball_goes_with_a_box_and_with_equalities(norm, inputs):
    def result(text):
        return force(*files(inputs, ball(norm, inputs) + text)).verdict.result

    reach = 0.05 + [0.2, 0.4][norm - 1]  # of Y_1, once X_1 has taken its share
    for more in ("(assert (>= X_1 0.6))", "(assert (= X_1 0.6))"):
        assert [result(f"{more}(assert (>= Y_1 {reach + d}))") for d in (1e-3, -1e-3)] == ["unsat", "sat"]
    reach = 0.05 + 0.5 / 2 ** (1 / norm)
    assert [result(f"(assert (= X_0 X_1))(assert (>= Y_1 {reach + d}))") for d in (1e-2, -1e-2)] == [
        "unsat",
        "sat",
    ]
    assert result(f"(assert (= Y_0 {most(norm, inputs) - 0.1}))") == "sat"


@each_norm
@each_size
@pytest.mark.parametrize(
    "text",
    [
        "(assert (>= X_0 0.7))(assert (>= X_1 0.7))",
        "(assert (>= (+ X_0 X_1) 1.4))",
        ball(2, 2, centre="1.1"),
        "(assert (>= (+ (abs X_0) (abs X_1)) 1.5))",
    ],
    ids=["box", "facet", "ball", "hole"],
)
def test_a_ball_that_misses_the_rest_of_the_region_is_said_to_be_vacuous(norm, inputs, text):
    verdict = force(*files(inputs, f"{ball(norm, inputs)}{text}(assert (>= Y_0 0))")).verdict
    assert verdict.result == "unsat" and verdict.vacuous


@each_norm
def test_a_radius_of_zero_is_a_point(norm):
    verdict = force(*files(30, ball(norm, 30, "0", "0.5") + "(assert (>= Y_0 7))")).verdict
    assert (verdict.result, set(verdict.inputs)) == ("sat", {0.5})


def test_reluplex_answers_for_a_small_l1_ball_and_says_why_not_for_a_large_one():
    small, large = (
        force(*files(n, f"{ball(1, n)}(assert (>= Y_0 {most(1, n) + 0.01}))"), solver="reluplex").verdict
        for n in (3, 30)
    )
    assert small.result == "unsat" and large.result == "unknown" and "ball" in large.reason


def test_a_large_ball_costs_no_neurons_and_survives_encoding():
    parsed = parse(create(*files(30, ball(2, 30) + "(assert (>= Y_0 1))")))
    (region,) = parsed.regions
    assert parsed.model.network.size == 62 and len(region.checks) == 1
    assert (Region.decode(region.encode()).ball.weights == 2).all()


@pytest.mark.parametrize(
    ("region", "threshold"),
    [
        ("(<= (+ X_0 X_1) 0.5) (<= (- X_0 X_1) 0.5) (<= (- X_1 X_0) 0.5) (>= (+ X_0 X_1) -0.5)", 1),
        ("(>= h X_0) (>= h (- X_0)) (>= k (abs X_1)) (<= (+ h k) 0.5)", 1),
        ("(<= -1 h 1) (<= -1 k 1) (= X_0 (+ h k)) (= X_1 (- h k))", 4),
        ("(let ((d (ite (> X_1 0) 1 2))) (<= (abs X_0) d)) (<= (abs X_1) 0.5)", 4),
    ],
    ids=["facets", "helpers", "zonotope", "ite"],
)
def test_other_regions_get_both_answers(region, threshold):
    for shift, result in ((0.01, "unsat"), (-0.01, "sat")):
        helpers = "(declare-const h Real)(declare-const k Real)"
        text = f"{DECLARED}{helpers}(assert (and {region} (>= Y_0 {threshold + shift})))"
        query = onnx(SUM), Source("p.vnnlib", text.encode())
        verdict = force(*query).verdict
        assert verdict.result == result
    assert check(parse(create(*query)), verdict.inputs).meets


@each_norm
def test_a_ball_holds_beside_very_many_boxes_and_beside_an_offset(norm):
    text = ball(norm, 29) + "(assert (<= -5 X_29 5))"
    boxes = " ".join(f"(and (>= X_29 {k / 1000}) (<= X_29 {(k + 1) / 1000}))" for k in range(256))
    close = "(assert (<= (abs (- X_29 X_0)) 0.01))(assert (>= (+ Y_1 X_29) {}))"
    for shift, result in ((0.01, "unsat"), (-0.01, "sat")):
        assert force(*files(30, text + close.format(1.36 + shift))).verdict.result == result
    assert force(*files(30, f"{text}(assert (or {boxes}))(assert (>= Y_1 0.54))")).verdict.result == "sat"
