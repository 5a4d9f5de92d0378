import re
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from onnx import TensorProto

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.networks.network import Network
from ggvnn.solver.networks.onnx.operators import RULES
from ggvnn.solver.networks.selfcheck import self_check
from tests.solver.networks.cases import IMAGE, NAMES, C, T, V, Z, case
from tests.solver.networks.graphs import (
    assert_matches_original,
    assert_well_formed,
    model,
    op,
    read,
    sample,
    w,
    x,
)


@pytest.mark.parametrize("name", NAMES)
def test_values_and_shapes_agree_with_onnxruntime(name):
    original = case(name)
    lowered = read(original)
    assert_matches_original(lowered)
    self_check(lowered)
    session = onnxruntime.InferenceSession(original.SerializeToString())
    (result,) = session.run(None, {key: np.zeros(shape, "f4") for key, shape in lowered.input_shapes.items()})
    assert name == "ZipMap" or list(lowered.output_shapes.values()) == [result.shape]


@pytest.mark.parametrize("name", NAMES)
def test_blocks_write_their_own_layer_and_read_earlier_ones(name):
    lowered = read(case(name))
    assert_well_formed(lowered)
    points = sample(lowered)
    assert (
        Network.decode(lowered.network.encode()).evaluate(points) == lowered.network.evaluate(points)
    ).all()


def test_every_operator_has_a_case():
    assert {name.split()[0] for name in NAMES} == {name.rpartition(".")[2] for name in RULES}


def test_the_docs_list_exactly_the_supported_operators():
    page = (Path(__file__).parents[3] / "docs/networks.md").read_text()
    table = page.split("## Operators")[1].split("\n\n")[1]
    cells = [row.split("|")[2] for row in table.splitlines() if row.startswith("|")]
    assert sorted(re.findall(r"`([\w.]+)`", " ".join(cells))) == sorted(RULES)


@pytest.mark.parametrize("seed", range(60))
def test_random_windows_agree_with_onnxruntime(seed):
    random = np.random.default_rng(seed)
    rank = int(random.integers(1, 4))
    kernel, strides = random.integers(1, 4, (2, rank)).tolist()
    window = {"strides": strides, "pads": [int(random.integers(k)) for k in kernel * 2]}
    image = x(1, 4, *random.integers(5, 8, rank).tolist())
    dilations, ceil_mode = random.integers(1, 3, rank).tolist(), int(random.integers(2))
    term = [
        op("Conv", image, w(2, 2, *kernel), w(2), group=2, dilations=dilations, **window),
        op("ConvTranspose", image, w(4, 1, *kernel), w(2), group=2, dilations=dilations, **window),
        op("MaxPool", image, kernel_shape=kernel, ceil_mode=ceil_mode, **window),
        op(
            "AveragePool",
            image,
            kernel_shape=kernel,
            ceil_mode=ceil_mode,
            count_include_pad=seed // 4 % 2,
            **window,
        ),
    ][seed % 4]
    assert_matches_original(model(term))


REFUSED = {
    "Det node 'bad'.*not supported": op("Det", Z),
    "Loop node 'bad'.*unroll=True": op("Loop", Z),
    "com.example.Relu node 'bad'.*not supported": op("com.example.Relu", Z),
    "Relu node 'bad'.*attribute 'alpha'": op("Relu", Z, alpha=0.1),
    "Conv node 'bad'.*attribute 'ceil_mode'": op("Conv", IMAGE, w(1, 4, 2, 2), ceil_mode=1),
    "Cast node 'bad'.*int8 must be constant": op("Cast", Z, to=TensorProto.INT8),
    "Conv node 'bad'.*weights must be constant": op("Conv", IMAGE, C),
    "Div node 'node_q'.*may be zero": op("Gather", Z, op("Div", [1], [0], name="q")),
    "Div node 'bad'.*zero": op("Div", Z, [1.0, 0, 1, 1]),
    "Elu node 'bad'.*above zero": op("Elu", Z, alpha=-1.0),
    "LSTM node 'bad'.*shorter": op(
        "LSTM", T, w(1, 4, 4), w(1, 4, 1), None, np.int32([1, 2, 2]), hidden_size=1
    ),
    "GatherND node 'bad'.*batches": op("GatherND", T, [[[1], [0]]], batch_dims=1),
    "OneHot node 'bad'.*runtimes differ": op("OneHot", Z, 4, [0.0, 1.0]),
    "Pad node 'bad'.*crop more": op("Pad", V, [0, -5, 0, 2]),
    "Pow node 'bad'.*positive": op("Pow", -2.0, Z),
    "Resize node 'bad'.*runtimes differ": op("Resize", C, None, np.float32([1, 1, 1, 1.1]), mode="linear"),
    "ScatterND node 'bad'.*twice": op("ScatterND", V, [[0, 1], [0, 1]], w(2)),
    "Dropout node 'bad'.*training": op("Dropout", Z, 0.5, np.True_),
    "BatchNormalization node 'bad'.*training": op("BatchNormalization", Z, *[w(4)] * 4, training_mode=1),
    "BatchNormalization node 'bad'.*variance": op("BatchNormalization", Z, *[[-1.0] * 4] * 4),
    "Resize node 'bad'.*nearest": op("Resize", C, None, np.float32([1, 1, 2, 2]), mode="cubic"),
    "Resize node 'bad'.*whole factors": op("Resize", C, None, np.float32([1, 1, 1.5, 2])),
    "Neg node 'bad'.*output that is not supported": op(
        "Neg", op("MaxPool", C, kernel_shape=[2, 2], outputs=2)[1]
    ),
    "LeakyRelu node 'bad'.*'alpha' is NaN": op("LeakyRelu", Z, alpha=float("nan")),
    "Clip node 'bad'.*nan": op("Clip", Z, float("nan")),
    "Add node 'bad'.*tensor 't\\d' holds NaN or an infinite": op("Add", V, [0, 0, float("inf"), 0]),
    "Add node 'bad'.*malformed": op("Add", Z, w(3)),
    "Conv node 'bad'.*for 3 channels": op("Conv", IMAGE, w(1, 3, 2, 2)),
    "Conv node 'bad'.*larger than": op("Conv", IMAGE, w(1, 4, 7, 2)),
    "Identity node 'node_t3'.*malformed": op("Add", V, op("Identity", None, name="t3")),
    "ai.onnx.ml.ZipMap node 'bad'.*ascending": op("ai.onnx.ml.ZipMap", Z, classlabels_int64s=[0, 2, 1, 3]),
    "Gather node 'bad'.*malformed": op("Gather", Z, 4, axis=1),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_names_the_operator_the_node_and_the_cause(message):
    with pytest.raises(BadInput, match="^test.onnx, " + message.replace("'bad'", "'node_t0'")):
        model(REFUSED[message])
