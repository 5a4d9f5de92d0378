import pytest

from ggvnn.store import open_store
from ggvnn.thunks.errors import SetupError
from ggvnn.thunks.force import cached
from ggvnn.thunks.plain import pack
from ggvnn.thunks.reduction import chain
from ggvnn.thunks.upkeep import IN_USE, check, garbage, holdings, remove, size_of
from tests.thunks.stocking import date, files_in, stock
from tests.toys import bundle

DAY = 86400
NOW = 100 * DAY
OLD = bundle("total", 2, b"abcdefgh")
NEW = bundle("total", 2, b"abcdwxyz")  # its first half is OLD's


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def store(folder):
    store = open_store(folder)
    stock(store, OLD)
    date(folder, NOW - 10 * DAY)
    older = files_in(folder)
    stock(store, NEW)
    date(folder, NOW - 60, besides=older.keys())
    return store


def collect(store, now=NOW, **limits):
    remove(store, garbage(store, list(store.entries()), now, **limits))


def leave_unfinished(store, root):
    store.delete("reductions", list(chain(store, root))[-1])


def test_queries_are_found_latest_first_and_between_them_hold_everything(store):
    leave_unfinished(store, OLD.root)
    found = holdings(store, list(store.entries()))
    assert [(one.root, one.finished) for one in found] == [(NEW.root, True), (OLD.root, False)]
    assert {*found[0].entries, *found[1].entries} == set(store.entries())


@pytest.mark.parametrize("limit", ["max_age", "max_size"])
def test_gc_takes_the_oldest_query_whole_and_leaves_what_a_newer_one_shares(store, folder, tmp_path, limit):
    collect(store, **{limit: DAY if limit == "max_age" else size_of(store.entries()) - 1})
    stock(open_store(tmp_path / "only-new"), NEW)
    assert files_in(folder) == files_in(tmp_path / "only-new")


def test_gc_takes_nothing_from_a_store_that_is_within_its_limits(store):
    entries = list(store.entries())
    assert garbage(store, entries, NOW, max_age=11 * DAY, max_size=size_of(entries)) == []


def test_gc_spares_unfinished_work_only_while_a_job_may_be_at_it(store):
    leave_unfinished(store, NEW.root)
    in_use = set(holdings(store, list(store.entries()))[0].entries)
    collect(store, max_size=0)
    assert set(store.entries()) == in_use
    collect(store, NOW + IN_USE, max_size=0)
    assert list(store.entries()) == []


def test_gc_always_takes_stale_half_written_files_and_never_a_strangers(store, folder):
    stale, strangers = folder / "tmp" / f"{'0' * 64}.part", [folder / "notes", folder / "tmp" / "notes"]
    for path in [stale, *strangers]:
        path.write_text("text")
    date(folder, NOW - DAY)
    collect(store)
    assert not stale.exists()
    assert cached(store, OLD.root)
    collect(store, max_size=0)
    assert all(path.exists() for path in strangers)


def test_results_of_a_function_that_is_not_installed_go_by_their_own_age(store, folder, monkeypatch):
    monkeypatch.setattr("ggvnn.thunks.registry._functions", {})
    collect(store, max_age=DAY)
    assert {entry.modified for entry in store.entries()} == {NOW - 60}


@pytest.mark.parametrize("harm", [lambda data: data[:-1], lambda data: b"", lambda data: b"\xff" + data[1:]])
def test_fsck_finds_each_damaged_entry_and_no_other(store, harm):
    for entry in list(store.entries()):
        sound = store.read(entry.kind, entry.name)
        store.write(entry.kind, entry.name, harm(sound), replace=True)
        assert [found.name for found in check(store, list(store.entries())).damaged] == [entry.name]
        store.write(entry.kind, entry.name, sound, replace=True)


def test_fsck_does_not_blame_what_gc_took_after_the_listing(store):
    entries = list(store.entries())
    remove(store, entries[::2])
    assert check(store, entries) == ([], [])


def test_a_result_of_a_newer_format_is_not_taken_for_damage(store):
    store.remember(f"{'0' * 64}-1", pack([99]))
    with pytest.raises(SetupError, match="format 99"):
        check(store, list(store.entries()))
