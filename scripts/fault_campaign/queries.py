"""Queries that take a real search, and whose verdicts are known by construction.

The network is g(x) - g(x) for a random g: zero everywhere, which bounds can only show on small boxes. The
property forbids an output of MARGIN or more, so it is `unsat`. Adding a narrow spike makes it `sat`.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

INPUTS = 3
WIDTH = 12
MARGIN = 0.003
SPIKE_RADIUS = 0.002


@dataclass(frozen=True)
class Query:
    network: Path
    property: Path
    verdict: str


def write_query(folder: Path, verdict: str, seed: int = 0, margin: float = MARGIN) -> Query:
    rng = np.random.default_rng(seed)
    first, second, last = (
        rng.normal(size=s) / s[1] ** 0.5 for s in [(WIDTH, INPUTS), (WIDTH, WIDTH), (1, WIDTH)]
    )
    first_bias, second_bias = rng.normal(size=(2, WIDTH)) / 3
    peak, axes = rng.uniform(-0.9, 0.9, INPUTS), np.eye(INPUTS)
    spike = np.full((1, 2 * INPUTS), -1 / SPIKE_RADIUS)  # relu(1 - |x - peak| / radius), in the 1-norm
    height = 2 * margin if verdict == "sat" else 0
    layers = [
        (np.vstack([first, first, axes, -axes]), np.hstack([first_bias, first_bias, -peak, peak])),
        (_side_by_side(second, second, spike), np.hstack([second_bias, second_bias, 1])),
        (np.hstack([last, -last, [[height]]]), np.zeros(1)),
    ]
    query = Query(folder / f"{verdict}.nnet", folder / f"{verdict}.txt", verdict)
    query.network.write_text(_nnet(layers))
    query.property.write_text(
        "".join(f"x{i} >= -1\nx{i} <= 1\n" for i in range(INPUTS)) + f"y0 >= {margin}\n"
    )
    return query


def _side_by_side(*blocks: np.ndarray) -> np.ndarray:
    return np.block(
        [
            [a if i == j else np.zeros((len(a), b.shape[1])) for j, b in enumerate(blocks)]
            for i, a in enumerate(blocks)
        ]
    )


def _nnet(layers: list[tuple[np.ndarray, np.ndarray]]) -> str:
    sizes = [INPUTS, *(len(bias) for _, bias in layers)]
    rows = [[len(layers), INPUTS, sizes[-1], max(sizes)], sizes, [0], [-1] * INPUTS, [1] * INPUTS]
    rows += [[0] * (INPUTS + 1), [1] * (INPUTS + 1)]
    for weights, bias in layers:
        rows += weights.tolist() + bias[:, None].tolist()
    return "".join(",".join(map(repr, row)) + ",\n" for row in rows)
