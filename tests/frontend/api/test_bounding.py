import hashlib
import sys
from pathlib import Path

import numpy as np
import pytest

import ggvnn
from ggvnn.api.session import Session
from ggvnn.api.tally import Tally
from ggvnn.thunks.events import Forced
from tests.frontend.driving import dense, run, spawn, sums, vnnlib

pytestmark = pytest.mark.usefixtures("files")

x, y = ggvnn.inputs(2), ggvnn.outputs(2)
UNIT = x.between(0, 1)


def test_each_output_gets_its_bounds_and_the_inputs_that_reach_them():
    found = ggvnn.bounds(sums(), UNIT, gap=1e-5, jobs=1)
    assert found.result == "bounded"
    assert (found.lower <= [0, 0]).all() and (found.upper >= [2, 2]).all()
    assert np.r_[found.lower, found.upper] == pytest.approx([0, 0, 2, 2], abs=1e-5)
    assert np.r_[found.lowest, found.highest] == pytest.approx([0, 0, 2, 2], abs=1e-5)
    assert found.highest_at.dtype == np.float32 and found.highest_at[1] == pytest.approx([1, 1], abs=1e-5)
    again = ggvnn.bounds("sums.onnx", UNIT, gap=1e-5)
    assert again.executed == 0 and (again.lower == found.lower).all()
    assert ggvnn.bounds(sums(), UNIT, gap=1e-5, jobs=1, fresh=True).executed


def test_an_expression_keeps_its_shape_its_constant_and_its_inputs():
    scalar = ggvnn.bounds(sums(), "unsat.vnnlib", (y[0] - y[1]) / 4 + 10, jobs=1)  # 10 + relu(x0 - x1) / 2
    assert scalar.lower.shape == () and scalar.lowest_at.shape == (2,)
    assert scalar.lower <= 10 < 10.5 <= scalar.upper < 10.501
    array = ggvnn.bounds(sums(), ggvnn.never(y[0] > 9, given=UNIT), y * [[1], [0]] - x[0], jobs=1)
    assert array.upper == pytest.approx(np.array([[1, 1], [0, 0]]), abs=1e-3)


def test_two_named_copies_give_a_sensitivity():
    a, b = ggvnn.inputs(2, "a"), ggvnn.inputs(2, "b")
    close = a.between(0, 1) & b.between(0, 1) & (a - b).between(-0.01, 0.01)
    found = ggvnn.bounds(sums(), close, ggvnn.outputs(2, "a")[0] - ggvnn.outputs(2, "b")[0], jobs=1)
    assert found.result == "bounded" and 0.02 <= found.upper <= 0.021


def test_no_output_of_one_copy_is_taken_for_anothers():
    both = ggvnn.inputs(2, "a").between(0, 1) & ggvnn.inputs(2, "b").between(2, 3)
    stated = ggvnn.never(ggvnn.outputs(2, "a")[0] > 9, given=both)
    wider = {"a": sums(), "b": dense(np.ones((2, 3)))}
    for network, region, expression, cause in [
        (sums(), both, ggvnn.outputs(1, "b")[0], r"Y_a is declared with the shape \[1\]"),
        (wider, both, ggvnn.outputs(3, "b")[0], r"Y_a is declared with the shape \[3\]"),
        (sums(), stated, ggvnn.outputs(3, "a")[2], "different sizes"),
        (sums(), stated, ggvnn.inputs(3, "a")[2], "different sizes"),
        (sums(), stated, y[0], "name of its copy"),
    ]:
        with pytest.raises(ggvnn.InputError, match=cause):
            ggvnn.bounds(network, region, expression, jobs=1)
    change = ggvnn.outputs(3, "b")[0] - ggvnn.outputs(2, "a")[0]
    found = ggvnn.bounds(wider, both, change, jobs=1)
    assert [found.lower, found.upper] == pytest.approx([2, 6], abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"expression": y[0] * y[1]}, "must be linear"),
        ({"expression": abs(y)}, "must be linear"),
        ({"expression": ggvnn.outputs(3)[2], "region": "sat.vnnlib"}, "no output 2"),
        ({"expression": ggvnn.outputs(2, "a"), "region": "sat.vnnlib"}, "named copy"),
        ({"expression": y[:0]}, "no elements"),
        ({"expression": y > 0}, "expected an expression"),
        ({"region": x}, "expected a region"),
        ({"region": (x >= 0).all()}, "no finite upper bound"),
        ({"gap": 0}, "--gap"),
        ({"gap": float("nan")}, "--gap"),
    ],
)
def test_bad_input_is_refused(arguments, cause):
    with pytest.raises(ggvnn.InputError, match=cause):
        ggvnn.bounds(sums(), **{"region": UNIT} | arguments)


def test_an_empty_region_warns_and_gives_nothing_to_compare():
    with pytest.warns(RuntimeWarning, match="the region is empty"):
        found = ggvnn.bounds(sums(), UNIT & (x[0] >= 2), jobs=1)
    assert found.result == "empty" and np.isnan([found.lower, found.upper, found.lowest]).all()


def test_a_value_that_float32_takes_past_the_bound_is_given_as_it_is():
    with pytest.warns(RuntimeWarning, match="in float32, the original file passes a certified bound"):
        found = ggvnn.bounds(dense([[1], [2.0**-30]]), x.between(1, 1.5), jobs=1)
    assert found.lowest[0] == 1 < found.lower[0]


def test_the_command_says_what_was_asked_and_a_rerun_needs_no_numpy():
    Path("region.vnnlib").write_text(vnnlib("true", outputs=0))
    command = ["bounds", "sums.onnx", "region.vnnlib", "--outputs", "1", "--jobs", "1"]
    answer = run(*command, "--json").json
    (row,) = answer["bounds"]
    assert (answer["result"], answer["gap"], row["output"]) == ("bounded", 1e-3, 1)
    assert row["min"][0] <= 0 <= row["min"][1] <= row["max"][0] <= 2 <= row["max"][1]
    assert answer["inputs"][0]["max"] == pytest.approx([1, 1], abs=1e-3)
    model, region = (
        {"name": name, "sha256": hashlib.sha256(Path(name).read_bytes()).hexdigest()}
        for name in ("sums.onnx", "region.vnnlib")
    )
    asked = {"models": [model], "normalised": False, "region": region, "box": [[0, 1], [0, 1]]}
    assert answer["asked"] == asked
    assert run("store", "export", answer["root"], "-o", "bounds.export").status == 0
    program = f"import sys, ggvnn.cli; ggvnn.cli.main({command}); assert 'numpy' not in sys.modules"
    rerun = spawn(sys.executable, "-c", program)
    assert (rerun.status, rerun.word) == (0, "bounded")
    _, low, _, _, high, _ = rerun.out.splitlines()[3].split()
    assert float(low) <= row["min"][0] and float(high) >= row["max"][1]


def test_bounds_that_had_no_time_promise_nothing():
    found = ggvnn.bounds("sums.onnx", "sat.vnnlib", timeout=1e-9)
    assert found.result == "timed-out" and not (found.upper < 1e300).all()


def test_raw_units_scale_the_bounds():
    rows = ["1,1,1,1", "1,1", "0", "0", "10", "5,100", "2,4", "3", "1"]  # y = 100 + 4 (1 + 3 (x - 5) / 2)
    Path("line.nnet").write_text(",\n".join(rows) + ",\n")
    Path("region.vnnlib").write_text(vnnlib("true", 1, 1, 5, 7))
    (row,) = run("bounds", "line.nnet", "region.vnnlib", "--raw-units", "--json", "--jobs", 1).json["bounds"]
    assert [*row["min"], *row["max"]] == pytest.approx([104, 104, 116, 116], abs=1e-3)
    for flags in [], ["--raw-units"]:
        said = run("bounds", "line.nnet", "region.vnnlib", "--jobs", 1, *flags).out
        assert ("normalised units" in said) != bool(flags)


@pytest.mark.parametrize("listed", ["", "1-0", "a", "0-99999999999", "2"])
def test_a_bad_list_of_outputs_is_refused(listed):
    ran = run("bounds", "sums.onnx", "sat.vnnlib", "--outputs", listed)
    assert ran.status == 2 and "output" in ran.err


@pytest.fixture
def early_time_out(monkeypatch):
    """The time runs out as a search that was handed on starts, however fast the machine is."""
    force, tell = Session.force, Tally.__call__

    def telling(tally, event):
        tell(tally, event)
        if event.kind == "started" and event.thunk.args.get("depth"):
            raise TimeoutError

    def briefly(session, bundle, clock, tally):
        with pytest.raises(TimeoutError):
            force(session, bundle, clock, tally)
        return Forced(None, tally.executed, tally.cached)

    monkeypatch.setattr(Tally, "__call__", telling)
    monkeypatch.setattr(Session, "force", briefly)
    monkeypatch.setattr("ggvnn.solver.functions.bounding.FIRST_BUDGET", 0.02)


def test_a_time_out_gives_the_bounds_so_far_and_a_rerun_goes_on(early_time_out):
    first, second = (run("bounds", "hard.onnx", "hard.vnnlib", "--json", "--jobs", 1).json for _ in "12")
    assert first["result"] == second["result"] == "timed-out" and second["thunks"]["cached"]
    (low, least), (most, high) = (second["bounds"][0][side] for side in ("min", "max"))
    assert first["bounds"][0]["min"][0] <= low < least < most < high <= first["bounds"][0]["max"][1]


def test_a_query_that_times_out_has_a_margin_that_a_rerun_starts_from(early_time_out):
    command = [
        "verify",
        "hard.onnx",
        "hard.vnnlib",
        "--jobs",
        1,
        "--split",
        "input",
        "--initial-timeout",
        0.02,
    ]
    first = run(*command, "--json").json["margin"]
    assert first["certified"] < 0 < first["nearest"] < 45 and not first["resumed"]
    second = ggvnn.verify("hard.onnx", "hard.vnnlib", jobs=1, split="input", initial_timeout=0.02).margin
    assert second.resumed and first["certified"] <= second.certified_before <= second.certified
    assert "in the stored work" in run(*command).out
