"""Draw a case from a seed. Biases are fitted to the input box, so that most corners lie inside it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .cases import Atom, Case, Kind
from .networks import Array, Net, Step

T = TypeVar("T")

CORNERS = ("Relu", "Relu", "Relu", "LeakyRelu", "PRelu", "Abs", "Clip", "Min", "Max")


class _Constant(Exception):
    """The network's values no longer depend on its inputs."""


class _Sketch:
    """A network that grows step by step, over a box in which only `free` inputs can move."""

    def __init__(
        self, random: np.random.Generator, shape: tuple[int, ...], free: int, number_type: str = "float32"
    ) -> None:
        self.random, self.net = random, Net(shape, number_type)
        inputs = int(np.prod(shape))
        centre = random.integers(-64, 65, inputs) / 64  # a fixed input has to be a float32
        radius = self.pick([1, 1, 1, 1, 0.01, 100]) * random.uniform(0.2, 1, (2, inputs)).round(2)
        radius[:, random.permutation(inputs)[free:]] = 0
        self.lower, self.upper = centre - radius[0], centre + radius[1]
        self.points = random.uniform(self.lower, self.upper, (32, inputs))
        self.scales = self.pick([[1.0], [1.0], [1.0], [1e-3, 1.0, 1e3]])  # of a layer's values

    def pick(self, options: Sequence[T]) -> T:
        return options[self.random.integers(len(options))]

    @property
    def last(self) -> int:
        return len(self.net.steps)

    def values(self, tensor: int = -1) -> Array:
        return self.net.run(self.points)[tensor]

    def add(self, operator: str, *constants: Any, reads: Sequence[int] = (), **attributes: Any) -> None:
        arrays = tuple(np.asarray(constant, self.net.number_type) for constant in constants)
        step = Step(operator, tuple(reads) or (self.last,), arrays, attributes)
        self.net = replace(self.net, steps=(*self.net.steps, step))

    def fitted(self, operator: str, weights: Array, width: int, **attributes: Any) -> None:
        """Add a Gemm or a Conv whose channels straddle zero, apart from a few that keep clear of it."""
        before = self.net
        self.add(operator, weights, np.zeros(width), **attributes)
        channels = self.values().swapaxes(0, 1).reshape(width, -1)
        self.net = before
        spread = channels.std(axis=1).max()
        if spread <= 1e-4 * np.abs(channels).max():
            raise _Constant
        gain = self.pick(self.scales) / spread
        shifts = [self.pick(channel) + self.pick([0.1] * 8 + [-4, 4]) * channel.std() for channel in channels]
        self.add(operator, gain * weights, -gain * np.array(shifts), **attributes)

    def dense(self, width: int) -> None:
        weights = self.random.normal(size=(self.values().shape[1], width))
        if self.pick([False, False, False, True]):  # zeros, ties and parallel planes
            weights = weights.round()
        self.fitted("Gemm", weights, width)

    def conv(self, channels: int, kernel: int, stride: int = 1, pads: Sequence[int] = (0, 0, 0, 0)) -> None:
        weights = self.random.normal(size=(channels, self.values().shape[1], kernel, kernel))
        self.fitted("Conv", weights, channels, strides=[stride, stride], pads=list(pads))

    def activation(self, operator: str) -> None:
        values = self.values()
        if operator == "LeakyRelu":
            self.add(operator, alpha=self.pick([1 / 128, 0.25, -0.5]))
        elif operator == "PRelu":
            self.add(operator, self.random.uniform(-1.5, 2.5, values.shape[1:]))
        elif operator == "Clip":
            self.add(operator, self.pick([0, -values.std() / 2]), values.std())
        elif operator in ("Min", "Max"):
            self.add(operator, values.std() * self.random.uniform(-0.5, 0.5, values.shape[1:]))
        else:
            self.add(operator)


def _dense(random: np.random.Generator) -> _Sketch:
    inputs = int(random.choice([1, 2, 2, 3, 3, 4, 5, 12, 16]))
    exact = random.random() < 0.25
    sketch = _Sketch(random, (inputs,), inputs, "float64" if exact else "float32")
    corners, depth = {1: 24, 2: 16, 3: 12}.get(inputs, 9), int(random.integers(1, 5))
    operator = "Relu" if exact else sketch.pick(CORNERS)
    for _ in range(depth):
        sketch.dense(max(corners // depth // (2 if operator == "Clip" else 1), 2))
        sketch.activation(operator)
    return sketch


def _residual(random: np.random.Generator) -> _Sketch:
    inputs = int(random.choice([2, 3, 4, 12]))
    sketch = _Sketch(random, (inputs,), inputs)
    width = 3 if inputs < 4 else 2
    sketch.dense(width)
    sketch.activation("Relu")
    for join in ("Add", sketch.pick(["Add", "Concat", "Max", "Min"])):
        skipped = sketch.last
        sketch.dense(width)
        sketch.activation(sketch.pick(CORNERS[:6]))
        if sketch.pick([False, True]):
            sketch.dense(width)
        sketch.add(join, reads=(skipped, sketch.last), **({"axis": 1} if join == "Concat" else {}))
    return sketch


def _convolutional(random: np.random.Generator) -> _Sketch:
    free = int(random.choice([2, 3, 4, 12]))
    sketch = _Sketch(random, (int(random.integers(1, 3)), 4, 4), free)
    kernel, stride, pads = sketch.pick(
        [(3, 1, [0] * 4), (2, 2, [0] * 4), (3, 2, [1] * 4), (3, 2, [0, 1, 1, 0])]
    )
    channels = 2 if free <= 4 else 1
    sketch.conv(channels, kernel, stride, pads)
    if sketch.pick([False, True]):
        scale, shift, mean = random.normal(size=(3, channels)) * [[1], [0.1], [0.1]]
        sketch.add(
            "BatchNormalization", scale, shift, mean, random.uniform(0.5, 2, channels), epsilon=2.0**-10
        )
    sketch.activation(sketch.pick(CORNERS[:6]))
    if sketch.pick([False, True]):
        skipped = sketch.last
        sketch.conv(channels, 3, 1, [1] * 4)
        sketch.add("Add", reads=(skipped, sketch.last))
    else:
        sketch.conv(3, 2)
    sketch.activation("Relu")
    sketch.add("Flatten")
    return sketch


def _pooling(random: np.random.Generator) -> _Sketch:
    sketch = _Sketch(random, (1, 3, 4), int(random.choice([2, 3, 4])))
    sketch.conv(1, 2)
    order = sketch.pick([("Relu", "MaxPool"), ("MaxPool", "Relu"), ("Relu", "AveragePool"), ("MaxPool",)])
    for operator in order:
        window = {"kernel_shape": sketch.pick([(2, 2), (1, 2), (2, 1), (1, 3)]), "strides": [1, 1]}
        sketch.add(operator, **({} if operator == "Relu" else window))
    sketch.add("Flatten")
    sketch.dense(2)
    sketch.activation("Relu")
    return sketch


def _smooth(random: np.random.Generator) -> _Sketch:
    sketch = _Sketch(random, (3,), int(random.integers(1, 3)))
    sketch.scales = [0.3, 1.0, 3.0]
    operators = [sketch.pick(["Sigmoid", "Tanh"]), *sketch.pick([[], ["Relu"], ["Sigmoid"], ["Tanh"]])]
    for operator in random.permutation(operators):
        sketch.dense(3)
        sketch.activation(str(operator))
    return sketch


FAMILIES: tuple[Callable[[np.random.Generator], _Sketch], ...] = (
    *(_dense, _convolutional, _residual, _pooling, _smooth),
    *(_dense, _dense, _convolutional, _residual, _dense),
)


def generate(seed: int) -> Case:
    random = np.random.default_rng(seed)
    while True:
        with suppress(_Constant):
            sketch = FAMILIES[seed % len(FAMILIES)](random)
            sketch.dense(3)
            return _with_property(sketch)


def _with_property(sketch: _Sketch) -> Case:
    others = sketch.pick([[], [], [], [0], [sketch.last - 1], [1]])  # tensors named beside the output
    tensors = [sketch.last, sketch.last, *others]

    def option() -> tuple[Atom, ...]:
        return tuple(_atom(sketch, tensors, "moving") for _ in range(sketch.pick([1, 1, 2, 3])))

    clauses = [
        tuple(option() for _ in range(sketch.pick([1, 1, 2, 4]))) for _ in range(sketch.pick([1, 1, 1, 2]))
    ]
    if not sketch.net.smooth:
        kind = sketch.pick(["none"] * 6 + ["half-space", "half-space", "either", "each", "equal"])
        if kind == "each":
            clauses[0] = tuple((*option, _atom(sketch, [0], "fixed")) for option in clauses[0])
        elif kind == "equal":
            clauses.append(((_atom(sketch, [0], "equal"),),))
        elif kind != "none":
            clauses.append(tuple((_atom(sketch, [0], "fixed"),) for _ in range(2 if kind == "either" else 1)))
    return Case(sketch.net, sketch.lower, sketch.upper, tuple(clauses))


def _atom(sketch: _Sketch, tensors: Sequence[int], kind: Kind) -> Atom:
    """Its bound is a value that its sum takes in the box."""
    terms = {}
    for _ in range(sketch.pick([1, 2, 2, 3])):
        tensor = sketch.pick(tensors)
        free = np.flatnonzero(sketch.upper > sketch.lower).tolist()
        position = sketch.pick(range(sketch.values(tensor)[0].size) if tensor else free)
        terms[tensor, position] = sketch.pick([1.0, 1.0, -1.0, -1.0, 2.0, -0.3])
    atom = Atom(tuple((*place, c) for place, c in terms.items()), 0.0, kind, sketch.pick(range(4)))
    return replace(atom, bound=float(sketch.pick(atom.excess(sketch.net.run(sketch.points)).tolist())))
