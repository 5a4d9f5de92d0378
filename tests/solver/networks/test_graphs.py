"""Whole ONNX graphs: inputs, outputs, types, hidden tensors and limits."""

import tracemalloc

import numpy as np
import pytest
from onnx import TensorProto, helper

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.networks.selfcheck import self_check
from tests.solver.networks.graphs import FLOAT16, assert_matches_original, dense, model, op, proto, read, w, x


def chain(batch=(1,)):
    z = op("Add", op("MatMul", x(*batch, 3), w(3, 4)), w(4), name="z")
    return op(
        "MatMul", op("Relu", op("MatMul", op("Relu", z, name="a"), w(4, 5), name="z2"), name="a2"), w(5, 2)
    )


@pytest.mark.parametrize(
    ("batch", "shape"),
    [((1,), (1, 3)), (("N",), (1, 3)), ((None,), (1, 3)), ((-1,), (1, 3)), ((), (3,)), ((4,), (4, 3))],
)
def test_the_batch_axis_may_be_fixed_symbolic_or_missing(batch, shape):
    lowered = model(chain(batch))
    assert list(lowered.input_shapes.values()) == [shape]
    assert_matches_original(lowered)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float16", 5e-3), ("float32", 2e-5), ("float64", 1e-14)])
@pytest.mark.parametrize("raw", [True, False])
def test_every_float_type_is_read_in_both_encodings(dtype, tolerance, raw):
    original = proto(chain(), dtype=dtype)
    for tensor in original.graph.initializer:
        values = tensor.raw_data if raw else np.frombuffer(tensor.raw_data, dtype)
        tensor.CopyFrom(helper.make_tensor(tensor.name, tensor.data_type, tensor.dims, values, raw))
    lowered = read(original)
    assert lowered.input_type == dtype
    assert_matches_original(lowered, tolerance)


def test_a_float64_convolution_can_be_replayed():
    pooled = op("AveragePool", op("Conv", x(1, 1, 4, 4), w(2, 1, 2, 2)), kernel_shape=[2, 2])
    assert_matches_original(model(pooled, dtype="float64"), 1e-14)


def test_the_self_check_allows_for_a_cast_to_a_coarser_type():
    lowered = model(op("Relu", op("Cast", chain(), to=FLOAT16)))
    assert (lowered.input_type, lowered.coarsest_type) == ("float32", "float16")
    self_check(lowered)


def test_several_inputs_and_outputs_follow_one_another_in_the_file_s_order():
    a, b = x(1, 2), x(1, 1)
    lowered = model(op("Add", a, b), op("Neg", b), a)
    assert lowered.network.evaluate(np.array([[1.0, 2, 10]]))[0, lowered.tensors["Y"]].tolist() == [
        11,
        12,
        -10,
        1,
        2,
    ]
    assert list(lowered.output_shapes.values()) == [(1, 2), (1, 1), (1, 2)]
    assert_matches_original(lowered)


def test_nodes_may_come_in_any_order_and_unused_ones_are_not_read():
    original = proto(chain())
    original.graph.node.reverse()
    original.graph.node.append(helper.make_node("Det", ["z"], ["unused"]))
    assert read(original).network.encode() == model(chain()).network.encode()


def test_hidden_tensors_are_found_by_name_or_by_marabou_s_number():
    lowered = model(chain(), hidden=["H:z", "H:a", "H:z2", "H:a2", *(f"H:h_{i}" for i in range(6))])
    for level, key in enumerate(["X", "H:z", "H:a", "H:z2", "H:a2", "Y"]):
        assert lowered.tensors[f"H:h_{level}"].tolist() == lowered.tensors[key].tolist()
    assert_matches_original(lowered)


V = x(1, 3)


@pytest.mark.parametrize(
    ("term", "key", "cause"),
    [
        (chain(), "H:nothing", "no tensor named 'nothing'"),
        (chain(), "H:h_6", "the layers are h_0 to h_5"),
        (op("Add", op("Relu", V), op("Relu", op("Neg", V))), "H:h_1", "not one chain"),
        (dense(op("Sigmoid", dense(V, 3, 3)), 3, 1), "H:h_1", "h_0 to h_0, as only a chain of ReLU"),
        (op("Relu", op("Tanh", op("Relu", V))), "H:h_3", "h_0 to h_2, as only a chain of ReLU"),
        (op("Relu", dense(V, 3, 3), name="h_1"), "H:h_1", "could be the tensor of that name"),
    ],
)
def test_a_hidden_tensor_that_is_missing_or_ambiguous_is_refused(term, key, cause):
    with pytest.raises(BadInput, match=cause):
        model(term, hidden=[key])


@pytest.mark.parametrize(
    ("opset", "groups"), [(13, ((3, 5), (4, 6))), (11, ((3, 4, 5, 6),))], ids=["one axis", "flattened"]
)
def test_a_final_softmax_is_recorded_and_replayed(opset, groups):
    lowered = model(op("Neg", V), op("Softmax", op("MatMul", V, w(2, 3, 2)), axis=0), opset=opset)
    assert lowered.softmax_groups == groups
    outputs = lowered.run_original(np.ones(3))["Y"]
    assert [outputs[list(group)].sum() for group in groups] == pytest.approx([1] * len(groups))
    assert_matches_original(lowered)


def test_a_softmax_is_computed_if_it_is_hidden_or_probabilities_are_asked_for():
    original = proto(op("Softmax", V, name="p"))
    for lowered in (read(original, ["H:p"]), read(original, probabilities=True)):
        assert not lowered.softmax_groups
        assert_matches_original(lowered)


def test_a_label_is_an_output_only_if_it_is_alone():
    scores = chain()
    label = op("ArgMax", scores, axis=1)
    assert list(model(label, scores).output_shapes.values()) == [(1, 2)]
    assert_matches_original(model(label))


def first_weight(original):
    return original.graph.initializer[0]


def input_type(original):
    return original.graph.input[0].type.tensor_type


DAMAGE = {
    "opset 6 is too old": lambda m: setattr(m.opset_import[0], "version", 6),
    "has the type string": lambda m: setattr(input_type(m), "elem_type", TensorProto.STRING),
    "no usable shape": lambda m: input_type(m).ClearField("shape"),
    "no fixed length on axis 1": lambda m: setattr(input_type(m).shape.dim[1], "dim_param", "width"),
    "unsupported type bfloat16": lambda m: setattr(first_weight(m), "data_type", TensorProto.BFLOAT16),
    "do not fill its shape": lambda m: first_weight(m).dims.append(2),
    "over the limit": lambda m: first_weight(m).dims.append(2**40),
    "is missing": lambda m: m.graph.initializer.pop(0),
    "has a cycle": lambda m: m.graph.node[0].input.append("a"),
    "computed twice": lambda m: m.graph.node.append(m.graph.node[0]),
    "has no inputs": lambda m: m.graph.input.pop(),
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_a_faulty_graph_is_refused(cause):
    original = proto(chain())
    DAMAGE[cause](original)
    with pytest.raises(BadInput, match=f"^test.onnx.*{cause}"):
        read(original)


def test_a_model_that_onnxruntime_rejects_gets_a_message():
    lowered = model(op("Add", V, np.float64(1)))
    with pytest.raises(BadInput, match=r"test\.onnx: onnxruntime cannot run this model: .*Add"):
        self_check(lowered)


HUGE, IMAGE = 2**40, x(1, 1, 4, 4)
OVERSIZED = {
    "input": op("Relu", x(1, HUGE, HUGE)),
    "broadcast": op("Add", x(1, 10_000), x(10_000, 1)),
    "ConstantOfShape": op("Add", V, op("ConstantOfShape", [HUGE, 1])),
    "empty but long": op("Add", V, op("ConstantOfShape", [HUGE, 0])),
    "Conv pads": op("Conv", IMAGE, w(1, 1, 1, 1), pads=[10**5] * 4),
    "ConvTranspose": op("ConvTranspose", IMAGE, w(1, 1, 1, 1), strides=[10**5] * 2),
    "Expand": op("Expand", V, [HUGE, 3]),
    "Gather": op("Gather", x(1, 10_000), np.zeros(10_000, np.int64)),
    "MatMul": op("MatMul", x(10_000, 1), w(1, 10_000)),
    "MaxPool": op("MaxPool", x(1, 1, 300, 300), kernel_shape=[150, 150]),
    "Pad": op("Pad", V, [0, 0, 0, HUGE]),
    "Range": op("Gather", V, op("Range", 0, HUGE, 1)),
    "Resize": op("Resize", IMAGE, None, np.float32([1, 1, 1e6, 1e6])),
    "Tile": op("Tile", V, [HUGE, HUGE]),
    "nodes": op("Sum", *(op("Neg", V) for _ in range(20_001))),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_a_small_file_that_asks_for_too_much_is_refused_before_the_memory_is_taken(name):
    original = proto(OVERSIZED[name])
    tracemalloc.start()
    try:
        with pytest.raises(BadInput, match="over the limit"):
            read(original)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


GROWING = {
    "doubling": lambda t: op("Add", t, t),
    "skips with no activation on them": lambda t: op("Add", t, dense(op("Relu", t), 3, 3)),
    "centring": lambda t: op("Sub", t, op("ReduceMean", t)),
}


@pytest.mark.parametrize("name", GROWING)
def test_the_lowered_network_grows_linearly_with_depth(name):
    def size(depth):
        term = dense(V, 3, 3)
        for _ in range(depth):
            term = GROWING[name](term)
        return len(model(term).network.encode())

    assert size(200) < 12 * size(20)
