"""An answer that is true, but would mislead if it were given bare."""

import csv
from dataclasses import replace
from pathlib import Path

import pytest

from ggvnn.api import session
from ggvnn.api.result import Result
from ggvnn.cli.output import as_json, tolerated
from ggvnn.cli.report.asked import number
from ggvnn.cli.terminal import percent
from ggvnn.solver.queries.verdict import Verdict
from tests.frontend.driving import run, vnnlib

ROBUST = ["robust", "sums.onnx", "point.csv", "--epsilon", 0.01]


@pytest.fixture(autouse=True)
def samples(files):
    Path("empty.vnnlib").write_text(vnnlib("(>= Y_0 0)", low=1, high=0))
    Path("list.csv").write_text("sums.onnx,empty.vnnlib,60\nsums.onnx,unsat.vnnlib,60\n")
    Path("real.csv").write_text("sums.onnx,unsat.vnnlib,60\n")
    Path("point.csv").write_text("0.75,0.25")


@pytest.fixture
def verdicts_with(monkeypatch):
    def change(**fields):
        monkeypatch.setattr(session, "Verdict", lambda **stored: replace(Verdict(**stored), **fields))

    return change


def test_a_vacuous_answer_says_so_wherever_it_is_shown():
    run("create", "sums.onnx", "empty.vnnlib", "-o", "empty.thunk")
    cause = run("force", "empty.thunk", "--json").json["vacuous"]
    assert cause and run("describe", "empty.thunk", "--json").json["vacuous"] == cause
    for command in (
        "verify sums.onnx empty.vnnlib",
        "force empty.thunk",
        "describe empty.thunk",
        "batch list.csv",
    ):
        out = run(*command.split()).out
        assert "This is vacuous" in out and cause in out and "Proved" not in out
    assert run("force", "empty.thunk").word == "unsat"
    assert run("batch", "list.csv").out.endswith("2 unsat; 1 of them vacuous.\n")
    run("report", "empty.thunk", "-o", "page.html")
    assert "The proof is vacuous</h1>" in Path("page.html").read_text()
    assert run("verify", "sums.onnx", "unsat.vnnlib", "--json").json["vacuous"] == ""


def test_a_vacuous_answer_certifies_no_radius(verdicts_with, monkeypatch):
    monkeypatch.setattr("ggvnn.api.radius.grid", lambda most: [most])
    verdicts_with(vacuous="the cause")
    for flags in [], ["--radius"]:
        assert run(*ROBUST, *flags).out.startswith("unsat\nThis is vacuous")
    assert run(*ROBUST, "--radius", "--json").json["radius"]["certified"] is None


def test_warnings_reach_the_results_and_their_report_as_text(verdicts_with):
    verdicts_with(warnings=["=<b>one", "two\n"])
    run("batch", "real.csv", "-o", "out.csv")
    heading, row = csv.reader(Path("out.csv").read_text().splitlines())
    assert (heading[-1], row[-1]) == ("warnings", "'=<b>one | two\\n")
    run("report", "out.csv", "-o", "page.html")
    page = Path("page.html").read_text()
    assert "Warning: =&lt;b&gt;one | two" in page and "solved; 1 with a warning" in page


def test_results_without_a_column_of_warnings_are_still_drawn():
    Path("old.csv").write_text(
        "network,property,result,seconds,executed,cached,root,reason\na,b,sat,1,2,3,,\n"
    )
    assert run("report", "old.csv", "-o", "page.html").status == 0
    assert "1 of 1 instance solved</h1>" in Path("page.html").read_text()


def test_strict_fails_on_a_warning_about_the_query():
    for command in ["verify", "sums.onnx", "empty.vnnlib", "--expect", "unsat"], ["batch", "list.csv"]:
        assert (run(*command).status, run(*command, "--strict").status) == (0, 3)


@pytest.mark.parametrize("command", [["verify", "sums.onnx", "unsat.vnnlib"], ["batch", "real.csv"], ROBUST])
def test_strict_fails_on_a_warning_about_the_run(command, monkeypatch):
    monkeypatch.setattr(session.Session, "_check_kernel", lambda self: None)
    assert run(*command, "--strict").status == 0
    monkeypatch.setattr(session.Session, "_check_kernel", lambda self: self.warn("slow"))
    assert run(*command, "--strict", "--fresh").status == 3


def test_the_result_file_does_not_claim_what_the_scorer_would_reject(verdicts_with):
    verdicts_with(fragile="it needs a tolerance")
    ran = run("verify", "sums.onnx", "sat.vnnlib", "--result-file", "result")
    assert (ran.word, Path("result").read_text()) == ("sat", "unknown\n")


def test_shares_are_rounded_down_and_tolerances_up():
    assert [percent(share) for share in (0.12399, 0.3, 0.0009, 1)] == ["12.3%", "30.0%", "0.0%", "99.9%"]
    assert as_json(Result("timed-out", closed=0.9999999))["closed"] == 0.999999
    assert "of 1.24e-07:" in tolerated(1.231e-7)[0]


def test_a_report_keeps_the_digits_of_a_bound():
    bounds = 0.09999999999999999, 0.1234567, 0.10000000149011612, 0.0
    assert list(map(number, bounds)) == ["0.1", "0.1234567", "0.10000000149011612", "0"]


@pytest.mark.parametrize("files_given", ["q.ipq sat.vnnlib", "sums.onnx q.ipq", "q.ipq"])
@pytest.mark.parametrize("text", ["4\n1\n1\n1\n1\n1\n0,0\n1\n0,3\n", "4\r\n1\r\n1\r\n1\r\n0,-1.0,1.0\r\n"])
def test_marabous_input_query_is_named(files_given, text):
    Path("q.ipq").write_text(text)
    ran = run("verify", *files_given.split())
    assert ran.status == 2 and "q.ipq: this is a Marabou input query" in ran.err
