"""Bounds from the thunks, forced in this process, against brute force."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pytest

from ggvnn.solver import functions
from ggvnn.solver.base.source import Source
from ggvnn.solver.extremes.account import is_account
from ggvnn.solver.extremes.question import Question
from ggvnn.solver.queries.query import create
from tests.solver.graph import Run
from tests.solver.networks.graphs import dense, op, proto, x
from tests.solver.queries.files import SUM, onnx, random_layers, vnnlib

ROUNDING = 1e-5  # of float32, on these networks
SQUARE = ((-1, 1), (-1, 1))
REGIONS = {  # what the file asserts besides the box, and the same in NumPy
    "box": ("true", lambda a, b: a == a),
    "outputs": ("(and (>= Y_0 1e6) (<= Y_1 Y_0))", lambda a, b: a == a),
    "wedge": (
        "(and (<= (+ X_0 X_1) 0.25) (>= (- X_0 (* 2 X_1)) 0))",
        lambda a, b: (a + b <= 0.25) & (a >= 2 * b),
    ),
    "boxes": (
        "(or (and (<= X_0 -0.5) (>= Y_0 1e6)) (and (>= X_0 0.25) (>= X_1 0.5) (<= Y_1 -1e6)))",
        lambda a, b: (a <= -0.5) | (a >= 0.25) & (b >= 0.5),
    ),
    "either": ("(or (<= X_0 -0.5) (>= Y_0 1e6))", lambda a, b: a == a),
    "disc": ("(<= (+ (* X_0 X_0) (* X_1 X_1)) 0.5)", lambda a, b: a * a + b * b <= 0.5),
    "diamond": ("(<= (+ (abs X_0) (abs X_1)) 0.75)", lambda a, b: abs(a) + abs(b) <= 0.75),
    "band": ("(and (<= (- X_0 X_1) 0.0625) (<= (- X_1 X_0) 0.0625))", lambda a, b: abs(a - b) <= 0.0625),
}


@dataclass
class Found:
    run: Run
    result: str
    reason: str
    certified: np.ndarray  # (ends,), each as a minimum
    reached: np.ndarray
    inputs: list


def find(network, region, gap=1e-3, hurried=False, **options):
    root, blobs = functions.bounds_root(Question(create(network, region, **options), None, gap))
    run = Run(hurried, blobs)
    value = run.value(root)
    certified, reached = np.array([end[:2] for end in value["ends"]], float).T * (
        [1, -1] * (len(value["ends"]) // 2)
    )
    inputs = [np.frombuffer(end[2]) for end in value["ends"]]
    return Found(run, value["result"], value["reason"], certified, reached, inputs)


def ends_at(layers, points):
    """(points, ends), in float64 on the float32 weights."""
    for k, (weights, bias) in enumerate(layers):
        points = (np.maximum(points, 0) if k else points) @ np.float32(weights).T.astype(float) + np.float32(
            bias
        )
    return np.stack([points, -points], axis=2).reshape(len(points), -1)


def grid(inside, count=201):
    points = np.array(np.meshgrid(*[np.linspace(-1, 1, count)] * 2)).reshape(2, -1)
    return points.T[inside(*points)]


def assert_right(found, layers, least, inside, gap):
    assert found.result == "bounded"
    assert (found.certified <= least).all() and (found.reached - found.certified <= gap).all()
    assert inside(*np.transpose(found.inputs)).all()
    assert np.diag(ends_at(layers, np.array(found.inputs))) == pytest.approx(found.reached, abs=ROUNDING)


@pytest.mark.parametrize("split", ["input", "relu"])
@pytest.mark.parametrize("seed", range(2))
def test_the_bounds_hold_the_exact_extremes_of_one_hidden_layer(seed, split):
    layers = random_layers(seed, (2, 12, 3))
    lines = np.r_[np.float32(np.c_[layers[0]]), [[1, 0, 1], [1, 0, -1], [0, 1, 1], [0, 1, -1]]]
    pairs = (np.array(pair) for pair in itertools.combinations(lines, 2))
    corners = np.array([np.linalg.solve(x[:, :2], -x[:, 2]) for x in pairs if np.linalg.det(x[:, :2])])
    least = ends_at(layers, corners[np.abs(corners).max(axis=1) <= 1 + 1e-12]).min(axis=0)
    found = find(onnx(layers), vnnlib("true", SQUARE), 1e-5, split=split)
    assert_right(found, layers, least, REGIONS["box"][1], 1e-5)


@pytest.mark.parametrize("split", ["input", "relu"])
@pytest.mark.parametrize("name", REGIONS)
def test_only_the_constraints_on_inputs_count(name, split):
    layers, (text, inside) = random_layers(7, (2, 8, 8, 2)), REGIONS[name]
    found = find(onnx(layers), vnnlib(text, SQUARE), split=split)
    assert_right(found, layers, ends_at(layers, grid(inside)).min(axis=0), inside, 1e-3)


@pytest.fixture
def put_down(monkeypatch):
    """A search is handed over after every step."""
    monkeypatch.setattr("ggvnn.solver.bounds.inputs.WORK", 10**5)
    monkeypatch.setattr("ggvnn.solver.functions.bounding.FIRST_BUDGET", 0.0)
    monkeypatch.setattr("ggvnn.solver.functions.bounding.LONGEST_BUDGET", 0.0)
    monkeypatch.setattr("ggvnn.solver.conquer.split_and_conquer.LONGEST_BUDGET", 0.0)
    monkeypatch.setattr("ggvnn.solver.extremes.search.DIVE", 0.0)


@pytest.mark.parametrize("seed", [1, 4])
def test_the_bounds_hold_on_a_region_too_thin_for_any_input_to_be_found(seed, put_down):
    layers, along = random_layers(seed, (2, 8, 8, 1)), np.linspace(-0.9, 1, 5001)
    region = vnnlib("(<= 0.1 (+ X_0 X_1) 0.1000000000001)", SQUARE, outputs=1)
    found = find(onnx(layers), region, hurried=True, split="input")
    least = ends_at(layers, np.c_[along, 0.1 - along]).min(axis=0)
    assert found.result == "unknown" and np.isnan(found.reached).all()
    assert (found.certified <= least).all() and (found.certified > least - 0.01).all()


def test_what_the_file_says_of_outputs_that_the_network_lacks_does_not_count():
    found = find(onnx(SUM), vnnlib("(<= (abs (- Y_8 X_0)) 1)", outputs=9))
    assert found.result == "bounded" and found.reached == pytest.approx([0, -2, 0, -2], abs=1e-3)


@pytest.mark.parametrize("widened", [0, 32])
@pytest.mark.parametrize(("split", "width"), [("input", 20), ("relu", 5)])
def test_a_search_that_is_put_down_at_every_step_has_rising_floors_that_hold(
    split, width, widened, put_down, monkeypatch
):
    monkeypatch.setattr("ggvnn.solver.extremes.search.FEW_STEPS", widened)
    layers = random_layers(3, (2, width, width, width, 1))
    found = find(onnx(layers), vnnlib("true", SQUARE, outputs=1), 1e-4, split=split)
    least = ends_at(layers, grid(REGIONS["box"][1])).min(axis=0)
    assert_right(found, layers, least, REGIONS["box"][1], 1e-4)
    floors = np.array([thunk.args["floors"] for thunk in found.run.named("narrow")])
    assert (np.diff(floors, axis=0) >= 0).all() and (floors <= least).all()
    assert len(np.unique(floors[:, 0])) > 2


@pytest.mark.parametrize(("split", "width"), [("input", 24), ("relu", 6)])
def test_a_hurried_search_is_shared_and_ends_the_same(split, width, monkeypatch):
    monkeypatch.setattr("ggvnn.solver.bounds.inputs.WORK", 10**5)
    layers = random_layers(4, (2, width, width, width, 2))
    found = find(onnx(layers), vnnlib("true", SQUARE), 1e-3, hurried=True, split=split)
    assert_right(found, layers, ends_at(layers, grid(REGIONS["box"][1])).min(axis=0), REGIONS["box"][1], 1e-3)
    assert any(len(thunk.inputs) == 2 for thunk in found.run.named("merge"))


def test_a_sweep_is_shared_as_chores(monkeypatch):
    monkeypatch.setattr("ggvnn.solver.bounds.sweeps.WORTH_SHARING", -1.0)
    layers = random_layers(5, (2, 5, 5, 1))
    found = find(onnx(layers), vnnlib("true", SQUARE, outputs=1), hurried=True, split="relu")
    assert_right(found, layers, ends_at(layers, grid(REGIONS["box"][1])).min(axis=0), REGIONS["box"][1], 1e-3)
    assert found.run.named("chore")


def test_a_poor_attack_costs_time_and_no_bound(monkeypatch, kernel):
    monkeypatch.setattr("ggvnn.solver.extremes.incumbents.Incumbents._descend", lambda *_: None)
    layers = random_layers(6, (2, 8, 8, 1))
    found = find(onnx(layers), vnnlib("true", SQUARE, outputs=1), 1e-2)
    assert_right(found, layers, ends_at(layers, grid(REGIONS["box"][1])).min(axis=0), REGIONS["box"][1], 1e-2)


def test_many_outputs_are_searched_in_groups(monkeypatch):
    monkeypatch.setattr("ggvnn.solver.extremes.reading.GROUP", 4)
    layers = random_layers(8, (2, 6, 5))
    found = find(onnx(layers), vnnlib(REGIONS["boxes"][0], SQUARE))
    assert_right(
        found, layers, ends_at(layers, grid(REGIONS["boxes"][1])).min(axis=0), REGIONS["boxes"][1], 1e-3
    )
    assert len(found.run.named("scout")) == 6


def test_most_of_many_boxes_need_no_search():
    layers, cuts = random_layers(9, (2, 6, 1)), np.linspace(-1, 1, 65)[:-1].tolist()
    text = " ".join(f"(and (>= X_0 {cut}) (<= X_0 {cut + 1 / 64}))" for cut in cuts)
    found = find(onnx(layers), vnnlib(f"(or {text})", ((-1, 1), (0, 0)), outputs=1))
    points = np.c_[np.add.outer(cuts, np.linspace(0, 1 / 64, 9)).ravel(), np.zeros(64 * 9)]
    assert_right(found, layers, ends_at(layers, points).min(axis=0), lambda a, _: a * 32 % 1 <= 0.5, 1e-3)
    assert len(found.run.named("scout")) < 16


def model(*results):
    return Source("model.onnx", proto(*results).SerializeToString())


def original(network, points):
    import onnxruntime

    session = onnxruntime.InferenceSession(network.data)
    outputs = np.array(
        [session.run(None, {session.get_inputs()[0].name: x[None]})[0][0] for x in points], float
    )
    return np.stack([outputs, -outputs], axis=2).reshape(len(points), -1)


@pytest.mark.parametrize("last", ["Softmax", "Tanh", "Relu"])
def test_the_bounds_are_of_what_the_file_gives(last):
    network = model(op(last, dense(op("Sigmoid", dense(x(1, 2), 2, 4)), 4, 3)))
    found = find(network, vnnlib("(>= Y_0 Y_1)", SQUARE))
    least = original(network, np.float32(grid(REGIONS["box"][1], 21))).min(axis=0)
    assert found.result == "bounded" and (found.certified <= least + ROUNDING).all()
    assert (found.reached <= least + 1e-3).all()
    assert last == "Tanh" or (found.certified[::2] >= 0).all()


def test_whole_inputs_take_only_whole_values():
    network = model(dense(op("Sin", dense(op("Cast", x(1, 2, dtype="int64"), to=1), 2, 5)), 5, 1))
    found = find(network, vnnlib("true", ((-6, 6), (0, 9)), outputs=1))
    least = original(network, np.array(list(itertools.product(range(-6, 7), range(10))))).min(axis=0)
    assert found.result == "bounded" and found.reached == pytest.approx(least, abs=1e-3)
    assert (found.certified <= least + ROUNDING).all()


@pytest.mark.parametrize(
    "text",
    [
        "(>= X_0 2)",
        "(and (>= (+ X_0 X_1) 1.5) (>= (- X_0 X_1) 0.75))",
        "(and (>= (+ X_0 X_1) 1.5) (<= (+ (* X_0 X_0) (* X_1 X_1)) 1))",
    ],
)
def test_an_empty_region_gives_no_number(text):
    found = find(onnx(SUM), vnnlib(text))
    assert found.result == "empty" and "no input" in found.reason
    assert np.isnan([found.certified, found.reached]).all()


def test_a_gap_below_the_rounding_is_unknown_with_bounds_that_hold():
    layers = random_layers(1, (2, 6, 2))
    found = find(onnx(layers), vnnlib("true", SQUARE), 1e-15)
    assert found.result == "unknown" and "rounding" in found.reason
    assert (found.certified <= ends_at(layers, grid(REGIONS["box"][1])).min(axis=0)).all()
    assert found.certified == pytest.approx(found.reached, abs=ROUNDING)


def test_a_pole_leaves_no_certified_bound():
    found = find(
        model(op("Reciprocal", op("MatMul", x(1, 2), [[1.0], [2.0]]))), vnnlib("true", SQUARE, outputs=1)
    )
    assert found.result == "unknown" and "undefined" in found.reason
    assert np.isnan(found.certified).all()


@pytest.mark.parametrize(
    "value",
    [
        None,
        {"floors": [[0, math.nan]], "found": [], "reason": ""},
        {"floors": [], "found": [[0, 1.0]], "reason": ""},
    ],
)
def test_a_malformed_account_is_not_accepted(value):
    assert not is_account(value)
