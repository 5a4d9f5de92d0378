"""The demo's network: a small braking controller for a car that follows another.

Its inputs are the gap in metres, the closing speed and the car's own speed, both in metres a second. Its
outputs are the scores of "cruise" and "brake". Two layers of seeded random ReLUs make features, and least
squares fits the last layer to a rule of thumb, so the network is the same wherever it is made.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..solver.base.arrays import Floats

LOWEST = np.array([0.0, -10.0, 0.0])
HIGHEST = np.array([100.0, 20.0, 40.0])
_WIDTHS = (48, 48, 48)


def urgency(states: Floats) -> Floats:
    """Positive where the gap is less than a second's travel plus the distance needed to slow down."""
    gap, closing, speed = states.T
    return (5 + speed + np.maximum(closing, 0) ** 2 / 8 - gap) / 50


def controller() -> str:
    """The text of a .nnet file."""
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

    sizes = [3, *_WIDTHS, 2]
    rows: list[Iterable[float]] = [
        [len(layers), 3, 2, max(sizes)],
        sizes,
        [0],
        LOWEST,
        HIGHEST,
        [*middle, 0],
        [*span, 1],
    ]
    for weights, bias in layers:
        rows += [*weights, *bias[:, None]]
    return "// A braking controller, made by `ggvnn demo`\n" + "".join(
        ",".join(f"{number:.9g}" for number in row) + ",\n" for row in rows
    )
