"""Models that PyTorch, scikit-learn and Keras really exported. `exported/export.py` makes them."""

import json
from pathlib import Path

import numpy as np
import pytest

import ggvnn
from ggvnn.solver.networks.reading import network_sources, read_model
from ggvnn.solver.networks.selfcheck import self_check
from tests.solver.networks.graphs import assert_matches_original, dense, op, proto, x

MODELS = sorted(Path(__file__).with_name("exported").glob("*.onnx"))
each_model = pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)


def example(path):
    recorded = json.loads(path.with_suffix(".json").read_text())
    return np.array(recorded["inputs"]), np.array(recorded["outputs"])


def write_property(folder, centre, radius, outputs, forbidden):
    lines = [
        f"(declare-const {v}_{i} Real)" for v, n in (("X", len(centre)), ("Y", outputs)) for i in range(n)
    ]
    lines += [
        f"(assert (>= X_{i} {c - radius}))(assert (<= X_{i} {c + radius}))" for i, c in enumerate(centre)
    ]
    (path := folder / "property.vnnlib").write_text("\n".join([*lines, f"(assert {forbidden})"]))
    return path


def test_each_exporter_is_represented():
    stems = " ".join(path.stem for path in MODELS)
    assert all(name in stems for name in ("pytorch_torchscript", "pytorch_dynamo", "sklearn", "keras"))


@each_model
def test_an_export_is_read_as_the_function_that_its_framework_computes(path):
    lowered, (inputs, outputs) = read_model(network_sources(path)), example(path)
    tolerance = 5e-3 if lowered.input_type == "float16" else 2e-5
    assert lowered.run_original(inputs)["Y"] == pytest.approx(outputs, abs=tolerance)
    assert_matches_original(lowered, tolerance)
    self_check(lowered)


@each_model
def test_an_export_verifies_end_to_end(path, tmp_path):
    inputs, outputs = example(path)
    if read_model(network_sources(path)).softmax_groups:
        best, worst = outputs.argmax(), outputs.argmin()
        reachable, unreachable = f"(>= Y_{best} Y_{worst})", f"(<= Y_{best} Y_{worst})"
    else:
        reachable, unreachable = f"(>= Y_0 {outputs[0] - 0.05})", f"(>= Y_0 {outputs[0] + 0.05})"
    proof = ggvnn.verify(path, write_property(tmp_path, inputs, 0.002, len(outputs), unreachable), jobs=1)
    assert proof.verdict == "unsat"
    found = ggvnn.verify(path, write_property(tmp_path, inputs, 0.002, len(outputs), reachable), jobs=1)
    assert found.verdict == "sat"
    assert np.ravel(found.counterexample.outputs) == pytest.approx(outputs, abs=0.05)


def test_a_model_with_a_fixed_batch_takes_a_property_about_one_example(tmp_path):
    (path := tmp_path / "batch.onnx").write_bytes(
        proto(op("Relu", dense(x(32, 2), 2, 1))).SerializeToString()
    )
    found = ggvnn.verify(path, write_property(tmp_path, [0, 0], 1, 1, "(>= Y_0 0.7)"), jobs=1)
    assert (found.verdict, len(found.counterexample.inputs)) == ("sat", 2)
    assert ggvnn.verify(path, write_property(tmp_path, [0, 0], 1, 1, "(>= Y_0 1)"), jobs=1).verdict == "unsat"
