import json
import re
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from ggvnn import Counterexample, Result
from ggvnn.checker.errors import Invalid
from ggvnn.solver.base.source import Source
from ggvnn.solver.bounds.intervals import Intervals
from ggvnn.solver.networks.activations import Activations
from ggvnn.solver.networks.table import TABLE, TANH
from ggvnn.solver.queries.parsing import parse
from ggvnn.solver.queries.query import create
from ggvnn.solver.queries.verdict import Verdict
from ggvnn.solver.reluplex.tightening import Bounds
from ggvnn.solver.search.ball import Ball
from scripts.differential_testing import campaign, pairs, proofs
from scripts.differential_testing.cases import Atom, Case
from scripts.differential_testing.curved import CURVED
from scripts.differential_testing.drivers import Drivers
from scripts.differential_testing.extremes import Extremes
from scripts.differential_testing.generate import FAMILIES, generate
from scripts.differential_testing.networks import MEANINGS, Net, Step
from scripts.differential_testing.oracle import optimum, pole_of
from scripts.differential_testing.radii import Radii
from scripts.differential_testing.sampled import SAMPLED
from scripts.differential_testing.settings import Setting
from scripts.differential_testing.trials import FAILURES, Outcome, Question, Subject, Trial

DRAWN = 600  # networks, among which every operator occurs
IN_PYTHON = "bounds|balls|robust|compare|copies"
REGRESSIONS = sorted((Path(__file__).parent / "regressions").iterdir())


def is_answered_rightly(folder):
    """Ask again what `shrink.save` wrote down."""
    trial = json.loads((folder / "trial.json").read_text())
    assert trial["format"] == 1
    query = create(folder / "network.onnx", folder / "property.vnnlib", **trial["options"])
    switches = {name: trial.get(name, False) for name in ("brief", "proof")}
    with Drivers() as drivers:
        result = drivers.run(Setting("saved", trial["options"], trial["driver"], **switches), query).result
    return result == ("unknown" if trial["driver"] == "blind" else trial["expected"])


def test_the_oracle_does_not_take_a_box_that_is_an_ulp_short_to_touch():
    case = generate(8470)
    assert case.upper[3] == np.nextafter(29.015625, 0) and "touching" not in Subject(case).styles
    assert "touching" in Subject(replace(case, upper=case.upper.round(9))).styles


def test_every_setting_agrees_with_brute_force():
    records = campaign.run(range(len(FAMILIES), 2 * len(FAMILIES) - len(SAMPLED)), f"^(?!{IN_PYTHON})")
    assert [str(record) for record in records if record.outcome.judgement not in ("right", "excused")] == []
    assert {(record.trial.question.style, record.trial.question.expected) for record in records} == {
        (style, expected) for style in ("apart", "touching", "equal") for expected in ("sat", "unsat")
    }
    *_, accepted, rejected = campaign.summary(records)
    assert re.fullmatch(r"proofs accepted: [1-9]\d* of true unsat answers, 0 for sat queries", accepted)
    assert len(re.findall(r" [1-9]\d* by an unsound (relaxation|worker)", rejected)) == 2


def test_no_setting_contradicts_the_samples_of_curves_products_and_jumps():
    seeds = range(2 * len(FAMILIES) - len(SAMPLED), 2 * len(FAMILIES))
    records = campaign.run(seeds, f"^(?!force|{IN_PYTHON})")
    assert [str(record) for record in records if record.outcome.judgement in FAILURES] == []
    assert {"sat", "unsat"} <= {record.outcome.result for record in records}


@pytest.mark.parametrize("topic", [topic for topic in campaign.TOPICS if topic])
def test_each_question_in_python_agrees_with_brute_force(topic):
    records = campaign.run(range(2, 6), f"^{topic}(, ReLU splits)?$")
    assert [str(record) for record in records if record.outcome.judgement not in ("right", "excused")] == []
    assert sum(record.outcome.judgement == "right" for record in records) >= 4


def test_every_entry_of_the_table_is_drawn():
    operators, entries = set(), set()
    for case in map(generate, range(DRAWN)):
        own = {(step.operator, str(step.attributes.get("approximate"))) for step in case.net.steps}
        if not own <= operators and not case.net.disputed:
            files = Source("a.onnx", case.net.to_onnx()), Source("a.vnnlib", case.to_vnnlib(0.0).encode())
            entries |= {layer.activation for layer in parse(create(*files)).model.network.layers}
            operators |= own
    assert entries == set(TABLE) - {TANH}  # which only proofs use


@pytest.mark.parametrize(
    ("lower", "weight", "pole", "verdict", "judgement"),
    [
        (-1.0, 1.0, "read", Verdict("unsat"), "wrong"),
        (-1.0, 1.0, "read", Verdict("unknown", reason="it may be undefined"), "excused"),
        (-1.0, 0.0, "unread", Verdict("unsat"), "right"),
        (0.5, 1.0, "none", Verdict("unsat"), "right"),
        (0.5, 1.0, "none", Verdict("unknown", reason="it may be undefined"), "unknown"),
        (0.5, 1.0, "none", Verdict("sat", inputs=[1.0]), "wrong"),
    ],
)
def test_how_an_answer_near_a_pole_is_judged(lower, weight, pole, verdict, judgement, monkeypatch):
    monkeypatch.setattr(Drivers, "run", lambda *_: verdict)
    last = Step("Gemm", (2,), (np.full((1, 1), weight, "float32"), np.ones(1, "float32")))
    net = Net((1,), "float32", (Step("Reciprocal", (0,)), Step("Tanh", (1,)), last))
    case = Case(net, np.array([lower]), np.ones(1), (((Atom(((3, 0, 1.0),), 0.0),),),))
    assert pole_of(case) == pole
    trial = Trial(Setting("any"), Question("unsat", 0.1))
    assert Subject(case).ask(trial, Drivers()).judgement == judgement


def test_settings_share_their_queries():
    subject = Subject(generate(0))
    texts = [subject.text(trial) for trial in campaign.trials(0, subject) if trial.setting.driver != "blind"]
    assert min(map(texts.count, texts)) >= 2


def test_settings_that_disagree_are_reported_whatever_the_oracle_says():
    one, other = Question("sat", 0.1), Question("unsat", 0.1)
    answers = [(one, "sat"), (one, "unsat"), (one, "unknown"), (other, "unsat")]
    records = [
        campaign.Record(0, Trial(Setting("any"), question), Outcome("right", result=result))
        for question, result in answers
    ]
    judgements = [record.outcome.judgement for record in campaign.compared(records)]
    assert judgements == ["disagreed", "disagreed", "right", "right"]


@pytest.mark.parametrize(
    ("operator", "expected", "verdict", "judgement"),
    [
        ("Abs", "sat", Verdict("unsat"), "wrong"),
        ("Abs", "sat", Verdict("sat", inputs=[0.0]), "right"),
        ("Abs", "sat", Verdict("sat", inputs=[0.5]), "wrong"),
        ("Abs", "unsat", Verdict("sat", inputs=[0.0]), "wrong"),
        ("Abs", "unsat", Verdict("unknown"), "excused"),
        ("Relu", "unsat", Verdict("unknown"), "unknown"),
        ("Relu", "unsat", Verdict("unsat", vacuous="no input"), "wrong"),
    ],
)
def test_how_an_answer_about_a_touched_threshold_is_judged(
    operator, expected, verdict, judgement, monkeypatch
):
    monkeypatch.setattr(Drivers, "run", lambda *_: verdict)
    net, low = Net((1,), "float32", (Step(operator, (0,)),)), Atom(((1, 0, 1.0),), 0.0)
    subject = Subject(Case(net, -np.ones(1), np.ones(1), (((low,),),)))
    trial = Trial(Setting("any"), Question(expected, 0.0, "touching"))
    assert subject.ask(trial, Drivers()).judgement == judgement


def ball(norm, kind="fixed", bound=1.0):
    return Atom(((0, 0, 1.0), (0, 1, 1.0)), bound, kind, norm=norm, centre=(0.0, 0.0))


PLANE = Net((2,), "float64", (Step("Gemm", (0,), (np.array([[3.0], [4.0]]), np.zeros(1))),))
PLAIN = Trial(Setting("any"), Question("sat", 1e-3))


@cache
def bounds_on_a_disc():
    """They are -5 and 5, and the gap is about 0.01."""
    subject = Extremes(Case(PLANE, -np.ones(2), np.ones(2), (((ball(2),),),)))
    return subject, subject.bounds(PLAIN)


@pytest.mark.parametrize(
    ("false", "complaint"),
    [
        ({}, ""),
        ({"lower": [-5 + 1e-6]}, "certified"),
        ({"upper": [5 - 1e-6]}, "certified"),
        ({"lower": [-5.1]}, "called it closed"),
        ({"lowest": [np.nan]}, "called it closed"),
        ({"highest": [5.0], "highest_at": [[0.6, 0.7]]}, "its input gives"),
        ({"highest": [5.0], "highest_at": [[1.0, 0.5]]}, "outside the region"),
        ({"result": "empty"}, "empty"),
    ],
)
def test_false_bounds_are_flagged(false, complaint, monkeypatch):
    subject, true = bounds_on_a_disc()
    fields = {name: getattr(true, name) for name in dir(true) if not name.startswith("_")}
    found = SimpleNamespace(**fields | {name: np.array(value) for name, value in false.items()})
    monkeypatch.setattr(Extremes, "bounds", lambda *_: found)
    outcome = subject.ask(PLAIN, Drivers())
    assert outcome.judgement == ("wrong" if false else "right")
    assert complaint in outcome.detail


@cache
def accuracy_just_beyond_the_radii():
    subject = Radii.drawn(3)
    return subject, subject.accuracy(PLAIN)


@pytest.mark.parametrize(
    ("at", "false", "judgement"),
    [
        (0, {}, "right"),
        (0, {"statuses": ("robust",) * 3}, "wrong"),
        (0, {"statuses": ("misclassified",) * 3}, "wrong"),
        (0, {"statuses": ("undecided",) * 3}, "unknown"),
        (0, {"refuted": 1e-3}, "wrong"),
        (3, {"statuses": ("robust",) * 3}, "wrong"),
    ],
)
def test_false_rows_of_certified_accuracy_are_flagged(at, false, judgement, monkeypatch):
    subject, true = accuracy_just_beyond_the_radii()
    rows = tuple(replace(row, **false) if row.index == at else row for row in true.rows)
    monkeypatch.setattr(Radii, "accuracy", lambda *_: replace(true, rows=rows))
    assert subject.ask(PLAIN, Drivers()).judgement == judgement


@pytest.mark.parametrize(("topic", "seed"), [("compare", 2), ("compare", 11), ("copies", 4), ("copies", 3)])
@pytest.mark.parametrize("verdict", ["unsat", "sat"])
def test_a_false_answer_about_two_networks_is_flagged(topic, seed, verdict, monkeypatch):
    subject = campaign.TOPICS[topic](seed)
    assert subject.suits(PLAIN)
    middle = (subject.case.lower + subject.case.upper) / 2
    inputs = middle if topic == "compare" else np.tile(middle[: subject.net.shape[0]], 2)
    false = Counterexample(Verdict("sat", inputs=inputs.tolist(), outputs=[0.0] * 6, input_type="float64"))
    monkeypatch.setattr(pairs, "call", lambda *_, **__: Result(verdict, false if verdict == "sat" else None))
    assert subject.ask(PLAIN, Drivers()).judgement == "wrong"


def test_forgeries_fail_only_because_the_query_is_sat(monkeypatch):
    monkeypatch.setattr(proofs, "SECONDS", 5.0)
    net = replace(PLANE, steps=(Step("Relu", (0,)), replace(PLANE.steps[0], reads=(1,))))
    case = Case(net, -np.ones(2), np.ones(2), (((Atom(((2, 0, -1.0),), 0.0),),),))
    sat, unsat = (
        create(Source("a.onnx", case.net.to_onnx()), Source("a.vnnlib", case.to_vnnlib(x).encode()))
        for x in (-6.999, -7.001)
    )
    forgeries = dict(proofs.forgeries(sat))
    assert forgeries.keys() == proofs.FORGERS.keys()
    for proof in forgeries.values():
        proofs.check(unsat, proof)
        with pytest.raises(Invalid):
            proofs.check(sat, proof)


def test_a_checker_that_accepts_a_forgery_is_flagged(monkeypatch):
    monkeypatch.setattr(proofs, "check", lambda *_: None)
    records = campaign.run(range(3), "^forged")
    assert "wrong" in {record.outcome.judgement for record in records}
    assert not any(line.endswith(" 0 for sat queries") for line in campaign.summary(records))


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
    honest = Intervals.narrow

    def narrow(bounds, layer):
        error = honest(bounds, layer)
        bounds.upper[layer.span] -= 0.001 * (bounds.upper - bounds.lower)[layer.span]
        return error

    monkeypatch.setattr(Intervals, "narrow", narrow)


def narrow_the_curves(monkeypatch):
    honest = Activations.range

    def range_(activations, lower, upper):
        least, most = honest(activations, lower, upper)
        return np.where(activations.has_phases, least, least + 0.05 * (most - least)), most

    monkeypatch.setattr(Activations, "range", range_)


@pytest.mark.parametrize(
    ("spoil", "only", "first"),
    [
        (lower_the_chords, "^Reluplex$", 0),
        (narrow_the_intervals, "^blind, ReLU", 0),
        (narrow_the_curves, "^blind, input", len(FAMILIES) - len(SAMPLED)),
    ],
)
def test_a_slightly_unsound_relaxation_is_caught_and_shrunk_to_a_test(
    spoil, only, first, monkeypatch, tmp_path
):
    monkeypatch.setattr(campaign, "SHRINKING_SECONDS", 1.0)
    with monkeypatch.context() as spoiled:
        spoil(spoiled)
        records = (record for seed in range(first, 200) for record in campaign.run([seed], only, tmp_path))
        caught = next(record for record in records if record.outcome.judgement == "wrong")
        folder = tmp_path / f"seed_{caught.seed}"
        assert not is_answered_rightly(folder)
    assert is_answered_rightly(folder)
    assert (folder / "network.onnx").read_bytes() != generate(caught.seed).net.to_onnx()


def shrink_the_balls(monkeypatch):
    honest = Ball.around

    def around(*arguments, **options):
        ball = honest(*arguments, **options)
        return replace(ball, outer=0.999 * ball.outer)

    monkeypatch.setattr(Ball, "around", staticmethod(around))


@pytest.mark.parametrize(
    ("spoil", "only"),
    [
        (shrink_the_balls, "^balls, blind$"),
        (shrink_the_balls, "^robust, blind$"),
        (shrink_the_balls, "^bounds$"),
        (narrow_the_intervals, "^bounds of sums, blind$"),
        (narrow_the_intervals, "^compare, blind on"),
        (narrow_the_intervals, "^copies, blind on"),
    ],
)
def test_a_slight_fault_is_caught_through_each_function(spoil, only, monkeypatch):
    spoil(monkeypatch)
    records = (record for seed in range(100) for record in campaign.run([seed], only))
    assert any(record.outcome.judgement == "wrong" for record in records)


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
    operators, windows = set(), set()
    for seed in range(DRAWN):
        case = generate(seed)
        pools = [step.attributes for step in case.net.steps if step.operator.endswith("Pool")]
        own = {step.operator for step in case.net.steps}
        if (own <= operators and not (pools and seed < 350)) or (
            case.net.disputed and pools[0]["auto_pad"] != "VALID"
        ):
            continue
        operators |= own
        windows |= {item for pool in pools for item in pool.items()}
        point = case.net.rounded(case.samples(1)).astype(float)
        ours = case.net.run(point)
        noise = np.abs(point).max() / np.ptp(case.samples(), axis=0).max()
        for mine, theirs, spread in zip(
            ours, case.net.run_file(point[0]), case.net.run(case.samples()), strict=True
        ):
            assert mine == pytest.approx(
                theirs, abs=(1e-3 + 1e-5 * noise) * np.nanmax(np.abs(spread)) + 1e-6, nan_ok=True
            )
    assert operators == {*MEANINGS, *CURVED}
    assert {("auto_pad", mode) for mode in ("NOTSET", "VALID", "SAME_UPPER", "SAME_LOWER")} <= windows
    assert {("ceil_mode", 1), ("count_include_pad", 1), ("dilations", (1, 2))} <= windows


@pytest.mark.parametrize("seed", range(2 * len(FAMILIES)))
def test_no_sample_beats_the_oracle(seed):
    case = generate(seed)
    lowest, highest = optimum(case)
    assert lowest <= highest < np.inf
    assert lowest <= case.level(case.samples(2000)).min() + 1e-9 * max(abs(lowest), 1)


@pytest.mark.parametrize(
    ("norm", "floor", "least", "power"),
    [(1, -1, -4, 0.75), (1, -0.5, -3.5, 5 / 6), (2, -1, -5, 0.36), (2, -0.28, -4, 0.28**2 + (1.88 / 3) ** 2)],
)
def test_the_oracle_brackets_a_plane_on_a_ball_and_the_distance_to_it(norm, floor, least, power):
    box, plane = (np.array([-1.0, floor]), np.ones(2)), Atom(((1, 0, 1.0),), 0.0)
    lowest, highest = optimum(Case(PLANE, *box, (((plane, ball(norm)),),)))
    assert least - 1e-7 < lowest <= least + 1e-12 and least - 1e-12 <= highest < least + 1e-7
    below = replace(plane, bound=-3.0, kind="fixed")
    nearest = optimum(Case(PLANE, *box, (((below, ball(norm, "moving", 0.0)),),)))
    assert nearest == pytest.approx((power, power), abs=1e-8)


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
