"""The demo's network: a small braking controller for a car that follows another.

Its inputs are the gap in metres, the closing speed and the car's own speed, both in metres a second. Its
outputs are the scores of "cruise" and "brake". Two layers of seeded random ReLUs make features, and least
squares fits the last layer to a rule of thumb, so the network is the same wherever it is made.

The manual's recipes also need a coarser copy of it, states with labels, and a network that is too hard.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from ..solver.base.arrays import Floats

LOWEST = np.array([0.0, -10.0, 0.0])
HIGHEST = np.array([100.0, 20.0, 40.0])
_WIDTHS = (48, 48, 48)
TANGLE = (*[40] * 8, 1)  # the sizes of its layers


def urgency(states: Floats) -> Floats:
    """Positive where the gap is less than a second's travel plus the distance needed to slow down."""
    gap, closing, speed = states.T
    return (5 + speed + np.maximum(closing, 0) ** 2 / 8 - gap) / 50


def labelled_states(count: int) -> tuple[Floats, Floats]:
    """Each lies well within the limits, and has the class that the rule of thumb gives it."""
    states = np.random.RandomState(1).uniform(LOWEST + 5, HIGHEST - 5, (count, 3)).round(1)
    return states, (urgency(states) > 0).astype(float)


def controller(decimals: int = 4) -> str:
    """The text of a .nnet file, whose weights are rounded to so many decimals."""
    random = np.random.RandomState(0)  # this generator's stream is frozen
    states = random.uniform(LOWEST, HIGHEST, (2000, 3))
    middle, span = (LOWEST + HIGHEST) / 2, HIGHEST - LOWEST
    features, layers = (states - middle) / span, []
    for width in _WIDTHS:
        weights = random.normal(0, (2 / features.shape[1]) ** 0.5, (width, features.shape[1])).round(4)
        bias = random.normal(0, 0.15, width).round(4)
        features = np.maximum(features @ weights.T + bias, 0)
        layers.append((weights, bias))
    design = np.column_stack([features, np.ones(len(features))])
    fit = np.linalg.solve(design.T @ design + 1e-3 * np.eye(design.shape[1]), design.T @ urgency(states))
    scores = np.stack([-fit, fit]).round(4)
    layers.append((scores[:, :-1], scores[:, -1]))

    rounded = [(weights.round(decimals), bias.round(decimals)) for weights, bias in layers]
    return _nnet("A braking controller", rounded, LOWEST, HIGHEST, middle, span)


def tangle() -> str:
    """A deep network of random weights on [-1, 1], whose output no search bounds tightly in a lifetime."""
    random, ones = np.random.RandomState(0), np.ones(TANGLE[0])
    layers = [(random.normal(0, (2 / n) ** 0.5, (m, n)).round(4), np.zeros(m)) for n, m in pairwise(TANGLE)]
    return _nnet("Random weights", layers, -ones, ones, 0 * ones, ones)


def _nnet(
    title: str,
    layers: Sequence[tuple[Floats, Floats]],
    lowest: Floats,
    highest: Floats,
    middle: Floats,
    span: Floats,
) -> str:
    sizes = [len(lowest), *(len(bias) for _, bias in layers)]
    rows: list[Iterable[float]] = [
        [len(layers), sizes[0], sizes[-1], max(sizes)],
        sizes,
        [0],
        lowest,
        highest,
        [*middle, 0],
        [*span, 1],
    ]
    for weights, bias in layers:
        rows += [*weights, *bias[:, None]]
    return f"// {title}, made by `ggvnn demo`\n" + "".join(
        ",".join(f"{number:.9g}" for number in row) + ",\n" for row in rows
    )
