"""Grow a network. Biases are fitted to the input box, so that most corners lie inside it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .networks import Array, Net, Step
from .pooling import Pool

T = TypeVar("T")

MOST_COMPARISONS = 16  # in a max pool


class Unfit(Exception):
    """The network's values no longer depend on its inputs, or its pool is of no use."""


class Sketch:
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
        self.asked = "any"  # or one on "outputs" alone, with "products", or on many small "boxes"

    def cover(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        self.points = self.random.uniform(lower, upper, (32, len(lower)))
        self.points = np.where(np.array(self.net.input_types) == "int64", self.points.round(), self.points)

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
        channels = channels[:, np.isfinite(channels).all(axis=0)]
        spread = channels.std(axis=1).max() if channels.size else 0.0
        if not spread or spread <= (1e-4 if self.last else 1e-6) * np.abs(channels).max():
            raise Unfit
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
            raise Unfit
        self.add(operator, **window)
        if self.net.disputed and self.pick([False, True, True, True]):  # most of these are only refused
            raise Unfit

    def finish(self) -> Sketch:
        """Add the outputs. Some have plateaus."""
        ending = "" if self.net.smooth or self.net.sampled else self.pick([""] * 6 + ["Relu", "Clip"])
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
