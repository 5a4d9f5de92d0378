import json
from pathlib import Path

import numpy as np
import onnxruntime
import pytest

from ggvnn.solver.bounds import symbolic
from ggvnn.solver.queries.query import create
from ggvnn.solver.reluplex.tightening import Bounds
from scripts.differential_testing import campaign
from scripts.differential_testing.cases import Atom, Case
from scripts.differential_testing.drivers import Drivers
from scripts.differential_testing.generate import generate
from scripts.differential_testing.networks import MEANINGS, Net, Step
from scripts.differential_testing.oracle import optimum

REGRESSIONS = sorted((Path(__file__).parent / "regressions").iterdir())


def is_answered_rightly(folder):
    """Ask again what `shrink.save` wrote down."""
    trial = json.loads((folder / "trial.json").read_text())
    assert trial["format"] == 1
    query = create(folder / "network.onnx", folder / "property.vnnlib", **trial["options"])
    with Drivers() as drivers:
        result = drivers.run(trial["driver"], query).result
    return result == ("unknown" if trial["driver"] == "blind" else trial["expected"])


def test_every_setting_agrees_with_brute_force():
    records = campaign.run(range(15))
    assert [str(record) for record in records if record.outcome.judgement != "right"] == []
    assert {record.trial.expected for record in records} == {"sat", "unsat"}


@pytest.mark.parametrize("folder", REGRESSIONS, ids=lambda folder: folder.name)
def test_a_shrunk_failure_stays_mended(folder):
    assert is_answered_rightly(folder)


def lower_the_chords(monkeypatch):
    honest = Bounds._relax

    def relax(bounds, span):
        honest(bounds, span)
        bounds._above_offset[span] *= 0.99

    monkeypatch.setattr(Bounds, "_relax", relax)


def narrow_the_intervals(monkeypatch):
    honest = symbolic.narrow_layer

    def narrow(network, layer, lower, upper):
        error = honest(network, layer, lower, upper)
        upper[layer.span] -= 0.001 * (upper - lower)[layer.span]
        return error

    monkeypatch.setattr(symbolic, "narrow_layer", narrow)


@pytest.mark.parametrize(
    ("spoil", "only"), [(lower_the_chords, "^Reluplex$"), (narrow_the_intervals, "^blind, ReLU")]
)
def test_a_slightly_unsound_relaxation_is_caught_and_shrunk_to_a_test(spoil, only, monkeypatch, tmp_path):
    monkeypatch.setattr(campaign, "SHRINKING_SECONDS", 1.0)
    with monkeypatch.context() as spoiled:
        spoil(spoiled)
        records = (record for seed in range(200) for record in campaign.run([seed], only, tmp_path))
        caught = next(record for record in records if record.outcome.judgement == "wrong")
        folder = tmp_path / f"seed_{caught.seed}"
        assert not is_answered_rightly(folder)
    assert is_answered_rightly(folder)
    assert (folder / "network.onnx").read_bytes() != generate(caught.seed).net.to_onnx()


def test_the_command_prints_its_table(capsys):
    assert campaign.main(["--networks", "2", "--only", "preset M", "--jobs", "1"]) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[:8] == [
        "preset",
        "M",
        "2",
        "2",
        "0",
        "0",
        "0",
        "0",
    ]


def test_each_operator_means_what_onnxruntime_computes():
    seen = set()
    for seed in range(100):
        case = generate(seed)
        operators = {step.operator for step in case.net.steps}
        if operators <= seen:
            continue
        seen |= operators
        session = onnxruntime.InferenceSession(case.net.to_onnx())
        points = case.samples(8).astype(case.net.number_type)
        theirs = [session.run(None, {"t0": x.reshape(1, *case.net.shape)})[0][0] for x in points]
        ours = case.net.run(points.astype(float))[-1]
        assert ours == pytest.approx(np.array(theirs), abs=1e-3 * np.ptp(ours))
    assert seen == set(MEANINGS)


@pytest.mark.parametrize("seed", range(30))
def test_no_sample_beats_the_oracle(seed):
    case = generate(seed)
    lowest, highest = optimum(case)
    assert lowest <= highest < np.inf
    assert lowest <= case.level(case.samples(2000)).min() + 1e-9 * max(abs(lowest), 1)


def test_the_oracle_finds_a_minimum_that_lies_on_a_corner():
    # |x - 1/4| + |y + 1/2| is least, subject to x + y >= 1/4, anywhere on a segment, where it is 1/2.
    steps = (
        Step("Gemm", (0,), (np.eye(2), np.array([-0.25, 0.5]))),
        Step("Abs", (1,)),
        Step("Gemm", (2,), (np.ones((2, 1)), np.zeros(1))),
    )
    low, beyond = Atom(((3, 0, 1.0),), 0.0), Atom(((0, 0, -1.0), (0, 1, -1.0)), -0.25, "fixed")
    box = -np.ones(2), np.ones(2)
    assert optimum(Case(Net((2,), "float64", steps), *box, (((low,),),))) == pytest.approx((0, 0))
    assert optimum(Case(Net((2,), "float64", steps), *box, (((low, beyond),),))) == pytest.approx((0.5, 0.5))
