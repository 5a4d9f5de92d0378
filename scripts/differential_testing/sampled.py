"""The families of networks with curves, products, jumps and integers, which the oracle only samples."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .curved import EPSILON, JUMPS
from .sketches import Sketch

CURVES = (
    *("Celu", "Cos", "Elu", "Erf", "Exp", "Gelu", "Gelu", "Gelu by Erf", "Gelu by Tanh", "HardSwish", "Mish"),
    *("Pow", "Selu", "SiLU", "Sin", "Softplus", "Softsign"),
)


def _start(random: np.random.Generator, most_free: int = 3) -> Sketch:
    sketch = Sketch(random, (3,), min(most_free, int(random.choice([1, 1, 2, 2, 3]))))
    sketch.scales = [0.3, 1.0, 1.0, 3.0]
    return sketch


def _branches(sketch: Sketch, count: int, width: int) -> list[int]:
    """Dense layers that all read the last tensor."""
    source, ends = sketch.last, []
    for _ in range(count):
        sketch.add("Identity", reads=(source,))
        sketch.dense(width)
        ends.append(sketch.last)
    return ends


def _curve(sketch: Sketch) -> None:
    sketch.dense(3)
    match operator := sketch.pick(CURVES):
        case "Celu" | "Elu":
            sketch.add(operator, alpha=sketch.pick([0.25, 1.0, 2.0]))
        case "Selu":
            sketch.add(operator, alpha=1.75, gamma=1.125)
        case "Gelu":
            sketch.add(operator, approximate=sketch.pick(["none", "tanh"]))
        case "Gelu by Erf":
            sketch.add(operator, np.sqrt(2), 1)
        case "Gelu by Tanh":
            sketch.add(operator, sketch.pick([0.044715, 0.044715, 0.05]), np.sqrt(2 / np.pi), 1)
        case "Pow":
            sketch.add(operator, sketch.pick([2, 3, 4]))
        case _:
            sketch.add(operator)


def _jump(sketch: Sketch) -> None:
    operator = sketch.pick(JUMPS)
    reads = _branches(sketch, {"Less": 2, "Where": 4}.get(operator, 1), 3 if operator == "ArgMax" else 2)
    sketch.add(operator, *[sketch.pick([0.01, 0.3])] * (operator == "Quantise"), reads=reads)


def _shifted(sketch: Sketch, width: int, clearance: float) -> None:
    """Add a tensor whose least value in the box is about `clearance` times its range."""
    sketch.dense(width)
    if sketch.pick([False, True]):
        sketch.add(sketch.pick(["Abs", "Sin", "Softplus"]))
    places = sketch.random.uniform(-0.2, 1.2, (2000, len(sketch.lower))).clip(0, 1)
    values = sketch.net.run(sketch.lower + places * (sketch.upper - sketch.lower))[-1]
    sketch.add("Add", clearance * np.ptp(values, axis=0).max() - values.min(axis=0))


def _curves(random: np.random.Generator) -> Sketch:
    sketch = _start(random)
    for _ in range(sketch.pick([1, 1, 2])):
        _curve(sketch)
    return sketch.finish()


def _products(random: np.random.Generator) -> Sketch:
    sketch = _start(random)
    if sketch.pick([False, True]):
        sketch.dense(3)
        sketch.add("Relu")
    source, (left,) = sketch.last, _branches(sketch, 1, 2)
    sketch.add("Identity", reads=(source,))
    if (operator := sketch.pick(["Mul", "Mul", "Div"])) == "Div":
        _shifted(sketch, 2, sketch.pick([0.1, 1.0]))
    else:
        sketch.dense(2)
        sketch.add(sketch.pick(["Identity", "Sigmoid", "Relu", "Cos"]))
    sketch.add(operator, reads=(left, sketch.last))
    return sketch.finish()


def _normalising(random: np.random.Generator) -> Sketch:
    sketch = _start(random, 2)
    operator = sketch.pick(
        ["Softmax", "LogSoftmax", "LayerNormalization", "InstanceNormalization", "RMSNorm", "Attention"]
    )
    if operator == "Attention":
        sketch.scales = [0.3, 1.0]
        sketch.add(operator, reads=_branches(sketch, 3, sketch.pick([2, 4])))
    elif operator == "LayerNormalization":
        sketch.dense(3)
        sketch.add(operator, *random.normal(size=(2, 3)), epsilon=EPSILON)
    else:
        sketch.dense(4)
        sketch.add(operator)
    return sketch.finish()


def _probabilities(random: np.random.Generator) -> Sketch:
    sketch = _start(random, 2)
    sketch.dense(3)
    sketch.add("Relu")
    sketch.dense(3)
    sketch.add(sketch.pick(["Softmax", "Softmax", "LogSoftmax"]))
    return sketch


def _recurrent(random: np.random.Generator) -> Sketch:
    sketch = _start(random, 2)
    operator, rows = sketch.pick([("RNN", 2), ("GRU", 6), ("LSTM", 8)])
    sketch.scales = [0.3, 1.0]
    sketch.dense(2)
    sketch.add(operator, *(random.normal(size=(1, *shape)) for shape in ((rows, 1), (rows, 2), (2 * rows,))))
    return sketch.finish()


def _jumps(random: np.random.Generator) -> Sketch:
    sketch = _start(random, 2)
    _jump(sketch)
    if sketch.pick([False, True]):
        sketch.add("Concat", reads=(sketch.last, 2), axis=1)
    if sketch.pick([False, False, True]):
        sketch.pick([_curve, _jump])(sketch)
    return sketch.finish()


def _integers(random: np.random.Generator) -> Sketch:
    """Inputs of an integer type beside a real one, or real ones of which only the whole part is read."""
    typed = random.random() < 0.6
    sketch = Sketch(random, (3,), 3, parts=((2, "int64"), (1, "float32")) if typed else ())
    lower = random.integers(-6, 3, 3) + random.choice([0, 0, 0.25], 3)
    upper = lower + random.integers(1, 9, 3) * [1, 1, sketch.pick([0, 1])]
    sketch.cover(lower, upper)
    sketch.scales = [1.0]
    if not typed:
        sketch.add("Truncate")
    if sketch.pick([False, True]):
        _curve(sketch)
    else:
        sketch.dense(4)
        sketch.add("Relu")
    return sketch.finish()


def _poles(random: np.random.Generator) -> Sketch:
    """Some lie within the box, and some just outside it."""
    sketch = _start(random, 2)
    sketch.asked = "outputs"
    _shifted(sketch, 1, sketch.pick([-0.3, -0.02, 0.003, 0.03, 0.3]))
    operator = sketch.pick(["Log", "Pow", "Pow", "Reciprocal", "Sqrt"])
    sketch.add(operator, *[sketch.pick([-3, -2, -0.5, 0.25, 1.5])] * (operator == "Pow"))
    sketch.add(sketch.pick(["Identity", "Tanh", "Softsign"]))
    sketch.add("Concat", reads=(sketch.last, 1), axis=1)
    return sketch.finish()


def _asked_for_products(random: np.random.Generator) -> Sketch:
    sketch = _start(random)
    sketch.asked = "products"
    sketch.dense(4)
    sketch.add(sketch.pick(["Relu", "Relu", "Tanh"]))
    sketch.dense(3)
    return sketch


def _asked_on_boxes(random: np.random.Generator) -> Sketch:
    sketch = (_curves, _products, _jumps)[random.integers(3)](random)
    sketch.asked = "boxes"
    return sketch


SAMPLED: tuple[Callable[[np.random.Generator], Sketch], ...] = (
    *(_curves, _products, _jumps, _normalising, _integers, _poles, _probabilities, _recurrent),
    *(_curves, _asked_for_products, _jumps, _curves, _asked_on_boxes),
)
