import math
import struct

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ggvnn.thunks.bundle import MAGIC, Bundle, read_bundle, write_bundle
from ggvnn.thunks.errors import Failure, Fault, MissingBlob, Refusal, SetupError
from ggvnn.thunks.task import Task, decode_outcome, encode_outcome
from ggvnn.thunks.thunk import Extension, Thunk, Value, address_of
from tests.toys import bundle

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
leaves = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary()
plain = st.recursive(leaves, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=10)
addresses = st.lists(st.binary(max_size=2).map(address_of), max_size=3).map(tuple)
thunks = st.builds(Thunk, st.text(), plain, addresses, addresses)


def restated(data):
    """The same data, with keys in another order, tuples for lists and another NaN."""
    if isinstance(data, dict):
        return {key: restated(data[key]) for key in reversed(data)}
    if isinstance(data, list):
        return tuple(map(restated, data))
    return struct.unpack(">d", b"\xff" * 8)[0] if isinstance(data, float) and math.isnan(data) else data


def each_damage(data):
    yield from (data[:length] for length in range(len(data)))
    yield from (data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :] for at in range(len(data)))
    yield data + b"\x00"


@seeded
@given(thunks)
def test_equal_thunks_have_one_encoding_and_it_reads_back(thunk):
    twin = Thunk(thunk.function, restated(thunk.args), thunk.blobs, thunk.inputs)
    assert twin.encode() == thunk.encode() == Thunk.decode(thunk.encode()).encode()
    assert Thunk.decode(thunk.encode(), ours=True).address == thunk.address


def test_thunks_that_differ_at_all_have_different_addresses():
    one = (address_of(b""),)
    variants = [Thunk("f", args) for args in (0, 0.0, -0.0, False, None, "0", b"0", [0], [], {})]
    variants += [Thunk("g"), Thunk("f", blobs=one), Thunk("f", inputs=one)]
    assert len({thunk.address for thunk in variants}) == len(variants)


def test_the_encoding_is_what_the_docs_say():
    thunk = Thunk("f", {"b": 1.5, "a": 1}, ("11" * 32,))
    assert thunk.encode().hex() == "9501a16682a16101a162cb3ff8000000000000" + "91c420" + "11" * 32 + "90"


@pytest.mark.parametrize(
    "encoded",
    [
        msgpack.packb([1, "f", {"b": 1, "a": 2}, [], []]),
        msgpack.packb([1, "f", 1.5, [], []], use_single_float=True),
        msgpack.packb([1, "f", msgpack.ExtType(1, b""), [], []]),
        msgpack.packb([1, "f", None, [b"short"], []]),
        msgpack.packb([0, "f", None, [], []]),
        b"\x95\x01\xa1f\xcc\x01\x90\x90",
        b"\x95\x01\xa1f" + b"\x91" * 500 + b"\xc0\x90\x90",
    ],
    ids=["key order", "float32", "extension type", "short hash", "version 0", "wide integer", "deep"],
)
def test_no_other_spelling_of_a_thunk_is_accepted(encoded):
    with pytest.raises(ValueError):
        Thunk.decode(encoded)


def test_a_thunk_file_reads_back_whole(tmp_path):
    original = bundle("total", 1, b"one", b"two")
    write_bundle(tmp_path / "query.thunk", original)
    assert read_bundle(tmp_path / "query.thunk") == original


def test_any_damage_to_a_thunk_file_is_noticed():
    for damaged in each_damage(bundle("total", {"a": 1}, b"one", b"two").encode()):
        with pytest.raises(ValueError):
            Bundle.decode(damaged)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "No such file"),
        (b"", "empty"),
        (b"(declare-const X_0 Real)", "not a .thunk file"),
        (MAGIC + b"\x94\x01", "truncated or damaged"),
        (MAGIC + b"\x91\x02", "format 2.*Upgrade"),
    ],
)
def test_a_bad_thunk_file_is_refused_by_name_and_cause(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "query.thunk").write_bytes(content)
    with pytest.raises(Refusal, match=rf"query\.thunk: .*{cause}"):
        read_bundle(tmp_path / "query.thunk")


def test_tasks_and_outcomes_cross_the_wire_unchanged():
    task = Task(Thunk("f", [1]), 3, [{"a": None}], allowance=0.5, limit=9.0)
    assert Task.decode(task.encode()) == task
    for result in (Value([1.5]), Extension(Thunk("f"), [Thunk("g")], {address_of(b"x"): b"x"})):
        assert decode_outcome(encode_outcome(result)) == result
    for error in (Refusal("a"), SetupError("b"), Failure("c"), MissingBlob("d"), Fault("e", tries=2)):
        with pytest.raises(type(error)) as raised:
            decode_outcome(encode_outcome(error))
        assert (raised.value.args, vars(raised.value)) == (error.args, vars(error))


def test_any_damage_on_the_wire_is_a_fault():
    for decode, data in (
        (Task.decode, Task(Thunk("f"), 1).encode()),
        (decode_outcome, encode_outcome(Value(1))),
    ):
        for damaged in each_damage(data):
            with pytest.raises(Fault, match="damaged"):
                decode(damaged)
