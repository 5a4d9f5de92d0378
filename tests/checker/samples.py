"""Small networks, properties and proofs, written from the description of the format."""

import zlib
from collections import deque
from typing import NamedTuple

import msgpack
import numpy as np
from onnx import helper, numpy_helper

from ggvnn.checker import problem
from ggvnn.checker.proof import Rule


def model(nodes, shapes, weights=None, opset=17, outputs=("y",), dtype=np.float32):
    """A node is (operator, inputs, outputs) and perhaps attributes, with names separated by commas."""
    kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
    arrays = {name: np.asarray(value) for name, value in (weights or {}).items()}
    graph = helper.make_graph(
        [helper.make_node(op, i.split(",") if i else [], o.split(","), **dict(*a)) for op, i, o, *a in nodes],
        "sample",
        [helper.make_tensor_value_info(name, kind, shape) for name, shape in shapes.items()],
        [helper.make_tensor_value_info(name, kind, None) for name in outputs],
        [numpy_helper.from_array(a.astype(dtype) if a.dtype == float else a, n) for n, a in arrays.items()],
    )
    return helper.make_model(
        graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=8
    ).SerializeToString()


def nnet(*layers, low=-100, high=100, mean=0, scale=1):
    sizes = [len(layers[0][0][0]), *(len(bias) for _, bias in layers)]
    rows = [[len(layers), sizes[0], sizes[-1], max(sizes)], sizes, [0], [low] * sizes[0], [high] * sizes[0]]
    rows += [[mean] * (sizes[0] + 1), [scale] * (sizes[0] + 1)]
    for weights, bias in layers:
        rows += [*weights, *([b] for b in bias)]
    return ("// a sample\n" + "".join(",".join(map(str, row)) + ",\n" for row in rows)).encode()


def vnnlib(inputs, outputs, *assertions, low=-1, high=1):
    lines = [f"(declare-const {k}_{i} Real)" for k, n in (("X", inputs), ("Y", outputs)) for i in range(n)]
    lines += [f"(assert (<= {low} X_{i} {high}))" for i in range(inputs) if low is not None]
    return "\n".join([*lines, *(f"(assert {a})" for a in assertions)]).encode()


def evaluate(layers, x):
    """The pre-activation and the value of every row."""
    z = np.zeros(layers[-1].span.stop if layers else len(x))
    z[: len(x)] = x
    a = np.append(z, 0)
    for layer in layers:
        z[layer.span] = layer.bias
        for term in layer.terms:
            z[term.rows] += (term.weights @ a[term.cols][..., None])[..., 0]
        own = z[layer.span]
        curves = {"sigmoid": (1 + np.tanh(own / 2)) / 2, "tanh": np.tanh(own)}
        a[layer.span] = curves.get(layer.kind, np.where(own > 0, own, layer.slope * own))
    return z, a


class Step(NamedTuple):
    rule: int
    children: tuple = ()
    subject: int = 0
    cut: float = 0.0


CLOSED, SEARCH = Step(Rule.CLOSED), Step(Rule.SEARCH)


def split(neuron, cut, below=CLOSED, above=CLOSED):
    return Step(Rule.SPLIT, (below, above), neuron, cut)


def assume(case, met=CLOSED, others=CLOSED):
    return Step(Rule.ASSUME, (met, others), case)


def bound(run, child=CLOSED):
    return Step(Rule.BOUND, (child,), run)


def then(*rules, last=CLOSED):
    for rule in reversed(rules):
        last = Step(rule, (last,))
    return last


def page(neurons, targets, signs, slopes, shifts=None, precision="<f4"):
    shifts = np.zeros(np.shape(slopes)) if shifts is None else np.array(shifts, float)
    return {
        "neurons": np.array(neurons, "<i4"),
        "targets": np.array(targets, "<i4"),
        "signs": np.array(signs, "i1"),
        "slopes": np.array(slopes, precision),
        "places": np.flatnonzero(shifts).astype("<i4"),
        "shifts": shifts[shifts != 0],
    }


def body(query, *trees, roots=None, runs=(), pages=()):
    steps, queue = [], deque(trees)
    while queue:
        steps.append(queue.popleft())
        queue.extend(steps[-1].children)
    return {
        "neurons": len(query.neurons),
        "roots": [list(range(len(query.cases)))] if roots is None else roots,
        "rules": np.array([step.rule for step in steps], "u1"),
        "subjects": np.array([step.subject for step in steps], "<i4"),
        "cuts": np.array([step.cut for step in steps], "<f8"),
        "runs": np.array(runs, "<i4"),
        "pages": list(pages),
    }


def packed(contents):
    return b"ggvnn proof 1\n" + msgpack.packb(
        contents, default=lambda array: zlib.compress(array.tobytes(), 1)
    )


# y = |x0 + x1| + |x0 - x1|, which is at most 2 on the square. Neurons 2 to 5 are its ReLUs, and 6 is a check.
DIAMOND = nnet(([[1, 1], [-1, -1], [1, -1], [-1, 1]], [0] * 4), ([[1, 1, 1, 1]], [0]))


def diamond(*assertions, **box):
    return problem.read(DIAMOND, vnnlib(2, 1, *assertions, **box))


def quadrants(step):
    """On each of these, y is linear or has one unstable ReLU."""
    half = split(4, 0, split(5, 0, step, step), split(5, 0, step, step))
    return split(2, 0, split(3, 0, half, half), split(3, 0, half, half))


def squares(step):
    return split(0, 0, split(1, 0, step, step), split(1, 0, step, step))


CHORDS = page(
    [2, 3, 4, 5], [6] * 4, [1] * 4, [[0, 1, 0.5, 0.5], [0.5, 0.5, 0, 1], [0.5, 0.5, 1, 0], [1, 0, 0.5, 0.5]]
)
PROOFS = {  # of y < 3.25
    "split": (quadrants(then(Rule.SWEEP)), {}),
    "search": (SEARCH, {}),
    "assume": (assume(0, SEARCH), {}),
    "shrink": (squares(then(Rule.SHRINK)), {}),
    "bound": (squares(then(Rule.INTERVALS, last=bound(0))), {"runs": [(0, 0, 4)], "pages": [CHORDS]}),
    "recall": (then(Rule.MARK, last=squares(then(Rule.RECALL, Rule.SWEEP))), {}),
}
