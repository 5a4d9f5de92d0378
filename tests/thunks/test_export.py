import hashlib
import io

import pytest

from ggvnn.store import open_store
from ggvnn.thunks.errors import Refusal
from ggvnn.thunks.export import MAGIC, import_export, write_export
from ggvnn.thunks.force import cached
from ggvnn.thunks.plain import pack
from ggvnn.thunks.reduction import Reduction, chain
from ggvnn.thunks.thunk import Value, address_of
from tests.thunks.stocking import files_in, stock
from tests.toys import bundle

QUERY = bundle("total", 2, b"abcd")
HEADER = [1, QUERY.root.address]
UNSORTED = pack([1, "toy.echo", {"b": 1, "a": 2}, [], []])
RECORD = Reduction(Value(1), {"toy.echo": 1}, "", 0.0, 0.0).encode()


def sealed(*frames):
    body = MAGIC + b"".join(len(pack(frame)).to_bytes(8, "big") + pack(frame) for frame in frames)
    return body + hashlib.sha256(body).digest()


def load(folder, data):
    return import_export(open_store(folder), io.BytesIO(data), "proof.export")


@pytest.fixture
def export(tmp_path):
    source, file = open_store(tmp_path / "source"), io.BytesIO()
    stock(source, QUERY)
    stock(source, bundle("fib", 3))
    write_export(source, QUERY, file)
    return file.getvalue()


def test_an_export_carries_one_query_whole_and_no_other(export, tmp_path):
    stock(open_store(tmp_path / "expected"), QUERY)
    assert load(tmp_path / "target", export).root == QUERY.root.address
    assert files_in(tmp_path / "target") == files_in(tmp_path / "expected")
    assert cached(open_store(tmp_path / "target"), QUERY.root).value == Value(sum(b"abcd"))


def test_an_import_keeps_the_results_that_are_there_and_mends_the_damaged(export, tmp_path):
    target = open_store(tmp_path / "target")
    stock(target, QUERY, worker="first")
    _, last = chain(target, QUERY.root)
    target.write("reductions", last, b"damage", replace=True)
    load(tmp_path / "target", export)
    assert [step.worker for step in chain(target, QUERY.root).values()] == ["first", "here"]


def test_any_changed_or_missing_byte_is_refused_before_anything_is_stored(export, tmp_path):
    for place in range(len(export)):
        for data in export[:place], export[:place] + bytes([export[place] ^ 1]) + export[place + 1 :]:
            with pytest.raises(Refusal, match=r"^proof\.export: "):
                load(tmp_path / "target", data)
    assert not (tmp_path / "target").exists()


@pytest.mark.parametrize(
    "frame",
    [
        ["objects", address_of(b"other"), b"data"],
        ["objects", "../../outside", b"data"],
        ["reductions", "../../outside", RECORD],
        ["reductions", f"{'0' * 64}-1/../../../../outside", RECORD],
        ["reductions", f"{'0' * 64}-{'1' * 300}", RECORD],
        ["reductions", f"{'0' * 64}-1", b"no record"],
        ["reductions", f"{'0' * 64}-1", pack([1, {"thunks": [UNSORTED]}, {"toy.echo": 1}, "", 0.0, 0.0])],
        ["..", address_of(b"data"), b"data"],
    ],
)
def test_a_well_sealed_export_cannot_name_a_path_or_a_false_hash(frame, tmp_path):
    with pytest.raises(Refusal, match="damaged"):
        load(tmp_path / "target", sealed(HEADER, ["objects", address_of(b"fine"), b"fine"], frame))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("frames", [[[2, "anything"]], [HEADER, ["reductions", f"{'0' * 64}-1", pack([2])]]])
def test_a_newer_format_asks_for_an_upgrade(frames, tmp_path):
    with pytest.raises(Refusal, match="Upgrade ggvnn"):
        load(tmp_path / "target", sealed(*frames))
