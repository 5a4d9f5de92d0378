from pathlib import Path

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper

import ggvnn
from tests.frontend.driving import dense, run, vnnlib

pytest.importorskip("vnnlib")
pytestmark = pytest.mark.usefixtures("pair")

# On the unit box A gives (x0, x1) and B gives (x0, 1.25 x1). So they differ by up to 0.25, and B overtakes
# where A's class 0 leads by up to 0.2.
A, B = (dense(np.eye(2), np.diag([1, scale])) for scale in (1, 1.25))


def nnet(scale, high=1, span=1):
    header = f"2,2,2,2,\n2,2,2,\n0,\n0,0,\n{high},{high},\n0,0,0,\n{span},{span},1,\n"
    return f"{header}1,0,\n0,1,\n0,\n0,\n1,0,\n0,{scale},\n0,\n0,\n"


def followed_by(model, *operators, keep=False):
    model = onnx.load_from_string(model.SerializeToString())
    last = model.graph.output[0].name
    for operator in operators:
        model.graph.node.append(helper.make_node(operator, [last], [last := f'"{operator}\\']))
    del model.graph.output[int(keep) :]
    model.graph.output.append(helper.make_tensor_value_info(last, TensorProto.FLOAT, [1, 2]))
    return model


@pytest.fixture
def pair(files):
    onnx.save(A, "a.onnx")
    onnx.save(B, "b.onnx")
    Path("box.vnnlib").write_text(vnnlib("(>= Y_0 100)"))


def compare(*flags, files=("a.onnx", "b.onnx", "box.vnnlib")):
    return run("compare", *files, "--jobs", 1, *flags)


def test_a_tolerance_is_proved_or_refuted_by_the_output_at_fault():
    proved, refuted = compare("--tolerance", 0.26), compare("--tolerance", "6/25", "--json").json
    assert proved.word == "unsat" and "differs by more than 0.26." in proved.out and not proved.err
    (x0, x1), difference = refuted["counterexample"]["inputs"], refuted["difference"]
    assert x1 > 0.96 and difference["output"] == 1 and difference["classes"] is None
    assert difference["a"] == [x0, x1] and difference["b"] == pytest.approx([x0, 1.25 * x1])
    again = compare("--tolerance", 0.24, "--expect", "unsat")
    assert again.status == 3 and "output 1 differs by 0.2" in again.out and "0 thunks executed" in again.out
    assert "A gives:" in again.out and "B gives:" in again.out


def test_the_tolerance_holds_on_both_sides():
    assert compare("--tolerance", 0.24, files=("b.onnx", "a.onnx", "box.vnnlib")).word == "sat"


def test_a_tolerance_that_is_only_touched_asks_for_a_larger_one():
    touched = compare("--tolerance", 0.25)
    assert touched.word == "unknown" and "a larger --tolerance" in touched.out


def test_classes_are_compared_where_the_first_network_leads_by_the_margin():
    assert "A picks class 0 and B picks class 1" in compare("--same-class").out
    assert compare("--same-class", "--margin", 0.19, "--json").json["difference"]["classes"] == [0, 1]
    proved = compare("--same-class", "--margin", 0.21)
    assert proved.word == "unsat" and "leads by more than 0.21," in proved.out and not proved.err


def test_a_tie_counts_only_in_the_second_network():
    onnx.save(dense(np.eye(2), np.zeros((2, 2))), "ties.onnx")
    tied = compare("--same-class", files=("a.onnx", "ties.onnx", "box.vnnlib"))
    assert tied.word == "sat" and "B ties it with class" in tied.out
    assert (
        "vacuous"
        in compare("--same-class", "--margin", 0.01, files=("ties.onnx", "a.onnx", "box.vnnlib")).out
    )


def test_a_margin_that_is_never_reached_is_said_to_be_vacuous():
    ran = compare("--same-class", "--margin", 2, "--strict")
    assert (ran.word, ran.status) == ("unsat", 3) and "vacuous" in ran.out and "Alike" not in ran.out


@pytest.mark.parametrize("flags", [["--same-class"], ["--tolerance", 0]])
def test_a_network_is_like_itself_without_a_search(flags):
    onnx.save(dense(*np.random.default_rng(0).normal(size=(8, 40, 40))), "deep.onnx")
    ran = compare(*flags, "--strict", files=("deep.onnx", "deep.onnx", "hard.vnnlib"))
    assert (ran.word, ran.status) == ("unsat", 0) and "the same network" in ran.out


HALVES = "(or (and (<= X_1 0.25) (>= Y_0 9)) (and (<= X_1 0.5) (<= Y_1 -9)))"
REGIONS = {  # in each, x1 reaches 0.5 and no more
    "options": vnnlib(HALVES),
    "plane": vnnlib("(<= (+ (* 3 X_1) (/ X_0 3)) 1.5)"),
    "equality": vnnlib("(= X_0 (* 2 X_1))"),
    "product": vnnlib("(and (<= (* X_1 (/ X_1 3)) (/ 1 12)) (>= (* X_0 Y_0) 9))"),
    "abs": vnnlib("(<= (+ (abs (- X_0 0.5)) (abs (- X_1 0.25))) 0.25)"),
    "unused": vnnlib("(let ((square (* X_0 X_0))) (<= (abs X_1) 0.5))"),
    "ite": vnnlib("(<= X_1 (ite (< X_0 0.5) 0.25 0.5))"),
    "marabou": "x0 >= 0\nx0 <= 1\nx1 >= 0\nx1 <= 0.5\ny0 >= 9\nh_1_0 >= 9\n",
    "version 2": """(vnnlib-version <2.0>)
        (declare-network f (declare-input I float32 [1,2]) (declare-output O float32 [1,2]))
        (assert (and (>= I[0,0] 0) (<= I[0,0] 1) (>= I[0,1] 0) (<= I[0,1] 0.5) (>= O[0,0] 9)))""",
}


@pytest.mark.parametrize("name", REGIONS)
def test_only_the_constraints_on_inputs_count(name):
    Path("region").write_text(REGIONS[name])
    answers = [compare("--tolerance", most, files=("a.onnx", "b.onnx", "region")) for most in (0.12, 0.13)]
    assert [(ran.word, ran.err) for ran in answers] == [("sat", ""), ("unsat", "")]


def test_a_region_that_doubles_with_each_line_is_refused():
    steps = "".join(f"(let ((p (or (and p (<= X_0 0.{n})) (and p (>= X_1 0.{n}))))) " for n in range(60))
    Path("box.vnnlib").write_text(vnnlib(f"(let ((p (<= X_0 X_1))) {steps} p {')' * 61}"))
    ran = compare("--tolerance", 1)
    assert ran.status == 2 and "box.vnnlib: " in ran.err and "parts" in ran.err


def test_an_empty_region_is_said_to_be_vacuous():
    Path("box.vnnlib").write_text(vnnlib("(>= X_0 2)"))
    assert "vacuous" in compare("--tolerance", 0).out


def test_a_tolerance_is_about_probabilities_and_a_margin_about_logits():
    for name, model in (("a.onnx", A), ("b.onnx", B)):
        onnx.save(followed_by(model, "Softmax", "Identity"), name)
    assert [compare("--tolerance", most).word for most in (0.05, 0.2)] == ["sat", "unsat"]
    assert compare("--same-class").word == compare("--same-class", "--margin", 0.19).word == "sat"
    assert "0.21 before its Softmax" in compare("--same-class", "--margin", 0.21).out
    onnx.save(B, "b.onnx")
    assert "only A ends in a Softmax" in compare("--tolerance", 0.1).err
    assert compare("--same-class", "--margin", 0.21).word == "unsat"


@pytest.mark.parametrize("order", [("whole.onnx", "b.onnx"), ("b.onnx", "whole.onnx")])
def test_a_network_that_takes_integers_is_compared_on_those_and_aloud(order):
    """They differ by x1 / 4, which on whole numbers up to 1.9 is 0.25 at most."""
    whole = followed_by(A)
    whole.graph.input[0].CopyFrom(helper.make_tensor_value_info("n", TensorProto.INT64, [1, 2]))
    whole.graph.node.insert(0, helper.make_node("Cast", ["n"], ["x"], to=TensorProto.FLOAT))
    onnx.save(whole, "whole.onnx")
    Path("box.vnnlib").write_text(vnnlib("true", high=1.9))
    refuted, proved = (compare("--tolerance", most, files=(*order, "box.vnnlib")) for most in (0.24, 0.26))
    assert (refuted.word, proved.word) == ("sat", "unsat") and "only one network takes integers" in proved.err


def test_of_several_outputs_one_holds_the_classes():
    for name, model in (("a.onnx", A), ("b.onnx", B)):
        onnx.save(followed_by(model, "Neg", "Softmax", keep=True), name)
    assert "--output NAME" in compare("--same-class").err
    chosen = ["--same-class", "--output", '"Softmax\\', "--json", "--margin"]
    assert compare(*chosen, 0.19).json["difference"]["classes"] == [1, 0]
    assert compare(*chosen, 0.21).json["result"] == "unsat"


def test_nnet_files_are_compared_in_the_units_that_are_asked_for():
    Path("a.nnet").write_text(nnet(1))
    Path("b.nnet").write_text(nnet(1, high=4, span=2))
    files = ("a.nnet", "b.nnet", "box.vnnlib")
    normalised = compare("--tolerance", 0.1, files=files)
    assert normalised.word == "unsat" and "normalised units" in normalised.out
    assert "is --raw-units missing?" in normalised.err
    raw = compare("--tolerance", 0.1, "--raw-units", files=files)
    assert raw.word == "sat" and "normalised" not in raw.out + raw.err
    assert compare("--tolerance", 0.24, files=("a.nnet", "b.onnx", "box.vnnlib")).word == "sat"


@pytest.mark.parametrize("other", [nnet(1, high=2, span=2), nnet(1).replace("\n1,1,1,\n", "\n1,1,9,\n")])
def test_nnet_files_that_are_alike_only_in_units_of_their_own_are_warned_of(other):
    Path("a.nnet").write_text(nnet(1))
    Path("b.nnet").write_text(other)
    files = ("a.nnet", "b.nnet", "box.vnnlib")
    assert "is --raw-units missing?" in compare("--tolerance", 0.1, files=files).err
    assert compare("--tolerance", 0.1, "--raw-units", files=files).word == "sat"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.onnx b.onnx box.vnnlib", "either --tolerance T or --same-class"),
        ("a.onnx b.onnx box.vnnlib --tolerance 1 --same-class", "either"),
        ("a.onnx b.onnx box.vnnlib --tolerance 1 --margin 1", "only go with --same-class"),
        ("a.onnx b.onnx box.vnnlib --tolerance -1", "from 0 up"),
        ("a.onnx b.onnx box.vnnlib --tolerance 1e999999999", "from 0 up"),
        ("a.onnx b.onnx box.vnnlib --same-class --margin nan", "from 0 up"),
        ("a.onnx hard.onnx box.vnnlib --tolerance 1", "a.onnx has x [1, 2], and hard.onnx has x [1, 40]"),
        ("a.onnx three.onnx box.vnnlib --tolerance 1", "outputs do not match"),
        ("a.onnx b.onnx hard.vnnlib --tolerance 1", "hard.vnnlib, line 40: the property declares 40 inputs"),
        ("a.onnx b.onnx open.txt --tolerance 1", "open.txt: the input X_a[0,1] has no finite bounds"),
        ("a.onnx b.onnx far.txt --tolerance 1", "far.txt, line 1: there is no x2"),
        ("a.onnx box.vnnlib b.onnx --tolerance 1", "box.vnnlib: this is a property"),
        ("hard.onnx hard.onnx hard.vnnlib --same-class", "fewer than two scores"),
        ("many.onnx many.onnx box.vnnlib --same-class", "at most 256 classes"),
    ],
)
def test_bad_input_is_refused_by_its_cause(arguments, cause):
    onnx.save(dense(np.ones((2, 3))), "three.onnx")
    onnx.save(dense(np.ones((2, 300))), "many.onnx")
    Path("open.txt").write_text("x0 >= 0\nx0 <= 1\n")
    Path("far.txt").write_text("x2 >= 0\n")
    ran = run("compare", *arguments.split())
    assert ran.status == 2 and cause in ran.err


def test_in_python_the_region_may_be_a_condition():
    near = ggvnn.inputs(2).within([0.5, 0.5], 0.25)
    assert ggvnn.compare(A, B, near, tolerance=0.19, jobs=1).verdict == "unsat"
    result = ggvnn.compare(A, "b.onnx", near, same_class=True, margin=0.1, jobs=1)
    assert isinstance(result, ggvnn.Result) and result.difference.classes == (0, 1)
    assert result.difference.a.tolist() == result.counterexample.inputs.tolist()
    assert result.counterexample.outputs.tolist() == [*result.difference.a, *result.difference.b]


@pytest.mark.parametrize("seed", [0, 2])
def test_answers_agree_with_a_fine_grid(seed):
    random = np.random.default_rng(seed)
    weights = [random.normal(size=shape) for shape in ((2, 8), (8, 8), (8, 3))]
    both = weights, [matrix + 0.05 * random.normal(size=matrix.shape) for matrix in weights]
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 401)] * 2), axis=-1).reshape(-1, 2)
    y, z = (np.maximum(np.maximum(grid @ u, 0) @ v, 0) @ w for u, v, w in both)
    leads = np.diff(np.sort(y)[:, -2:])[y.argmax(axis=1) != z.argmax(axis=1)]

    def verdict(**question):
        networks = (dense(*matrices) for matrices in both)
        return ggvnn.compare(*networks, ggvnn.inputs(2).between(-1, 1), jobs=1, **question).verdict

    assert [verdict(tolerance=share * np.abs(y - z).max()) for share in (0.98, 1.05)] == ["sat", "unsat"]
    assert [verdict(same_class=True, margin=share * leads.max()) for share in (0.98, 1.2)] == ["sat", "unsat"]


def test_a_margin_that_is_never_reached_is_rounded_up():
    assert "leads by more than 1.33334." in compare("--same-class", "--margin", "4/3").out
