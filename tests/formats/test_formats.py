"""Files that an earlier ggvnn wrote must open for ever, and those of a later one must be left alone."""

import json
import shutil
from pathlib import Path

import pytest

from ggvnn.solver.functions import EPOCH
from ggvnn.store import open_store
from ggvnn.thunks import bundle, export
from ggvnn.thunks.bundle import read_bundle
from ggvnn.thunks.plain import pack
from ggvnn.thunks.reduction import Reduction
from tests.frontend.driving import run
from tests.thunks.stocking import files_in

FORMATS = sorted(Path(__file__).parent.glob("[0-9]*"))


@pytest.fixture(params=FORMATS, ids=lambda folder: folder.name, autouse=True)
def in_a_copy_of_the_fixtures(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "fixtures"))


def ggvnn(command, status=0):
    ran = run(*command.split())
    assert ran.status == status, ran.err
    return ran.err if status else ran.out


@pytest.mark.parametrize("verdict", ["sat", "unsat"])
def test_an_old_thunk_file_keeps_its_address_and_its_verdict(verdict):
    address = read_bundle(f"{verdict}.thunk").root.address
    answer = json.loads(ggvnn(f"force {verdict}.thunk --json --store empty"))
    assert (answer["result"], answer["root"]) == (verdict, address)
    assert address in ggvnn(f"create network.nnet {verdict}.txt --initial-splits 2 -o again.thunk")


@pytest.mark.parametrize("verdict", ["sat", "unsat"])
@pytest.mark.parametrize("store", ["store", "imported"])
def test_old_results_are_sound_and_are_used_while_their_epoch_lasts(store, verdict):
    ggvnn(f"store import {verdict}.export --store imported")
    assert "is clean" in ggvnn(f"store fsck --store {store}")
    trusted = any(Path(store).glob(f"reductions/*/*-{EPOCH}"))
    answer = json.loads(ggvnn(f"force {verdict}.thunk --json --store {store}"))
    assert (answer["result"], answer["thunks"]["executed"] == 0) == (verdict, trusted)
    ggvnn(f"report {answer['root']} -o report.html --store {store}")
    assert f">{verdict}<" in Path("report.html").read_text()


def test_an_export_holds_what_its_store_held():
    for verdict in "sat", "unsat":
        ggvnn(f"store import {verdict}.export --store imported")
    old, new = open_store("store"), open_store("imported")
    assert {entry.name for entry in new.entries()} == {entry.name for entry in old.entries()}
    for key in (entry.name for entry in old.entries() if entry.kind == "reductions"):
        assert Reduction.decode(new.recall(key)) == Reduction.decode(old.recall(key))


def test_a_query_with_no_results_is_not_exported():
    assert "Force it first" in ggvnn("store export sat.thunk -o new.export --store empty", status=2)
    assert not list(Path().glob("new.export*"))


@pytest.mark.parametrize(
    "command",
    ["force sat.thunk", "store fsck --repair", "store gc --max-size 0", "store import sat.export"],
)
def test_a_newer_store_is_refused_and_left_untouched(command):
    Path("store/ggvnn-store").write_text("ggvnn store, format 999\n")
    before = files_in(Path())
    assert "Upgrade ggvnn" in ggvnn(f"{command} --store store", status=1)
    assert files_in(Path()) == before


@pytest.mark.parametrize(
    ("command", "content"),
    [
        ("force", bundle.MAGIC + pack([999])),
        ("store import", export.MAGIC + b"\0" * 7 + b"\4" + pack([999]) + bytes(32)),
    ],
    ids=["thunk", "export"],
)
def test_a_newer_file_is_refused_and_changes_nothing(command, content):
    Path("newer").write_bytes(content)
    before = files_in(Path())
    assert "format 999" in ggvnn(f"{command} newer --store store", status=2)
    assert files_in(Path()) == before
