import gzip

import pytest

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.base.source import Source, decode_text, read_source

TEXT = "; café\n(assert)\n"
PACKED = gzip.compress(TEXT.encode() * 50)


def test_gzip_is_told_by_content_and_may_have_several_members(tmp_path):
    (tmp_path / "f").write_bytes(gzip.compress(b"one ") + gzip.compress(b"two"))
    assert read_source(tmp_path / "f").data == b"one two"
    assert read_source(tmp_path / "f", unpack=False).data.startswith(b"\x1f\x8b")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (gzip.compress(b""), "empty"),
        (PACKED[:-10], "truncated"),
        (PACKED[:-8] + bytes(8), "damaged"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 12\n", "git lfs pull"),
    ],
    ids=["empty", "packed and empty", "truncated", "damaged", "pointer"],
)
def test_a_file_without_its_content_is_refused_by_name(tmp_path, content, cause):
    (tmp_path / "model.gz").write_bytes(content)
    with pytest.raises(BadInput, match=rf"model\.gz: .*{cause}"):
        read_source(tmp_path / "model.gz")


def test_a_missing_file_points_to_its_gzipped_twin(tmp_path):
    (tmp_path / "a.onnx.gz").touch()
    with pytest.raises(BadInput, match=r"no such file; did you mean .*a\.onnx\.gz"):
        read_source(tmp_path / "a.onnx")


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(BadInput, match="folder"):
        read_source(tmp_path)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_reads_alike_however_it_was_saved(encoding, ending):
    assert decode_text(Source("f", TEXT.replace("\n", ending).encode(encoding))) == TEXT


def test_a_legacy_comment_stays_on_its_line():
    assert decode_text(Source("f", "; 入力 …\nx".encode("shift_jis") + b" \x85 y")).count("\n") == 1


@pytest.mark.parametrize("data", [b"abc\0def ghi jkl", TEXT.encode("utf-16")[:-1]])
def test_what_is_not_text_is_refused(data):
    with pytest.raises(BadInput, match="not a text file"):
        decode_text(Source("f", data))
