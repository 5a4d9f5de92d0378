from pathlib import Path

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from ggvnn.api.clock import Clock
from ggvnn.api.radius import search
from tests.frontend.driving import dense, run

ROBUST = ["robust", "largest.onnx", "point.npy", "--json"]


@pytest.fixture(autouse=True)
def largest(files):
    """The class is the largest input, so the radius at the point is half the gap to the next: 0.1234."""
    Path("largest.onnx").write_bytes(dense(np.eye(3), np.eye(3)).SerializeToString())
    np.save("point.npy", [0.1, 0.9, 0.6532])


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--epsilon 0.123", "unsat"),
        ("--epsilon 0.124", "sat"),
        ("--epsilon 0.39 --target 0", "unsat"),
        ("--epsilon 0.01 --label 2", "sat"),
    ],
)
def test_robustness_ends_at_the_known_radius(flags, expected):
    assert run(*ROBUST, *flags.split()).json["result"] == expected


@pytest.mark.parametrize("valid", ["-0.1 0.1", "-1e-1 1e-1", "-inf inf"])
def test_an_input_at_the_ends_of_its_range_is_inside_it_however_they_round(valid):
    np.save("point.npy", np.float32([-0.1, 0.1, 0]))
    ran = run(*ROBUST, "--epsilon", 1e-12, "--range", *valid.split())
    assert (ran.json["result"], ran.json["warnings"]) == ("unsat", [])


def test_a_model_with_a_fixed_batch_is_asked_about_one_example():
    Path("largest.onnx").write_bytes(dense(np.eye(3), np.eye(3), shape=[4, 3]).SerializeToString())
    assert [run(*ROBUST, "--epsilon", e).json["result"] for e in (0.123, 0.124)] == ["unsat", "sat"]


def test_the_counterexample_keeps_to_the_distance_and_the_range_and_the_property_can_be_saved():
    answer = run(*ROBUST, "--epsilon", 0.5, "--range", 0.05, 0.95, "--save-property", "saved.vnnlib").json
    inputs = np.array(answer["counterexample"]["inputs"])
    assert np.abs(inputs - [0.1, 0.9, 0.6532]).max() <= 0.5
    assert inputs.min() >= 0.05 and inputs.max() <= 0.95 and answer["label"] == 1
    assert run("verify", "largest.onnx", "saved.vnnlib", "--json").json["root"] == answer["root"]
    Path("outside").write_text("((X_0 0.01) (X_1 0.5) (X_2 0.9))")
    assert run("check", "largest.onnx", "saved.vnnlib", "outside").word == "invalid"


def test_the_radius_is_bracketed_to_three_digits_and_a_rerun_executes_nothing(monkeypatch):
    monkeypatch.setattr(
        "ggvnn.api.radius.FIRST_BUDGET", 100
    )  # so that a busy machine leaves no query unfinished
    first, again = (run(*ROBUST, "--radius", "--range", 0, 1).json for _ in range(2))
    assert first["radius"] == again["radius"] == {"certified": 0.123, "refuted": 0.124}
    assert first["thunks"]["executed"] > 0 == again["thunks"]["executed"]
    assert first["result"] == "sat" and first["counterexample"] == again["counterexample"]


def scripted(needs, verdict_at=lambda radius: "unsat" if radius < 0.0305 else "sat"):
    """A probe that answers only if given the seconds that a radius `needs`, on a clock of its own."""
    clock = Clock(100)

    def probe(radius, seconds):
        clock.limit -= min(seconds, needs(radius))
        return verdict_at(radius) if seconds >= needs(radius) else "timed-out"

    return probe, clock


def test_hard_radii_are_narrowed_from_both_sides_and_never_claimed():
    probe, clock = scripted(lambda radius: 1e9 if 0.02 < radius < 0.04 else 0)
    assert search(probe, 1.0, clock) == (0.02, 0.04, False)


def test_budgets_grow_until_the_slow_radii_are_decided():
    probe, clock = scripted(lambda radius: 2 if 0.02 < radius < 0.04 else 0)
    assert search(probe, 1.0, clock) == (0.0304, 0.0305, True)


@pytest.mark.parametrize(
    ("verdict", "expected"), [("unsat", (0.25, None)), ("sat", (None, 1e-6)), ("unknown", (None, None))]
)
def test_the_search_ends_when_every_radius_has_one_answer(verdict, expected):
    probe, clock = scripted(lambda radius: 0, lambda radius: verdict)
    assert search(probe, 0.25, clock) == (*expected, True)


def save_model(outputs, element=TensorProto.FLOAT, inputs=2):
    """Each output is `x @ weights + bias` in a shape."""
    dtype, nodes, stored = helper.tensor_dtype_to_np_dtype(element), [], {}
    for name, (weights, bias, shape) in outputs.items():
        stored |= {f"{name}.w": np.array(weights, dtype), f"{name}.b": np.array(bias, dtype)}
        stored[f"{name}.shape"] = np.array(shape)
        nodes.append(helper.make_node("Gemm", ["x", f"{name}.w", f"{name}.b"], [f"{name}.flat"]))
        nodes.append(helper.make_node("Reshape", [f"{name}.flat", f"{name}.shape"], [name]))
    graph = helper.make_graph(
        nodes,
        "heads",
        [helper.make_tensor_value_info("x", element, [1, inputs])],
        [helper.make_tensor_value_info(name, element, shape) for name, (*_, shape) in outputs.items()],
        [numpy_helper.from_array(array, name) for name, array in stored.items()],
    )
    onnx.save(helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)]), "m.onnx")


def robust(point, flags):
    Path("point.txt").write_text(point)
    return run("robust", "m.onnx", "point.txt", *flags.split())


SCORES = (np.eye(2), [0, 0], [1, 2])


def test_a_value_head_is_no_class():
    save_model({"value": ([[1], [1]], [10], [1, 1]), "logits": SCORES})
    asked = robust("0.5,0.51", "--epsilon 1")
    assert asked.status == 2 and "--output NAME" in asked.err and "value [1, 1], logits [1, 2]" in asked.err
    assert "class 1 stays ahead of class 0" in robust("0.5,0.51", "--epsilon 0.0049 --output logits").out
    assert "class 0 catches up with class 1" in robust("0.5,0.51", "--epsilon 0.0051 --output logits").out
    assert "fewer than two scores" in robust("0.5,0.51", "--epsilon 1 --output value").err
    assert "the outputs of m.onnx are" in robust("0.5,0.51", "--epsilon 1 --output logit").err


def test_classes_for_each_position_are_asked_about_one_position_at_a_time():
    save_model({"y": (np.hstack([np.eye(2)] * 2), [10, 0, 0, 0], [1, 2, 2])})
    for flags in "", "--output y":
        assert "--output 'y[0,0,:]'" in robust("0.5,0.51", f"--epsilon 0.1 {flags}").err
    answers = [robust("0.5,0.51", f"--epsilon 0.1 --json --output y[0,{at},:]").json for at in (0, 1)]
    assert [(answer["result"], answer["label"]) for answer in answers] == [("unsat", 0), ("sat", 1)]
    for index in "0", "0,2,:", "0,a,:", "0,0,::0":
        assert "for each axis of [1, 2, 2]" in robust("0.5,0.51", f"--epsilon 1 --output y[{index}]").err


def test_the_ball_is_around_the_point_as_given():
    """As a float16, 0.5003 is 0.50049, which is further from the other score."""
    save_model({"y": ([[1, 0]], [0, 0.5], [1, 2])}, TensorProto.FLOAT16, inputs=1)
    assert robust("0.5003", "--epsilon 0.00029").word == "unsat"
    assert robust("0.5003", "--epsilon 0.00031 --json").json["counterexample"]["inputs"] == [0.5]
    thin = robust("0.5003", "--epsilon 0.0001 --strict")
    assert (thin.word, thin.status) == ("unsat", 3) and "moves this input by up to 0.000189" in thin.err


def test_a_refuted_radius_reaches_a_counterexample_that_lies_outside_a_thin_ball():
    save_model({"y": ([[1, 0]], [0, 0.5], [1, 2])}, TensorProto.FLOAT16, inputs=1)
    answer = robust("0.4002", "--label 0 --radius --epsilon 1e-5 --json").json
    assert answer["radius"]["refuted"] >= abs(answer["counterexample"]["inputs"][0] - 0.4002) > 1e-5


def test_the_range_gives_way_only_for_the_element_that_passes_it():
    save_model({"y": SCORES}, TensorProto.FLOAT16)
    assert robust("1.0003,0.99", "--epsilon 1/10 --range 1/4 1 --save-property saved").word == "sat"
    saved = Path("saved").read_text()
    assert "(<= X_0 1.0003)" in saved and "(<= X_1 1.0)" in saved


def test_a_fraction_is_exact_and_is_printed_on_its_safe_side():
    save_model({"y": SCORES})
    assert "Robust: within 0.666666 of" in robust("[2, 0]", "--epsilon 2/3 --save-property saved").out
    assert "(>= X_0 (/ 4.0 3.0))" in Path("saved").read_text()
    assert "Not robust: within 1.33334 of" in robust("[2, 0]", "--epsilon 4/3").out
    assert robust("[2, 0]", "--epsilon 4/3 --range -1/3 7/3").word == "sat"


def test_a_certified_radius_is_never_rounded_up(monkeypatch):
    monkeypatch.setattr("ggvnn.api.radius.grid", lambda most: [most])
    save_model({"y": SCORES})
    ran = robust("[2, 0]", "--radius --epsilon 5/7")
    assert "Certified: within 0.714285," in ran.out and "epsilon 0.714285: unsat" in ran.err
    assert robust("[2, 0]", "--radius --epsilon 5/7 --json").json["radius"]["certified"] == 0.7142857142857142
    assert robust("[2, 0]", "--radius --epsilon 4/3 --json").json["radius"]["refuted"] == 1.3333333333333335


def test_a_heading_that_could_be_data_is_left_out_aloud():
    save_model({"y": SCORES})
    ran = robust("0,1\n0.25,0.45\n", "--epsilon 0.09")
    assert "class 1 stays ahead" in ran.out and "line 1 is a heading" in ran.err


BAD = {
    "largest.onnx point.npy": "give --epsilon",
    "largest.onnx point.npy --epsilon -1": "--epsilon",
    "largest.onnx point.npy --epsilon 2/0": "fraction such as 2/255",
    "largest.onnx point.npy --epsilon nan": "fraction such as 2/255",
    "largest.onnx point.npy --epsilon inf": "above 0",
    "largest.onnx point.npy --epsilon 1 --range 1 0": "LOW must be below HIGH",
    "largest.onnx point.npy --epsilon 1 --range 0 0.5": "element 1 is 0.9",
    "largest.onnx point.npy --epsilon 1 --target 3": "0 to 2",
    "largest.onnx point.npy --epsilon 1 --target 1": "already the class",
    "sums.onnx point.npy --epsilon 1": "holds 3 numbers, and the network takes 2",
    "largest.onnx nan.npy --epsilon 1": "element 1 is not a finite",
    "largest.onnx objects.npy --epsilon 1": "objects.npy",
    "largest.onnx typo.csv --epsilon 1": "typo.csv, line 2",
    "image.onnx turned.npy --epsilon 1": "transpose",
}


@pytest.mark.parametrize("arguments", BAD)
def test_a_slip_is_named(arguments):
    np.save("nan.npy", [0, np.nan, 0])
    np.save("objects.npy", np.array([{}, 1, 2], object))
    np.save("turned.npy", np.zeros((2, 2, 3)))
    Path("typo.csv").write_text("0.1\nO.2\n0.3\n")
    Path("image.onnx").write_bytes(dense(np.ones((12, 2)), shape=[1, 3, 2, 2]).SerializeToString())
    ran = run("robust", *arguments.split())
    assert ran[:2] == (2, "") and BAD[arguments] in ran.err
