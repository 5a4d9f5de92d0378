"""Queries with more than one file of network."""

import onnx as onnx_package
import pytest

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.base.source import Source
from ggvnn.solver.queries.parsing import parse
from ggvnn.solver.queries.query import create
from ggvnn.solver.queries.replay import check
from tests.solver.graph import force
from tests.solver.networks.graphs import op, proto, x
from tests.solver.queries.files import SUM, onnx, vnnlib

SHIFTED = [SUM[0], (SUM[1][0], [0.25, 0])]  # its first output is larger by a quarter


def comparison(forbidden, relation=""):
    """The networks `new` and `base`, on one input. They are declared in the reverse of their sorted order."""
    text = f"""(vnnlib-version <2.0>)
        (declare-network new (declare-input X real [1,2]) (declare-output Y real [1,2]))
        (declare-network base {relation} (declare-input A real [1,2]) (declare-output B real [1,2]))
        (assert (and (>= X[0,0] 0.0) (<= X[0,0] 1.0) (>= X[0,1] 0.0) (<= X[0,1] 1.0)))
        (assert (and (== A[0,0] X[0,0]) (== A[0,1] X[0,1])))
        (assert {forbidden})"""
    return Source("pair.vnnlib", text.encode())


def test_two_networks_are_matched_by_name_and_checked_together():
    networks = {"base": onnx(SUM), "new": onnx(SHIFTED)}
    run = force(networks, comparison("(>= (- Y[0,0] B[0,0]) 0.2)"))
    found = run.verdict
    assert found.result == "sat"
    assert found.inputs[:2] == found.inputs[2:]
    assert found.outputs[0] - found.outputs[2] == pytest.approx(0.25)
    assert len(run.named("self-check")) == 1
    assert force(networks, comparison("(>= (- Y[0,0] B[0,0]) 0.3)")).verdict.result == "unsat"


@pytest.mark.parametrize("name", ["new", ""])
def test_a_network_declared_equal_to_another_needs_no_file(name):
    property = comparison("(>= (- Y[0,0] B[0,0]) 0.1)", "(equal-to new)")
    assert force({name: onnx(SUM)}, property).verdict.result == "unsat"


@pytest.mark.parametrize(
    ("names", "relation", "complaint"),
    [
        (["new"], "", "needs the networks new, base, and was given new"),
        (["new", "old"], "", "was given new, old"),
        (["new", "base"], "(equal-to new)", "base is declared equal to new, but their files differ"),
    ],
)
def test_the_wrong_networks_are_refused(names, relation, complaint):
    networks = dict(zip(names, [onnx(SUM), onnx(SHIFTED)], strict=False))
    with pytest.raises(BadInput, match=complaint):
        parse(create(networks, comparison("(>= Y[0,0] 0.0)", relation)))


def test_a_check_holds_tied_inputs_equal():
    parsed = parse(create({"base": onnx(SUM), "new": onnx(SHIFTED)}, comparison("(>= Y[0,0] 0.0)")))
    assert check(parsed, [1, 0, 1, 0]).meets
    assert "A[0,0] - X[0,0] = 0.0 is missed by 1" in check(parsed, [1, 0, 0, 0]).reason


def test_external_weights_travel_with_the_query_and_are_part_of_it(tmp_path):
    verdicts = []
    for name, layers in (("plain", SUM), ("shifted", SHIFTED)):
        path = tmp_path / name / "net.onnx"
        path.parent.mkdir()
        model = onnx_package.load_from_string(onnx(layers).data)
        onnx_package.save(model, path, save_as_external_data=True, location="weights", size_threshold=0)
        verdicts.append(force(path, vnnlib("(>= Y_0 2.1)")).verdict.result)
    assert (tmp_path / "plain/net.onnx").read_bytes() == (tmp_path / "shifted/net.onnx").read_bytes()
    assert verdicts == ["unsat", "sat"]


def test_a_counterexample_holds_the_hidden_values_that_its_property_names():
    network = Source("relu.nnet", b"2,1,1,1\n1,1,1\n0\n0\n1\n0,0\n1,1\n2\n0\n3\n0\n")  # 3 * relu(2 * x)
    found = force(network, Source("p.txt", b"h_2_0 >= 1\n")).verdict
    assert found.hidden == [["h_2", [2 * found.inputs[0]]]]


@pytest.mark.parametrize(("batch", "twin"), [(1, False), (4, False), (1, True)])
def test_a_hidden_tensor_must_be_declared_with_its_axes_in_order(batch, twin):
    network = Source("net.onnx", proto(op("Neg", op("Relu", x(batch, 2, 3), name="h"))).SerializeToString())

    def declaring(shape):
        text = f"""(vnnlib-version <2.0>) (declare-network f
            (declare-input X real [6]) (declare-hidden H real {shape} "h") (declare-output Y real [6]))"""
        text += (
            "(declare-network g (equal-to f) (declare-input A real [6]) (declare-output B real [6]))" * twin
        )
        return parse(create(network, Source("p.vnnlib", f"{text} (assert (< X[0] X[0]))".encode())))

    assert declaring("[1,2,3]").property.hidden == declaring("[6]").property.hidden != ()
    with pytest.raises(BadInput, match=r"H is declared with the shape \[1, 3, 2\]"):
        declaring("[1,3,2]")
