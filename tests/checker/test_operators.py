"""The checker reads each operator as onnxruntime runs it, or refuses it by name."""

import itertools

import numpy as np
import onnx
import onnxruntime
import pytest

from ggvnn.checker import graphs, problem
from ggvnn.checker.errors import Unsupported
from ggvnn.checker.operators import RULES
from tests.checker.samples import evaluate, model, vnnlib

RANDOM = np.random.default_rng(0)
IMAGE, MATRIX = (1, 4, 6, 5), (3, 4)


def w(*shape):
    return RANDOM.normal(size=shape)


def one(op, shape, *operands, opset=17, outputs="y", **attributes):
    """One node on the input x. An operand is a constant, a name, or "" if it is left out."""
    weights = {f"c{i}": value for i, value in enumerate(operands) if not isinstance(value, str)}
    names = [value if isinstance(value, str) else f"c{i}" for i, value in enumerate(operands)]
    names = names if "x" in names else ["x", *names]
    nodes = [("Tanh", "x", "t"), ("Sigmoid", "x", "s"), (op, ",".join(names), outputs, attributes)]
    return model(nodes, {"x": shape}, weights, opset, outputs.split(","))


WINDOWS = [
    {},
    {"strides": [2, 1], "pads": [1, 0, 2, 1]},
    {"dilations": [2, 1], "pads": [1, 1, 0, 1]},
    {"auto_pad": "SAME_UPPER", "strides": [2, 2]},
    {"auto_pad": "SAME_LOWER", "strides": [2, 1]},
    {"auto_pad": "VALID", "strides": [2, 2]},
]
READ = [
    *(one(op, MATRIX) for op in ("Relu", "LeakyRelu", "Abs", "Sigmoid", "Tanh", "HardSigmoid", "Neg")),
    *(one(op, IMAGE) for op in ("Identity", "Dropout", "Flatten", "Squeeze", "Transpose", "Clip")),
    *(one(op, IMAGE) for op in ("GlobalAveragePool", "GlobalMaxPool", "ReduceMean", "ReduceSum")),
    *(one(op, MATRIX, other) for op in ("Add", "Sub", "Mul", "Div") for other in (w(), w(4), w(2, 3, 1))),
    *(one(op, MATRIX, w(3, 1), "x") for op in ("Add", "Sub", "Mul", "Max", "Min")),
    *(one(op, MATRIX, "t") for op in ("Add", "Sub")),
    *(one(op, MATRIX, w(4), "t", "x", w(1), "s", "x") for op in ("Sum", "Max", "Min")),
    one("LeakyRelu", MATRIX, alpha=1.5),
    one("HardSigmoid", MATRIX, alpha=-0.7, beta=0.3),
    one("PRelu", IMAGE, w(4, 1, 1)),
    *(one("Clip", MATRIX, *ends) for ends in ([-0.3], ["", 0.2], [-0.3, 0.5], [0.5, -0.5])),
    one("Clip", MATRIX, opset=9, max=0.4),
    *(one("MatMul", a, w(*b)) for a, b in [((4,), (4, 2)), (MATRIX, (4,)), ((4,), (4,)), (IMAGE, (5, 2))]),
    *(one("MatMul", a, w(*b)) for a, b in [((2, 1, 3, 4), (5, 4, 2)), (MATRIX, (1, 1, 4, 2))]),
    *(one("MatMul", b, w(*a), "x") for a, b in [((2, 4), (4,)), ((3,), MATRIX), ((2, 1, 3, 6), IMAGE)]),
    one("Gemm", MATRIX, w(4, 2)),
    one("Gemm", MATRIX, w(2, 3), w(2), transA=1, transB=1, alpha=0.3, beta=-2.0),
    one("Gemm", MATRIX, w(3, 3), "x", "t", transA=1, beta=0.5),
    one("Gemm", MATRIX, w(2, 4), "x", w(2, 1), transB=1),
    *(one("Conv", IMAGE, w(3, 4, 3, 2), w(3), **window) for window in WINDOWS),
    one("Conv", (2, 4, 7), w(6, 2, 3), group=2, kernel_shape=[3]),
    one("Conv", (1, 2, 3, 4, 3), w(2, 1, 2, 2, 3), group=2),
    *(one("ConvTranspose", IMAGE, w(4, 3, 3, 2), w(3), **window) for window in WINDOWS[:3] + WINDOWS[5:]),
    one(
        "ConvTranspose",
        IMAGE,
        w(4, 3, 2, 2),
        group=2,
        strides=[2, 3],
        output_padding=[1, 2],
        pads=[2, 0, 3, 2],
    ),
    *(one("MaxPool", IMAGE, kernel_shape=[3, 2], **window) for window in WINDOWS),
    *(
        one("AveragePool", IMAGE, kernel_shape=[3, 2], count_include_pad=counts, opset=19, **window)
        for window, counts in itertools.product(WINDOWS, (0, 1))
    ),
    *(one(op, IMAGE, kernel_shape=[3, 2], strides=[2, 2], ceil_mode=1) for op in ("MaxPool", "AveragePool")),
    one("BatchNormalization", IMAGE, w(4), w(4), w(4), w(4) ** 2, epsilon=0.1),
    one("BatchNormalization", MATRIX, w(4), w(4), w(4), w(4) ** 2, opset=7, momentum=0.5),
    one("ReduceMean", IMAGE, axes=[-1, 1], keepdims=0),
    one("ReduceMean", IMAGE, [2], opset=18),
    one("ReduceSum", IMAGE, noop_with_empty_axes=1),
    one("Reshape", IMAGE, [0, -1, 3]),
    one("Flatten", IMAGE, axis=-1),
    one("Squeeze", (1, 3, 1), [-1]),
    one("Unsqueeze", MATRIX, axes=[-1, 1], opset=11),
    one("Transpose", IMAGE, perm=[2, 0, 3, 1]),
    one("Concat", MATRIX, w(3, 2), "x", "t", axis=-1),
    one("Split", MATRIX, axis=1, outputs="y,z"),
    one("Split", MATRIX, [2, 1], outputs="y,z"),
    one("Split", IMAGE, axis=-1, num_outputs=3, opset=18, outputs="y,z,v"),
    one("Slice", IMAGE, [-1, 1], [-99, 2**63 - 1], [-1, 1], [-2, 2]),
    one("Slice", IMAGE, [0, 1], [1, -1], "", [1, 2]),
    one("Slice", MATRIX, starts=[1], ends=[3], axes=[1], opset=9),
    one("Gather", MATRIX, [[0, -1], [2, 0]], axis=1),
    one("Gather", (4,), 2),
    *(
        one("Pad", MATRIX, [1, 2, 0, 1], mode=mode, opset=19)
        for mode in ("constant", "edge", "reflect", "wrap")
    ),
    one("Pad", MATRIX, [-1, 2, 1, -1], 0.5),
    one("Pad", MATRIX, [1, 2], "", [-1], opset=18),
    one("Pad", MATRIX, pads=[0, 1, 1, 0], value=-2.0, opset=9),
    one("Expand", (3, 1), [2, 1, 4]),
    one("Dropout", MATRIX, 0.5, False),
    one("Cast", MATRIX, to=1),
    model(  # shapes are worked out from constants, and a padded zero takes part in a maximum
        [
            ("Shape", "x", "n", {"start": 1, "end": 3}),
            ("Constant", "", "two", {"value_ints": [-4, 2]}),
            ("Div", "n,two", "half"),
            ("Reshape", "x,half", "r"),
            ("Shape", "r", "m"),
            ("ConstantOfShape", "m", "k", {"value": onnx.numpy_helper.from_array(np.float32([0.3]))}),
            ("Constant", "", "f", {"value_float": 0.7}),
            ("Mul", "k,f", "c"),
            ("Add", "r,c", "y"),
            ("Pad", "u,pads", "p"),
            ("MaxPool", "p", "z", {"kernel_shape": [2], "pads": [1, 1]}),
        ],
        {"x": IMAGE, "u": ("batch", 2, 3)},
        {"pads": [0, 0, 1, 0, 0, 1]},
        outputs=("y", "z"),
    ),
]


def operator_of(data):
    return onnx.load_from_string(data).graph.node[-1].op_type


@pytest.mark.parametrize("data", READ, ids=operator_of)
def test_the_layers_compute_what_onnxruntime_does(data):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    session = onnxruntime.InferenceSession(data, options)
    feed = {i.name: np.float32(w(*(1 if n == "batch" else n for n in i.shape))) for i in session.get_inputs()}
    expected = np.concatenate([y.ravel() for y in session.run(None, feed)])
    x = np.concatenate([value.ravel() for value in feed.values()])
    query = problem.read(
        data, vnnlib(len(x), len(expected), *(f"(<= Y_{i} 0)" for i in range(len(expected))))
    )
    assert graphs.read(data).variables["Y"].bias.size == len(expected)
    z, _ = evaluate(query.layers, x)
    np.testing.assert_allclose(z[query.layers[-1].span], expected, rtol=1e-4, atol=1e-4)


def test_every_operator_has_a_sample():
    sampled = {node.op_type for data in READ for node in onnx.load_from_string(data).graph.node}
    assert set(RULES) - sampled == {"Softmax", "LogSoftmax"}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (one("Gelu", MATRIX, opset=20), r"node 2 \(Gelu\): proofs do not cover"),
        (one("Relu", MATRIX, alpha=0.1), "attribute 'alpha'"),
        (one("LeakyRelu", MATRIX, alpha=1), "LeakyRelu.*int64"),
        (one("Relu", MATRIX, opset=6), "opset"),
        (one("Mul", MATRIX, "t"), "must be constant"),
        (one("Div", MATRIX, 1.0, "x"), "must be constant"),
        (one("Div", MATRIX, 0.0), "divide by zero"),
        (one("Add", MATRIX, np.inf), "not finite"),
        (one("Cast", MATRIX, to=7), "cast"),
        (one("Dropout", MATRIX, 0.5, True), "training"),
        (one("BatchNormalization", MATRIX, *np.ones((4, 4)), training_mode=1), "training"),
        (one("MaxPool", IMAGE, kernel_shape=[2, 2], outputs="y,z"), "'z' is not available"),
        (one("MaxPool", IMAGE, kernel_shape=[1, 1], strides=[3, 3], auto_pad="SAME_UPPER"), "long strides"),
        (one("MaxPool", IMAGE, kernel_shape=[2, 2], auto_pad="VALID", ceil_mode=1), "ceil_mode"),
        (one("MaxPool", IMAGE, kernel_shape=[1, 1], strides=[3, 3], ceil_mode=1), "wholly in the padding"),
        (one("ConvTranspose", IMAGE, w(4, 1, 2, 2), output_shape=[7, 6]), "output_shape"),
        (one("Slice", MATRIX, [-9], [-99], [0], [-1]), "backward slice"),
        (one("Expand", (1,), [10**6, 10**6]), "too large"),
        (one("Relu", (1, "length")), "symbolic"),
        (model([("Relu", "x", "y")], {"x": (2,)}, dtype=np.int32), "reals"),
        (model([("Relu", "x", "y"), ("Neg", "x", "y")], {"x": (2,)}), "name of its own"),
        (model([("Relu", "h", "y"), ("Neg", "x", "h")], {"x": (2,)}), "not available"),
        (model([("Softmax", "x", "h"), ("Neg", "h", "y")], {"x": (2,)}), "follows a Softmax"),
        (one("MaxPool", IMAGE, kernel_shape=[2, 2], strides=[3, 3], ceil_mode=2), "'ceil_mode' is neither"),
        (one("ReduceSum", MATRIX, noop_with_empty_axes=2), "'noop_with_empty_axes' is neither"),
        (one("ReduceMean", MATRIX, keepdims=-1), "'keepdims' is neither"),
        (b"PK\x03\x04", "neither ONNX nor .nnet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_in_doubt_is_refused_by_name(data, cause):
    with pytest.raises(Unsupported, match=f"^m.onnx: .*{cause}"):
        problem.read(data, b"x0 >= 0", names=("m.onnx", "p.txt"))


def test_bytes_that_would_be_doubtful_in_a_text_are_harmless_in_a_model():
    proto = onnx.load_from_string(one("Relu", MATRIX))
    proto.producer_name = "\u2028"
    assert problem.read(proto.SerializeToString(), vnnlib(12, 12)).inputs == 12


def test_external_weights_are_refused():
    proto = onnx.load_from_string(one("Add", MATRIX, w(4)))
    onnx.external_data_helper.set_external_data(proto.graph.initializer[0], "weights.bin")
    with pytest.raises(Unsupported, match="external"):
        problem.read(proto.SerializeToString(), b"x0 >= 0")


@pytest.mark.parametrize("op", ["Softmax", "LogSoftmax"])
def test_a_last_softmax_is_left_out_only_between_outputs_that_it_normalises_together(op):
    def read(assertion, **attributes):
        return problem.read(one(op, (1, 2, 2), **attributes), vnnlib(4, 4, assertion))

    for query in (read("(<= Y_0 Y_2)", axis=1), read("(<= Y_0 Y_2)", opset=11)):
        assert evaluate(query.layers, [1, 2, 5, 7])[0][-1] == -4
    for assertion in (
        "(<= Y_0 Y_2)",
        "(<= Y_0 0.5)",
        "(<= Y_0 (+ Y_1 0.1))",
        "(<= Y_0 (* 2 Y_1))",
        "(<= Y_0 X_0)",
    ):
        with pytest.raises(Unsupported, match="Softmax"):
            read(assertion)


def test_biases_and_skip_connections_make_no_layers_and_unused_nodes_no_neurons():
    nodes = [("Sub", "x,zero", "a"), ("Conv", "a,k,b", "c"), ("Relu", "c", "r"), ("Sigmoid", "r", "unused")]
    nodes += [("Conv", "r,k,b", "d"), ("Conv", "x,k,b", "e"), ("Add", "d,e", "f"), ("Relu", "f", "y")]
    data = model(nodes, {"x": (1, 2, 3)}, {"zero": np.zeros(3), "k": w(2, 2, 1), "b": w(2)})
    query = problem.read(data, vnnlib(6, 6, "(>= Y_0 1)"))
    assert [layer.kind for layer in query.layers] == ["relu", "relu", "linear"]
    assert query.neurons.tolist() == list(range(19))


def test_a_maximum_is_a_knock_out_between_neighbours():
    query = problem.read(one("MaxPool", (1, 1, 5), kernel_shape=[5]), vnnlib(5, 1, "(<= Y_0 0)"))
    z, _ = evaluate(query.layers, [1, 8, 4, 2, 16])
    assert z[query.neurons[5:]].tolist() == [8 - 1, 2 - 4, 4 - 8, 16 - 8, 16]


@pytest.mark.parametrize(
    ("dtype", "limit", "relus"),
    [
        (np.float64, 1e39, 1),
        (np.float64, float(np.finfo(np.float32).max), 1),
        (np.float32, float(np.finfo(np.float32).max), 0),
        (np.float64, np.finfo(float).max, 0),
        (np.float64, np.inf, 0),
        (np.float16, 65504.0, 1),
    ],
)
def test_a_clip_has_no_limit_only_at_the_end_of_its_type(dtype, limit, relus):
    data = model([("Clip", "x,low,high", "y")], {"x": (1,)}, {"low": -limit, "high": limit}, dtype=dtype)
    assert [layer.kind for layer in graphs.read(data).layers].count("relu") == 2 * relus


def test_arithmetic_on_constants_alone_is_rounded_to_their_type():
    nodes = [("Add", "a,b", "c"), ("Sub", "c,a", "d"), ("Add", "x,d", "y")]
    for dtype, expected in ((np.float32, 0), (np.float64, 1)):
        data = model(nodes, {"x": (1,)}, {"a": 1e8, "b": 1.0}, dtype=dtype)
        assert evaluate(problem.read(data, vnnlib(1, 1, "(<= Y_0 0)")).layers, [0])[0][-1] == expected


def test_a_rounded_bias_is_not_left_to_cancel():
    nodes = [("Add", "x,a", "p"), ("Add", "p,b", "q"), ("Sub", "q,a", "y")]
    data = model(nodes, {"x": (1,)}, {"a": 1e30, "b": 1.0}, dtype=np.float64)
    assert [layer.bias[0] for layer in problem.read(data, vnnlib(1, 1, "(<= Y_0 0)")).layers] == [
        1e30,
        -1e30,
        0,
    ]
