import errno
import os
import socket
import time

import pytest

from ggvnn.store import open_store
from ggvnn.thunks.export import write_export
from tests.frontend.driving import run
from tests.store.s3_server import error
from tests.thunks.stocking import date, files_in, stock
from tests.toys import bundle

QUERY = bundle("total", 2, b"abcd")


@pytest.fixture
def folder(tmp_path):
    stock(open_store(tmp_path / "store"), QUERY)
    return tmp_path / "store"


@pytest.fixture
def care(folder):
    def care(*arguments, store=folder):
        ran = run("store", *arguments, "--store", store)
        return ran.status, ran.out + ran.err

    return care


def test_info_lists_the_queries_by_address(care):
    status, said = care("info")
    assert status == 0
    assert "results: 4 files" in said
    assert QUERY.root.address in said


def test_fsck_fails_on_damage_and_deletes_it_only_when_asked(care, folder):
    victim = next(folder.glob("objects/*/*"))
    victim.write_bytes(b"damage")
    status, said = care("fsck")
    assert (status, victim.name in said, victim.exists()) == (1, True, True)
    assert (care("fsck", "--repair")[0], victim.exists()) == (0, False)
    assert "is clean" in care("fsck")[1]


@pytest.mark.parametrize("code", [errno.EACCES, errno.EIO, errno.EMFILE])
def test_what_cannot_be_read_is_reported_and_never_deleted(care, folder, monkeypatch, code):
    def guarded(path, *args, **options):
        if "/reductions/" in path:
            raise OSError(code, os.strerror(code))
        return open(path, *args, **options)

    sound = files_in(folder)
    (folder / "objects" / "00").mkdir()
    (folder / "objects" / "00" / ("0" * 64)).write_bytes(b"damage")
    monkeypatch.setattr("ggvnn.store.folder.open", guarded, raising=False)
    status, said = care("fsck", "--repair")
    assert (status, said.count(f"cannot be read: {os.strerror(code)}")) == (1, 4)
    assert "Deleted 1 file" in said
    status, said = care("gc", "--max-age=0s")
    assert (status, "cannot be read" in said, files_in(folder)) == (1, True, sound)


def test_a_folder_that_cannot_be_listed_is_not_called_clean(care, monkeypatch):
    def guarded(path, scandir=os.scandir):
        if "/reductions/" in str(path):
            raise PermissionError(errno.EACCES, "Permission denied", path)
        return scandir(path)

    monkeypatch.setattr(os, "scandir", guarded)
    status, said = care("fsck")
    assert (status, "Permission denied" in said) == (1, True)


@pytest.mark.parametrize("code", ["AccessDenied", "InvalidObjectState"])
def test_what_s3_will_not_show_is_reported_and_never_deleted(care, s3, monkeypatch, code):
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", s3.url)
    stock(open_store(where := s3.new_store()), QUERY)
    before = s3.keys(where)
    s3.outage = lambda request: (
        request["REQUEST_METHOD"] == "GET" and "/store/" in request["PATH_INFO"] and error(403, code)
    )
    status, said = care("fsck", "--repair", store=where)
    assert (status, "Could not check 8 files" in said, s3.keys(where)) == (1, True, before)


@pytest.mark.usefixtures("files")
def test_the_timeout_holds_against_a_store_that_is_silent_from_the_start(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("AWS_ENDPOINT_URL_S3", f"http://127.0.0.1:{silent.getsockname()[1]}")
        start = time.monotonic()
        ran = run("verify", "hard.onnx", "hard.vnnlib", "--timeout", 1, "--store", "s3://bucket/store")
    assert (ran.status, ran.out.split()[0]) == (0, "timed-out")
    assert time.monotonic() - start < 3


@pytest.mark.usefixtures("files")
def test_an_answer_does_not_say_that_work_is_stored_when_it_is_not(s3, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", s3.url)
    monkeypatch.setattr("ggvnn.store.s3._PAUSES", ())
    where = s3.new_store()
    s3.faults.append(error(503, "SlowDown"))  # for the very first read
    s3.outage = lambda request: request["REQUEST_METHOD"] == "PUT" and error(503, "SlowDown")
    ran = run("verify", "hard.onnx", "hard.vnnlib", "--timeout", 3, "--jobs", 1, "--store", where)
    assert (ran.status, ran.out.split()[0]) == (0, "timed-out")
    assert "Some finished work could not be stored" in ran.out


@pytest.mark.parametrize(
    ("limit", "files"),
    [("--max-size=1k", 0), ("--max-size=0.2KB", 8), ("--max-age=1w", 8), ("--max-age=9999d", 0)],
)
def test_a_dry_run_deletes_nothing_and_says_what_gc_then_does(care, folder, limit, files):
    date(folder, 1.5e9)
    before = files_in(folder)
    assert f"Would delete {files} files" in care("gc", limit, "--dry-run")[1]
    assert files_in(folder) == before
    assert f"Deleted {files} files" in care("gc", limit)[1]
    assert len(files_in(folder)) == len(before) - files


@pytest.mark.parametrize("limit", ["--max-size=-1", "--max-size=big", "--max-age=30", "--max-age=3m"])
def test_a_limit_that_could_be_misread_is_refused(care, limit):
    status, said = care("gc", limit)
    assert (status, "such as" in said) == (2, True)


@pytest.mark.parametrize("action", [["gc", "--max-size", "0"], ["fsck", "--repair"]])
@pytest.mark.parametrize("strangers", [[], ["thesis.tex"]])
def test_a_folder_that_is_not_a_store_is_never_cleaned(care, folder, action, strangers):
    (folder / "ggvnn-store").unlink()
    next(folder.glob("objects/*/*")).write_bytes(b"not ours to judge")
    for name in strangers:
        (folder / name).write_text("precious")
    before = files_in(folder)
    status, said = care(*action)
    assert status != 0
    assert "ggvnn store" in said
    assert files_in(folder) == before


@pytest.mark.parametrize(("content", "cause"), [(None, "No such file"), (b"PK", "not an export")])
def test_importing_another_file_makes_no_store(care, tmp_path, content, cause):
    if content:
        (tmp_path / "proof").write_bytes(content)
    status, said = care("import", tmp_path / "proof", store=tmp_path / "new")
    assert (status, cause in said, (tmp_path / "new").exists()) == (2, True, False)


def test_a_bucket_is_looked_after_like_a_folder(care, folder, tmp_path, s3, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", s3.url)
    where = s3.new_store()
    with open(tmp_path / "proof", "wb") as file:
        write_export(open_store(folder), QUERY, file)
    assert care("import", tmp_path / "proof", store=where)[0] == 0
    assert f"{QUERY.root.address}  " in care("info", store=where)[1]
    open_store(where).write("objects", QUERY.root.blobs[0], b"damage", replace=True)
    assert (
        f"damaged: objects {QUERY.root.blobs[0]}\nDeleted 1 file " in care("fsck", "--repair", store=where)[1]
    )
    assert "Deleted 7 files" in care("gc", "--max-size", 0, store=where)[1]
    assert list(open_store(where).entries()) == []
