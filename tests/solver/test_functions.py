"""The graph of thunks, from a query's files to its verdict."""

import csv
import math
import time
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from ggvnn.solver.conquer import split_and_conquer
from ggvnn.solver.descriptions import describe, share
from ggvnn.solver.queries import confirm, parsing
from ggvnn.solver.queries.parsing import parse
from ggvnn.solver.queries.query import create
from ggvnn.solver.search.outcome import Finding, Part
from ggvnn.solver.search.presets import PRESETS
from ggvnn.solver.search.region import Region
from ggvnn.thunks.errors import Refusal
from ggvnn.thunks.thunk import Value
from tests.solver.graph import force
from tests.solver.planar import GRID
from tests.solver.queries.files import SUM, onnx, random_layers, vnnlib

SQUARE = ((-1, 1), (-1, 1))
UNSAT, OPEN = Finding("unsat"), [Part((b"cells",), 1.0)]
STRATEGIES = [
    {},
    {"hurried": True},
    {"hurried": True, "solver": "reluplex"},
    {"initial_splits": 5, "split": "relu", "direction": "polarity", "branching": "polarity"},
    {"restart": True, "initial_timeout": 0.001, "split": "input"},
    {"propagate": "always", "initial_splits": 2, "initial_timeout": 0.001, "split": "relu"},
    *({"preset": preset} for preset in PRESETS),
]


@pytest.fixture
def scripted(monkeypatch):
    """Force a query with a function of (region, state, stop) in the solver's place."""

    def run(solver, forbidden="(>= Y_0 1)", **options):
        def solve(network, region, state, strategy, stop):
            return solver(region, state, stop)

        monkeypatch.setattr(split_and_conquer, "solver_named", lambda name: solve)
        return force(onnx(SUM), vnnlib(forbidden, SQUARE), **options)

    return run


def wait_for(stop):
    while not stop():
        time.sleep(0.0005)


def timeouts(run):
    return [thunk.args["timeout"] for thunk in run.named("solve")]


@pytest.mark.parametrize("options", STRATEGIES, ids=str)
@pytest.mark.parametrize("seed", range(2))
def test_every_strategy_is_right_on_both_sides_of_the_maximum(seed, options):
    network = onnx(random_layers(seed, (2, 6, 6, 1)))
    model = parse(create(network, vnnlib("(>= Y_0 0)", SQUARE, 1))).model
    outputs = model.network.evaluate(GRID)[:, model.tensors["Y"][0]]
    gap = np.ptp(outputs) / 20  # well over what can hide between the points of the grid
    below, above = (vnnlib(f"(>= Y_0 {outputs.max() + side * gap})", SQUARE, 1) for side in (-1, 1))
    assert force(network, above, **options).verdict.result == "unsat"
    found = force(network, below, **options).verdict
    assert found.result == "sat"
    assert found.outputs == model.run_original(np.array(found.inputs))["Y"].tolist()
    assert found.outputs[0] >= outputs.max() - gap


@pytest.mark.parametrize("preset", [None, *PRESETS])
def test_every_preset_agrees_with_the_known_verdicts_of_taxinet(shared, preset):
    folder = shared / "benchmarks" / "taxinet"
    rows = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    runs = [force(folder / row["network"], folder / row["property"], preset=preset) for row in rows]
    assert [run.verdict.result for run in runs] == [row["expected"] for row in rows]


def test_a_timeout_gives_n_pieces_with_f_times_the_time(scripted):
    def solver(region, state, stop):
        assert not state
        return OPEN if np.prod(region.upper - region.lower) > 0.5 else UNSAT

    run = scripted(solver, restart=True, initial_splits=2, initial_timeout=8, splits=4, timeout_factor=2)
    assert timeouts(run) == [8, 16, 16, 16, 16] * 2
    assert run.verdict.result == "unsat"


def test_open_cells_are_handed_on_in_order_and_the_shares_add_up(scripted):
    seen = []

    def solver(region, state, stop):
        seen.append(state)
        return UNSAT if state else [Part((b"both", b"a"), 0.75), Part((b"both", b"b"), 0.25)]

    run = scripted(solver)
    assert seen == [(), (b"both", b"a"), (b"both", b"b")]
    closed = [share(thunk.function, thunk.args) for thunk, result in run.ran if isinstance(result, Value)]
    assert [part for part in closed if part] == [0.75, 0.25]


def test_the_same_cells_may_come_back_again_and_again(scripted):
    answers = iter([OPEN, OPEN, OPEN, UNSAT])
    solves = scripted(lambda *_: next(answers), hurried=True).named("solve")
    assert len({thunk.address for thunk in solves}) == 4


def test_a_budget_grows_when_it_is_used_up_and_when_hurried(scripted):
    def solver(region, state, stop):
        wait_for(stop)
        return UNSAT if state else OPEN

    assert timeouts(scripted(solver, initial_timeout=0.02, timeout_factor=3))[1] >= 0.06
    assert timeouts(scripted(solver, initial_timeout=3, timeout_factor=3, hurried=True)) == [3, 9]


@pytest.mark.parametrize(
    ("budget", "handover", "wanted"),
    [(1, 0, 2), (8, 0, 10), (30, 0, 30), (1, 0.2, 4), (1, 5, 10)],
)
def test_budgets_have_a_cap_and_outgrow_a_slow_handover(budget, handover, wanted):
    assert split_and_conquer.next_budget(budget, 2, handover) == pytest.approx(wanted)


@pytest.mark.parametrize("options", [{"restart": True, "initial_timeout": 60}, {"initial_timeout": math.inf}])
def test_idle_workers_do_not_stop_a_solve_that_restarts_or_has_no_timeout(scripted, options):
    run = scripted(
        lambda region, state, stop: Finding("unknown" if stop() else "unsat"), hurried=True, **options
    )
    assert run.verdict.result == "unsat"


def test_unknown_is_not_lost_in_a_join(scripted):
    answers = iter([UNSAT, Finding("unknown", reason="too close"), UNSAT])
    verdict = scripted(lambda *_: next(answers), "(>= Y_0 9)", initial_splits=3).verdict
    assert (verdict.result, verdict.reason) == ("unknown", "too close")


def test_sat_settles_a_join_whatever_else_is_open(scripted):
    answers = iter([Finding("unknown"), Finding("sat", np.ones(2))])
    verdict = scripted(lambda *_: next(answers), initial_splits=8).verdict
    assert (verdict.result, verdict.inputs, verdict.outputs) == ("sat", [1, 1], [2, 2])
    assert (verdict.input_shapes, verdict.input_type) == ([["x", [1, 2]]], "float32")


def test_propagation_runs_to_its_fixed_point_and_fixes_the_other_phase(scripted):
    def solver(region, state, stop):
        phases = dict(region.phases)  # neuron 3 is refuted only once neuron 2 is fixed
        return UNSAT if phases in ({2: True}, {2: False, 3: True}, {2: False, 3: False}) else OPEN

    run = scripted(solver, "(>= Y_0 -1)", propagate="before")
    assert [thunk.args["phase"] for thunk in run.named("attempt")] == [[2, True], [3, True], [3, True]]
    (solve,) = run.named("solve")
    assert Region.decode(run.blobs[solve.blobs[1]]).phases == ((2, False), (3, False))


def test_propagation_tries_the_narrower_phase():
    run = force(onnx(SUM), vnnlib("(>= Y_0 3.9)", box=((-1, 2), (0, 2))), propagate="before")
    assert run.named("attempt")[0].args["phase"] == [2, False]  # x0 + x1 lies in [-1, 4]


@pytest.mark.parametrize(("when", "depths"), [("never", []), ("before", [0]), ("always", [0, 1, 1])])
def test_propagation_comes_before_the_search_or_after_every_split_too(scripted, when, depths):
    run = scripted(lambda *_: Finding("unknown"), "(>= Y_0 -1)", propagate=when, initial_splits=2)
    assert [thunk.args["depth"] for thunk in run.named("propagate")] == depths
    assert all(describe(thunk.function, thunk.args) != thunk.function for thunk, _ in run.ran)


@pytest.mark.parametrize("witness", [[0.0, 0.0], [5.0, 5.0], [1.0], [math.inf, 0.0]])
def test_a_false_witness_is_never_reported(scripted, witness):
    run = scripted(lambda *_: Finding("sat", np.array(witness)))
    assert run.verdict.result == "unknown"
    assert "counterexample" in run.verdict.reason
    assert len(run.named("confirm")) <= 1 + confirm.RETRIES


def test_a_witness_lost_to_float32_is_replaced_by_one_with_more_room(scripted):
    biases = []

    def solver(region, state, stop):
        biases.append(region.layers[-1].bias[0])
        # x0 + x1 is above 1 in real arithmetic, and 1 in float32.
        return Finding("sat", np.array([1, 2.0**-30] if len(biases) < 3 else [1, 0.5]))

    run = scripted(solver, "(> (+ Y_0 Y_1) 2)")
    assert (run.verdict.result, run.verdict.inputs) == ("sat", [1, 0.5])
    assert all(later > earlier + 2.0**-29 for earlier, later in pairwise(biases))
    assert biases[-1] < biases[0] + 1e-5


def test_a_search_for_more_room_never_gives_unsat(scripted):
    findings = iter([Finding("sat", np.array([1, 2.0**-30])), UNSAT])
    assert scripted(lambda *_: next(findings), "(> (+ Y_0 Y_1) 2)").verdict.result == "unknown"


def test_an_empty_input_region_is_unsat_with_a_warning():
    run = force(onnx(SUM), vnnlib("(>= Y_0 0)", box=((1, 0), (0, 1))))
    assert (run.verdict.result, run.named("solve")) == ("unsat", [])
    assert "vacuous" in run.verdict.warnings[0]


def test_strategies_share_a_querys_self_check():
    first, second = (force(onnx(SUM), vnnlib("(>= Y_0 1)"), splits=splits) for splits in (2, 3))
    assert first.named("self-check") == second.named("self-check") != []


def test_there_is_no_verdict_on_a_network_that_fails_its_self_check(monkeypatch):
    def misread(*arguments, read=parsing.read_model):
        model = read(*arguments)
        return replace(model, tensors={**model.tensors, "Y": model.tensors["Y"][::-1]})

    monkeypatch.setattr(parsing, "read_model", misread)
    network = onnx(random_layers(99, (2, 4, 2)), "misread.onnx")
    parse(create(network, vnnlib("(>= Y_0 99)")))
    with pytest.raises(Refusal, match=r"misread\.onnx: the self-check failed"):
        force(network, vnnlib("(>= Y_0 99)"))


def test_the_cells_that_wait_for_chores_get_all_their_notes(scripted):
    chore, seen = partial(Part, share=0.0, role="chore"), []
    script = {
        (): [chore((b"a",)), chore((b"b",)), Part((b"waiting",), 1.0)],
        (b"a",): [chore((b"a1",)), chore((b"a2",))],
    }

    def solver(region, state, stop):
        seen.append(state)
        return script.get(state) or (UNSAT if state[0] == b"waiting" else Finding("unknown", notes=state))

    assert scripted(solver).verdict.result == "unsat"
    assert seen[-1] == (b"waiting", b"a1", b"a2", b"b")


@pytest.mark.parametrize("cells", [UNSAT, Finding("sat", np.ones(2)), Finding("unknown", reason="too close")])
def test_a_rival_that_gets_nowhere_leaves_the_answer_to_the_cells(scripted, cells):
    script = {(): [*OPEN, Part((b"rival",), 0.0, "rival", 0.01)], (b"rival",): OPEN, (b"cells",): cells}

    def solver(region, state, stop):
        if state == (b"rival",):
            wait_for(stop)
        return script[state]

    run = scripted(solver, "(>= Y_0 9)" if cells.reason else "(>= Y_0 1)")
    assert (run.verdict.result, len(run.named("rival"))) == (cells.result, 1)


def test_a_rival_that_cannot_decide_a_cell_does_not_end_the_race(scripted):
    script = {(): [*OPEN, Part((b"rival",), 0.0, "rival", 1)], (b"rival",): Finding("unknown", np.ones(2))}
    assert scripted(lambda _, state, __: script.get(state, UNSAT)).verdict.result == "unsat"


def test_a_heavy_network_is_refuted_before_any_worker_gets_it(monkeypatch):
    monkeypatch.setattr("ggvnn.solver.functions.verifying._HEAVY", 0)
    sat, unsat = (force(onnx(SUM), vnnlib(f"(>= Y_0 {y})", SQUARE)) for y in (1.5, 2.5))
    assert (sat.verdict.result, sat.named("solve"), unsat.verdict.result) == ("sat", [], "unsat")
