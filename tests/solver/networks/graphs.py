"""Write small ONNX models in a line or two: `model(op("Relu", op("MatMul", x(1, 3), w(3, 2))))`."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from ggvnn.solver.base.source import Source
from ggvnn.solver.networks.network import NOWHERE
from ggvnn.solver.networks.reading import read_model
from ggvnn.solver.properties.guide import Guide


@dataclass(eq=False)
class Input:
    shape: tuple
    dtype: str | None


@dataclass(eq=False)
class Random:
    shape: tuple
    positive: bool


@dataclass(eq=False)
class Op:
    kind: str
    inputs: tuple
    attributes: dict
    outputs: int
    name: str | None

    def __getitem__(self, index):
        return Output(self, index)


@dataclass(eq=False)
class Output:
    op: Op
    index: int


def x(*shape, dtype=None):
    return Input(shape, dtype)


def w(*shape, positive=False):
    """Seeded random weights."""
    return Random(shape, positive)


def op(kind, *inputs, outputs=1, name=None, **attributes):
    """Inputs may be other terms, None, arrays, or Python numbers and lists. `name` names the result."""
    return Op(kind, inputs, attributes, outputs, name)


def proto(*results, opset=19, dtype="float32", seed=0):
    random = np.random.default_rng(seed)
    graph, names = helper.make_graph([], "test", [], []), {}

    def visit(term):
        if term is None:
            return ""
        if isinstance(term, Output):
            return visit(term.op) + (f"_{term.index}" if term.index else "")
        if id(term) not in names:
            names[id(term)] = name = getattr(term, "name", None) or f"t{len(names)}"
            define(term, name)
        return names[id(term)]

    def define(term, name):
        if isinstance(term, Input):
            code = helper.np_dtype_to_tensor_dtype(np.dtype(term.dtype or dtype))
            graph.input.append(helper.make_tensor_value_info(name, code, term.shape))
        elif isinstance(term, Op):
            domain, _, kind = term.kind.rpartition(".")
            inputs, outputs = list(map(visit, term.inputs)), [f"{name}_{i}" for i in range(1, term.outputs)]
            node = helper.make_node(
                kind, inputs, [name, *outputs], f"node_{name}", None, domain, **term.attributes
            )
            graph.node.append(node)
        else:
            graph.initializer.append(numpy_helper.from_array(values(term), name))

    def values(term):
        if isinstance(term, Random):
            drawn = random.uniform(0.5, 2, term.shape) if term.positive else random.normal(size=term.shape)
            return np.asarray(drawn, dtype)
        array = np.asarray(term)
        plain_floats = array.dtype.kind == "f" and not isinstance(term, np.ndarray | np.generic)
        return array.astype(dtype) if plain_floats else array

    for result in results:
        graph.output.add(name=visit(result))
    opsets = [helper.make_opsetid("", opset), helper.make_opsetid("ai.onnx.ml", 1)]
    opsets += [helper.make_opsetid("com.microsoft", 1)] * any(n.domain == "com.microsoft" for n in graph.node)
    return helper.make_model(graph, opset_imports=opsets, ir_version=9)


def read(model_proto, hidden=(), **options):
    return read_model([Source("test.onnx", model_proto.SerializeToString())], frozenset(hidden), **options)


def model(*results, hidden=(), **options):
    return read(proto(*results, **options), hidden)


def vnnlib(box, outputs, forbidden):
    """`box` has the two ends of each input."""
    lines = [f"(declare-const {v}_{i} Real)" for v, n in (("X", len(box)), ("Y", outputs)) for i in range(n)]
    lines += [f"(assert (>= X_{i} {low}))(assert (<= X_{i} {high}))" for i, (low, high) in enumerate(box)]
    return "\n".join([*lines, f"(assert {forbidden})"])


def guide(box):
    ends = {at: (Fraction(float(low)), Fraction(float(high))) for at, (low, high) in enumerate(box)}
    return Guide(ends, ends, frozenset(ends))


def dense(term, inputs, outputs, name=None):
    return op("Gemm", term, w(inputs, outputs), w(outputs), name=name)


def norm(term, channels):
    return op("BatchNormalization", term, w(channels), w(channels), w(channels), w(channels, positive=True))


def sample(lowered, count=8, seed=0):
    points = np.random.default_rng(seed).normal(size=(count, lowered.network.inputs))
    return points.astype(lowered.input_type).astype(float)


def assert_matches_original(lowered, tolerance=2e-5, points=None):
    """Every tensor that the model keeps, at seeded points, against the original file."""
    points = sample(lowered) if points is None else np.array(points, float)
    values = lowered.network.evaluate(points)
    originals = [lowered.run_original(point) for point in points]
    for key, neurons in lowered.tensors.items():
        source = "logits" if key == "Y" and lowered.softmax_groups else key
        expected = np.array([original[source] for original in originals])
        np.testing.assert_allclose(
            values[:, neurons], expected, rtol=0, atol=tolerance * np.abs(expected).max()
        )


def assert_well_formed(lowered):
    """What solvers rely on: each layer writes its own neurons, reads earlier ones, and is finite."""
    network = lowered.network
    start = network.inputs
    for layer in network.layers:
        assert layer.start == start < layer.stop and len(layer.bias) == len(layer.parameter) == len(
            layer.slack
        )
        assert np.isfinite([layer.bias, layer.parameter, layer.slack]).all()
        for block in layer.blocks:
            assert np.isfinite(block.weights).all()
            assert block.weights.shape[1:] == (block.rows.shape[1], block.cols.shape[1])
            assert len(block.weights) in (1, len(block.rows)) and len(block.rows) == len(block.cols)
            assert block.cols.min() >= NOWHERE and block.cols.max() < layer.start
            written = block.rows[block.rows != NOWHERE]
            assert len(np.unique(written)) == len(written) > 0
            assert layer.start <= written.min() and written.max() < layer.stop
        start = layer.stop
    assert all(((neurons >= 0) & (neurons < start)).all() for neurons in lowered.tensors.values())
    assert lowered.input_limits is None or (lowered.input_limits[0] <= lowered.input_limits[1]).all()


FLOAT16, FLOAT, DOUBLE, INT64 = TensorProto.FLOAT16, TensorProto.FLOAT, TensorProto.DOUBLE, TensorProto.INT64

NNET = """// y = relu(a + b + 0.5) + 2 relu(a - b - 0.25)
2,2,1,2,
2,2,1,
0,
10,-4,
30,4,
10,0,100,
20,2,10,
1,1,
1,-1,
0.5,
-0.25,
1,2,
0,
"""
