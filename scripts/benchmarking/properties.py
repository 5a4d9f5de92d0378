"""Reads and encodes properties of several kinds, at one size and at ten times that size.

Prints the least processor time of a few runs, and the peak of the memory that Python allocates. A growth near
10 is linear.
"""

from __future__ import annotations

import argparse
import random
import time
import tracemalloc
from collections.abc import Callable

import numpy as np

from ggvnn.solver.base.source import Source
from ggvnn.solver.encoding import regions
from ggvnn.solver.networks.model import Model
from ggvnn.solver.networks.network import Network, dense_layer
from ggvnn.solver.properties.reading import read_property

OUTPUTS = 10


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--runs", type=int, default=5)


def run(options: argparse.Namespace) -> int:
    print(f"{'property':<24}{'size':>7}{'KB':>7}{'ms':>9}{'MB':>8}{'time x':>9}{'memory x':>10}")
    for name, (write, size) in KINDS.items():
        small, large = (measure(write(n), n, options.runs) for n in (size, 10 * size))
        growth = f"{large[1] / small[1]:>9.1f}{large[2] / small[2]:>10.1f}"
        print(
            f"{name:<24}{size:>7}{small[0] / 1e3:>7.0f}{small[1] * 1e3:>9.2f}{small[2] / 1e6:>8.1f}{growth}"
        )
    return 0


def measure(text: str, inputs: int, runs: int) -> tuple[int, float, int]:
    """The property's bytes, the seconds, and the peak bytes."""
    layer = dense_layer(inputs, np.ones((OUTPUTS, inputs)), np.arange(inputs), np.zeros(OUTPUTS), 1.0)
    tensors = {"X": np.arange(inputs), "Y": inputs + np.arange(OUTPUTS)}
    shapes = {"x": (inputs,)}, {"y": (OUTPUTS,)}
    model = Model(Network(inputs, (layer,)), tensors, *shapes, "float32", lambda _: {})
    source = Source("generated", text.encode())
    seconds = []
    for _ in range(runs):
        start = time.process_time()
        regions(model, read_property(source))
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    regions(model, read_property(source))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return len(source.data), min(seconds), peak


def box(inputs: int, line: str) -> str:
    rng = random.Random(0)
    sides = ((">=", -1), ("<=", 1))
    return "".join(
        line.format(relation, i, sign * rng.random()) for i in range(inputs) for relation, sign in sides
    )


def version_1(inputs: int, assertions: str) -> str:
    names = [*(f"X_{i}" for i in range(inputs)), *(f"Y_{i}" for i in range(OUTPUTS))]
    declared = "".join(f"(declare-const {name} Real)\n" for name in names)
    return declared + box(inputs, "(assert ({} X_{} {}))\n") + assertions


def robustness(inputs: int) -> str:
    rivals = "".join(f"  (and (>= Y_{i} Y_0))\n" for i in range(1, OUTPUTS))
    return version_1(inputs, f"(assert (or\n{rivals}))\n")


def version_2(inputs: int) -> str:
    network = f"(declare-network N (declare-input X real [{inputs}]) (declare-output Y real [{OUTPUTS}]))\n"
    return f"(vnnlib-version <2.0>)\n{network}" + box(inputs, "(assert ({} X[{}] {}))\n")


def marabou(inputs: int) -> str:
    return box(inputs, "x{1} {0} {2}\n") + "+y0 -y1 <= 0\n"


def long_sum(inputs: int) -> str:
    return version_1(inputs, f"(assert (<= Y_0 (+ {' '.join(f'(* 0.{i} X_{i})' for i in range(inputs))})))")


def long_or(inputs: int) -> str:
    return version_1(inputs, f"(assert (or {' '.join(f'(<= Y_0 X_{i})' for i in range(inputs))}))")


def many_ors(inputs: int) -> str:
    return version_1(inputs, "".join(f"(assert (or (<= Y_0 X_{i}) (<= Y_1 X_{i})))\n" for i in range(inputs)))


def many_boxes(inputs: int) -> str:
    return version_1(inputs, "".join(f"(assert (or (<= X_{i} 0) (>= X_{i} 1e-9)))\n" for i in range(inputs)))


def deep(inputs: int) -> str:
    levels = "".join(f"(or (<= Y_0 X_{i}) (and (<= Y_1 X_{i})\n" for i in range(inputs))
    return version_1(inputs, f"(assert {levels}(<= Y_2 0){'))' * inputs})")


KINDS: dict[str, tuple[Callable[[int], str], int]] = {
    "a controller's box": (robustness, 5),
    "an image's box": (robustness, 3072),
    "the box in VNN-LIB 2.0": (version_2, 3072),
    "the box in Marabou's": (marabou, 3072),
    "one long sum": (long_sum, 3072),
    "one long `or`": (long_or, 1000),
    "many `or`s of outputs": (many_ors, 1000),
    "many `or`s of inputs": (many_boxes, 1000),
    "nested `or` and `and`": (deep, 400),
}
