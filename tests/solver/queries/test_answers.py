"""Queries near the edge of what a search can decide: each must get the right answer, and not mislead."""

import math
from dataclasses import replace

import numpy as np
import pytest
from onnx import TensorProto, helper

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.base.source import Source
from ggvnn.solver.networks.onnx import runtime
from ggvnn.solver.queries import parsing
from ggvnn.solver.queries.parsing import parse
from ggvnn.solver.queries.query import create
from ggvnn.thunks.errors import Refusal
from ggvnn.thunks.registry import find
from tests.solver.graph import force
from tests.solver.networks.graphs import NNET, dense, op, proto, x
from tests.solver.queries.files import SUM, onnx, random_layers, vnnlib

SQUARE = ((-1, 1), (-1, 1))
each_solver = pytest.mark.parametrize("solver", ["bounds", "reluplex"])


def file(*results, **options):
    return Source("net.onnx", proto(*results, **options).SerializeToString())


def verdict(network, forbidden, box=SQUARE, outputs=2, **options):
    return force(network, vnnlib(forbidden, box, outputs), **options).verdict


def test_a_misreading_that_only_shows_in_the_querys_box_is_caught(monkeypatch):
    def misread(*arguments, read=parsing.read_model):
        model = read(*arguments)
        return replace(model, run_original=lambda at, *_: model.run_original(np.where(at > 5000, 0.0, at)))

    monkeypatch.setattr(parsing, "read_model", misread)
    network = onnx(random_layers(98, (2, 4, 2)))
    assert verdict(network, "(>= Y_0 1e9)").result == "unsat"
    with pytest.raises(Refusal, match="self-check failed"):
        verdict(network, "(>= Y_0 1e9)", box=((6000, 7000), (0, 1)))


@pytest.mark.parametrize("kind", ["AveragePool", "MaxPool"])
@pytest.mark.parametrize(
    "window",
    [
        {"auto_pad": "SAME_UPPER", "kernel_shape": [1], "strides": [3]},
        {"auto_pad": "SAME_LOWER", "kernel_shape": [1], "strides": [6]},
        {"auto_pad": "SAME_UPPER", "kernel_shape": [2], "dilations": [2]},
    ],
)
def test_a_window_that_runtimes_read_differently_is_refused(kind, window):
    with pytest.raises(BadInput, match="runtimes differ on auto_pad"):
        parse(create(file(op(kind, x(1, 1, 6), **window)), vnnlib("(>= Y_0 1)", SQUARE * 3, 1)))


@each_solver
@pytest.mark.parametrize(("gap", "expected"), [(3e-6, "unsat"), (3e-9, "unsat"), (0.0, "sat")])
def test_a_tolerance_never_pre_empts_a_proof(solver, gap, expected):
    network = onnx([([[1], [1]], [0, 0]), ([[1e-4, 0], [0, 1e-4]], [gap, 0])])
    assert verdict(network, "(= Y_0 Y_1)", SQUARE[:1], solver=solver).result == expected


@each_solver
def test_a_range_too_thin_for_its_type_does_not_pre_empt_a_proof(solver):
    """The float32 nearest to 0.1 is above it."""
    assert (
        verdict(onnx([([[1]], [0])]), "(>= Y_0 0.100000001)", [(0.1, 0.1)], 1, solver=solver).result
        == "unsat"
    )


@each_solver
def test_an_equality_on_outputs_that_is_really_met_is_sat_but_fragile(solver):
    network = onnx(random_layers(3, (2, 8, 8, 2)))
    middle = parse(create(network, vnnlib("true"))).model.run_original(np.array([0.2, 0.3]))["Y"][0]
    found = verdict(network, f"(= Y_0 {middle:.12f})", solver=solver)
    assert found.result == "sat" and 0 < found.tolerance < 1e-5 and "equality" in found.fragile
    assert not verdict(network, f"(>= Y_0 {middle:.12f})", solver=solver).fragile


@pytest.mark.parametrize(("shift", "fragile"), [(0.25, False), (9.0, True)])
def test_a_witness_must_survive_the_runtimes_optimisations(monkeypatch, shift, fragile):
    honest = runtime.Runtime.__call__

    def rewriting(self, inputs, optimised=False):
        tensors = honest(self, inputs)
        return tensors | {"Y": tensors["Y"] - shift * optimised * (fragile or inputs[0] > 0.9)}

    monkeypatch.setattr(runtime.Runtime, "__call__", rewriting)
    found = verdict(onnx([([[1, 0], [0, 1]], [0, 0])]), "(and (>= Y_0 0.5) (<= Y_0 1))")
    assert (found.result, bool(found.fragile), bool(found.warnings)) == ("sat", fragile, fragile)


@each_solver
@pytest.mark.parametrize(
    ("equalities", "inputs", "largest"),
    [
        ("(= X_0 X_1)", 2, 1.0),
        ("(<= X_0 X_1) (>= X_0 X_1) (= X_1 X_2)", 1, 1.0),
        ("(= (+ X_0 X_1 X_2) 1)", 2, 1.0),
        ("(= (+ X_0 X_1 X_2) 1) (= X_0 (* 3 X_1))", 1, 1.0),
        ("(= (+ X_0 X_2) 1) (= X_2 0.25)", 2, 1.0),
    ],
)
def test_equalities_on_inputs_are_substituted(solver, equalities, inputs, largest):
    """The output is x0 - x1 + x2."""
    network, cube = onnx([([[1, -1, 1]], [0])]), [(0, 1)] * 3
    reached, missed = (f"(and {equalities} (>= Y_0 {largest + room}))" for room in (-0.01, 1e-7))
    assert parse(create(network, vnnlib(reached, cube, 1))).model.network.inputs == inputs
    found = verdict(network, reached, cube, 1, solver=solver)
    assert found.result == "sat" and found.tolerance < 1e-7 and not found.fragile
    assert verdict(network, missed, cube, 1, solver=solver).result == "unsat"


LOGIT = op("Mul", dense(op("Relu", dense(x(1, 2), 2, 6)), 6, 2), 50.0)
RANGES = {
    "Relu": (op("Relu", LOGIT), 0, math.inf),
    "Abs": (op("Abs", LOGIT), 0, math.inf),
    "Tanh": (op("Tanh", LOGIT), -1, 1),
    "Sigmoid": (op("Sigmoid", LOGIT), 0, 1),
    "Clip": (op("Clip", LOGIT, -0.375, 6.0), -0.375, 6),
    "Min of Max": (op("Min", op("Max", LOGIT, -3.0), 0.5), -3, 0.5),
    "a scaled Tanh": (op("Sub", 1.0, op("Mul", op("Tanh", LOGIT), 2.5)), -1.5, 3.5),
    "a halved Clip, moved": (op("Transpose", op("Div", op("Clip", LOGIT, 0.0, 6.0), 2.0)), 0, 3),
    "a sum of ReLUs": (op("Add", op("Relu", LOGIT), op("Relu", op("Neg", LOGIT))), 0, math.inf),
}


@each_solver
@pytest.mark.parametrize("name", RANGES)
def test_an_output_stays_in_its_operators_range(name, solver):
    result, low, high = RANGES[name]
    outside = f"(or (< Y_0 {low}) {f'(> Y_1 {high})' * (high < math.inf)})"
    found = verdict(file(result), outside, solver=solver)
    assert (found.result, found.vacuous, found.warnings) == ("unsat", "", [])
    model = parse(create(file(result), vnnlib(outside))).model
    assert np.array(model.ranges["Y"]).tolist() == [[low] * 2, [high] * 2]


def test_a_range_is_rounded_outwards_and_its_ends_are_reached():
    third = op("Div", op("Clip", LOGIT, 0.0, 1.0), 3.0)
    low, high = parse(create(file(third), vnnlib("true"))).model.ranges["Y"]
    assert low[0] == 0 and high[0] == math.nextafter(1 / 3, 1)
    assert verdict(onnx([*SUM, ([[1, 0], [0, 1]], [0, 0])]), "(<= Y_1 0)").result == "sat"
    assert verdict(file(op("Relu", LOGIT)), "(or (<= Y_0 0) (<= Y_1 0))", ((-9, 9), (-9, 9))).result == "sat"


def monotone_pair():
    random = np.random.default_rng(0)
    (first, bias), last = (
        (np.abs(random.normal(size=(12, 3))), random.normal(size=12)),
        np.abs(random.normal(size=(1, 12))),
    )
    return onnx([(np.kron(np.eye(2), first), np.tile(bias, 2)), (np.kron(np.eye(2), last), [0, 0])])


@pytest.mark.parametrize("hurried", [False, True])
def test_a_property_that_only_touches_stops_and_names_a_margin(hurried):
    rising = " ".join(f"(<= X_{i} X_{i + 3})" for i in range(3))
    found = verdict(monotone_pair(), f"(and {rising} (> Y_0 Y_1))", SQUARE * 3, hurried=hurried)
    assert found.result == "unknown" and "only touches" in found.reason and "Y_1 - Y_0 < 0.0" in found.reason


@each_solver
def test_the_margin_that_it_names_is_enough(solver):
    found = verdict(onnx(SUM), "(> Y_0 2)", solver=solver)
    margin = float(found.reason.rpartition(" of ")[2].split()[0])
    assert found.result == "unknown" and margin <= 1e-3
    assert verdict(onnx(SUM), f"(> Y_0 {2 + margin})", solver=solver).result == "unsat"


@each_solver
def test_a_witness_beside_a_plateau_that_touches_is_found(solver):
    needle = onnx([([[1e4, 0], [-1e4, 0]], [-3000, 3000]), ([[-1, -1]], [1]), ([[1]], [0])])
    assert verdict(needle, "(> Y_0 0)", outputs=1, solver=solver).result == "sat"


@each_solver
def test_a_network_too_deep_for_intervals_is_still_refuted(solver):
    layers = [(1.4 * weights, bias) for weights, bias in random_layers(0, (2, *[40] * 150, 1))]
    assert verdict(onnx(layers), "(<= Y_0 1000)", outputs=1, solver=solver).result == "sat"


@each_solver
def test_each_input_keeps_its_own_type(solver):
    model = proto(op("Add", op("Cast", x(1, 1), to=TensorProto.FLOAT), x(1, 1)))
    model.graph.input[0].type.tensor_type.elem_type = TensorProto.FLOAT16
    network = Source("net.onnx", model.SerializeToString())
    found = verdict(network, "(>= Y_0 1000.26)", ((0.1, 0.11), (1000.1, 1000.2)), 1, solver=solver)
    assert (found.result, found.tolerance, found.input_type) == ("sat", 0, "float32")
    assert found.inputs == [np.float16(found.inputs[0]), np.float32(found.inputs[1])]


@pytest.mark.parametrize(
    ("forbidden", "cause"),
    [
        ("(>= X_1 2)", "the lower bound of X_1 is above its upper bound"),
        ("(and (> Y_0 1) (< Y_0 0))", "contradict each other"),
        ("(and (>= (+ X_0 X_1) 1.5) (>= (- X_0 X_1) 1.5) (>= Y_0 0))", "no input meets all"),
        ("(and (= X_0 X_1) (= X_0 (+ X_1 1)))", "contradict each other"),
        ("(and (>= (+ X_0 X_1) 1.5) (>= (- X_0 X_1) 0) (>= Y_0 9))", ""),
    ],
)
def test_an_empty_proof_names_its_cause(forbidden, cause):
    found = verdict(onnx(SUM), forbidden)
    assert found.result == "unsat" and cause in found.vacuous and bool(cause) == bool(found.vacuous)
    assert ["vacuous" in warning for warning in found.warnings] == [True] * bool(cause)


def test_a_proof_about_an_output_that_copies_an_input_is_not_vacuous():
    given = x(1, 2)
    found = verdict(
        file(op("Concat", op("Relu", given), given, axis=1), op("Identity", given)), "(>= Y_4 1.5)", outputs=6
    )
    assert (found.result, found.vacuous, found.warnings) == ("unsat", "", [])
    found = verdict(file(op("Identity", given)), "(>= Y_0 1.5)")
    assert (found.result, found.vacuous, found.warnings) == ("unsat", "", [])


@pytest.mark.parametrize(
    ("bounds", "vacuous", "warning"),
    [
        ("x0 >= 50", True, "--raw-units"),
        ("x0 <= 50", False, "keeps x0 from 0 to 1"),
        ("x0 <= 1.0000001", False, ""),
    ],
)
def test_a_header_that_cuts_the_region_is_named(bounds, vacuous, warning):
    found = force(Source("n.nnet", NNET.encode()), Source("p.txt", f"{bounds}\ny0 >= 1e6".encode())).verdict
    assert (found.result, bool(found.vacuous)) == ("unsat", vacuous)
    assert [warning in text for text in found.warnings] == [True] * bool(warning)


def test_a_property_for_fewer_outputs_gets_a_warning():
    assert "1 of the network's 2 outputs" in verdict(onnx(SUM), "(>= Y_0 9)", outputs=1).warnings[0]


def query_2(declarations, assertions):
    text = f"(vnnlib-version <2.0>) (declare-network N {declarations})"
    return Source("q.vnnlib", (text + "".join(f"(assert {a})" for a in assertions)).encode())


@pytest.mark.parametrize(("threshold", "expected"), [(5.9, "sat"), (6.1, "unsat")])
def test_a_query_sets_the_dynamic_axes(threshold, expected):
    network = file(op("ReduceSum", x("batch", None), keepdims=0))
    box = [f"(and (>= X[{i},{j}] 0.0) (<= X[{i},{j}] 1.0))" for i in range(2) for j in range(3)]
    query = query_2(
        "(declare-input X real [2,3]) (declare-output Y real [1])", [*box, f"(>= Y[0] {threshold})"]
    )
    assert force(network, query).verdict.result == expected


@pytest.mark.parametrize("ir_version", [3, 9])
@pytest.mark.parametrize(("threshold", "expected"), [(3.9, "sat"), (4.1, "unsat")])
def test_a_query_may_list_the_inputs_that_have_initializers(ir_version, threshold, expected):
    """The query makes the weight 3 and lets the bias vary."""
    model = proto(op("Add", op("MatMul", x(1, 1), [[0.5]]), [0.0]), opset=9)
    model.ir_version = ir_version
    model.graph.input.extend(
        helper.make_tensor_value_info(t.name, 1, t.dims) for t in model.graph.initializer
    )
    declared = "(declare-input X real [1,1]) (declare-input W real [1,1]) (declare-input B real [1])"
    declared += "(declare-output Y real [1,1])"
    box = [f"(and (>= {name} 0.0) (<= {name} 1.0))" for name in ("X[0,0]", "B[0]")]
    query = query_2(declared, [*box, "(== W[0,0] 3.0)", f"(>= Y[0,0] {threshold})"])
    assert force(Source("net.onnx", model.SerializeToString()), query).verdict.result == expected


def test_a_fixed_default_that_its_type_cannot_hold_is_not_rounded():
    model = proto(op("Add", op("Relu", x(1, 1)), [0.5]))
    model.graph.input.append(helper.make_tensor_value_info(model.graph.initializer[0].name, 1, [1]))
    declared = "(declare-input X real [1,1]) (declare-input W real [1]) (declare-output Y real [1,1])"
    query = query_2(declared, ["(and (>= X[0,0] -1.0) (<= X[0,0] 1.0) (== W[0] 0.1))", "(<= Y[0,0] 0.1)"])
    assert force(Source("net.onnx", model.SerializeToString()), query).verdict.result != "unsat"


def test_rounding_a_fixed_input_makes_no_witness_of_a_point_that_only_touches():
    assert verdict(onnx([([[2]], [0])]), "(> Y_0 0.2)", [(0.1, 0.1)], 1).result == "unknown"


def test_boxes_that_only_touch_do_not_hide_one_that_is_sat():
    boxes = " ".join(f"(and (>= X_0 {low}) (<= X_0 {low + 0.5}))" for low in range(-6, 1))
    relu = onnx([([[1]], [0]), ([[1]], [0])])
    assert verdict(relu, f"(and (or {boxes}) (> Y_0 0))", [(-9, 9)], 1).result == "sat"


def test_a_substituted_input_is_rounded_into_its_bounds():
    found = verdict(onnx([([[1, 0]], [0])]), "(and (= (* 3 X_1) X_0) (>= Y_0 0.29))", [(0, 0.3), (0, 0.1)], 1)
    assert found.result == "sat" and found.inputs[0] <= 0.3 and found.inputs[1] <= 0.1


@pytest.mark.parametrize(
    ("value", "accepted"),
    [
        ({"result": "unsat"}, True),
        ({"result": "sat", "witness": [0.5]}, True),
        ({"result": "unknown", "reason": "why"}, True),
        ({"result": "sat"}, False),
        ({"result": "sat", "witness": ["0.5"]}, False),
        ({"result": "unknown", "witness": 1}, False),
        ({"result": "proved"}, False),
        (7, False),
    ],
)
def test_only_a_finding_is_taken_from_a_worker(value, accepted):
    assert {find(name).accepts(value) for name in ("solve", "partition", "glance", "attempt")} == {accepted}
