"""Compare our reading of a model with the original file, at sample points.

The two round differently, and how much that matters depends on the model. A bound on the difference grows
so fast with depth that it would excuse any mistake. So it is measured instead: the network is run again with
noise in every neuron, well above the original's rounding, and the original must lie within the spread.
"""

from __future__ import annotations

import random

import numpy as np

from ..base.arrays import Floats
from ..base.errors import BadInput
from ..properties.formula import INPUT, OUTPUT
from .model import LOGITS, Model

# The noise, as a share of the sizes of a neuron's terms. Sums of float16 are accumulated in float32.
_NOISE = {"float16": 2.0**-10, "float32": 2.0**-18, "float64": 2.0**-40}
_RUNS = 3  # each is made twice, with opposite signs, so that noise can push a dead neuron either way
_MARGIN = 4.0
_SCALES = (1.0, 1.0, 1.0, 0.1, 1e-3, 10.0, 300.0)  # of the sample points


def self_check(model: Model, name: str) -> None:
    generator = random.Random(0)  # importing numpy.random would take longer than the check
    with np.errstate(all="ignore"):
        compared = [_compare(model, point, generator, name) for point in _points(model, generator)]
    if not any(compared):
        raise BadInput(f"{name}: the self-check failed, as there is NaN or an overflow at every sample point")


def _compare(model: Model, point: Floats, generator: random.Random, name: str) -> bool:
    """True if the two agree, and false if an overflow makes the point useless."""
    original = dict(model.run_original(point))
    original[OUTPUT] = original.get(LOGITS, original[OUTPUT])
    values = model.network.evaluate(point[None])[0]
    for key, neurons in model.tensors.items():
        theirs, ours = original[key], values[neurons]
        what = {INPUT: "input", OUTPUT: "output"}.get(key, f"tensor {key[2:]!r}, element")
        if len(theirs) != len(ours):
            raise _refusal(name, f"the last {what} is {len(ours) - 1} here and {len(theirs) - 1} there")
        if not np.isfinite(theirs).all():
            return False
        excess = np.abs(theirs - ours) - _NOISE[model.coarsest_type] * np.abs(ours)
        if (excess <= 0).all():
            continue
        if not np.abs(values).max() < np.finfo(model.coarsest_type).max:
            return False
        excess -= _MARGIN * _spread(model, values, generator)[neurons]
        if (excess > 0).any():
            i = np.nanargmax(excess)
            raise _refusal(name, f"{what} {i} is {ours[i]:.9g} here and {theirs[i]:.9g} there")
    return True


def _refusal(name: str, difference: str) -> BadInput:
    return BadInput(
        f"{name}: the self-check failed, as ggvnn's reading of the model is not what the file computes "
        f"({difference}); no answer could be trusted, so please report this with the model"
    )


def _points(model: Model, generator: random.Random) -> Floats:
    """Numbers of the input type at several scales, the first of them all positive, as pixels are."""
    points = _uniform(generator, len(_SCALES), model.network.inputs) * np.array(_SCALES)[:, None]
    points[0] = np.abs(points[0])
    return points.astype(model.input_type).astype(np.float64)


def _spread(model: Model, values: Floats, generator: random.Random) -> Floats:
    """How far each neuron moves from its value, (neurons,), under noise."""
    network, level = model.network, _NOISE[model.coarsest_type]
    floor = float(np.finfo(model.coarsest_type).tiny)  # where numbers start to lose digits
    noise = _uniform(generator, network.size, _RUNS)
    noise = level * (np.sign(noise) + noise)
    noise = np.hstack([noise, -noise])
    sizes = np.abs(values[:, None]) + floor
    noisy = values[:, None] + noise * sizes
    for layer in network.layers:
        terms = layer.multiply(sizes, absolute=True) + model.bias_sizes[layer.span, None] + floor
        noisy[layer.span] = layer.activate(
            layer.multiply(noisy) + layer.bias[:, None] + noise[layer.span] * terms
        )
        noisy[layer.span] += noise[layer.span] * layer.activation.least_size  # runtimes approximate it
    return np.abs(noisy - values[:, None]).max(1)


def _uniform(generator: random.Random, rows: int, columns: int) -> Floats:
    """Between -1 and 1."""
    return (
        np.frombuffer(generator.randbytes(4 * rows * columns), "<i4").reshape(rows, columns) + 0.5
    ) / 2.0**31
