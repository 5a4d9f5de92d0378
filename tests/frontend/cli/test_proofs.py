"""`--proof`, `--proofs` and `ggvnn check`, and the same in Python."""

import gzip
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from onnx import helper

import ggvnn
from tests.checker.samples import nnet
from tests.executors.everywhere import KINDS, running
from tests.executors.test_verdicts import needs_sshd
from tests.frontend.driving import GGVNN, ROOT, run, spawn, sums, vnnlib
from tests.solver.proofs.test_stages import near_miss

pytestmark = pytest.mark.usefixtures("files")
UNSAT = ("sums.onnx", "unsat.vnnlib")


def test_a_proof_is_checked_and_comes_from_the_cache_on_a_rerun():
    plain = run("verify", *UNSAT, "--json").json
    made, again = (run("verify", *UNSAT, "--proof", name, "--json").json for name in ("one", "two"))
    assert (plain["proof"], made["proof"], again["proof"]) == (None, "one", "two")
    assert made["root"] == plain["root"] and made["thunks"]["cached"] and not again["thunks"]["executed"]
    assert Path("one").read_bytes() == Path("two").read_bytes()
    checked = run("check", *UNSAT, "one")
    assert (checked.status, checked.word) == (0, "valid")
    assert run("check", *UNSAT, "one", "--json").json["valid"] is True


def test_a_proof_of_another_property_is_invalid_at_a_named_step():
    assert run("create", *UNSAT, "-o", "query.thunk").status == 0
    assert "in a.proof" in run("force", "query.thunk", "--proof", "a.proof").out
    checked = run("check", "sums.onnx", "sat.vnnlib", "a.proof")
    assert (checked.status, checked.word) == (3, "invalid") and "step " in checked.out


def test_a_damaged_proof_is_invalid_and_a_gzipped_one_is_read():
    run("verify", *UNSAT, "--proof", "a.proof")
    whole = Path("a.proof").read_bytes()
    Path("a.proof.gz").write_bytes(gzip.compress(whole))
    assert run("check", *UNSAT, "a.proof.gz").word == "valid"
    for damaged in b"", whole[:5], whole[:-3], whole[1:]:
        Path("a.proof").write_bytes(damaged)
        assert run("check", *UNSAT, "a.proof")[0] == 3
    assert run("check", *UNSAT, "missing.proof").status == 2


def test_a_proof_is_known_by_its_content_when_gzipped_or_piped():
    run("verify", *UNSAT, "--proof", "a")
    Path("a.gz").write_bytes(gzip.compress(Path("a").read_bytes()))
    reading, writing = os.pipe()
    with open(reading, "rb"):
        with open(writing, "wb") as pipe:
            pipe.write(Path("a").read_bytes())
        for name in ("a.gz", f"/dev/fd/{reading}"):
            assert run("check", *UNSAT, name, "--json").json["steps"] > 0


def test_a_proof_about_an_empty_region_is_valid_with_a_warning():
    Path("empty.vnnlib").write_text(vnnlib("(>= Y_0 1)", low=1, high=0))
    for property, void in ("empty.vnnlib", True), ("unsat.vnnlib", False):
        run("verify", "sums.onnx", property, "--proof", "a.proof")
        checked = run("check", "sums.onnx", property, "a.proof", "--json")
        assert checked.status == 0 and checked.json["warning"] in checked.err
        assert ("region is empty" in checked.json["warning"]) == void


def test_a_proof_of_only_what_a_header_leaves_of_the_region_is_valid_with_a_warning():
    Path("same.nnet").write_bytes(nnet(([[1]], [0]), low=0, high=3))
    Path("wide.txt").write_text("x0 >= -1\nx0 <= 1\ny0 <= -0.5\n")
    run("verify", "same.nnet", "wide.txt", "--proof", "a.proof")
    checked = run("check", "same.nnet", "wide.txt", "a.proof")
    assert checked.word == "valid" and "part of the region is not verified" in checked.err


def test_sat_writes_no_proof():
    assert run("verify", "sums.onnx", "sat.vnnlib", "--proof", "a.proof").word == "sat"
    assert not Path("a.proof").exists()


def test_what_proofs_do_not_cover_is_refused_before_anything_is_solved():
    model = sums()
    model.graph.node[2].CopyFrom(helper.make_node("Softplus", ["z0"], ["relu1"]))
    Path("smooth.onnx").write_bytes(model.SerializeToString())
    Path("product.vnnlib").write_text(vnnlib("(>= (* Y_0 Y_1) 9)"))
    for arguments, cause in [
        (("smooth.onnx", "unsat.vnnlib", "--proof", "a"), "smooth.onnx.*Softplus"),
        (("sums.onnx", "product.vnnlib", "--proof", "a"), "product.vnnlib"),
        ((*UNSAT, "--preset", "S", "--proof", "a"), "default solver"),
        ((*UNSAT, "--proof", "nowhere/a"), "nowhere/a"),
        ((*UNSAT, "--proof", "sums.onnx"), "one of the command's inputs"),
    ]:
        ran = run("verify", *arguments)
        assert ran.status == 2 and all(part in ran.err for part in cause.split(".*")), ran.err
    assert not list(Path("store").glob("reductions/*"))


def test_a_batch_names_each_proof_after_its_row():
    Path("rows.csv").write_text("sums.onnx,sat.vnnlib\nsums.onnx,./unsat.vnnlib\n")
    rows = run("batch", "rows.csv", "--proofs", "new/proofs", "--json").json["results"]
    assert [row["proof"] for row in rows] == [None, "new/proofs/2-sums-unsat.proof"]
    assert run("check", *UNSAT, rows[1]["proof"]).word == "valid"


def test_python_makes_and_checks_a_proof():
    x, y = ggvnn.inputs(2), ggvnn.outputs(2)
    true, false = (ggvnn.always(y[0] < most, given=x.between(0, 1)) for most in (2.1, 1.9))
    assert ggvnn.verify(sums(), true, proof=Path("a.proof")).proof == "a.proof"
    assert ggvnn.force(ggvnn.create(sums(), true), proof="b.proof").executed == 0
    assert ggvnn.check(sums(), true, "b.proof")
    assert not (checked := ggvnn.check(sums(), false, "a.proof")) and "step " in checked.reason


def test_a_copy_of_the_checker_needs_nothing_else_of_ours():
    run("verify", *UNSAT, "--proof", "a.proof")
    shutil.copytree(ROOT / "checker", "audit")
    without_ggvnn = (
        "import runpy, sys; sys.modules['ggvnn'] = None; runpy.run_path('audit', run_name='__main__')"
    )
    assert spawn(sys.executable, "-c", without_ggvnn, *UNSAT, "a.proof").word == "valid"


def write_query(sizes, room):
    for source in (query := near_miss(sizes, room)):
        Path(source.name).write_bytes(source.data)
    return [source.name for source in query]


@pytest.mark.parametrize("kind", [pytest.param(kind, marks=[needs_sshd] * (kind == "ssh")) for kind in KINDS])
def test_every_executor_brings_the_steps_back(kind):
    query = write_query((4, 20, 20, 20, 1), 0.1)
    with running(kind) as (url, new_store):
        flags = "--executor", url, "--store", new_store(), "--initial-timeout", 0.001, "--json"
        assert spawn(GGVNN, "verify", *query, "--proof", "a.proof", *flags).json["result"] == "unsat"
    assert run("check", *query, "a.proof").word == "valid"


def test_a_killed_run_goes_on_from_the_steps_that_it_has_stored():
    query = write_query((5, 30, 30, 30, 1), 0.05)
    command = [GGVNN, "verify", *query, "--jobs", "1", "--initial-timeout", "0.001", "--timeout-factor", "1"]
    assert spawn(*command).word == "unsat"

    def stored():
        return sum(path.is_file() for path in Path("store/reductions").rglob("*"))

    before = stored()
    with subprocess.Popen([*command, "--proof", "a.proof"], start_new_session=True) as process:
        while stored() < before + 8 and process.poll() is None:
            time.sleep(0.002)
        os.killpg(process.pid, signal.SIGKILL)
    assert not Path("a.proof").exists()
    assert spawn(*command, "--proof", "a.proof", "--json").json["thunks"]["cached"] >= 8
    assert run("check", *query, "a.proof").word == "valid"
