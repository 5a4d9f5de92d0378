import csv
import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from onnx import TensorProto, helper, numpy_helper

import ggvnn
from ggvnn.api import direct
from ggvnn.api.classifier import read_classifier
from ggvnn.api.robustness import Robustness
from ggvnn.solver.base.source import Source
from ggvnn.solver.queries.parsing import parse
from tests.frontend.driving import dense, run, tangle

# The class is the largest input. The first three are 0.05, 0.15 and 0.45 from a change, in the maximum norm.
POINTS = [[0.5, 0.4, 0], [0.1, 0.7, 0.4], [0, 0.1, 1], [0.9, 0.2, 0.1]]
LABELS = [0, 1, 2, 1]
COMMAND = ["robust", "largest.onnx", "x.npy", "--labels", "y.npy"]


@pytest.fixture(autouse=True)
def largest(files):
    Path("largest.onnx").write_bytes(dense(np.eye(3), np.eye(3)).SerializeToString())
    np.save("x.npy", POINTS)
    np.save("y.npy", LABELS)


def robust_counts(accuracy):
    return [counts["robust"] for counts in accuracy.curve.values()]


@pytest.mark.parametrize("directly", [True, False])
def test_the_curve_falls_at_the_known_radii_and_a_rerun_executes_nothing(directly, monkeypatch):
    monkeypatch.setattr(direct, "suits", lambda classifier: directly)
    epsilons = [0.46, 0, 0.04, 0.06, 0.14, 0.16, 0.44]
    first, again = (ggvnn.robust("largest.onnx", POINTS, LABELS, epsilon=epsilons) for _ in range(2))
    assert robust_counts(first) == robust_counts(again) == [3, 3, 2, 2, 1, 1, 0]
    assert first.counts == {"robust": 0, "refuted": 3, "misclassified": 1, "undecided": 0}
    assert [row.certified for row in first.rows] == [0.04, 0.14, 0.44, None]
    assert sum(row.executed for row in first.rows) > 0 == sum(row.executed for row in again.rows)
    for row, point in zip(first.rows[:3], POINTS, strict=False):
        assert np.abs(row.counterexample.inputs - np.array(point)).max() <= row.refuted


def test_answers_are_reused_for_the_other_distances():
    (row,) = ggvnn.robust("largest.onnx", POINTS[2], epsilon=np.arange(1, 64) / 64).rows
    assert row.statuses == ("robust",) * 28 + ("refuted",) * 35
    assert row.executed <= 6


def test_a_counterexample_refutes_every_distance_from_its_own():
    """The range keeps it within 0.5."""
    (row,) = ggvnn.robust("largest.onnx", [0.5, 0.4, 0.5], epsilon=[1, 2, 3], range=(0, 0.6)).rows
    assert (row.statuses, row.executed) == (("refuted",) * 3, 1) and row.refuted < 0.51


def test_epsilon_and_the_range_are_in_the_units_before_normalising():
    """The scores are 2 x0 - 1, x1 - 0.5 and x2 - 9: a gap of 0.6, less three times epsilon."""
    units = {"mean": [0.5, 0.5, 9], "std": [0.5, 1, 1]}
    assert robust_counts(ggvnn.robust("largest.onnx", [0.9, 0.7, 0], epsilon=[0.19, 0.21], **units)) == [1, 0]
    clipped = ggvnn.robust("largest.onnx", [1, 1, 0], epsilon=[0.24, 0.26], range=(0, 1), **units)
    assert robust_counts(clipped) == [1, 0]
    np.save("one.npy", [0.9, 0.7, 0])
    single = ["robust", "largest.onnx", "one.npy", "--mean", 0.5, 0.5, 9, "--std", 0.5, 1, 1, "--epsilon"]
    assert [run(*single, epsilon).word for epsilon in (0.19, 0.21)] == ["unsat", "sat"]


@pytest.mark.parametrize("seed", range(12))
def test_a_direct_region_covers_the_exact_one_and_its_witnesses_lie_within(seed):
    random = np.random.default_rng(seed)
    model = Source("model", dense(random.normal(size=(30, 3))).SerializeToString())
    mean, std = ([Fraction(int(x), 97) for x in random.integers(1, 200, 30)] for _ in range(2))
    classifier = read_classifier(model, None, *((mean, std) if seed % 2 else ([0], [1])), {})
    valid = [(Fraction(0), Fraction(1)), (Fraction(1, 10), Fraction(2, 3)), (-math.inf, math.inf)][seed % 3]
    centre = random.uniform(-0.2, 1.2, 30).clip(*map(float, valid)).astype("f4" if seed > 5 else "f8")
    question, epsilon = (
        Robustness(classifier, centre.astype(float), valid, math.inf, 1),
        Fraction(seed + 1, 255),
    )
    ours, (exact,) = (
        direct.Regions(classifier, valid).region(question, epsilon),
        parse(question.query(epsilon)).regions,
    )
    assert (ours.lower <= exact.lower).all() and (exact.upper <= ours.upper).all()
    assert (exact.witness_lower <= ours.witness_lower).all() and (
        ours.witness_upper <= exact.witness_upper
    ).all()
    np.testing.assert_allclose([ours.lower, ours.upper], [exact.lower, exact.upper], rtol=0, atol=1e-11)


@pytest.mark.parametrize("inputs", [3, 20])
@pytest.mark.parametrize(("norm", "radius"), [(2, 0.6 / 5**0.5), (1, 0.6 / 2)])
def test_a_ball_is_refuted_where_it_touches_the_boundary_and_not_where_its_box_does(norm, radius, inputs):
    """The gap of 0.6 closes along (2, -1), whose dual norms are the square root of 5, and 2."""
    model, point = dense(np.eye(inputs)[:, :2]), np.r_[0.9, 0.7, np.zeros(inputs - 2)]
    std, epsilons = np.r_[0.5, np.ones(inputs - 1)], [0.99 * radius, 1.01 * radius]
    (row,) = ggvnn.robust(model, point, epsilon=epsilons, norm=norm, mean=0.5, std=std).rows
    assert row.statuses == ("robust", "refuted")
    assert radius <= np.linalg.norm(row.counterexample.inputs * std + 0.5 - point, norm) <= row.refuted


def test_the_radius_of_one_input_is_searched_for_in_a_norm():
    np.save("one.npy", POINTS[1])
    found = run("robust", "largest.onnx", "one.npy", "--radius", "--norm", 2, "--json").json
    assert found["radius"] == {"certified": 0.212, "refuted": 0.213}  # 0.3 over the square root of 2


def test_a_witness_that_fails_on_the_original_file_refutes_nothing():
    classifier = read_classifier("largest.onnx", None, [0], [1], {})
    question = Robustness(classifier, np.array(POINTS[0]), (-math.inf, math.inf), math.inf, 0)
    region = direct.Regions(classifier, question.valid).region(question, Fraction(4, 100))
    for witness in [0.46, 0.44, 0], [0, 1, 0], [0, math.nan, 0], [0]:
        assert direct._replayed(question, region, np.array(witness, float)) is None


def test_an_input_that_runs_out_of_time_is_undecided_and_the_others_go_on():
    model = tangle()  # with a second score of 40, which its own never reaches
    model.graph.node[-1].output[0] = "own"
    model.graph.node.add(op_type="Concat", input=["own", "top"], output=["z8"]).attribute.add(
        name="axis", type=2, i=1
    )
    model.graph.initializer.add(name="top", data_type=1, dims=[1, 1], float_data=[40])
    model.graph.output[0].type.tensor_type.shape.dim[1].dim_value = 2
    accuracy = ggvnn.robust(model, np.zeros((2, 40)), [1, 0], epsilon=1, timeout=0.3)
    assert [(row.status, row.reason) for row in accuracy.rows] == [
        ("undecided", "the time ran out"),
        ("misclassified", ""),
    ]


def test_the_command_gives_rows_counts_and_a_curve():
    one = run(*COMMAND, "--epsilon", 0.1, "--json").json
    assert one["counts"] == {"robust": 2, "refuted": 1, "misclassified": 1, "undecided": 0}
    assert [row["status"] for row in one["rows"]] == ["refuted", "robust", "robust", "misclassified"]
    assert "curve" not in one and one["result"] == "sat"
    several = run(*COMMAND, "--epsilon", "1/10", 0.01, "--json", "--fresh").json
    assert [(x["epsilon"], x["counts"]["robust"]) for x in several["curve"]] == [(0.01, 3), (0.1, 2)]
    assert several["counts"] == one["counts"]
    ran = run(*COMMAND, "--epsilon", 0.1, "--expect", "unsat")
    assert ran.status == 3 and "x.npy[3]  class 1, taken for 0" in ran.out and "50.0%" in ran.out


def test_the_files_may_follow_the_numbers_and_a_name_stays_text_in_the_table():
    np.save("=1+1.npy", POINTS[0])
    assert run("robust", "--epsilon", 0.01, "largest.onnx", "=1+1.npy").word == "unsat"
    assert (
        run("robust", "largest.onnx", "--epsilon", 0.01, 0.1, "=1+1.npy", "x.npy", "--csv", "t.csv").status
        == 0
    )
    first, *rest = csv.DictReader(Path("t.csv").read_text().splitlines())
    assert (first["name"], first["status at 0.01"], first["status"]) == ("'=1+1.npy", "robust", "refuted")
    assert len(rest) == 4


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--radius", "--radius is for one input"),
        ("--epsilon 1 --target 0", "--target is for one input"),
        ("--epsilon 0", "above 0"),
        ("--epsilon 1 0,5", "neither a number"),
        ("--epsilon 1 --std 0", "--std must be above 0"),
        ("--epsilon 1 --mean inf", "finite"),
        ("--epsilon 1 --csv y.npy", "one of the command's inputs"),
        ("--epsilon 1 --csv no/such.csv", "cannot be written"),
    ],
)
def test_a_slip_is_named_and_leaves_no_store(flags, cause):
    ran = run(*COMMAND, *flags.split())
    assert ran[:2] == (2, "") and cause in ran.err and not Path("store").exists()


@pytest.mark.parametrize(
    "wrong", [{"epsilon": "a"}, {"epsilon": []}, {"norm": 3}, {"range": (1,)}, {"std": math.nan}]
)
def test_a_bad_argument_is_an_input_error(wrong):
    with pytest.raises(ggvnn.InputError):
        ggvnn.robust("largest.onnx", POINTS, **{"epsilon": 1, **wrong})


def test_scores_from_two_softmaxes_are_compared_as_probabilities():
    """They are 0.55 and 0.5, and meet within 0.05, though their logits are 10 apart."""
    x, y = (helper.make_tensor_value_info(name, TensorProto.FLOAT, [1, 2, 2]) for name in "xy")
    weights = numpy_helper.from_array(np.eye(2, dtype="f4"), "w")
    nodes = [helper.make_node("MatMul", ["x", "w"], ["z"]), helper.make_node("Softmax", ["z"], ["y"])]
    graph = helper.make_graph(nodes, "two", [x], [y], [weights])
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    (row,) = ggvnn.robust(model, [10.2, 10, 0, 0], epsilon=[0.01, 0.2], output="y[0,:,0]").rows
    assert row.statuses == ("robust", "refuted")


def on_bytes():
    """The scores are 2 x0 and 2 x1 + 1, of two bytes."""
    x, y = (helper.make_tensor_value_info(*own, [1, 2]) for own in (("x", 2), ("y", TensorProto.FLOAT)))
    nodes = [
        helper.make_node("Cast", ["x"], ["real"], to=TensorProto.FLOAT),
        helper.make_node("Gemm", ["real", "w", "b"], ["y"]),
    ]
    stored = [numpy_helper.from_array(np.float32(v), n) for n, v in (("w", 2 * np.eye(2)), ("b", [0, 1]))]
    graph = helper.make_graph(nodes, "bytes", [x], [y], stored)
    return helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])


@pytest.mark.parametrize("level", [Fraction(1, 255), 1 / 255])
@pytest.mark.parametrize("kind", ["f4", "f8"])
@pytest.mark.parametrize(("norm", "lead"), [(math.inf, 6), (1, 3)])
def test_no_level_of_an_integer_input_is_lost_to_rounding(level, kind, norm, lead):
    """It takes a change of three levels to make up for the lead."""
    low = np.arange(0, 256 - lead, 31)
    points, units = (np.c_[low + lead, low] / 255).astype(kind), {"std": level, "range": (0, 1)}
    accuracy = ggvnn.robust(on_bytes(), points, epsilon=[2 * level, 3 * level], norm=norm, jobs=1, **units)
    assert {row.statuses for row in accuracy.rows} == {("robust", "refuted")}


def test_an_integer_input_is_classified_at_its_own_level():
    classifier = read_classifier(
        Source("", on_bytes().SerializeToString()), None, [0], [Fraction(1, 255)], {}
    )
    for kind in "f4", "f8":
        points = (np.c_[1:256, 0:255] / 255).astype(kind).astype(float)
        assert {classifier.predict(point) for point in points} == {0}
    with pytest.raises(ggvnn.InputError, match=r"element 0 lies outside .* by its integer type"):
        ggvnn.robust(on_bytes(), [300, 0], epsilon=1)


def test_a_tie_is_refuted_at_a_distance_of_zero():
    (row,) = ggvnn.robust("largest.onnx", [0.5, 0.5, 0], epsilon=[0, 0.1]).rows
    assert (row.statuses, repr(row.refuted)) == (("refuted", "refuted"), "0.0")
