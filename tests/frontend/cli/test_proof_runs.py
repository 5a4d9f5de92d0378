"""A run with `--proof`: its file, its progress, and its address."""

from pathlib import Path

import pytest

from ggvnn.api.bundles import bundle_of
from ggvnn.api.tally import Tally
from ggvnn.solver.queries.query import create
from ggvnn.store import open_store
from ggvnn.thunks.events import Event
from ggvnn.thunks.reduction import walk
from ggvnn.thunks.thunk import Extension, Thunk, Value
from tests.frontend.driving import run

pytestmark = pytest.mark.usefixtures("files")
UNSAT = ("sums.onnx", "unsat.vnnlib")


def proved():
    assert run("verify", *UNSAT, "--proof", "a.proof", "--jobs", 1).word == "unsat"
    return bundle_of(create(*UNSAT), proof=True).root


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--proof sat.vnnlib/a", "cannot be written there"),
        ("--proof .", "cannot be written there"),
        ("--proof same --result-file ./same", "a file of their own"),
    ],
)
def test_a_bad_place_for_the_proof_costs_no_solve(flags, cause):
    ran = run("verify", *UNSAT, *flags.split())
    assert ran.status == 2 and cause in ran.err and not Path("store").exists()


def test_an_old_proof_is_kept_and_said_to_be_old():
    Path("a.proof").write_text("old")
    ran = run("verify", "sums.onnx", "sat.vnnlib", "--proof", "a.proof", "--jobs", 1)
    assert ran.word == "sat" and "a.proof is still what it was" in ran.err
    assert Path("a.proof").read_text() == "old"


def test_a_solve_that_records_its_steps_counts_as_closed():
    tally, keep = Tally(print), Thunk("keep")
    tally(Event("finished", Thunk("solve", {"share": 0.25}), Extension(keep)))
    tally(Event("finished", keep, Value({"result": "unsat"})))
    assert tally.closed == 0.25


def test_a_proofs_address_serves_describe_report_and_export():
    address = proved().address
    tree = run("describe", address).out
    assert "split in 0" not in tree and tree.count("depth 1: unsat") == 1
    assert run("report", address, "-o", "page.html").status == 0
    assert "The property holds" in Path("page.html").read_text()
    assert run("store", "export", address, "-o", "all").status == 0
    assert run("store", "import", "all", "--store", "other").status == 0
    again = run("verify", *UNSAT, "--proof", "b.proof", "--store", "other", "--json").json
    assert again["thunks"]["executed"] == 0 and Path("b.proof").read_bytes() == Path("a.proof").read_bytes()


def test_an_unfinished_proof_is_closed_only_as_far_as_its_own_search():
    root, store = proved(), open_store()
    for visit in list(walk(store, root)):
        own = visit.thunk.function == "solve" and visit.thunk.args["strategy"]["solver"] == "proof"
        if own or visit.thunk.function in ("gather", "assemble"):
            store.delete("reductions", visit.key)
    described = run("describe", root.address, "--json").json
    assert (described["result"], described["closed"]) == (None, 0)
