import pytest

from ggvnn.store import open_store
from ggvnn.thunks.export import write_export
from tests.frontend.driving import run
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
