from pathlib import Path

import numpy as np
import pytest

from ggvnn.api.clock import Clock
from ggvnn.api.radius import search
from ggvnn.api.robustness import read_point
from tests.frontend.driving import dense, run

ROBUST = ["robust", "largest.onnx", "point.npy", "--json"]


@pytest.fixture(autouse=True)
def largest(files):
    """The class is the largest input, so the radius at the point is half the gap to the next: 0.1234."""
    Path("largest.onnx").write_bytes(dense(np.eye(3), np.eye(3)).SerializeToString())
    np.save("point.npy", [0.1, 0.9, 0.6532])


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--epsilon 0.123", "unsat"),
        ("--epsilon 0.124", "sat"),
        ("--epsilon 0.39 --target 0", "unsat"),
        ("--epsilon 0.01 --label 2", "sat"),
    ],
)
def test_robustness_ends_at_the_known_radius(flags, expected):
    assert run(*ROBUST, *flags.split()).json["result"] == expected


@pytest.mark.parametrize("valid", ["-0.1 0.1", "-1e-1 1e-1", "-inf inf"])
def test_an_input_at_the_ends_of_its_range_is_inside_it_however_they_round(valid):
    np.save("point.npy", np.float32([-0.1, 0.1, 0]))
    ran = run(*ROBUST, "--epsilon", 1e-12, "--range", *valid.split())
    assert (ran.json["result"], ran.json["warnings"]) == ("unsat", [])


def test_a_model_with_a_fixed_batch_is_asked_about_one_example():
    Path("largest.onnx").write_bytes(dense(np.eye(3), np.eye(3), shape=[4, 3]).SerializeToString())
    assert [run(*ROBUST, "--epsilon", e).json["result"] for e in (0.123, 0.124)] == ["unsat", "sat"]


def test_the_counterexample_keeps_to_the_distance_and_the_range_and_the_property_can_be_saved():
    answer = run(*ROBUST, "--epsilon", 0.5, "--range", 0.05, 0.95, "--save-property", "saved.vnnlib").json
    inputs = np.array(answer["counterexample"]["inputs"])
    assert np.abs(inputs - np.float32([0.1, 0.9, 0.6532])).max() <= 0.5
    assert inputs.min() >= 0.05 and inputs.max() <= 0.95 and answer["label"] == 1
    assert run("verify", "largest.onnx", "saved.vnnlib", "--json").json["root"] == answer["root"]
    Path("outside").write_text("((X_0 0.01) (X_1 0.5) (X_2 0.9))")
    assert run("check", "largest.onnx", "saved.vnnlib", "outside").word == "invalid"


def test_the_radius_is_bracketed_to_three_digits_and_a_rerun_executes_nothing(monkeypatch):
    monkeypatch.setattr(
        "ggvnn.api.radius.FIRST_BUDGET", 100
    )  # so that a busy machine leaves no query unfinished
    first, again = (run(*ROBUST, "--radius", "--range", 0, 1).json for _ in range(2))
    assert first["radius"] == again["radius"] == {"certified": 0.123, "refuted": 0.124}
    assert first["thunks"]["executed"] > 0 == again["thunks"]["executed"]
    assert first["result"] == "sat" and first["counterexample"] == again["counterexample"]


def scripted(needs, verdict_at=lambda radius: "unsat" if radius < 0.0305 else "sat"):
    """A probe that answers only if given the seconds that a radius `needs`, on a clock of its own."""
    clock = Clock(100)

    def probe(radius, seconds):
        clock.limit -= min(seconds, needs(radius))
        return verdict_at(radius) if seconds >= needs(radius) else "timed-out"

    return probe, clock


def test_hard_radii_are_narrowed_from_both_sides_and_never_claimed():
    probe, clock = scripted(lambda radius: 1e9 if 0.02 < radius < 0.04 else 0)
    assert search(probe, 1.0, clock) == (0.02, 0.04, False)


def test_budgets_grow_until_the_slow_radii_are_decided():
    probe, clock = scripted(lambda radius: 2 if 0.02 < radius < 0.04 else 0)
    assert search(probe, 1.0, clock) == (0.0304, 0.0305, True)


@pytest.mark.parametrize(
    ("verdict", "expected"), [("unsat", (0.25, None)), ("sat", (None, 1e-6)), ("unknown", (None, None))]
)
def test_the_search_ends_when_every_radius_has_one_answer(verdict, expected):
    probe, clock = scripted(lambda radius: 0, lambda radius: verdict)
    assert search(probe, 0.25, clock) == (*expected, True)


@pytest.mark.parametrize(
    "text",
    [
        "0.5,1,-2.25\n",
        "a,b,c\r\n0.5, 1, -2.25,\r\n",
        "0.5\n1\n\n-225e-2",
        "0,5;1;-2,25",
        "0,5\t1\t-2,25",
        '\ufeff"0.5","1","-2.25"',
        "# saved by NumPy\n5.0e-01 1.0e+00 -2.25e+00",
    ],
)
def test_an_input_is_read_however_it_was_saved(text):
    Path("point.csv").write_text(text)
    assert read_point("point.csv").tolist() == [0.5, 1, -2.25]


BAD = {
    "largest.onnx point.npy": "give --epsilon",
    "largest.onnx point.npy --epsilon -1": "--epsilon",
    "largest.onnx point.npy --epsilon 1 --range 1 0": "LOW must be below HIGH",
    "largest.onnx point.npy --epsilon 1 --range 0 0.5": "element 1 is 0.9",
    "largest.onnx point.npy --epsilon 1 --target 3": "0 to 2",
    "largest.onnx point.npy --epsilon 1 --target 1": "already the class",
    "sums.onnx point.npy --epsilon 1": "holds 3 numbers, and the network takes 2",
    "largest.onnx nan.npy --epsilon 1": "element 1 is not a finite",
    "largest.onnx objects.npy --epsilon 1": "objects.npy",
    "largest.onnx typo.csv --epsilon 1": "typo.csv, line 2",
    "image.onnx turned.npy --epsilon 1": "transpose",
}


@pytest.mark.parametrize("arguments", BAD)
def test_a_slip_is_named(arguments):
    np.save("nan.npy", [0, np.nan, 0])
    np.save("objects.npy", np.array([{}, 1, 2], object))
    np.save("turned.npy", np.zeros((2, 2, 3)))
    Path("typo.csv").write_text("0.1\nO.2\n0.3\n")
    Path("image.onnx").write_bytes(dense(np.ones((12, 2)), shape=[1, 3, 2, 2]).SerializeToString())
    ran = run("robust", *arguments.split())
    assert ran[:2] == (2, "") and BAD[arguments] in ran.err
