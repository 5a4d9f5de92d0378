"""Draw a case from a seed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from .cases import Atom, Case, Kind
from .sampled import SAMPLED
from .sketches import Sketch, Unfit

T = TypeVar("T")
Family = Callable[[np.random.Generator], Sketch]

CORNERS = ("Relu", "Relu", "Relu", "LeakyRelu", "PRelu", "Abs", "Clip", "Min", "Max")
FACTORS = (1.0, 1.0, -1.0, -1.0, 2.0, -0.3)


def _dense(random: np.random.Generator) -> Sketch:
    inputs = int(random.choice([1, 2, 2, 3, 3, 4, 5, 12, 16]))
    exact = random.random() < 0.25
    sketch = Sketch(random, (inputs,), inputs, "float64" if exact else "float32")
    corners, depth = {1: 24, 2: 16, 3: 12}.get(inputs, 9), int(random.integers(1, 5))
    operator = "Relu" if exact else sketch.pick(CORNERS)
    for _ in range(depth):
        sketch.dense(max(corners // depth // (2 if operator == "Clip" else 1), 2))
        sketch.activation(operator)
    return sketch.finish()


def _residual(random: np.random.Generator) -> Sketch:
    inputs = int(random.choice([2, 3, 4, 12]))
    sketch = Sketch(random, (inputs,), inputs)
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


def _convolutional(random: np.random.Generator) -> Sketch:
    free = int(random.choice([2, 3, 4, 12]))
    sketch = Sketch(random, (int(random.integers(1, 3)), 4, 4), free)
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


def _pooling(random: np.random.Generator) -> Sketch:
    sketch = Sketch(random, (1, 4, int(random.integers(4, 8))), int(random.integers(2, 4)))
    sketch.conv(1, 2)
    pool = sketch.pick(["MaxPool", "AveragePool"])
    if sketch.pick([False, False, True]):
        sketch.add("Relu")
    sketch.pool(pool)
    sketch.add("Flatten")
    sketch.dense(2)
    sketch.activation("Relu")
    return sketch.finish()


def _smooth(random: np.random.Generator) -> Sketch:
    sketch = Sketch(random, (3,), int(random.integers(1, 3)))
    sketch.scales = [0.3, 1.0, 3.0]
    operators = [sketch.pick(["Sigmoid", "Tanh"]), *sketch.pick([[], ["Relu"], ["Sigmoid"], ["Tanh"]])]
    for operator in random.permutation(operators):
        sketch.dense(3)
        sketch.activation(str(operator))
    return sketch.finish()


def _whole(random: np.random.Generator) -> Sketch:
    """All its numbers are small and whole, so its optimum is often known exactly."""
    inputs = int(random.integers(1, 4))
    sketch = Sketch(random, (inputs,), inputs, str(random.choice(["float32", "float64"])))
    lower = random.integers(-2, 1, inputs).astype(float)
    sketch.cover(lower, lower + random.integers(1, 4, inputs))
    sketch.whole = True
    for operator in (*random.choice(["Relu", "Relu", "Abs"], random.integers(1, 3)), ""):
        sketch.add("Gemm", random.integers(-2, 3, (sketch.values().shape[1], 3)), random.integers(-1, 2, 3))
        if operator:
            sketch.add(str(operator))
    return sketch


def _mixed(random: np.random.Generator) -> Sketch:
    """Two input tensors of different types."""
    types = random.permutation(["float16", "float32", "float64"]).tolist()
    parts = tuple((int(random.integers(1, 3)), kind) for kind in types[:2])
    inputs = sum(size for size, _ in parts)
    number_type = str(random.choice(["float32", "float64"]))
    sketch = Sketch(random, (inputs,), int(random.integers(1, inputs + 1)), number_type, parts)
    for _ in range(2):
        sketch.dense(4)
        sketch.activation("Relu")
    return sketch.finish()


def _sparse(random: np.random.Generator) -> Sketch:
    sketch = Sketch(random, (24,), int(random.integers(2, 4)))
    for _ in range(2):
        sketch.dense(24, density=0.06)
        sketch.activation("Relu")
    return sketch.finish()


def _twins(random: np.random.Generator) -> Sketch:
    """The difference of two copies of a network. In the second, some layers' weights may be a little off."""
    inputs = int(random.integers(1, 4))
    sketch = Sketch(random, (inputs,), inputs)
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


def _small(random: np.random.Generator) -> Sketch:
    inputs = int(random.integers(1, 3))
    sketch = Sketch(random, (inputs,), inputs)
    sketch.asked = "boxes"
    for _ in range(2):
        sketch.dense(4)
        sketch.activation("Relu")
    return sketch.finish()


FAMILIES: tuple[Family, ...] = (
    *(_dense, _convolutional, _residual, _pooling, _smooth, _whole, _mixed, _twins, _sparse, _small),
    *(_dense, _convolutional, _residual, _pooling, _dense, _whole, _pooling),
    *SAMPLED,
)
FOR_BALLS: tuple[Family, ...] = (_dense, _convolutional, _residual, _dense, _mixed, _twins, _sparse)


def generate(seed: int, families: Sequence[Family] = FAMILIES, on_outputs: bool = False) -> Case:
    def case(random: np.random.Generator) -> Case:
        sketch = families[seed % len(families)](random)
        if sketch.asked == "boxes":
            return _with_boxes(sketch)
        sketch.asked = "outputs" if on_outputs else sketch.asked
        return _with_property(sketch)

    return drawn(case, np.random.default_rng(seed))


def drawn(draw: Callable[[np.random.Generator], T], random: np.random.Generator) -> T:
    while True:
        with suppress(Unfit):
            return draw(random)


def classifier(sketch: Sketch) -> Sketch:
    """Three scores, and so few corners that the oracle can take two copies, or many inputs."""
    for width in sketch.pick([[4], [6], [3, 3], [2, 2, 2]]):
        sketch.dense(width)
        sketch.activation("Relu" if sketch.net.number_type == "float64" else sketch.pick(CORNERS[:6]))
    sketch.dense(3)
    return sketch


def with_ball(case: Case, random: np.random.Generator) -> Case:
    """An L1 or L2 ball on its free inputs, which its box may cut. The centre may lie on a face."""
    free, width = case.upper > case.lower, case.upper - case.lower
    centre = case.nearest(case.lower + width * random.uniform(-0.1, 1.1, len(width)))
    norm, radius = int(random.integers(1, 3)), float(width[free].mean() * random.uniform(0.1, 0.7))
    lower, upper = centre - radius * free, centre + radius * free
    if random.random() < 0.5:
        lower, upper = np.maximum(lower, case.lower), np.minimum(upper, case.upper)
    clauses = case.clauses
    if case.region and case.level(centre[None], -1e-3 * radius)[0] == np.inf:  # it might miss the ball
        moving = (tuple(tuple(a for a in option if a.kind == "moving") for option in c) for c in clauses)
        clauses = tuple(filter(all, moving))
    terms = tuple((0, i, 1.0) for i in np.flatnonzero(free).tolist())
    ball = Atom(terms, radius**norm, "fixed", norm=norm, centre=tuple(centre[free].tolist()))
    return Case(case.net, lower, upper, (*clauses, ((ball,),)))


def _with_boxes(sketch: Sketch) -> Case:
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


def _with_property(sketch: Sketch) -> Case:
    hidden = [] if sketch.net.parts else [[sketch.last - 1], [1]]
    others = sketch.pick([[], [], [], [0], *hidden])  # tensors named beside the output
    tensors = [sketch.last, sketch.last, *(others if sketch.asked != "outputs" else ())]

    def option() -> tuple[Atom, ...]:
        return tuple(_atom(sketch, tensors, "moving") for _ in range(sketch.pick([1, 1, 2, 3])))

    clauses = [
        tuple(option() for _ in range(sketch.pick([1, 1, 2, 4]))) for _ in range(sketch.pick([1, 1, 1, 2]))
    ]
    if sketch.pick([False, False, True]):  # one comparison, which may also be asked as an equality
        clauses = [((_atom(sketch, tensors, "moving"),),)]
    if not (sketch.net.smooth or sketch.net.sampled or sketch.asked == "products"):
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


def _chain(sketch: Sketch) -> list[Atom]:
    """Equalities that link up to three inputs. Where their ranges overlap, they may simply be equal."""
    linked, point = sketch.random.permutation(sketch.free)[:3].tolist(), sketch.points[0]
    same = sketch.lower[linked].max() + 1e-3 < sketch.upper[linked].min() and sketch.pick([False, True, True])
    links = [(i, j, -1.0 if same else sketch.pick(FACTORS)) for i, j in pairwise(linked)]
    return [
        Atom(((0, i, 1.0), (0, j, c)), 0.0 if same else point[i] + c * point[j], "equal") for i, j, c in links
    ]


def _atom(sketch: Sketch, tensors: Sequence[int], kind: Kind) -> Atom:
    """Its bound is a value that its sum takes in the box, or the nearest whole number."""
    terms = {}
    for _ in range(sketch.pick([1, 2, 2, 3])):
        tensor = sketch.pick(tensors)
        position = sketch.pick(range(sketch.values(tensor)[0].size) if tensor else sketch.free)
        terms[tensor, position] = sketch.pick(FACTORS)
    atom = Atom(tuple((*place, c) for place, c in terms.items()), 0.0, kind, sketch.pick(range(4)))
    if sketch.asked == "products":
        atom = replace(atom, factor=sketch.pick([(0, sketch.free[0]), (sketch.last, 0), (sketch.last, 1)]))
    sums = atom.excess(sketch.net.run(sketch.points))
    bound = sketch.pick(sums[np.isfinite(sums)].tolist())
    return replace(atom, bound=float(round(bound) if sketch.whole and kind == "moving" else bound))
