"""Draw a case from a seed. Biases are fitted to the input box, so that most corners lie inside it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from .cases import Atom, Case, Kind
from .networks import Array, Net, Step
from .pooling import Pool

T = TypeVar("T")

CORNERS = ("Relu", "Relu", "Relu", "LeakyRelu", "PRelu", "Abs", "Clip", "Min", "Max")
FACTORS = (1.0, 1.0, -1.0, -1.0, 2.0, -0.3)
MOST_COMPARISONS = 16  # in a max pool


class _Unfit(Exception):
    """The network's values no longer depend on its inputs, or its pool is of no use."""


class _Sketch:
    """A network that grows step by step, over a box in which only `free` inputs can move."""

    def __init__(
        self,
        random: np.random.Generator,
        shape: tuple[int, ...],
        free: int,
        number_type: str = "float32",
        parts: tuple[tuple[int, str], ...] = (),
    ) -> None:
        self.random, self.net = random, Net(shape, number_type, parts=parts)
        inputs, size = int(np.prod(shape)), self.pick([1, 1, 1, 1, 0.01, 100])
        far = size * self.pick([0] * 8 + [1e2, 1e4]) * (np.array(self.net.input_types) != "float16")
        centre = random.integers(-64, 65, inputs) / 64 + far * random.choice([-1, 1], inputs)
        centre = self.net.rounded(centre).astype(float)  # a fixed input has to be a number of its type
        radius = size * random.uniform(0.2, 1, (2, inputs)).round(2)
        radius[:, random.permutation(inputs)[free:]] = 0
        self.cover(centre - radius[0], centre + radius[1])
        self.scales = self.pick([[1.0], [1.0], [1.0], [1e-3, 1.0, 1e3]])  # of a layer's values
        self.whole = False  # whether the property's bounds are whole numbers, so that one can be touched

    def cover(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        self.points = self.random.uniform(lower, upper, (32, len(lower)))

    @property
    def free(self) -> list[int]:
        return np.flatnonzero(self.upper > self.lower).tolist()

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
        if spread <= (1e-4 if self.last else 1e-6) * np.abs(channels).max():
            raise _Unfit
        gain = self.pick(self.scales) / spread
        shifts = [self.pick(channel) + self.pick([0.1] * 8 + [-4, 4]) * channel.std() for channel in channels]
        self.add(operator, gain * weights, -gain * np.array(shifts), **attributes)

    def dense(self, width: int, density: float = 1.0) -> None:
        weights = self.random.normal(size=(self.values().shape[1], width))
        weights *= self.random.random(weights.shape) < density
        if self.pick([False, False, False, True]):  # zeros, ties and parallel planes
            weights = weights.round()
        self.fitted("Gemm", weights, width)

    def conv(self, channels: int, kernel: int, stride: int = 1, pads: Sequence[int] = (0, 0, 0, 0)) -> None:
        weights = self.random.normal(size=(channels, self.values().shape[1], kernel, kernel))
        self.fitted("Conv", weights, channels, strides=[stride, stride], pads=list(pads))

    def pool(self, operator: str) -> None:
        def pair(*options: int) -> tuple[int, int]:
            return self.pick(options), self.pick(options)

        kernel = pair(1, 2, 2, 3)
        window: dict[str, Any] = {
            "kernel_shape": kernel,
            "strides": pair(1, 1, 2, 2, 3, 4),
            "dilations": self.pick([(1, 1), pair(1, 2)]),
            "auto_pad": self.pick(["NOTSET", "NOTSET", "VALID", "SAME_UPPER", "SAME_LOWER"]),
            "ceil_mode": self.pick([0, 1]),
        }
        if window["auto_pad"] == "NOTSET":
            window["pads"] = tuple(self.pick(range(length)) for length in kernel * 2)
        if operator == "AveragePool":
            window["count_include_pad"] = self.pick([0, 1])
        rows, columns = (Pool(**window).windows(*axis) for axis in enumerate(self.values().shape[2:]))
        sizes = np.array([len(ys) * len(xs) for ys, _ in rows for xs, _ in columns])
        if not (len(sizes) and sizes.all()) or (operator == "MaxPool" and sum(sizes - 1) > MOST_COMPARISONS):
            raise _Unfit
        self.add(operator, **window)
        if self.net.disputed and self.pick([False, True, True, True]):  # most of these are only refused
            raise _Unfit

    def finish(self) -> _Sketch:
        """Add the outputs. Some have plateaus."""
        ending = "" if self.net.smooth else self.pick([""] * 6 + ["Relu", "Clip"])
        if ending:
            self.scales, self.whole = [1.0], True
        self.dense(3)
        if ending:
            self.add(ending, *((-0.5, 1) if ending == "Clip" else ()))
        return self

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
    return sketch.finish()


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
    return sketch.finish()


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
    return sketch.finish()


def _pooling(random: np.random.Generator) -> _Sketch:
    sketch = _Sketch(random, (1, 4, int(random.integers(4, 8))), int(random.integers(2, 4)))
    sketch.conv(1, 2)
    pool = sketch.pick(["MaxPool", "AveragePool"])
    if sketch.pick([False, False, True]):
        sketch.add("Relu")
    sketch.pool(pool)
    sketch.add("Flatten")
    sketch.dense(2)
    sketch.activation("Relu")
    return sketch.finish()


def _smooth(random: np.random.Generator) -> _Sketch:
    sketch = _Sketch(random, (3,), int(random.integers(1, 3)))
    sketch.scales = [0.3, 1.0, 3.0]
    operators = [sketch.pick(["Sigmoid", "Tanh"]), *sketch.pick([[], ["Relu"], ["Sigmoid"], ["Tanh"]])]
    for operator in random.permutation(operators):
        sketch.dense(3)
        sketch.activation(str(operator))
    return sketch.finish()


def _whole(random: np.random.Generator) -> _Sketch:
    """All its numbers are small and whole, so its optimum is often known exactly."""
    inputs = int(random.integers(1, 4))
    sketch = _Sketch(random, (inputs,), inputs, str(random.choice(["float32", "float64"])))
    lower = random.integers(-2, 1, inputs).astype(float)
    sketch.cover(lower, lower + random.integers(1, 4, inputs))
    sketch.whole = True
    for operator in (*random.choice(["Relu", "Relu", "Abs"], random.integers(1, 3)), ""):
        sketch.add("Gemm", random.integers(-2, 3, (sketch.values().shape[1], 3)), random.integers(-1, 2, 3))
        if operator:
            sketch.add(str(operator))
    return sketch


def _mixed(random: np.random.Generator) -> _Sketch:
    """Two input tensors of different types."""
    types = random.permutation(["float16", "float32", "float64"]).tolist()
    parts = tuple((int(random.integers(1, 3)), kind) for kind in types[:2])
    inputs = sum(size for size, _ in parts)
    number_type = str(random.choice(["float32", "float64"]))
    sketch = _Sketch(random, (inputs,), int(random.integers(1, inputs + 1)), number_type, parts)
    for _ in range(2):
        sketch.dense(4)
        sketch.activation("Relu")
    return sketch.finish()


def _sparse(random: np.random.Generator) -> _Sketch:
    sketch = _Sketch(random, (24,), int(random.integers(2, 4)))
    for _ in range(2):
        sketch.dense(24, density=0.06)
        sketch.activation("Relu")
    return sketch.finish()


def _twins(random: np.random.Generator) -> _Sketch:
    """The difference of two copies of a network. In the second, some layers' weights may be a little off."""
    inputs = int(random.integers(1, 4))
    sketch = _Sketch(random, (inputs,), inputs)
    for width in sketch.pick([[3], [4], [2, 2], [3, 2]]):
        sketch.dense(width)
        sketch.activation(sketch.pick(CORNERS[:6]))
    sketch.dense(3)
    first, change = sketch.last, sketch.pick([0, 0, 1e-4, 1e-2])
    for step in sketch.net.steps:
        off = sketch.pick([0, change, change])
        constants = (c * (1 + off * random.normal(size=c.shape)) for c in step.constants)
        sketch.add(step.operator, *constants, reads=[t and t + first for t in step.reads], **step.attributes)
    sketch.add("Sub", reads=(first, sketch.last))
    return sketch


def _small(random: np.random.Generator) -> _Sketch:
    inputs = int(random.integers(1, 3))
    sketch = _Sketch(random, (inputs,), inputs)
    for _ in range(2):
        sketch.dense(4)
        sketch.activation("Relu")
    return sketch.finish()


FAMILIES: tuple[Callable[[np.random.Generator], _Sketch], ...] = (
    *(_dense, _convolutional, _residual, _pooling, _smooth, _whole, _mixed, _twins, _sparse, _small),
    *(_dense, _convolutional, _residual, _pooling, _dense, _whole, _pooling),
)


def generate(seed: int) -> Case:
    random, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    while True:
        with suppress(_Unfit):
            return (_with_boxes if family is _small else _with_property)(family(random))


def _with_boxes(sketch: _Sketch) -> Case:
    """Many small boxes, which may overlap, each with a bound of its own on one sum."""
    goal, count = _atom(sketch, [sketch.last], "moving"), sketch.pick([5, 10, 20])
    options = []
    for corner in sketch.random.uniform(0, 0.9, (count, len(sketch.lower))):
        far_corner = corner + sketch.pick([0.01, 0.1])
        lower, upper = (sketch.lower + x * (sketch.upper - sketch.lower) for x in (corner, far_corner))
        sides = [
            Atom(((0, i, s),), s * x[i], "fixed") for s, x in [(-1, lower), (1, upper)] for i in sketch.free
        ]
        least = goal.bound + goal.excess(sketch.net.run(np.array([lower, upper]))).min()
        options.append((*sides, replace(goal, bound=float(least))))
    return Case(sketch.net, sketch.lower, sketch.upper, (tuple(options),))


def _with_property(sketch: _Sketch) -> Case:
    hidden = [] if sketch.net.parts else [[sketch.last - 1], [1]]
    others = sketch.pick([[], [], [], [0], *hidden])  # tensors named beside the output
    tensors = [sketch.last, sketch.last, *others]

    def option() -> tuple[Atom, ...]:
        return tuple(_atom(sketch, tensors, "moving") for _ in range(sketch.pick([1, 1, 2, 3])))

    clauses = [
        tuple(option() for _ in range(sketch.pick([1, 1, 2, 4]))) for _ in range(sketch.pick([1, 1, 1, 2]))
    ]
    if sketch.pick([False, False, True]):  # one comparison, which may also be asked as an equality
        clauses = [((_atom(sketch, tensors, "moving"),),)]
    if not sketch.net.smooth:
        kind = sketch.pick(["none"] * 9 + ["half-space", "half-space", "either", "each", "equal", "chain"])
        if kind == "each":
            clauses[0] = tuple((*option, _atom(sketch, [0], "fixed")) for option in clauses[0])
        elif kind == "equal":
            clauses.append(((_atom(sketch, [0], "equal"),),))
        elif kind == "chain":
            clauses += [((atom,),) for atom in _chain(sketch)]
        elif kind != "none":
            clauses.append(tuple((_atom(sketch, [0], "fixed"),) for _ in range(2 if kind == "either" else 1)))
    return Case(sketch.net, sketch.lower, sketch.upper, tuple(clauses))


def _chain(sketch: _Sketch) -> list[Atom]:
    """Equalities that link up to three inputs. Where their ranges overlap, they may simply be equal."""
    linked, point = sketch.random.permutation(sketch.free)[:3].tolist(), sketch.points[0]
    same = sketch.lower[linked].max() + 1e-3 < sketch.upper[linked].min() and sketch.pick([False, True, True])
    links = [(i, j, -1.0 if same else sketch.pick(FACTORS)) for i, j in pairwise(linked)]
    return [
        Atom(((0, i, 1.0), (0, j, c)), 0.0 if same else point[i] + c * point[j], "equal") for i, j, c in links
    ]


def _atom(sketch: _Sketch, tensors: Sequence[int], kind: Kind) -> Atom:
    """Its bound is a value that its sum takes in the box, or the nearest whole number."""
    terms = {}
    for _ in range(sketch.pick([1, 2, 2, 3])):
        tensor = sketch.pick(tensors)
        position = sketch.pick(range(sketch.values(tensor)[0].size) if tensor else sketch.free)
        terms[tensor, position] = sketch.pick(FACTORS)
    atom = Atom(tuple((*place, c) for place, c in terms.items()), 0.0, kind, sketch.pick(range(4)))
    bound = sketch.pick(atom.excess(sketch.net.run(sketch.points)).tolist())
    return replace(atom, bound=float(round(bound) if sketch.whole and kind == "moving" else bound))
