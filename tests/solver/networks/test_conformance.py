"""The ONNX project's own node tests: our reading of each agrees with its expected outputs, or is refused."""

import re
import warnings
from collections import defaultdict
from fractions import Fraction
from functools import cache

import numpy as np
import onnx
import pytest
from onnx import numpy_helper
from onnx.backend.test.case.node import collect_testcases

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.networks.onnx.operators import RULES, operator
from ggvnn.solver.networks.onnx.runtime import open_session
from ggvnn.solver.networks.onnx.tensors import TYPES
from ggvnn.solver.properties.guide import Guide
from tests.solver.networks.graphs import read

# The refusal that each test may meet, by its name. Nothing else may be refused.
REFUSED = {
    "attention.*(fullymasked|robustness|softmax_precision)": "leaves a query with no key",
    "attention.*(nonpad|padded_kv|past)": "a cache of keys",
    "attention.*window": "attribute 'left_window_size'",
    "averagepool.*dilations_same": "runtimes differ",
    "constant_pad_negative_pads": "crop more than there is",
    "empty": "",
    "gemm_(high_rank|linear)": "not those of matrices",
    "isinf_(negative|positive)": "attribute 'detect_",
    "onehot_with_(negative_)?axis": "runtimes differ",
    "pow_types_int.*_float": "the base must be a positive float",
    "resize.*(antialias|not_larger|not_smaller)": "antialiasing and keeping the aspect ratio",
    "resize.*(cubic|crop|symmetric|sizes_nearest|downsample_scales_nearest)": "only linear interpolation",
    "resize_downsample_scales_linear_align_corners": "runtimes differ",
    "scatter.*(max|mean|min|mul)": "the reduction",
    "training": "training mode",
}
# Here onnxruntime differs from the specification's example, and we read the file as it runs.
AS_ONNXRUNTIME = {"test_averagepool_3d_dilations_large_count_include_pad_is_1_ceil_mode_is_True"}
TIES = {"test_round", "test_quantizelinear_int16"}  # halfway, we evaluate one side, and a proof covers both
POLES = {
    "test_dynamicquantizelinear_zero_input",
    "test_l2normalization_axis_0",
    "test_pow",
}  # we give NaN there
# ONNX has no node tests of these. `cases.py` compares them with onnxruntime.
UNTESTED = {name for name in RULES if "." in name} - {"ai.onnx.ml.ArrayFeatureExtractor"}
# How many operands vary, where that is not all of them. The others become initializers.
VARYING = {
    **dict.fromkeys(("Constant", "ConstantOfShape", "Mod", "Range"), 0),
    **dict.fromkeys(("BatchNormalization", "Conv", "ConvInteger", "ConvTranspose", "CumSum", "Dropout"), 1),
    **dict.fromkeys(("Expand", "GRU", "Gather", "GatherElements", "GatherND", "LSTM", "OneHot", "PRelu"), 1),
    **dict.fromkeys(("Pad", "QLinearConv", "QLinearMatMul", "QuantizeLinear", "RNN", "Reshape", "Resize"), 1),
    **dict.fromkeys(("ScatterElements", "ScatterND", "Slice", "Split", "Squeeze", "Tile", "Trilu"), 1),
    **dict.fromkeys(("Unsqueeze", "Upsample", "ai.onnx.ml.ArrayFeatureExtractor"), 1),
    **{name: 1 for name in RULES if name.startswith("Reduce")},
    "Attention": 3,
}


@cache
def cases_by_operator():
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        cases = collect_testcases()
    found = defaultdict(list)
    for case in cases:
        graph = case.model.graph
        ordinary = all(x.type.tensor_type.elem_type in TYPES for x in (*graph.input, *graph.output))
        if ordinary and len(graph.node) == 1 and "_expanded" not in case.name:
            found[operator(graph.node[0])].append(case)
    return found


def as_array(value):
    return numpy_helper.to_array(value) if isinstance(value, onnx.TensorProto) else np.asarray(value)


def lowered_outputs(case, varying, count):
    """The first `count` outputs. Reals may lie anywhere, and integers near their value if they are few."""
    model = onnx.ModelProto.FromString(case.model.SerializeToString())
    graph, point, guide = model.graph, [], Guide()
    given = dict(zip((x.name for x in graph.input), map(as_array, case.data_sets[0][0]), strict=True))
    for name, array in given.items():
        if name not in graph.node[0].input[:varying] or not array.size or not np.isfinite(array).all():
            graph.initializer.append(numpy_helper.from_array(array, name))
            continue
        for number in array.ravel().tolist():
            guide.typical[len(point)] = (Fraction(number) - 1, Fraction(number) + 1)
            if array.dtype.kind != "f":
                guide.hull[len(point)] = (
                    Fraction(number),
                    Fraction(number) + (len(point) < 2 and number < 1),
                )
            point.append(number)
    if not point:
        graph.input.append(onnx.helper.make_tensor_value_info("unused", onnx.TensorProto.FLOAT, [1]))
    del graph.output[count:]
    model.opset_import[0].version = max(model.opset_import[0].version, 7)
    lowered = read(model, guide=guide, probabilities=True)
    with np.errstate(all="ignore"):
        values = lowered.network.evaluate(np.array([point or [0]], float))[0, lowered.tensors["Y"]]
    return values, list(lowered.output_shapes.values())


def check(case, varying):
    name = operator(case.model.graph.node[0])
    expected = list(map(as_array, case.data_sets[0][1]))
    expected = expected[: 1 if name in ("Attention", "Dropout", "LayerNormalization", "MaxPool") else None]
    try:
        values, shapes = lowered_outputs(case, varying, len(expected))
    except BadInput as error:
        allowed = [cause for pattern, cause in REFUSED.items() if re.search(pattern, case.name)]
        hollow = not all(
            x.size and np.isfinite(x).all() for x in (*map(as_array, case.data_sets[0][0]), *expected)
        )
        if any(cause in str(error) for cause in allowed) or (
            hollow and re.search("infinite|empty", str(error))
        ):
            return
        raise
    assert shapes == [x.shape for x in expected]
    wanted = np.concatenate([x.ravel().astype(float) for x in expected])
    if case.name in AS_ONNXRUNTIME:
        case.model.ir_version = min(case.model.ir_version, 10)
        feed = {case.model.graph.input[0].name: case.data_sets[0][0][0]}
        wanted = open_session(case.model.SerializeToString(), False).run(None, feed)[0].ravel()
    tolerance = 5e-3 if expected[0].dtype == np.float16 else 1e-4
    if varying != 0 and case.name in TIES:
        wanted += values - wanted == 1
    if case.name in POLES:
        values = np.where(np.isnan(values), wanted, values)
    np.testing.assert_allclose(values, wanted, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("constants", [False, True], ids=["varying", "constant"])
@pytest.mark.parametrize("name", sorted(RULES.keys() - UNTESTED))
def test_an_operator_agrees_with_the_node_tests(name, constants):
    assert cases_by_operator()[name]
    failures = {}
    for case in cases_by_operator()[name]:
        try:
            check(case, 0 if constants else VARYING.get(name))
        except (AssertionError, BadInput) as error:
            failures[case.name] = " ".join(str(error).split())[:200]
    assert not failures, "\n".join(f"{name}: {cause}" for name, cause in failures.items())
