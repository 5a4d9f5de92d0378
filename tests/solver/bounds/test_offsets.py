"""One network twice, on inputs that the property keeps close."""

import numpy as np
import pytest

from ggvnn.solver.bounds.offsets import in_offsets
from ggvnn.solver.queries.parsing import parse
from ggvnn.solver.queries.query import create
from tests.solver.graph import force
from tests.solver.queries.files import SUM, onnx, random_layers, vnnlib


def close(distance, inputs):
    return " ".join(f"(<= -{distance} (- X_{i} X_{i + inputs}) {distance})" for i in range(inputs))


def test_a_deep_network_moves_little_between_close_inputs():
    layers = random_layers(0, (6, 20, 20, 1))
    network = onnx([(np.kron(np.eye(2), weights), np.tile(bias, 2)) for weights, bias in layers])
    for threshold, result in (1e-5, "sat"), (0.05, "unsat"):
        property = vnnlib(f"(and {close(0.001, 6)} (>= (- Y_0 Y_1) {threshold}))", ((-1, 1),) * 12)
        assert force(network, property).verdict.result == result


@pytest.mark.parametrize(("threshold", "result"), [(2.099, "sat"), (2.101, "unsat")])
def test_both_the_offset_and_the_moved_input_keep_their_bounds(threshold, result):
    """Y_0 = X_0 + X_1 + relu(X_0 - X_1) is largest with X_1 at its end, and X_0 farthest above it."""
    property = vnnlib(f"(and {close(0.05, 1)} (>= Y_0 {threshold}))", ((0, 9), (0, 1)))
    parsed = parse(create(onnx(SUM), property))
    assert in_offsets(parsed.model.network, parsed.regions[0])
    assert force(onnx(SUM), property).verdict.result == result


def test_a_constraint_of_one_disjunct_alone_is_not_taken_for_granted():
    forbidden = f"(or (and {close(0.05, 1)} (>= Y_0 9)) (>= (- Y_0 Y_1) 1.9))"
    assert force(onnx(SUM), vnnlib(forbidden, ((0, 1), (0, 1)))).verdict.result == "sat"
