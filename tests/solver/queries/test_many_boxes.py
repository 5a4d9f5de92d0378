"""Properties of so many boxes that they go through a sieve."""

import numpy as np
import pytest

from ggvnn.solver.base.source import Source
from ggvnn.solver.bounds.sifting import survivors
from ggvnn.solver.kernel.forward import SYMBOLS, forward_bounds
from ggvnn.solver.queries.parsing import parse_sample, sieve
from ggvnn.solver.queries.query import create
from ggvnn.solver.queries.replay import check
from ggvnn.thunks.errors import Refusal
from tests.solver.graph import force
from tests.solver.lowered import SHAPES, random_network
from tests.solver.queries.files import SUM, onnx

COUNT = 400
DECLARED = "".join(f"(declare-const {name} Real)\n" for name in ("X_0", "X_1", "Y_0", "Y_1"))


def box(k):
    """Y_0 = 2 * X_0 there, so it lies between 2k and 2k + 1."""
    return f"(>= X_0 {k}) (<= X_0 {k}.5) (>= X_1 -0.25) (<= X_1 0.25)"


def stairs(changed=(), option="(and {box} (>= Y_0 {above}))", more=""):
    options = [option.format(box=box(k), above=2 * k + 1.001) for k in range(1, 1 + COUNT)]
    for at, text in dict(changed).items():
        options[at] = text
    return Source("stairs.vnnlib", "\n".join([DECLARED, more, "(assert (or", *options, "))"]).encode())


def left(property):
    query = create(onnx(SUM), property)
    return survivors(parse_sample(query).model.network, sieve(query))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("inputs", [1, 3, 9])
def test_forward_bounds_hold_and_are_tight_on_small_boxes(shape, inputs):
    random = np.random.default_rng(0)
    network, radius = random_network(random, shape, inputs), 10.0 ** random.uniform(-7, 0, (300, 1))
    centre, half = random.normal(size=(300, inputs)), radius * random.integers(2, size=(300, inputs))
    least = forward_bounds(network, np.stack([centre - half, centre + half], axis=1))[0]
    places = np.clip(random.uniform(-3, 3, (200, 1, inputs)), -1, 1)
    values = network.evaluate((centre + half * places).reshape(-1, inputs))[:, -3:].reshape(200, 300, 3)
    gap = values.min(axis=0) - least
    assert gap.min() > 0 and np.median(gap / radius) < (0.02 if inputs <= SYMBOLS else 20)


@pytest.mark.parametrize(
    "option",
    [
        "(and {box} (>= Y_0 {above}))",
        "(and {box}\n (> (* 2 Y_0) (* 2 {above})) (or (<= Y_1 0) (>= Y_1 0)))",
        "(and {box} (= Y_0 {above}))",
    ],
)
def test_boxes_that_bounds_refute_need_no_search(option):
    run = force(onnx(SUM), stairs(option=option))
    assert (run.verdict.result, run.verdict.warnings, run.named("solve")) == ("unsat", [], [])


def test_the_one_box_with_a_counterexample_is_searched_and_its_witness_checks():
    property = stairs({137: f"(and {box(138)} (>= Y_0 276.999))"})
    run = force(onnx(SUM), property)
    assert left(property) == [137] and run.verdict.result == "sat"
    for inputs, meets in (run.verdict.inputs, True), ([138.25, 0.0], False):
        assert check(parse_sample(create(onnx(SUM), property), inputs), inputs).meets == meets


def test_a_threshold_that_is_only_touched_survives():
    assert left(stairs({0: f"(and {box(1)} (>= Y_0 3))"})) == [0]


@pytest.mark.parametrize(("limit", "kept"), [(801.5, []), (800.5, [COUNT - 1])])
def test_the_rest_of_the_property_counts_for_every_box(limit, kept):
    for rest in f"(>= Y_0 {limit})", f"(or (>= Y_0 {limit}) (<= Y_0 1))":
        assert left(stairs(option="(and {box})", more=f"(assert {rest})")) == kept


def test_a_negated_disjunction_is_not_read_as_boxes():
    options = "\n".join(f"(and (>= X_0 {k}) (<= X_0 {k}.5))" for k in range(300))
    text = f"{DECLARED}(assert (and {box(1)} (< 1.1 X_0 1.4)))(assert (not (or\n{options}\n)))"
    assert force(onnx(SUM), Source("p", text.encode())).verdict.result == "unsat"


def test_boxes_that_are_all_empty_are_vacuous():
    assert force(onnx(SUM), stairs(more="(assert (<= X_0 0))")).verdict.vacuous


def test_an_open_box_among_many_is_refused():
    with pytest.raises(Refusal, match="X_1 has no finite"):
        force(onnx(SUM), stairs({7: "(and (>= X_0 1) (<= X_0 2) (>= Y_0 1e9))"}))
