"""Compare our reading of a model with the original file, at sample points inside the query's own boxes.

The two round differently, and how much that matters depends on the model. A bound on the difference grows
so fast with depth that it would excuse any mistake. So it is measured instead: the network is run again with
noise in every neuron, well above the original's rounding, and the original must lie within the spread.
"""

from __future__ import annotations

import random
from collections.abc import Sequence

import numpy as np

from ..base.arrays import Floats
from ..base.errors import BadInput
from ..base.floats import INTEGER, rounded
from ..properties.formula import INPUT, OUTPUT, PRODUCT
from .model import LOGITS, Model

# The noise, as a share of the sizes of a neuron's terms. Sums of float16 are accumulated in float32.
_NOISE = {"float16": 2.0**-10, "float32": 2.0**-18, "float64": 2.0**-40}
_RUNS = 3  # each is made twice, with opposite signs, so that noise can push a dead neuron either way
_LEVELS = (1, 1, 2**-4, 2**-8)  # of the noise, tried in turn: too much of it can also keep a neuron dead
_MARGIN = 4.0
_LIMIT_ERROR = 1e-2
_SCALES = (1.0, 1.0, 0.1, 1e-3, 10.0, 300.0)  # of points outside the boxes, which wake other neurons
_POINTS = 24  # inside the boxes
_WORK = 3e7  # weights times points; a large network gets fewer points, but two at least


def self_check(model: Model, name: str = "the network", boxes: Sequence[tuple[Floats, Floats]] = ()) -> None:
    """Raise `BadInput` if the two differ. Each box is (lower, upper) of the network's inputs."""
    generator = random.Random(0)  # importing numpy.random would take longer than the check
    with np.errstate(all="ignore"):
        inside, outside = _within(model, boxes, generator), _anywhere(model, boxes, generator)
        _check_limits(model, inside, name)
        compared = [
            _compare(model, points, generator, name)
            for points in (inside, outside[: _affordable(model) - len(inside)])
            if len(points)
        ]
        if not any(compared) and _is_undefined(model, inside):
            return  # no proof can follow, and the solver names the node
    if not any(compared):
        raise BadInput(f"{name}: the self-check failed, as there is NaN or an overflow at every sample point")


def _compare(model: Model, points: Floats, generator: random.Random, name: str) -> bool:
    """True if the two agree, and false if overflows make all the points useless."""
    originals = [model.run_original(inputs) for inputs in model.inputs_at(points)]
    values = model.network.evaluate(points)
    sizes = np.abs(values).max(axis=1)
    usable = sizes < np.finfo(model.coarsest_type).max
    if not usable.any():  # only some of the model may be of that type
        usable = np.isfinite(sizes)
    for key, neurons in ((key, neurons) for key, neurons in model.tensors.items() if key != PRODUCT):
        theirs = np.array([x.get(LOGITS, x[key]) if key == OUTPUT else x[key] for x in originals])
        ours, what = (
            values[:, neurons],
            {INPUT: "input", OUTPUT: "output"}.get(key, f"tensor {key[2:]!r}, element"),
        )
        if theirs.shape != ours.shape:
            raise _refusal(
                name, f"the last {what} is {len(neurons) - 1} here and {theirs.shape[1] - 1} there"
            )
        usable &= np.isfinite(theirs).all(axis=1)
        allowed = _NOISE[model.coarsest_type] * np.abs(ours) + np.finfo(model.coarsest_type).tiny
        excess = np.where(usable[:, None], np.abs(theirs - ours) - allowed, 0)
        for share in _LEVELS:
            if (doubtful := (excess > 0).any(axis=1)).any():
                spread = _spread(model, values[doubtful], generator, share)[:, neurons]
                excess[doubtful] *= excess[doubtful] > _MARGIN * spread
        if (excess > 0).any():
            at = np.unravel_index(np.nanargmax(excess), excess.shape)
            raise _refusal(name, f"{what} {at[1]} is {ours[at]:.9g} here and {theirs[at]:.9g} there")
    return bool(usable.any())


def _is_undefined(model: Model, points: Floats) -> bool:
    z = model.network.pre_activations(points)
    layers = (layer for layer in model.network.layers if layer.node)
    return any((np.isfinite(own := z[:, x.span].T) & ~np.isfinite(x.activate(own))).any() for x in layers)


def _check_limits(model: Model, points: Floats, name: str) -> None:
    """No output depends on what a layer claims to know of its bounds, but a proof does."""
    if len(points) and any(layer.limits for layer in model.network.layers):
        (lower, upper), z = model.network.limits(), model.network.pre_activations(points)
        doubt = _LIMIT_ERROR * (1 + np.abs(z))
        if (outside := (z + doubt < lower) | (z - doubt > upper)).any():
            raise _refusal(name, f"an inner value is {z[outside][0]:.9g}, which was thought impossible")


def _refusal(name: str, difference: str) -> BadInput:
    return BadInput(
        f"{name}: the self-check failed, as ggvnn's reading of the model is not what the file computes "
        f"({difference}); no answer could be trusted, so please report this with the model"
    )


def _affordable(model: Model) -> int:
    return max(2, int(_WORK / (1 + model.network.weights + 100 * model.network.size)))


def _within(model: Model, boxes: Sequence[tuple[Floats, Floats]], generator: random.Random) -> Floats:
    """Corners and inner points by turns, from boxes all over the list."""
    count = min(_POINTS, _affordable(model)) if boxes else 0
    places = _uniform(generator, count, model.network.inputs)
    places[::2] = np.sign(places[::2])
    for row, point in enumerate(places):
        lower, upper = boxes[row * len(boxes) // count]
        point[:] = np.clip(lower / 2 + upper / 2 + point * (upper / 2 - lower / 2), lower, upper)
    return rounded(places, model.search_types)


def _anywhere(model: Model, boxes: Sequence[tuple[Floats, Floats]], generator: random.Random) -> Floats:
    """At several scales; the first is all positive, as pixels are. A fixed input may count as a constant."""
    if boxes and (model.tailored or (model.input_types == INTEGER).any()):
        return np.empty((0, model.network.inputs))
    points = _uniform(generator, len(_SCALES), model.network.inputs) * np.array(_SCALES)[:, None]
    points[0] = np.abs(points[0])
    for lower, upper in boxes[:1]:
        points = np.where(upper - lower <= 2.0**-50 * np.abs(upper), upper, points)
    return rounded(points, model.neuron_types)


def _spread(model: Model, values: Floats, generator: random.Random, share: float) -> Floats:
    """How far each neuron moves from its values, (points, neurons), under noise."""
    network, level = model.network, share * _NOISE[model.coarsest_type]
    floor = float(np.finfo(model.coarsest_type).tiny)  # where numbers start to lose digits
    noise = _uniform(generator, network.size, _RUNS)
    noise = level * (np.sign(noise) + noise)
    noise, start = np.tile(np.hstack([noise, -noise]), len(values)), values.T.repeat(2 * _RUNS, axis=1)
    sizes = np.abs(values.T) + floor
    noisy = start + noise * (np.abs(start) + floor)
    for layer in network.layers:
        terms = layer.multiply(sizes, absolute=True) + model.bias_sizes[layer.span, None] + floor
        pushes = noise[layer.span] * terms.repeat(2 * _RUNS, axis=1)
        noisy[layer.span] = layer.activate(layer.multiply(noisy) + layer.bias[:, None] + pushes)
        noisy[layer.span] += noise[layer.span] * layer.activation.least_size  # runtimes approximate it
    return np.abs(noisy - start).reshape(network.size, len(values), -1).max(axis=2).T


def _uniform(generator: random.Random, rows: int, columns: int) -> Floats:
    """Between -1 and 1."""
    return (
        np.frombuffer(generator.randbytes(4 * rows * columns), "<i4").reshape(rows, columns) + 0.5
    ) / 2.0**31
