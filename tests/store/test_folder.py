import errno
import os
import resource
import signal

import pytest

from ggvnn.store import StoreError, Unwritable, open_store
from ggvnn.thunks.thunk import address_of
from tests.store.contract import KEY, StoreContract


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


class TestFolder(StoreContract):
    @pytest.fixture
    def where(self, tmp_path):
        return tmp_path / "deep" / "store"

    def test_a_newer_format_is_refused_and_left_untouched(self, where):
        where.mkdir(parents=True)
        (where / "ggvnn-store").write_text("ggvnn store, format 2\n")
        with pytest.raises(StoreError, match=r"format 2.*Upgrade"):
            open_store(where)
        assert os.listdir(where) == ["ggvnn-store"]

    @pytest.mark.parametrize("damage", [os.unlink, lambda path: path.write_bytes(b"")])
    def test_a_damaged_marker_loses_nothing_and_is_mended(self, store, where, damage):
        store.remember(KEY, b"record")
        damage(where / "ggvnn-store")
        assert open_store(where).remember(KEY, b"other") == b"record"
        assert (where / "ggvnn-store").read_text() == "ggvnn store, format 1\n"

    def test_a_write_that_does_not_fit_leaves_nothing_behind(self, store):
        data, limits = bytes(1 << 20), resource.getrlimit(resource.RLIMIT_FSIZE)
        assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        try:
            with pytest.raises(Unwritable, match="cannot write to the store"):
                store.put(address_of(data), data)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert list(store.entries()) == []

    def test_the_first_still_wins_where_there_are_no_hard_links(self, store, monkeypatch):
        monkeypatch.setattr(os, "link", failing(errno.EPERM))
        assert [store.remember(KEY, record) for record in (b"first", b"second")] == [b"first"] * 2

    def test_files_that_are_not_ours_are_not_listed(self, store, where):
        store.remember(KEY, b"record")
        for stranger in ("reductions/ab/notes.txt", "tmp/notes.txt", f"reductions/{KEY}"):
            (where / stranger).touch()
        assert [entry.name for entry in store.entries()] == [KEY]

    def test_a_name_cannot_lead_out_of_the_store(self, store):
        with pytest.raises(ValueError, match="cannot name"):
            store.put("../../escape", b"")


def test_a_file_or_a_folder_of_other_things_is_not_taken_for_a_store(tmp_path):
    (tmp_path / "thesis.tex").touch()
    for where, cause in (
        (tmp_path, "not empty"),
        (tmp_path / "thesis.tex", "Not a directory"),
        ("gs://b", "s3://"),
    ):
        with pytest.raises(StoreError, match=cause):
            open_store(where)


def test_the_default_is_the_environments_or_else_the_users_cache(tmp_path, monkeypatch):
    assert open_store().where == os.environ["GGVNN_STORE"]
    monkeypatch.delenv("GGVNN_STORE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert open_store().where == str(tmp_path / "ggvnn")
