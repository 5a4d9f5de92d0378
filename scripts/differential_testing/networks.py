"""Small networks as lists of ONNX operators, each with its meaning in plain NumPy.

Nothing here comes from ggvnn. Every corner is written with `relu`, which the oracle replaces.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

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

    @property
    def smooth(self) -> bool:
        return any(step.operator in ("Sigmoid", "Tanh") for step in self.steps)

    def run(self, points: Array, relu: Relu = lambda z: np.maximum(z, 0)) -> list[Array]:
        """Every tensor at `points`, (points, inputs), computed in their type."""
        tensors = [points.reshape(-1, *self.shape)]
        for step in self.steps:
            operands = [tensors[index] for index in step.reads]
            tensors.append(MEANINGS[step.operator](relu, *operands, *step.constants, **step.attributes))
        return tensors

    def shapes(self) -> list[tuple[int, ...]]:
        return [tensor.shape for tensor in self.run(np.zeros((1, int(np.prod(self.shape)))))]

    def to_onnx(self) -> bytes:
        from onnx import helper, numpy_helper

        nodes, weights = [], []
        for index, step in enumerate(self.steps, 1):
            names = [f"c{index}_{place}" for place in range(len(step.constants))]
            weights += map(numpy_helper.from_array, step.constants, names)
            operands = [*(f"t{tensor}" for tensor in step.reads), *names]
            nodes.append(helper.make_node(step.operator, operands, [f"t{index}"], **step.attributes))
        kind, shapes = helper.np_dtype_to_tensor_dtype(np.dtype(self.number_type)), self.shapes()
        first, last = (helper.make_tensor_value_info(f"t{k}", kind, shapes[k]) for k in (0, len(self.steps)))
        graph = helper.make_graph(nodes, "generated", [first], [last], weights)
        return helper.make_model(
            graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)]
        ).SerializeToString()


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


def _max_pool(relu: Relu, x: Array, kernel_shape: tuple[int, ...], strides: list[int]) -> Array:
    windows = _windows(x, kernel_shape, strides, [])
    largest, *others = np.moveaxis(windows.reshape(*windows.shape[:4], -1), -1, 0)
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
    "AveragePool": lambda relu, x, kernel_shape, strides: _windows(x, kernel_shape, strides, []).mean((4, 5)),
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
    "Sigmoid": lambda relu, x: (1 + np.tanh(x / 2)) / 2,
    "Tanh": lambda relu, x: np.tanh(x),
}
