"""Telling formats apart, weights in other files, and what gets imported."""

import gzip
import io
import os
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import onnx
import pytest

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.base.source import Source
from ggvnn.solver.networks.onnx import runtime
from ggvnn.solver.networks.reading import network_sources, read_model
from ggvnn.solver.networks.selfcheck import self_check
from tests.solver.networks.graphs import NNET, assert_matches_original, dense, model, op, proto, x

TERM = dense(op("Relu", dense(x(1, 3), 3, 4)), 4, 2)
ONNX = proto(TERM).SerializeToString()


def load(path):
    return read_model(network_sources(path))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("data", "name", "inputs"), [(ONNX, "a.nnet", 3), (NNET.encode(), "a.onnx", 2)], ids=["onnx", "nnet"]
)
def test_the_format_is_told_from_the_content(tmp_path, pack, data, name, inputs):
    (tmp_path / name).write_bytes(pack(data))
    assert load(tmp_path / name).network.inputs == inputs


def test_a_truncated_onnx_file_is_refused_wherever_it_ends():
    original = proto(TERM)
    del original.opset_import[1]
    data = original.SerializeToString()
    for length in range(1, len(data)):
        with pytest.raises(BadInput, match=r"^cut.onnx: .*truncated"):
            read_model([Source("cut.onnx", data[:length])])


def test_raw_units_are_refused_for_onnx():
    with pytest.raises(BadInput, match=r"only apply to a \.nnet"):
        read_model([Source("a.onnx", ONNX)], raw_units=True)


def zipped(*names):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "content")
    return buffer.getvalue()


SLIPS = {
    "PyTorch checkpoint.*torch.onnx.export": zipped("model/data.pkl"),
    "pickle.*torch.onnx.export": pickle.dumps({"weight": [1.0]}, 2),
    "safetensors.*torch.onnx.export": b'\x08\x01\0\0\0\0\0\0{"weight":{}}',
    "Keras checkpoint; .*model.export": zipped("metadata.json", "config.json", "model.weights.h5"),
    "HDF5.*model.export": b"\x89HDF\r\n\x1a\n\0\0",
    "scikit-learn.*skl2onnx": pickle.dumps("sklearn.neural_network"),
    "TensorFlow Lite": b"\x1c\0\0\0TFL3",
    "zip archive": zipped("model.onnx"),
    "Git LFS": b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1\n",
    "a property, not a network": b"; a comment\n(declare-const X_0 Real)\n",
    "like a property": "// a comment\n+y0 -y1 <= 0\n".encode("utf-16"),
    "neither an ONNX": b"<!DOCTYPE html>\n",
    "nor a .nnet": bytes(range(256)),
}


@pytest.mark.parametrize("advice", SLIPS)
def test_another_kind_of_file_gets_advice(tmp_path, advice):
    (tmp_path / "model.onnx").write_bytes(SLIPS[advice])
    with pytest.raises(BadInput, match=f"model.onnx: .*{advice}"):
        load(tmp_path / "model.onnx")


def test_a_saved_model_folder_gets_advice(tmp_path):
    (tmp_path / "saved_model.pb").touch()
    with pytest.raises(BadInput, match="tf2onnx"):
        load(tmp_path)


def test_a_pickle_is_never_loaded(tmp_path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "loaded"),)

    with pytest.raises(BadInput, match="pickle"):
        read_model([Source("model.pt", pickle.dumps(Marker()))])
    assert not (tmp_path / "loaded").exists()


def save_apart(folder, term=TERM, one_file=True):
    folder.mkdir(exist_ok=True)
    path = folder / "model.onnx"
    options = {"all_tensors_to_one_file": one_file, "location": "weights", "size_threshold": 0}
    onnx.save(proto(term), str(path), save_as_external_data=True, **options)
    return path


@pytest.mark.parametrize(("one_file", "files"), [(True, 2), (False, 5)])
def test_external_weights_travel_with_the_model_and_need_no_names(tmp_path, one_file, files):
    sources = network_sources(save_apart(tmp_path / "m", one_file=one_file))
    assert len(sources) == files
    (tmp_path / "m").rename(tmp_path / "gone")
    lowered = read_model([Source("", source.data) for source in sources])
    assert lowered.network.encode() == model(TERM).network.encode()
    assert_matches_original(lowered)
    with pytest.raises(BadInput, match="not given"):
        read_model(sources[:1])


def test_external_weights_may_be_gzipped_or_merely_look_it(tmp_path):
    path = save_apart(tmp_path, op("Mul", x(1), np.frombuffer(b"\x1f\x8b\x08\x3f", "<f4")))
    plain, weights = network_sources(path), tmp_path / "weights"
    assert plain[1].data == weights.read_bytes()
    (tmp_path / "weights.gz").write_bytes(gzip.compress(weights.read_bytes()))
    weights.unlink()
    assert network_sources(path)[1].data == plain[1].data


def test_missing_or_short_external_weights_are_refused(tmp_path):
    path, weights = save_apart(tmp_path), tmp_path / "weights"
    weights.write_bytes(weights.read_bytes()[:-1])
    with pytest.raises(BadInput, match=r"weights: tensor .* truncated"):
        load(path)
    weights.unlink()
    with pytest.raises(BadInput, match="'weights', which is not beside it"):
        load(path)


@pytest.mark.parametrize("way", ["parent", "absolute", "link"])
def test_external_weights_must_lie_in_the_model_s_folder(tmp_path, way):
    path = save_apart(tmp_path / "m")
    outside = (tmp_path / "m/weights").rename(tmp_path / "more-weights")
    (tmp_path / "m/link").symlink_to(outside)
    original = onnx.load(str(path), load_external_data=False)
    for tensor in original.graph.initializer:
        tensor.external_data[0].value = {
            "parent": "../more-weights",
            "absolute": str(outside),
            "link": "link",
        }[way]
    path.write_bytes(original.SerializeToString())
    with pytest.raises(BadInput, match="must lie in the model's own folder"):
        network_sources(path)


def test_a_model_and_its_weights_may_both_be_links_into_one_folder(tmp_path):
    save_apart(tmp_path / "cache")
    (tmp_path / "view").mkdir()
    for name in ("model.onnx", "weights"):
        (tmp_path / "view" / name).symlink_to(tmp_path / "cache" / name)
    assert load(tmp_path / "view/model.onnx").network.inputs == 3


def test_heavy_modules_are_imported_late_and_onnx_still_works_afterwards(tmp_path):
    (tmp_path / "a.onnx").write_bytes(ONNX)
    script = """
import sys
from ggvnn.solver.networks.reading import network_sources, read_model
sources = network_sources("a.onnx")
assert not {"numpy", "google.protobuf"} & set(sys.modules)
from ggvnn.solver.networks.selfcheck import self_check
model = read_model(sources)
assert not {"onnx", "onnxruntime"} & set(sys.modules)
self_check(model)
assert "onnx" not in sys.modules
import onnx, pickle
loaded = pickle.loads(pickle.dumps(onnx.load("a.onnx")))
assert onnx.numpy_helper.to_array(loaded.graph.initializer[0]).shape == (3, 4)
assert isinstance(loaded.graph, onnx.GraphProto)
read_model(sources)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_onnxruntime_is_imported_with_its_telemetry_off(tmp_path, monkeypatch):
    (tmp_path / "onnxruntime.py").write_text("import os\nseen = os.environ['ORT_DISABLE_TELEMETRY']\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "onnxruntime", None)  # so that the real one is put back
    del sys.modules["onnxruntime"]
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY")
    assert runtime.load_onnxruntime().seen == "1"
    assert "ORT_DISABLE_TELEMETRY" not in os.environ


def test_every_benchmark_network_passes_the_self_check_or_is_refused_by_node(shared):
    checked = 0
    for path in sorted(shared.glob("benchmarks/*/networks/*")):
        try:
            read = load(path)
        except BadInput as refusal:
            assert " node " in str(refusal)
        else:
            self_check(read, path.name)
            checked += 1
    assert checked > 100
