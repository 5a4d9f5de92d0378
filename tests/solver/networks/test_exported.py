"""Models that PyTorch, scikit-learn and Keras really exported. `exported/export.py` makes them."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import ggvnn
from ggvnn.solver.base.floats import rounded
from ggvnn.solver.networks.reading import network_sources, read_model
from ggvnn.solver.networks.selfcheck import self_check
from tests.solver.networks.graphs import assert_matches_original, dense, guide, op, proto, vnnlib, x

MODELS = sorted(Path(__file__).with_name("exported").glob("*.onnx"))
each_model = pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)


def example(path):
    recorded = json.loads(path.with_suffix(".json").read_text())
    return np.array(recorded["inputs"]), np.array(recorded["outputs"])


def whole(path, inputs):
    """Which inputs are tokens or categories."""
    return ("embedding" in path.stem) | (("pipeline" in path.stem) & (inputs % 1 == 0))


def write_property(folder, centre, radius, outputs, forbidden):
    (path := folder / "property.vnnlib").write_text(
        vnnlib(np.c_[np.subtract(centre, radius), np.add(centre, radius)], outputs, forbidden)
    )
    return path


def test_each_exporter_is_represented():
    stems = " ".join(path.stem for path in MODELS)
    assert all(
        name in stems for name in ("pytorch_torchscript", "pytorch_dynamo", "sklearn", "keras", "int8")
    )


@each_model
def test_an_export_is_read_as_the_function_that_its_framework_computes(path):
    inputs, outputs = example(path)
    radius = np.where(whole(path, inputs), 1, 0.3)
    lower, upper = inputs - radius, inputs + radius
    lowered = read_model(network_sources(path), guide=guide(np.c_[lower, upper]))
    tolerance = 5e-3 if lowered.input_type == "float16" else 2e-5
    assert lowered.run_original(inputs)["Y"] == pytest.approx(outputs, abs=tolerance)
    points = rounded(np.random.default_rng(0).uniform(lower, upper, (8, len(inputs))), lowered.search_types)
    assert_matches_original(lowered, tolerance, points)
    self_check(lowered, boxes=[(lower, upper)])


@each_model
def test_an_export_verifies_end_to_end(path, tmp_path):
    inputs, outputs = example(path)
    radius = np.where(whole(path, inputs), 1, 0.002)
    lowered = read_model(network_sources(path), guide=guide(np.c_[inputs - radius, inputs + radius]))
    margin = 0.05
    if radius.max() == 1:
        grid = product(
            *(x + np.array([-1, 0, 1] if r == 1 else [0]) for x, r in zip(inputs, radius, strict=True))
        )
        margin += max(lowered.run_original(np.array(point))["Y"][0] for point in grid) - outputs[0]
    if lowered.softmax_groups:
        best, worst = outputs.argmax(), outputs.argmin()
        reachable, unreachable = f"(>= Y_{best} Y_{worst})", f"(<= Y_{best} Y_{worst})"
    else:
        reachable, unreachable = (f"(>= Y_0 {outputs[0] + margin - less})" for less in (0.1, 0))
    proof, found = (
        ggvnn.verify(path, write_property(tmp_path, inputs, radius, len(outputs), atom), jobs=1, timeout=30)
        for atom in (unreachable, reachable)
    )
    assert (proof.verdict, found.verdict) == ("unsat", "sat")
    if radius.max() < 1:
        assert np.ravel(found.counterexample.outputs) == pytest.approx(outputs, abs=0.05)


def test_a_model_with_a_fixed_batch_takes_a_property_about_one_example(tmp_path):
    (path := tmp_path / "batch.onnx").write_bytes(
        proto(op("Relu", dense(x(32, 2), 2, 1))).SerializeToString()
    )
    found = ggvnn.verify(path, write_property(tmp_path, [0, 0], 1, 1, "(>= Y_0 0.7)"), jobs=1)
    assert (found.verdict, len(found.counterexample.inputs)) == ("sat", 2)
    assert ggvnn.verify(path, write_property(tmp_path, [0, 0], 1, 1, "(>= Y_0 1)"), jobs=1).verdict == "unsat"
