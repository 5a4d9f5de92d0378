"""Small networks as lists of ONNX operators, each with its meaning in plain NumPy.

Nothing here comes from ggvnn. Every corner is written with `relu`, which the oracle replaces.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .curved import CURVED, SPELLINGS, sigmoid
from .pooling import Pool, table

Array = NDArray[Any]
Relu = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Step:
    operator: str
    reads: tuple[int, ...]  # tensor 0 is the input, and tensor k is what step k - 1 gives
    constants: tuple[Array, ...] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Net:
    shape: tuple[int, ...]  # of the input, without its batch axis
    number_type: str
    steps: tuple[Step, ...] = ()
    parts: tuple[tuple[int, str], ...] = ()  # the size and type of each input tensor, if there are several

    @property
    def smooth(self) -> bool:
        return any(step.operator in ("Sigmoid", "Tanh") for step in self.steps)

    @property
    def sampled(self) -> bool:
        """Whether the oracle can do no more than sample it."""
        return "int64" in self.input_types or any(step.operator in CURVED for step in self.steps)

    @property
    def disputed(self) -> bool:
        """Whether it has a window that runtimes may read in different ways."""
        pools = (step for step in self.steps if step.operator.endswith("Pool"))
        return any(Pool(**step.attributes).disputed(self.shapes()[step.reads[0]][2:]) for step in pools)

    @property
    def input_types(self) -> list[str]:
        parts = self.parts or ((int(np.prod(self.shape)), self.number_type),)
        return [kind for size, kind in parts for _ in range(size)]

    def rounded(self, points: Array) -> Array:
        """As the first step gets them: rounded to each input's own type, and then to the network's."""
        columns = [points[..., at].astype(kind) for at, kind in enumerate(self.input_types)]
        return np.stack(columns, axis=-1).astype(self.number_type)

    def run(self, points: Array, relu: Relu = lambda z: np.maximum(z, 0)) -> list[Array]:
        """Every tensor at `points`, (points, inputs), computed in their type."""
        tensors = [points.reshape(-1, *self.shape)]
        for step in self.steps:
            operands = [tensors[index] for index in step.reads]
            meaning = CURVED.get(step.operator) or partial(MEANINGS[step.operator], relu)
            with np.errstate(all="ignore"):
                tensors.append(meaning(*operands, *step.constants, **step.attributes))
        return tensors

    def shapes(self) -> list[tuple[int, ...]]:
        return [tensor.shape for tensor in self.run(np.zeros((1, int(np.prod(self.shape)))))]

    def run_file(self, point: Array) -> list[Array]:
        """Every tensor at one point, as onnxruntime computes it."""
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 4
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        feed, start = {}, 0
        for name, (shape, kind) in self._inputs().items():
            feed[name] = point[start : (start := start + int(np.prod(shape)))].astype(kind).reshape(shape)
        session = onnxruntime.InferenceSession(self.to_onnx(every_tensor=True), options)
        return [point.reshape(1, *self.shape), *session.run(None, feed)]

    def to_onnx(self, every_tensor: bool = False) -> bytes:
        from onnx import helper, numpy_helper

        def code(kind: str) -> int:
            return helper.np_dtype_to_tensor_dtype(np.dtype(kind))

        nodes, inputs, own = [], self._inputs(), code(self.number_type)
        weights: list[Any] = []
        if self.parts:
            nodes += [helper.make_node("Cast", [name], [f"cast_{name}"], to=own) for name in inputs]
            nodes.append(helper.make_node("Concat", [f"cast_{name}" for name in inputs], ["t0"], axis=1))
        for index, step in enumerate(self.steps, 1):
            names = [f"c{index}_{place}" for place in range(len(step.constants))]
            weights += map(numpy_helper.from_array, step.constants, names)
            operands = [*(f"t{tensor}" for tensor in step.reads), *names]
            nodes += _nodes(step, operands, f"t{index}")
        tensors = [helper.make_tensor_value_info(f"t{k}", own, s) for k, s in enumerate(self.shapes())][1:]
        graph = helper.make_graph(
            nodes,
            "generated",
            [
                helper.make_tensor_value_info(name, code(kind), shape)
                for name, (shape, kind) in inputs.items()
            ],
            tensors if every_tensor else tensors[-1:],
            weights,
            value_info=tensors[
                :-1
            ],  # up to opset 21, shape inference counts one window too many in ceil_mode
        )
        return helper.make_model(
            graph, ir_version=9, opset_imports=[helper.make_opsetid("", 20)]
        ).SerializeToString()

    def _inputs(self) -> dict[str, tuple[tuple[int, ...], str]]:
        if not self.parts:
            return {"t0": ((1, *self.shape), self.number_type)}
        return {f"x{k}": ((1, size), kind) for k, (size, kind) in enumerate(self.parts)}


def _nodes(step: Step, operands: list[str], result: str) -> list[Any]:
    from onnx import helper, parser

    if step.operator not in SPELLINGS:
        return [helper.make_node(step.operator, operands, [result], **step.attributes)]
    names = {"y": result} | {f"x{place}": name for place, name in enumerate(operands)}
    nodes = list(parser.parse_graph(f"step () => () {{ {SPELLINGS[step.operator]} }}").node)
    for node in nodes:
        for own in (node.input, node.output):
            own[:] = [names.get(name, f"{result}_{name}") for name in own]
    return nodes


def _windows(x: Array, kernel: tuple[int, ...], strides: list[int], pads: list[int]) -> Array:
    """(points, channels, rows, columns, kernel rows, kernel columns)."""
    if any(pads):
        x = np.pad(x, [(0, 0), (0, 0), pads[::2], pads[1::2]])
    return sliding_window_view(x, kernel, (2, 3))[:, :, :: strides[0], :: strides[1]]


def _conv(relu: Relu, x: Array, weights: Array, bias: Array, strides: list[int], pads: list[int]) -> Array:
    return (
        np.einsum("ncyxij,ocij->noyx", _windows(x, weights.shape[2:], strides, pads), weights)
        + bias[:, None, None]
    )


def _average_pool(relu: Relu, x: Array, **attributes: Any) -> Array:
    positions, shares = table(Pool(**attributes), x.shape[2:])
    return (x.reshape(*x.shape[:2], -1)[:, :, positions] * shares.astype(x.dtype)).sum(-1)


def _max_pool(relu: Relu, x: Array, **attributes: Any) -> Array:
    positions, _ = table(Pool(**attributes), x.shape[2:])
    largest, *others = np.moveaxis(x.reshape(*x.shape[:2], -1)[:, :, positions], -1, 0)
    for other in others:
        largest = largest + relu(other - largest)
    return largest


def _batch_norm(relu: Relu, x: Array, *constants: Array, epsilon: float) -> Array:
    scale, shift, mean, variance = (c.astype(x.dtype)[:, None, None] for c in constants)
    return (x - mean) / np.sqrt(variance + epsilon) * scale + shift


def _leaky(relu: Relu, x: Array, alpha: Array | float) -> Array:
    positive = relu(x)
    return positive + alpha * (x - positive)


MEANINGS: dict[str, Callable[..., Array]] = {
    "Abs": lambda relu, x: 2 * relu(x) - x,
    "Add": lambda relu, x, y: x + y,
    "AveragePool": _average_pool,
    "BatchNormalization": _batch_norm,
    "Clip": lambda relu, x, low, high: low + relu(x - low) - relu(x - high),
    "Concat": lambda relu, x, y, axis: np.concatenate([x, y], axis),
    "Conv": _conv,
    "Flatten": lambda relu, x: x.reshape(len(x), -1),
    "Gemm": lambda relu, x, weights, bias: x @ weights + bias,
    "LeakyRelu": _leaky,
    "Max": lambda relu, x, y: y + relu(x - y),
    "MaxPool": _max_pool,
    "Min": lambda relu, x, y: x - relu(x - y),
    "PRelu": _leaky,
    "Relu": lambda relu, x: relu(x),
    "Sigmoid": lambda relu, x: sigmoid(x),
    "Sub": lambda relu, x, y: x - y,
    "Tanh": lambda relu, x: np.tanh(x),
}
