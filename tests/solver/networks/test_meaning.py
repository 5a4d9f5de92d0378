"""What function is verified: integers, indices, fixed inputs, masks, ties, poles and products."""

from itertools import product

import numpy as np
import pytest
from onnx import TensorProto

import ggvnn
from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.networks.table import RELU
from tests.solver.networks.graphs import (
    FLOAT,
    INT64,
    assert_matches_original,
    guide,
    model,
    op,
    proto,
    read,
    vnnlib,
    w,
    x,
)

pytestmark = pytest.mark.filterwarnings("ignore:ggvnn")

REAL, PAIR, TOKEN = x(1), x(2), x(1, dtype="int64")
TABLE = np.float32([5, 1, 7, 3])
INDEX = op("Cast", REAL, to=INT64)


def real(term):
    return op("Cast", term, to=FLOAT)


@pytest.fixture
def verify(tmp_path):
    def run(term, box, forbidden, outputs=1):
        (tmp_path / "n.onnx").write_bytes(proto(term).SerializeToString())
        (tmp_path / "p.vnnlib").write_text(vnnlib(box, outputs, forbidden))
        return ggvnn.verify(tmp_path / "n.onnx", tmp_path / "p.vnnlib", jobs=1, timeout=10)

    return run


def between(low, high):
    return f"(and (>= Y_0 {low}) (<= Y_0 {high}))"


WINDOW = op("ReduceSum", op("Slice", TABLE, INDEX, op("Add", INDEX, [2])))
BOTH = op("Add", op("Gather", TABLE, INDEX), REAL)
BYTE = x(1, dtype="uint8")
HALF = op("Div", TOKEN, [2])
PROBABILITY = op("Softmax", PAIR)
VERDICTS = {
    "no integer lies between two": (real(TOKEN), [(0, 3)], between(1.2, 1.8), "unsat"),
    "an integer is found": (real(TOKEN), [(0, 3)], between(1.8, 2.2), "sat"),
    "a type bounds its input": (real(BYTE), [(-9, 900)], "(>= Y_0 255.5)", "unsat"),
    "a byte wraps": (real(op("Add", BYTE, np.uint8(200))), [(50, 60)], "(<= Y_0 3)", "sat"),
    "a byte wraps after a limit": (
        real(op("Add", op("Max", BYTE, np.uint8(9)), np.uint8(200))),
        [(50, 60)],
        "(<= Y_0 3)",
        "sat",
    ),
    "integers divide with no rest": (real(HALF), [(-3, 3)], "(<= Y_0 -1.2)", "unsat"),
    "and do so again": (real(op("Div", op("Add", HALF, TOKEN), [2])), [(0, 3)], between(0.2, 0.8), "unsat"),
    "a token picks a row": (op("Gather", TABLE, TOKEN), [(0, 3)], "(>= Y_0 6)", "sat"),
    "and no mix of rows": (op("Gather", TABLE, TOKEN), [(0, 3)], between(3.5, 4.5), "unsat"),
    "an index is the whole part": (op("Gather", TABLE, INDEX), [(0.5, 1.9)], between(4, 6), "sat"),
    "and is not rounded up": (op("Gather", TABLE, INDEX), [(0.5, 1.9)], "(>= Y_0 6)", "unsat"),
    "nor down, below zero": (op("Gather", TABLE, INDEX), [(-0.9, -0.1)], "(<= Y_0 4)", "unsat"),
    "an index starts a slice": (WINDOW, [(0, 2)], "(>= Y_0 9.5)", "sat"),
    "and no other": (WINDOW, [(0, 1.5)], "(>= Y_0 8.5)", "unsat"),
    "an index that is also a real": (op("Sub", REAL, real(INDEX)), [(0, 3)], between(0.4, 0.6), "sat"),
    "which stays below one": (op("Sub", REAL, real(INDEX)), [(0, 3)], "(>= Y_0 1.1)", "unsat"),
    "an index that the property reads": (real(INDEX), [(0, 3)], "(>= X_0 (+ Y_0 0.5))", "sat"),
    "a threshold on a probability": (PROBABILITY, [(0, 1), (0, 1)], "(>= Y_0 0.74)", "unsat"),
    "one that is reached": (PROBABILITY, [(0, 1), (0, 1)], "(>= Y_0 0.72)", "sat"),
    "a product in a property": (op("Sub", 1.0, REAL), [(0, 1)], "(>= (* X_0 Y_0) 0.26)", "unsat"),
    "a product that is reached": (op("Sub", 1.0, REAL), [(0, 1)], "(>= (* X_0 Y_0) 0.24)", "sat"),
    "a pole out of reach": (op("Div", 1.0, REAL), [(0.5, 1)], "(>= Y_0 2.1)", "unsat"),
    "whole numbers never tie": (real(op("Greater", TOKEN, [2])), [(0, 2)], "(>= Y_0 0.5)", "unsat"),
    "a step away from its tie": (op("Sign", REAL), [(0.001, 1)], "(<= Y_0 0.5)", "unsat"),
}


@pytest.mark.parametrize("name", VERDICTS)
def test_the_verdict(name, verify):
    term, box, forbidden, verdict = VERDICTS[name]
    assert verify(term, box, forbidden).verdict == verdict


TIES = {  # each is met at one point alone
    "Sign": (op("Sign", REAL), [(0, 1)], "(<= Y_0 0.5)"),
    "Floor": (op("Floor", REAL), [(0, 1)], "(>= Y_0 0.5)"),
    "Ceil": (op("Ceil", REAL), [(0, 1)], "(<= Y_0 0.5)"),
    "Round down to even": (op("Round", REAL), [(0.5, 1)], "(<= Y_0 0.5)"),
    "Round up to even": (op("Round", REAL), [(1, 1.5)], "(>= Y_0 1.5)"),
    "Round of a fixed input": (op("Round", REAL), [(0.5, 0.5)], "(<= Y_0 0.5)"),
    "Equal": (real(op("Equal", REAL, 0.25)), [(0, 1)], "(>= Y_0 0.5)"),
    "Greater": (real(op("Greater", REAL, 0.25)), [(0.25, 1)], "(<= Y_0 0.5)"),
    "ArgMax": (real(op("ArgMax", PAIR)), [(0, 1), (1, 2)], "(<= Y_0 0.5)"),
    "QuantizeLinear": (real(op("QuantizeLinear", REAL, 0.5)), [(0.25, 1)], "(<= Y_0 0.5)"),
}


@pytest.mark.parametrize("name", TIES)
def test_a_tie_is_never_proved_away(name, verify):
    assert verify(*TIES[name]).verdict != "unsat"


POLES = {
    "Div": (op("Div", 1.0, REAL, name="pole"), between(-0.5, 0.5)),
    "Log": (op("Log", REAL, name="pole"), "(>= Y_0 1)"),
    "Sqrt": (op("Sqrt", REAL, name="pole"), "(<= Y_0 -1)"),
    "Sqrt that has limits": (op("Sqrt", op("Sub", op("Relu", REAL), 0.5), name="pole"), "(<= Y_0 -1)"),
    "Sqrt behind IsNaN": (op("Add", REAL, real(op("IsNaN", op("Sqrt", REAL, name="pole")))), between(1.5, 2)),
    "Sqrt times zero": (op("Mul", op("Sqrt", REAL, name="pole"), 0.0), "(>= Y_0 1)"),
}


@pytest.mark.parametrize("name", POLES)
def test_a_pole_within_reach_gives_unknown_with_the_node_s_name(name, verify):
    term, forbidden = POLES[name]
    result = verify(term, [(-1, 1)], forbidden)
    assert result.verdict == "unknown" and "node_pole" in result.reason


def test_only_an_input_that_nothing_reads_as_a_real_is_an_index():
    assert read(proto(op("Gather", TABLE, INDEX)), guide=guide([(0, 3)])).indices == (0,)
    lowered = read(proto(op("Add", real(INDEX), REAL)), guide=guide([(0, 3)]))
    assert lowered.indices == ()
    assert_matches_original(lowered, points=[[0.25], [2.75]])


@pytest.mark.parametrize(
    ("term", "box", "cause"),
    [
        (BOTH, [(0, 3)], "an index must follow from integer inputs"),
        (op("Gather", TABLE, TOKEN), [(0, 4)], "may be 0 to 4, and there are 4 rows"),
        (op("Gather", TABLE, TOKEN), [], "that the property bounds"),
        (real(op("Div", [6], TOKEN)), [(0, 3)], "divisor may be zero"),
        (op("Slice", TABLE, [0], TOKEN), [(1, 3)], "shape of a tensor depends on the input"),
        (
            op("Div", op("Cast", op("Less", op("Div", real(TOKEN), 49.0), 1.0), to=INT64), [1]),
            [(0, 49)],
            "on integers",
        ),
        (real(HALF), [(0, 10**6)], "over the limit"),
    ],
)
def test_integers_that_cannot_be_followed_are_refused(term, box, cause):
    with pytest.raises(BadInput, match=cause):
        read(proto(term), guide=guide(box))


def test_every_case_of_two_positions_is_right():
    image, rows, columns = x(3, 3), x(1, dtype="int64"), x(1, dtype="int32")
    start = op("Concat", op("Mod", rows, [2]), op("Cast", columns, to=INT64), axis=0)
    patch = op("Slice", image, start, op("Add", start, [2, 2]))
    lowered = read(proto(patch), guide=guide([(0, 1)] * 9 + [(0, 3), (0, 1)]))
    assert_matches_original(lowered, points=[[*np.arange(9) / 8, *at] for at in product(range(4), range(2))])


def test_many_tokens_that_are_computed_are_looked_up_one_by_one():
    tokens = x(12, dtype="int64")
    wrapped = op("Where", op("Less", tokens, 0), op("Add", tokens, 4), tokens)
    lowered = read(proto(op("Gather", w(4, 2), wrapped)), guide=guide([(-2, 3)] * 12))
    assert_matches_original(lowered, points=np.random.default_rng(0).integers(-2, 4, (8, 12)))


@pytest.mark.parametrize("dtype", ["bool", "int64", "float32"])
def test_a_mask_that_the_property_fixes_is_a_constant(dtype):
    mask = x(2, dtype=dtype)
    term = op("Where", op("Cast", mask, to=TensorProto.BOOL), op("Mul", PAIR, real(mask)), -1.0)
    lowered = read(proto(term), guide=guide([(1, 1), (0, 0), (-1, 1), (-1, 1)]))
    assert lowered.tailored and all(layer.activation is RELU for layer in lowered.network.layers)
    assert_matches_original(lowered, points=[[1, 0, 0.5, 0.25]])


def test_an_integer_that_is_fixed_is_a_float_after_its_cast():
    term = op("Sigmoid", op("Gather", real(x(2, dtype="int64")), [0]))
    assert_matches_original(read(proto(term), guide=guide([(1, 1), (0, 5)])), points=[[1, 2]])


def test_the_same_file_is_read_anew_for_another_fixed_value(verify):
    term = op("Mul", REAL, x(1))
    assert [verify(term, [(0, 1), (k, k)], "(>= Y_0 2.5)").verdict for k in (2, 3)] == ["unsat", "sat"]


SCORES, FUTURE = x(2, 2), np.array([[False, True], [False, False]])
MASKS = {
    "added": lambda low: op("Add", SCORES, np.where(FUTURE, low, 0).astype("f4")),
    "filled": lambda low: op("Where", FUTURE, low, SCORES),
    "computed": lambda low: op("Add", op("Add", op("Where", FUTURE, low, 0.0), w(2)), SCORES),
    "scaled": lambda low: op("Div", op("Where", FUTURE, low, SCORES), 2.0),
}


@pytest.mark.parametrize("low", [-np.inf, float(np.finfo("f4").min), -1e9])
@pytest.mark.parametrize("name", MASKS)
def test_a_masked_score_has_no_weight(name, low, verify):
    term = op("Softmax", MASKS[name](low))
    assert_matches_original(read(proto(term), probabilities=True))
    box = [(-1, 1)] * 4
    assert verify(term, box, "(>= Y_1 0.001)", 4).verdict == "unsat"
    assert verify(term, box, "(>= Y_3 0.6)", 4).verdict == "sat"


MASKED = MASKS["added"](-np.inf)


@pytest.mark.parametrize(
    "term",
    [
        MASKED,
        op("Softmax", op("Neg", MASKED)),
        op("Softmax", op("Mul", MASKED, 0.0)),
        op("LogSoftmax", MASKED),
        op("Softmax", op("Add", SCORES, [[-np.inf], [0]])),
        op("Softmax", op("Where", op("Less", SCORES, 0.0), -np.inf, SCORES)),
        op("Add", op("Softmax", MASKED), op("Mul", SCORES, MASKED.inputs[1])),
    ],
)
def test_minus_infinity_is_refused_unless_a_softmax_makes_it_zero(term):
    with pytest.raises(BadInput, match=r"infinite|hides all"):
        model(term)


def test_the_bounds_of_one_input_tensor_are_not_taken_for_those_of_another(tmp_path):
    a, b = x(2, 1), x(2, 1)
    (tmp_path / "n.onnx").write_bytes(proto(op("Add", op("Mul", a, 0.0), op("Sqrt", b))).SerializeToString())
    near = "(and (<= -1 (- X_2 X_0) 1) (<= 0 (- X_3 X_1) 1) (>= Y_0 5))"
    more = "(declare-const X_2 Real)(declare-const X_3 Real)\n"
    (tmp_path / "p.vnnlib").write_text(more + vnnlib([(0, 1), (0, 1)], 2, near))
    result = ggvnn.verify(tmp_path / "n.onnx", tmp_path / "p.vnnlib", jobs=1, timeout=10)
    assert result.verdict == "unknown" and "Sqrt" in result.reason


def test_a_fixed_integer_among_reals_is_a_real(verify):
    first = op("Gather", op("Concat", real(x(2, dtype="int64")), REAL, axis=0), np.array([0]))
    term = op("Mul", op("Sigmoid", first), REAL)
    assert verify(term, [(2, 2), (0, 3), (0, 1)], "(>= Y_0 0.87)").verdict == "sat"


def test_a_quantised_tensor_has_the_type_of_its_zero_point(verify):
    levels = op("QuantizeLinear", REAL, np.array(1, "f4"), np.array(0, "u1"))
    below = real(op("Less", levels, op("CastLike", np.array(200), levels)))
    assert verify(below, [(0, 150)], "(<= Y_0 0.5)").verdict == "unsat"


def test_a_product_may_be_about_the_first_example_of_a_batch(verify):
    assert verify(op("Relu", x(4, 2)), [(0, 1), (0, 1)], "(>= (* Y_0 Y_1) 1.1)", outputs=2).verdict == "unsat"


def test_a_network_that_is_undefined_all_over_is_unknown_by_name(verify):
    result = verify(op("Log", REAL), [(-2, -1)], "(>= Y_0 0)")
    assert result.verdict == "unknown" and "Log" in result.reason
