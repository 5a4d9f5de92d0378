import random
import sys
from collections import Counter
from dataclasses import replace

import pytest

from ggvnn.store import Unreadable, Unwritable
from ggvnn.thunks import registry
from ggvnn.thunks.bundle import Bundle
from ggvnn.thunks.errors import Failure, MissingBlob, Refusal, SetupError
from ggvnn.thunks.force import cached
from ggvnn.thunks.loop import GRACE
from ggvnn.thunks.reduction import Reduction, key_of, walk
from ggvnn.thunks.thunk import Extension, Function, Thunk, Value, address_of
from scripts.benchmarking.simulation import MemoryStore
from tests.thunks.fakes import Fake, as_long_as_its_argument, force
from tests.toys import bundle, spread

BLOB = bytes(range(64))


@pytest.fixture(params=["folder-like", "remote"])
def store(request):
    return MemoryStore(remote=request.param == "remote")


@pytest.fixture
def define(monkeypatch):
    def define(name, run=None, **traits):
        function = Function(name, run, **traits) if run else replace(registry.find(name), **traits)
        monkeypatch.setitem(registry._functions, name, function)
        return Bundle(Thunk(name))

    return define


def test_a_thunk_that_many_read_runs_once(store):
    executor = Fake(slots=3)
    forced, _ = force(bundle("fib", 30), store, [executor])
    assert forced == (Value(832040), 31 + 29, 0, True)
    assert (len(executor.started), executor.most_running <= 3) == (31, True)


def test_a_rerun_reads_two_records_and_runs_nothing(store):
    force(bundle("fib", 30), store)
    assert (
        force(bundle("fib", 30), store)[0]
        == cached(store, bundle("fib", 30).root)
        == (Value(832040), 0, 2, True)
    )


def test_s3_is_not_asked_about_thunks_whose_blobs_were_made_a_moment_ago(monkeypatch):
    store, asked = MemoryStore(remote=True), []
    monkeypatch.setattr(store, "recall", asked.append)
    assert force(bundle("total", 32, BLOB), store)[0] == (Value(sum(BLOB)), 4, 0, True)
    assert asked == [key_of(bundle("total", 32, BLOB).root)]


def test_a_graph_may_be_deeper_than_the_stack(define):
    define(
        "descend",
        lambda call: Extension(Thunk("descend", call.thunk.args - 1)) if call.thunk.args else Value(7),
    )
    root, store = Thunk("descend", 2 * sys.getrecursionlimit()), MemoryStore()
    assert force(Bundle(root), store)[0].value == cached(store, root).value == Value(7)
    assert len(list(walk(store, root))) == root.args + 1


def test_inputs_start_in_their_order_and_may_repeat_or_be_none(store):
    executor = Fake(slots=1)
    assert force(spread("add", *(("echo", n) for n in (5, 3, 9, 3))), store, [executor])[0].value == Value(20)
    assert [thunk.args for thunk in executor.started] == [5, 3, 9]
    assert force(spread("add"), store)[0].value == Value(0)


def test_one_input_settles_every_ancestor_and_stops_the_rest(store):
    executor = Fake(slots=2, seconds=as_long_as_its_argument)
    inner = ["toy.first", [["toy.echo", 1], ["toy.echo", 200], ["toy.echo", 300], ["toy.echo", 400]]]
    forced, seconds = force(spread("first", ("echo", 100), ("spread", inner)), store, [executor])
    assert (forced.value, seconds) == (Value(1), pytest.approx(1, abs=0.1))
    assert 100 in executor.cancelled
    assert len(executor.started) <= 3


def test_work_goes_on_while_anything_still_reads_it(store):
    executor = Fake(slots=3, seconds=as_long_as_its_argument)
    early = ["toy.first", [["toy.echo", 1], ["toy.echo", 50]]]
    assert force(spread("add", ("spread", early), ("echo", 50)), store, [executor])[0].value == Value(51)
    assert executor.cancelled == []


def test_the_first_reduction_stored_is_the_one_followed(store):
    root = bundle("echo", "ours")

    def rival(thunk):
        store.remember(key_of(thunk), Reduction(Value("theirs"), {"toy.echo": 1}, "rival", 0.0, 0.0).encode())

    assert force(root, store, [Fake(mishap=rival)])[0].value == Value("theirs")


def test_a_new_epoch_distrusts_every_join_above_it_and_nothing_beside_it(store, define):
    define("oracle", lambda call: Value(1))
    nested = ["toy.add", [["oracle", None]]]
    root = spread("add", ("spread", nested), ("fib", 10))
    assert force(root, store)[0].value == Value(56)
    old = key_of(Thunk("oracle"))
    define("oracle", lambda call: Value(2), epoch=2)
    assert cached(store, root.root) is None
    assert force(root, store)[0][:2] == (Value(57), 3)
    assert cached(store, root.root).value == Value(57)
    assert Reduction.decode(store.recall(old)).result == Value(1)


@pytest.mark.parametrize("function", ["toy.echo", "toy.spread", "toy.first"])
def test_a_settled_join_rests_on_every_function_that_led_to_its_value(store, define, function):
    root = spread("first", ("spread", ["toy.add", [["toy.echo", 1]]]))
    force(root, store)
    define(function, epoch=2)
    head = Thunk("toy.first", inputs=(Thunk("toy.spread", ["toy.add", [["toy.echo", 1]]]).address,))
    assert cached(store, head) is None


def test_a_fresh_run_neither_believes_the_store_nor_changes_its_mind(store, define):
    root = define("oracle", lambda call: Value(1))
    force(root, store)
    define("oracle", lambda call: Value(2))
    assert force(root, store, fresh=True)[0] == (Value(2), 1, 0, False)
    assert cached(store, root.root).value == Value(1)


def test_at_the_deadline_work_is_handed_back_and_the_next_run_goes_on(store):
    root = spread("add", ("echo", 1), ("echo", 20), ("echo", 30), ("echo", 40))
    forced, seconds = force(root, store, [Fake(seconds=as_long_as_its_argument, obeys=True)], deadline=5)
    assert (forced, seconds) == ((None, 4, 0, True), pytest.approx(5, abs=0.05))
    assert force(root, store)[0] == (Value(91), 2, 4, True)


def test_the_deadline_holds_against_a_function_that_takes_no_notice(store):
    executor = Fake(seconds=as_long_as_its_argument)
    forced, seconds = force(bundle("echo", 100), store, [executor], deadline=5)
    assert (forced.value, executor.cancelled, seconds) == (None, [100], pytest.approx(5 + GRACE))
    assert cached(store, bundle("echo", 100).root) is None


def test_every_thunk_that_is_queued_is_later_finished_or_dropped(store):
    events = []
    root = spread("first", *(("echo", n) for n in (9, 1, 8, 7, 6)))
    force(root, store, [Fake(seconds=as_long_as_its_argument)], observer=events.append)
    kinds = Counter(event.kind for event in events)
    assert (kinds["queued"], kinds["finished"], kinds["dropped"]) == (7, 3, 4)


def test_a_reduction_says_where_and_for_how_long_it_ran(store):
    root = spread("add", ("echo", 2), ("echo", 3))
    force(root, store, [Fake(seconds=as_long_as_its_argument)])
    visits = list(walk(store, root.root))
    assert [visit.maker for visit in visits] == [None, *[root.root.address] * 3]
    ran = [(visit.reduction.worker, round(visit.reduction.seconds)) for visit in visits]
    assert ran == [("coordinator", 0), ("coordinator", 0), ("fake/0", 2), ("fake/1", 3)]


def test_a_refused_root_leaves_the_store_as_it_was(store, define):
    define("toy.fail", on_coordinator=True, trivial=True)
    with pytest.raises(Refusal, match=r"^as asked$"):
        force(bundle("fail", "refusal", BLOB), store)
    assert store.data == {}


@pytest.mark.parametrize(
    ("result", "complaint"),
    [
        (Value({1: 2}), "not plain"),
        (Extension(Thunk("faulty")), "itself"),
        (Extension(Thunk("toy.add", inputs=("ab" * 32,))), "input"),
        (Extension(Thunk("toy.total", 1, ("ab" * 32,))), "blob"),
        (Extension(Thunk("back")), "circle"),
    ],
)
def test_a_function_that_breaks_the_rules_is_caught(define, result, complaint):
    define("back", lambda call: Extension(Thunk("faulty")))
    with pytest.raises(Failure, match=complaint):
        force(define("faulty", lambda call: result))


def test_an_unknown_function_is_named():
    with pytest.raises(SetupError, match="nobody"):
        force(Bundle(Thunk("nobody")))


@pytest.mark.parametrize("deadline", [0.025, 0.045, 1000])
def test_whatever_is_damaged_or_deleted_the_value_stands(store, deadline):
    root, rng = bundle("total", 4, BLOB), random.Random(0)
    force(root, store, deadline=deadline)
    pristine = dict(store.data)
    for victims in [
        *([key] for key in pristine),
        *(rng.sample(list(pristine), len(pristine) // 2) for _ in range(20)),
    ]:
        store.data = dict(pristine)
        for key in victims:
            data = store.data.pop(key)
            if damaged := rng.choice([None, data[:-1], data[:-1] + bytes([data[-1] ^ 1])]):
                store.data[key] = damaged
        assert force(root, store)[0].value == cached(store, root.root).value == Value(sum(BLOB))


def test_a_lost_blob_is_made_again_though_its_maker_now_splits_differently(store, define):
    cuts = iter([10, 20])

    def cut(call):
        parts = (BLOB[: (at := next(cuts))], BLOB[at:])
        children = [Thunk("toy.total", 64, (address_of(part),)) for part in parts]
        head = Thunk("toy.add", inputs=tuple(child.address for child in children))
        return Extension(head, children, {address_of(part): part for part in parts})

    root = define("cut", cut)
    force(root, store, [Fake(seconds=lambda thunk: 1)], deadline=1.2)
    store.delete("objects", address_of(BLOB[:10]))
    assert force(root, store)[0].value == cached(store, root.root).value == Value(sum(BLOB))


def test_a_blob_that_a_worker_misses_is_put_back(store):
    def reads_the_store(thunk):
        return None if store.get(thunk.blobs[0]) else MissingBlob(thunk.blobs[0])

    def collects_garbage_once(thunk, turns=iter([True])):  # noqa: B008
        if next(turns, False):
            store.delete("objects", thunk.blobs[0])
        return 0.01

    executor = Fake(seconds=collects_garbage_once, mishap=reads_the_store)
    assert force(bundle("total", 64, BLOB), store, [executor])[0].value == Value(sum(BLOB))
    assert len(executor.started) == 2


def test_a_blob_that_cannot_be_had_ends_the_run_with_a_message(store):
    root = bundle("total", 64, BLOB)
    with pytest.raises(Failure, match=r"Force the \.thunk file"):
        force(Bundle(root.root), store)
    with pytest.raises(Failure, match="keeps going missing"):
        force(root, store, [Fake(mishap=lambda thunk: MissingBlob(thunk.blobs[0]))])


@pytest.mark.parametrize("room", [0, 1, 2, 9, 30])
def test_a_store_that_fills_up_costs_one_warning_and_not_the_answer(store, room, monkeypatch):
    def write(*args, write=store.write, **options):
        if len(store.data) >= room:
            raise Unwritable("no space left")
        return write(*args, **options)

    root, events = bundle("total", 4, BLOB), []
    with monkeypatch.context() as patch:
        patch.setattr(store, "write", write)
        assert force(root, store, observer=events.append)[0] == (Value(sum(BLOB)), 46, 0, False)
    assert ["no space left" in event.message for event in events if event.kind == "warning"] == [True]
    assert force(root, store)[0].value == Value(sum(BLOB))


def test_a_record_of_a_newer_format_is_refused_and_left_alone(store):
    root = bundle("echo")
    store.remember(key_of(root.root), b"\x91\x02")
    with pytest.raises(SetupError, match="Upgrade"):
        force(root, store)
    assert store.recall(key_of(root.root)) == b"\x91\x02"


def test_a_reduction_that_cannot_be_read_is_a_miss_and_is_left_alone(store, monkeypatch):
    def denied(kind, name):
        raise Unreadable(name)

    root = bundle("total", 64, BLOB)
    force(root, store)
    before = dict(store.data)
    monkeypatch.setattr(store, "read", denied)
    assert cached(store, root.root) is None
    assert force(root, store, [Fake(name="second")])[0] == (Value(sum(BLOB)), 1, 0, False)
    assert store.data == before


def is_count(data):
    return data["count"] >= 0


@pytest.mark.parametrize("malformed", [{"count": -1}, {}, None])
def test_a_malformed_value_is_tried_again_and_never_stored(store, define, malformed):
    values = iter([malformed] * 4 + [{"count": 1}])
    root = define("oracle", lambda call: Value(next(values)), accepts=is_count)
    with pytest.raises(Failure, match=r"failed 3 times.*oracle gave a malformed value"):
        force(root, store)
    assert store.recall(key_of(root.root)) is None
    assert force(root, store)[0].value == cached(store, root.root).value == Value({"count": 1})


def test_a_malformed_value_of_the_coordinators_own_is_not_stored(store, define):
    root = define("oracle", lambda call: Value(None), accepts=is_count, on_coordinator=True, trivial=True)
    with pytest.raises(Failure, match="malformed"):
        force(root, store)
    assert store.data == {}


def test_a_malformed_value_in_the_store_is_not_trusted_and_is_replaced(store, define):
    root = define("oracle", lambda call: Value("nonsense"))
    force(root, store)
    define("oracle", lambda call: Value({"count": 1}), accepts=is_count)
    assert cached(store, root.root) is None
    assert [visit.reduction for visit in walk(store, root.root)] == [None]
    assert force(root, store)[0].value == cached(store, root.root).value == Value({"count": 1})
