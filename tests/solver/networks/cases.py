"""One small model for each way of using each operator. Values, bounds and the fuzzer all start from these."""

import numpy as np
from onnx import numpy_helper

from tests.solver.networks.graphs import DOUBLE, FLOAT, INT64, dense, norm, op, proto, w, x

V, M, T, IMAGE = x(1, 4), x(3, 4), x(2, 3, 4), x(1, 4, 6, 5)
Z = dense(V, 4, 4)  # not yet a layer, so operators meet matrices and a bias
R = op("Relu", Z)
C = op("Conv", IMAGE, w(4, 4, 3, 3), w(4), pads=[1, 1, 1, 1])
SHAPE = op("Shape", T)
LENGTH = op("Gather", SHAPE, 1)
FLOAT_LENGTH = op("Cast", LENGTH, to=FLOAT)
HALVES = op("Split", Z, axis=1, num_outputs=2, outputs=2)
MASK = np.array([True, False, False, True])


def chosen_by(condition):
    return op("Where", condition, Z, R)


def pooled(kind, term=IMAGE, **window):
    return op(kind, term, kernel_shape=window.pop("kernel", [3, 2]), **window)


TERMS = {
    "Abs": op("Abs", Z),
    "Abs of a constant": op("Mul", Z, op("Abs", w(4))),
    "Add": op("Add", Z, w(4)),
    "Add that broadcasts the variable": op("Add", Z, w(3, 1)),
    "Add of two variables": op("Add", op("Transpose", Z), R),
    "Add of a skip connection": op("Relu", op("Add", C, IMAGE)),
    "And": chosen_by(op("And", MASK, MASK[[0, 1, 3, 2]])),
    "ArrayFeatureExtractor": op("ai.onnx.ml.ArrayFeatureExtractor", Z, [3, 0]),
    "AveragePool": pooled("AveragePool", strides=[2, 1]),
    "AveragePool padded": pooled("AveragePool", C, pads=[1, 0, 2, 1]),
    "AveragePool counting pads": pooled("AveragePool", pads=[1, 0, 2, 1], count_include_pad=1),
    "AveragePool ceil": pooled("AveragePool", strides=[2, 2], ceil_mode=1),
    "AveragePool ceil counting pads": pooled(
        "AveragePool", strides=[2, 2], pads=[1, 0, 1, 0], ceil_mode=1, count_include_pad=1
    ),
    "AveragePool dilated": pooled("AveragePool", dilations=[2, 2]),
    "AveragePool same": pooled("AveragePool", auto_pad="SAME_LOWER", strides=[2, 2]),
    "AveragePool then dense": dense(op("Flatten", pooled("AveragePool", strides=[3, 2])), 16, 3),
    "AveragePool overlapping then dense": dense(op("Flatten", pooled("AveragePool")), 64, 3),
    "BatchNormalization after Conv": norm(C, 4),
    "BatchNormalization before a padded Conv": op("Conv", norm(IMAGE, 4), w(2, 4, 3, 3), pads=[1, 1, 1, 1]),
    "BatchNormalization of a vector": norm(Z, 4),
    "Cast": op("Cast", op("Cast", Z, to=DOUBLE), to=FLOAT),
    "Cast of a constant to an integer": op("Mul", Z, op("Cast", op("Cast", -2.7, to=INT64), to=FLOAT)),
    "CastLike": op("Mul", Z, op("Div", op("CastLike", 3, Z), op("CastLike", 2, Z))),
    "CastLike of a variable": op("CastLike", Z, 1.0),
    "Ceil": op("Mul", Z, op("Ceil", 1.5)),
    "Clip": op("Clip", Z, -0.5, 1.0),
    "Clip above": op("Clip", Z, None, 0.5),
    "Clip below": op("Clip", Z, 0.5, np.float32("inf")),
    "Clip far below": op("Clip", Z, -1e30, 0.5),
    "Clip crossed": op("Clip", Z, 1.0, -1.0),
    "Concat": op("Concat", Z, R, w(1, 2), V, axis=-1),
    "Concat of channels": op("Conv", op("Concat", op("Relu", C), IMAGE, axis=1), w(2, 8, 2, 2)),
    "Constant": op("Mul", Z, op("Constant", value=numpy_helper.from_array(np.float32([1, 2, 3, 4])))),
    "Constant as a list": op("Reshape", Z, op("Constant", value_ints=[2, 2])),
    "ConstantOfShape": op(
        "Add", T, op("ConstantOfShape", SHAPE, value=numpy_helper.from_array(np.float32([2])))
    ),
    "Conv": C,
    "Conv strided and dilated": op(
        "Conv", IMAGE, w(3, 4, 2, 2), strides=[2, 1], dilations=[1, 3], pads=[0, 2, 1, 0]
    ),
    "Conv in groups": op("Conv", IMAGE, w(6, 2, 2, 3), w(6), group=2),
    "Conv depthwise": op("Conv", C, w(4, 1, 3, 3), group=4, auto_pad="SAME_UPPER", strides=[2, 2]),
    "Conv same lower": op("Conv", IMAGE, w(2, 4, 2, 2), auto_pad="SAME_LOWER"),
    "Conv valid": op("Conv", IMAGE, w(2, 4, 2, 2), auto_pad="VALID"),
    "Conv in one dimension with a batch": op("Conv", T, w(2, 3, 2), w(2)),
    "Conv in three dimensions": op("Conv", x(1, 2, 3, 4, 3), w(2, 2, 2, 2, 2), pads=[1, 0, 0, 0, 1, 1]),
    "Conv padded beyond its kernel": op("Conv", IMAGE, w(2, 4, 1, 1), w(2), pads=[2, 2, 2, 2]),
    "Conv of pixels scaled one by one": op("Conv", op("Mul", IMAGE, w(6, 5)), w(2, 4, 2, 2)),
    "ConvTranspose": op("ConvTranspose", IMAGE, w(4, 2, 3, 2), w(2)),
    "ConvTranspose strided": op(
        "ConvTranspose",
        IMAGE,
        w(4, 3, 3, 2),
        w(6),
        group=2,
        strides=[2, 3],
        pads=[1, 0, 0, 1],
        output_padding=[1, 0],
    ),
    "ConvTranspose dilated": op("ConvTranspose", IMAGE, w(4, 1, 2, 2), strides=[2, 2], dilations=[2, 3]),
    "ConvTranspose same": op("ConvTranspose", IMAGE, w(4, 1, 3, 3), strides=[2, 2], auto_pad="SAME_UPPER"),
    "ConvTranspose to a shape": op(
        "ConvTranspose", IMAGE, w(4, 1, 3, 3), strides=[2, 2], output_shape=[12, 10]
    ),
    "Div": op("Div", Z, w(4, positive=True)),
    "Div of integers": op("Gather", Z, op("Div", [-3, 7], 2), axis=1),
    "Dropout": op("Dropout", Z, 0.5, np.False_, outputs=2),
    "Equal": chosen_by(op("Equal", [1, 2, 3, 4], LENGTH)),
    "Expand": op("Expand", Z, [2, 3, 1]),
    "Flatten": op("MatMul", op("Flatten", T, axis=-1), w(4, 2)),
    "Floor": op("Mul", T, op("Floor", op("Div", FLOAT_LENGTH, 1.2))),
    "Gather": op("Gather", C, [[0, -1], [2, 2]], axis=2),
    "Gather of one": op("Gather", Z, -2, axis=1),
    "Gemm": op("Gemm", M, w(2, 3), w(4, 1), alpha=0.3, beta=-1.7, transA=1, transB=1),
    "Gemm from the left": op("Gemm", w(2, 4), M, transB=1),
    "Gemm that adds a variable": op("Gemm", R, w(4, 4), Z, beta=0.5),
    "Gemm twice": dense(Z, 4, 2),
    "Gemm of constants": op("Add", Z, dense(w(1, 3), 3, 4)),
    "GlobalAveragePool": dense(op("Flatten", op("GlobalAveragePool", op("Relu", C))), 4, 2),
    "GlobalMaxPool": op("GlobalMaxPool", C),
    "Greater": chosen_by(op("Greater", [1, 2, 3, 4], 2)),
    "HardSigmoid": op("HardSigmoid", Z, alpha=0.4),
    "Identity": op("Identity", V),
    "LeakyRelu": op("LeakyRelu", Z),
    "LeakyRelu steep": op("LeakyRelu", Z, alpha=2.5),
    "Less": chosen_by(op("Less", [1, 2, 3, 4], 2)),
    "LinearRegressor": op(
        "ai.onnx.ml.LinearRegressor",
        M,
        coefficients=[1.0, 2, 3, 4, 5, 6, 7, 9],
        intercepts=[1.0, 2],
        targets=2,
    ),
    "LogSoftmax": op("LogSoftmax", Z),
    "MatMul": op("MatMul", T, w(4, 2)),
    "MatMul from the left": op("MatMul", w(5, 3), T),
    "MatMul in batches": op("MatMul", T, w(5, 2, 4, 2)),
    "MatMul in batches from the left": op("MatMul", w(2, 2, 3), op("Mul", M, w(4))),
    "MatMul by a product of constants": op("MatMul", V, op("MatMul", w(4, 2), w(2, 3))),
    "MatMul by a vector": op("MatMul", T, w(4)),
    "MatMul of a vector": op("MatMul", w(2, 3, 4), x(4)),
    "Max": op("Max", Z, V, w(4), dense(R, 4, 1)),
    "MaxPool": pooled("MaxPool", op("Relu", C), strides=[3, 2]),
    "MaxPool overlapping and padded": pooled("MaxPool", C, kernel=[3, 3], strides=[2, 2], pads=[1, 1, 1, 1]),
    "MaxPool ceil": pooled("MaxPool", strides=[2, 2], ceil_mode=1),
    "MaxPool dilated": pooled("MaxPool", dilations=[2, 2], outputs=2),
    "MaxPool same": pooled("MaxPool", auto_pad="SAME_UPPER", strides=[2, 2]),
    "MaxPool then Conv": op("Conv", pooled("MaxPool", strides=[2, 2]), w(2, 4, 1, 2)),
    "Mean": op("Mean", Z, R, V),
    "Min": op("Min", Z, R, 0.3),
    "Mod": op("Gather", Z, op("Mod", [-3, 7], 4), axis=1),
    "Mul": op("Mul", w(4), Z),
    "Mul of each position after Conv": op("Mul", C, w(6, 5)),
    "Neg": op("Neg", R),
    "Not": chosen_by(op("Not", MASK)),
    "Or": chosen_by(op("Or", MASK, MASK[[0, 1, 3, 2]])),
    "Pad": op("Pad", C, [0, 0, 1, 2, 0, 1, 0, 1], 0.7),
    "Pad that crops": op("Pad", C, [-1, 2, 1, -2], None, [-2, 3]),
    "Pad edge": op("Pad", C, [0, 0, 1, 2, 0, 0, 2, 1], mode="edge"),
    "Pad reflect then Conv": op(
        "Conv", op("Pad", IMAGE, [0, 0, 1, 1, 0, 0, 1, 1], mode="reflect"), w(1, 4, 3, 3)
    ),
    "Pad wrap": op("Pad", M, [1, 2, 0, 1], mode="wrap"),
    "Pow": op("Mul", Z, op("Pow", w(4, positive=True), -0.5)),
    "PRelu": op("PRelu", C, np.float32([-2, -0.5, 0.2, 3]).reshape(4, 1, 1)),
    "Range": op("Gather", T, op("Range", LENGTH, 0, -2), axis=2),
    "Reciprocal": op("Mul", Z, op("Reciprocal", w(4, positive=True))),
    "ReduceMax": op("ReduceMax", T, [0, -1]),
    "ReduceMean": op("Sub", C, op("ReduceMean", C, [2, 3])),
    "ReduceMin": op("ReduceMin", Z, keepdims=0),
    "ReduceProd": op("Reshape", T, op("ReduceProd", SHAPE)),
    "ReduceSum": op("ReduceSum", op("Add", T, w(4)), [1], keepdims=0),
    "ReduceSum of constants": op("Div", Z, op("Sqrt", op("ReduceSum", w(3, 4, positive=True), [0]))),
    "ReduceSum of nothing": op("ReduceSum", Z, noop_with_empty_axes=1),
    "Relu": dense(R, 4, 2),
    "Reshape": op("MatMul", op("Reshape", T, [0, -1, 2]), w(2, 2)),
    "Resize": op("Resize", C, None, np.float32([1, 1, 2, 3])),
    "Resize to sizes": op(
        "Resize",
        IMAGE,
        None,
        None,
        [1, 4, 18, 10],
        coordinate_transformation_mode="asymmetric",
        nearest_mode="floor",
    ),
    "Scaler": dense(op("ai.onnx.ml.Scaler", V, offset=[1.0, 2, 3, 4], scale=[0.1, 2, 3, 4]), 4, 2),
    "Shape": op("Reshape", T, op("Concat", op("Shape", T, start=-1), [-1], axis=0)),
    "Sigmoid": dense(op("Sigmoid", Z), 4, 2),
    "Size": op("Div", T, op("Cast", op("Size", T), to=FLOAT)),
    "Slice": op("Slice", C, [1, -1], [2**62, -(2**62)], [1, -1], [2, -2]),
    "Slice backwards from before the start": op("Slice", Z, [-9], [-9], [1], [-1]),
    "Softmax": op("Reshape", op("Softmax", T, axis=1), [-1]),
    "Split": op("Sub", HALVES[0], op("Relu", HALVES[1])),
    "Split by sizes": op("Split", C, [1, 3, 2], axis=2, outputs=3)[1],
    "Split unevenly": op("Split", C, axis=3, num_outputs=2, outputs=2)[1],
    "Sqrt": op("Div", T, op("Sqrt", FLOAT_LENGTH)),
    "Squeeze": op("Squeeze", Z),
    "Sub": op("Sub", w(4), Z),
    "Sum": op("Sum", *[dense(V, 4, 4) for _ in range(7)], w(4)),
    "Tanh": dense(op("Tanh", Z), 4, 2),
    "Tile": op("Tile", Z, [2, 3]),
    "Transpose": op("Transpose", C, perm=[0, 2, 3, 1]),
    "Unsqueeze": op("Add", op("Unsqueeze", Z, [0, -1]), w(2)),
    "Where": chosen_by(MASK),
    "ZipMap": op("ai.onnx.ml.ZipMap", Z, classlabels_int64s=[0, 1, 2, 3]),
}

POSITIVE = op("Add", op("Abs", Z), 0.5)
ABOVE, BELOW = op("Greater", Z, 0.1), op("Less", V, 0.2)
BYTES = op("QuantizeLinear", Z, 0.05, np.uint8(100))
PIXELS = op("QuantizeLinear", IMAGE, 0.05, np.uint8(100))
SCALE, ZERO = np.float32(0.05), np.uint8(100)
MATRIX, KERNELS = (
    np.uint8(np.arange(90, 114, 2)).reshape(4, 3),
    np.uint8(np.arange(92, 108)).reshape(1, 4, 2, 2),
)
DYNAMIC = op("DynamicQuantizeLinear", op("Concat", Z, [[30.0]], axis=1), outputs=3)
SMOOTH = ("Celu", "Cos", "Elu", "Erf", "Exp", "HardSwish", "Mish", "Selu", "Sin", "Softplus", "Softsign")


def real(term):
    return op("Cast", term, to=FLOAT)


def recurrent(kind, gates, ways=1, *more, **attributes):
    parts = w(ways, 2 * gates, 4), w(ways, 2 * gates, 2), w(ways, 4 * gates)
    return op(kind, T, *parts, *more, hidden_size=2, **attributes)


TERMS |= {  # what is not piecewise linear in the input, and the further linear operators
    **{name: op(name, Z) for name in SMOOTH},
    **{f"{name} of a variable": op(name, Z) for name in ("Ceil", "Floor", "Round", "Sign")},
    **{f"{name} of a variable": op(name, POSITIVE) for name in ("Log", "Reciprocal", "Sqrt")},
    **{f"{name} of variables": real(op(name, ABOVE, BELOW)) for name in ("And", "Or", "Xor")},
    **{name: real(op(name, Z, V)) for name in ("GreaterOrEqual", "LessOrEqual")},
    **{name: op(name, T, [1]) for name in ("ReduceL1", "ReduceL2", "ReduceSumSquare")},
    **{name: chosen_by(op(name, Z)) for name in ("IsInf", "IsNaN")},
    "ArgMax": real(op("ArgMax", T, axis=1)),
    "ArgMin": real(op("ArgMin", T, axis=-1, keepdims=0, select_last_index=1)),
    "Cast of a variable to an integer": real(op("Cast", Z, to=INT64)),
    "ConvInteger": real(op("ConvInteger", PIXELS, KERNELS, ZERO, ZERO, pads=[1, 0, 0, 1])),
    "CumSum": op("CumSum", T, 1, exclusive=1, reverse=1),
    "DepthToSpace": op("DepthToSpace", C, blocksize=2, mode="CRD"),
    "DequantizeLinear of weights": op(
        "MatMul", V, op("DequantizeLinear", MATRIX, w(3), np.uint8([1, 99, 3]))
    ),
    "Div by a variable": op("Div", V, POSITIVE),
    "DynamicQuantizeLinear": op("DequantizeLinear", DYNAMIC[0], DYNAMIC[1], DYNAMIC[2]),
    "Einsum": op("Einsum", T, w(4, 2), M, equation="...ij,jk,ij->k..."),
    "Equal of whole numbers": real(op("Equal", op("Floor", Z), 0.0)),
    "GatherElements": op("GatherElements", M, [[0, -1], [2, 2]], axis=1),
    "GatherND": op("GatherND", T, [[1], [0]], batch_dims=1),
    "GRU": recurrent("GRU", 3),
    "GRU as in PyTorch": recurrent("GRU", 3, linear_before_reset=1, direction="reverse"),
    "Imputer": op("ai.onnx.ml.Imputer", op("Floor", Z), imputed_value_floats=[7.5], replaced_value_float=0.0),
    "InstanceNormalization": op("InstanceNormalization", T, w(3), w(3)),
    "LayerNormalization": op("LayerNormalization", T, w(4), w(4)),
    "LinearClassifier": op(
        "ai.onnx.ml.LinearClassifier",
        M,
        coefficients=[1.0, 2, 3, 4, -1, 0, 1, 2],
        intercepts=[1.0, 2],
        classlabels_ints=[3, 5],
        post_transform="SOFTMAX",
        outputs=2,
    )[1],
    "LogSoftmax within": op("Neg", op("LogSoftmax", Z)),
    "LpNormalization": op("LpNormalization", POSITIVE),
    "LSTM": recurrent("LSTM", 4),
    "LSTM both ways with peepholes": recurrent(
        "LSTM", 4, 2, None, w(2, 3, 2), w(2, 3, 2), w(2, 6), direction="bidirectional", outputs=3
    )[2],
    "MatMul of two variables": op("MatMul", M, op("Transpose", R)),
    "MatMulInteger": real(op("MatMulInteger", BYTES, MATRIX, ZERO, ZERO)),
    "Min of unsigned integers": real(op("Min", BYTES, op("Min", np.uint8([0, 200, 110, 90]), ZERO))),
    "Mul of two variables": op("Mul", Z, M),
    "Normalizer": op("ai.onnx.ml.Normalizer", POSITIVE, norm="L1"),
    "OneHot": op("OneHot", op("ArgMax", M, axis=1), 4, [-1.0, 2.0], axis=0),
    "OneHotEncoder": op("ai.onnx.ml.OneHotEncoder", Z, cats_int64s=[-1, 0, 2]),
    "Pow of a variable": op("Pow", POSITIVE, [0.0, 2, 3, -1.5]),
    "Pow by a variable": op("Pow", POSITIVE, V),
    "QGemm": real(
        op(
            "com.microsoft.QGemm",
            BYTES,
            SCALE,
            ZERO,
            MATRIX,
            0.0131,
            ZERO,
            np.int32([9, 0, -70]),
            0.0717,
            ZERO,
        )
    ),
    "QLinearAdd": real(
        op("com.microsoft.QLinearAdd", BYTES, SCALE, ZERO, MATRIX[:, 0], 0.013, ZERO, 0.071, ZERO)
    ),
    "QLinearConv": real(
        op("QLinearConv", PIXELS, SCALE, ZERO, KERNELS, 0.0131, ZERO, 0.0717, ZERO, np.int32([30]))
    ),
    "QLinearMatMul": real(op("QLinearMatMul", BYTES, SCALE, ZERO, MATRIX, 0.0131, ZERO, 0.0717, ZERO)),
    "QuantizeLinear": op("DequantizeLinear", BYTES, SCALE, ZERO),
    "ReduceProd of a variable": op("ReduceProd", M, [0]),
    "Resize linearly": op("Resize", C, None, np.float32([1, 1, 1.5, 2]), mode="linear"),
    "Resize with aligned corners": op(
        "Resize",
        IMAGE,
        None,
        None,
        [1, 4, 4, 9],
        mode="linear",
        coordinate_transformation_mode="align_corners",
    ),
    "RNN": recurrent("RNN", 1, activations=["Relu"]),
    "ScatterElements": op("ScatterElements", Z, [[0, 0, 3, 0]], V, axis=1, reduction="add"),
    "ScatterND": op("ScatterND", M, [[1]], R),
    "Softmax within": dense(op("Softmax", Z), 4, 2),
    "SpaceToDepth": op("SpaceToDepth", x(1, 2, 2, 4), blocksize=2),
    "ThresholdedRelu": op("ThresholdedRelu", Z, alpha=0.3),
    "Trilu": op("Trilu", M, 1, upper=0),
    "Where by a variable": chosen_by(ABOVE),
}

NEW_TERMS = {  # operators of later opsets
    "Attention": (23, op("Attention", T, op("Tanh", T), T, q_num_heads=2, kv_num_heads=2, is_causal=1)),
    "Gelu": (20, op("Gelu", Z)),
    "Gelu by Tanh": (20, op("Gelu", Z, approximate="tanh")),
    "GroupNormalization": (21, op("GroupNormalization", x(1, 4, 3), w(4), w(4), num_groups=2)),
    "RMSNormalization": (23, op("RMSNormalization", T, w(4))),
    "Swish": (24, op("Swish", Z, alpha=1.7)),
}

OLD_TERMS = {  # forms that later opsets replaced
    "BatchNormalization per element": (
        7,
        op("BatchNormalization", T, w(3, 4), w(3, 4), w(3, 4), w(3, 4, positive=True), spatial=0),
    ),
    "Clip by attributes": (7, op("Clip", Z, min=0.0, max=float(np.finfo("f4").max))),
    "Dropout by attribute": (7, op("Dropout", Z, ratio=0.5)),
    "Pad by attributes": (7, op("Pad", M, pads=[1, 0, 0, 2], value=1.5)),
    "ReduceMean by attribute": (13, op("ReduceMean", T, axes=[1])),
    "Resize without a region": (10, op("Resize", IMAGE, np.float32([1, 1, 3, 2]))),
    "Slice by attributes": (9, op("Slice", T, starts=[0, 1], ends=[1, -1])),
    "Softmax over flattened axes": (11, op("Softmax", T)),
    "Split by attribute": (7, op("Split", Z, split=[1, 3], axis=1, outputs=2)[1]),
    "Squeeze by attribute": (11, op("Squeeze", op("Unsqueeze", Z, axes=[2]), axes=[0])),
    "Upsample": (7, op("Upsample", IMAGE, scales=[1.0, 1, 2, 2])),
    "Upsample by input": (9, op("Upsample", IMAGE, np.float32([1, 1, 2, 2]))),
}

NAMES = [*TERMS, *OLD_TERMS, *NEW_TERMS]


def case(name, seed=0):
    opset, term = (OLD_TERMS | NEW_TERMS).get(name) or (19, TERMS[name])
    return proto(term, opset=opset, seed=seed)
