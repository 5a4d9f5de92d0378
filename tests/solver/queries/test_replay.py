import numpy as np
import pytest

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.base.source import Source
from ggvnn.solver.queries.parsing import parse
from ggvnn.solver.queries.query import create
from ggvnn.solver.queries.replay import check, replay
from tests.solver.queries.files import SUM, onnx, vnnlib

TENTH = float(np.float32(0.1))  # a little above a tenth


def replayed(forbidden, point, box=((0, 1), (0, 1))):
    parsed = parse(create(onnx(SUM), vnnlib(forbidden, box)))
    return replay(parsed.model, parsed.property, np.array(point, float))


def test_a_counterexample_comes_with_the_original_files_outputs():
    result = replayed("(>= Y_0 1.5)", [0.75, 0.25])
    assert (result.meets, result.outputs, result.tolerance) == (True, [1.5, 0.5], 0)


def test_a_failure_names_the_constraint_and_the_distance():
    assert replayed("(>= Y_0 1.75)", [0.75, 0.25]).reason == "Y_0 >= 1.75 is missed by 0.25"


def test_a_failed_disjunction_names_its_nearest_option():
    assert replayed("(or (>= Y_0 9) (<= Y_1 0.25))", [0.75, 0.25]).reason.startswith("Y_1 <= 0.25")


@pytest.mark.parametrize(
    "forbidden", ["(> Y_0 1.5)", "(>= Y_0 1.5000000000000000000000000000000000000001)", "(not (<= Y_0 1.5))"]
)
def test_the_smallest_miss_of_an_inequality_fails(forbidden):
    assert not replayed(forbidden, [0.75, 0.25]).meets


def test_the_input_is_rounded_to_its_type_before_it_is_judged():
    result = replayed("(>= Y_0 0)", [0.1, 0], box=((0, 0.1), (0, 1)))
    assert result.inputs[0] == TENTH
    assert result.reason.startswith("X_0 <= 0.1 is missed")


@pytest.mark.parametrize(
    "equality",
    [
        "(= Y_0 0.2)",
        "(and (>= Y_0 0.2) (<= (* 3 Y_0) 0.6))",
        "(and (>= Y_0 0.2) (or (<= Y_0 0.2) (> Y_0 7)))",
    ],
)
def test_an_equality_gets_a_tolerance_that_is_stated(equality):
    result = replayed(equality, [0.1, 0])
    assert result.meets
    assert 0 < result.tolerance < 1e-7
    assert not replayed(equality, [0.1001, 0]).meets


def test_half_of_an_equality_gets_no_tolerance():
    assert not replayed("(and (>= Y_0 0.1) (<= Y_0 0.2))", [0.1, 0]).meets
    assert not replayed("(or (and (>= Y_0 0.2) (>= Y_1 7)) (<= Y_0 0.2))", [0.1, 0]).meets


def test_a_range_without_a_number_of_the_input_type_gets_a_tolerance():
    result = replayed("(>= Y_0 0)", [0.1, 0], box=((0.1, 0.1), (0, 1)))
    assert result.meets
    assert result.tolerance == pytest.approx(TENTH - 0.1)


def test_a_thin_range_does_not_excuse_a_number_further_off():
    further = np.nextafter(np.float32(0.1), np.float32(1))
    assert not replayed("(>= Y_0 0)", [further, 0], box=((0.1, 0.1), (0, 1))).meets


def test_an_empty_range_is_not_a_thin_one():
    assert not replayed("(and (> X_0 0.1) (<= X_0 0.1))", [0.1, 0]).meets


def test_deep_nesting_is_judged_without_recursion():
    depth = 2000
    forbidden = "(and (>= Y_1 0) (or (>= Y_0 9) " * depth + "(>= Y_0 1.5)" + "))" * depth
    assert replayed(forbidden, [0.75, 0.25]).meets


@pytest.mark.parametrize("number", [np.nan, np.inf, 1e300, 3e38])
def test_numbers_that_are_not_finite_fail(number):
    assert "finite" in replayed("(>= Y_0 0)", [number, number]).reason


def test_a_check_rounds_an_input_on_the_boxs_edge_inwards():
    parsed = parse(create(onnx(SUM), vnnlib("(>= Y_0 0)", box=((0, 0.1), (0, 1)))))
    assert check(parsed, [0.1, 0]).meets
    assert not check(parsed, [0.10001, 0]).meets


def test_a_check_refuses_the_wrong_number_of_inputs():
    with pytest.raises(BadInput, match="has 3 inputs, and the network takes 2"):
        check(parse(create(onnx(SUM), vnnlib("(>= Y_0 0)"))), [0, 0, 0])


def test_the_limits_in_an_nnet_header_bind_a_counterexample():
    identity = Source("id.nnet", b"1,1,1,1\n1,1\n0\n0\n1\n0,0\n1,1\n1\n0\n")
    parsed = parse(create(identity, Source("p.txt", b"y0 >= 0.5")))
    assert check(parsed, [1]).meets
    assert check(parsed, [2]).reason == "x0 <= 1.0 is missed by 1"
