"""What a stopped solve says of its margin, against brute force."""

import numpy as np
import pytest

from ggvnn.solver.bounds.attack import Attack
from ggvnn.solver.conquer.margins import units_of
from ggvnn.solver.conquer.split_and_conquer import QueuedRegion, conquer
from ggvnn.solver.queries.parsing import parse
from ggvnn.solver.queries.query import create
from ggvnn.solver.search.strategy import Strategy
from tests.solver.queries.files import SUM, onnx, random_layers, vnnlib

SQUARE = ((-1, 1), (-1, 1))
POINTS = np.array(np.meshgrid(*[np.linspace(-1, 1, 201)] * 2)).reshape(2, -1).T
PROPERTIES = {  # and each one's margin, from the inputs and the outputs
    "(<= (* 12 Y_0) 20)": lambda x, y: 12 * y[0] - 20,
    "(and (<= (* 0.1 Y_0) 0.5) (<= (* 3 Y_1) 4))": lambda x, y: np.maximum(0.1 * y[0] - 0.5, 3 * y[1] - 4),
    "(or (>= (* 5 Y_0) (- (* 7 Y_1) 3)) (<= Y_1 1))": lambda x, y: np.minimum(
        7 * y[1] - 3 - 5 * y[0], y[1] - 1
    ),
    "(and (<= (+ X_0 X_1) 0) (<= Y_0 4))": lambda x, y: np.where(x[0] + x[1] <= 0, y[0] - 4, np.inf),
}


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("(>= Y_0 1)", [1]),
        ("(>= (* 12 Y_0) 1)", [12]),
        ("(>= (* 0.5 Y_0) (* 1.5 Y_1))", [1]),  # the check is (3 y1 - y0) / 2
        ("(and (<= (+ X_0 X_1) 1) (= (* 3 Y_1) 1))", [0, 3, 3]),
        ("(and (= (* 3 Y_1) 1) (<= (* 3 Y_1) 2) (>= Y_1 0))", [3, 3]),
    ],
)
def test_a_unit_turns_a_check_into_the_comparison_as_it_is_written(text, units):
    assert units_of(parse(create(onnx(SUM), vnnlib(text)))) == [units]


@pytest.mark.parametrize("split", ["input", "relu"])
@pytest.mark.parametrize("text", PROPERTIES)
def test_the_lowest_floor_rises_and_never_passes_the_least_margin(text, split, monkeypatch):
    for blinded in ("round", "offer", "give_up"):
        monkeypatch.setattr(Attack, blinded, lambda *_: None)
    monkeypatch.setattr("ggvnn.solver.bounds.solve.LEAST_ALONE", 0.0)
    parsed = parse(create(onnx(random_layers(2, (2, 14, 14, 14, 2))), vnnlib(text, SQUARE)))
    network, outputs = parsed.model.network, parsed.model.tensors["Y"]
    least = PROPERTIES[text](POINTS.T, network.evaluate(POINTS)[:, outputs].T).min()
    queue, floors = [QueuedRegion(parsed.regions[0], 1.0, units=units_of(parsed)[0])], []
    while len(floors) < 40 and len(queue) < 16:
        queue.sort(key=lambda part: part.margin.get("floor", -np.inf))
        left = conquer(network, queue.pop(0), Strategy(split=split), lambda: True, bool)
        queue += left if isinstance(left, list) else []
        floors.append(min(part.margin["floor"] for part in queue))
    assert floors == sorted(floors) and floors[-1] <= least < 0
    assert floors[0] < floors[-1] or len(parsed.regions[0].disjuncts[0]) > 1
