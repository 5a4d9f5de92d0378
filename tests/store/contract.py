"""What every store must do. Subclass it, with a fixture `where` that names a place with no store yet."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from ggvnn.store import open_store
from ggvnn.thunks.thunk import address_of

KEY = "ab" * 32 + "-1"
DAMAGE = {
    "truncated": lambda data: data[:-1],
    "emptied": lambda _: b"",
    "altered": lambda data: data[:-1] + b"?",
}


class StoreContract:
    @pytest.fixture
    def store(self, where):
        return open_store(where)

    def test_reading_finds_nothing_and_makes_no_store(self, store):
        assert store.get(address_of(b"absent")) is None
        assert store.recall(KEY) is None
        assert list(store.entries()) == []
        assert not store.exists()

    @pytest.mark.parametrize("size", [0, 5, 3 << 20])
    def test_an_object_is_there_for_the_next_run(self, store, size):
        data = b"\xff" * size
        store.put(address_of(data), data)
        again = open_store(store.where)
        assert again.exists()
        assert again.get(address_of(data)) == data

    def test_the_first_reduction_wins(self, store):
        assert store.remember(KEY, b"first") == b"first"
        assert open_store(store.where).remember(KEY, b"second") == b"first"
        store.flush([KEY])
        assert store.recall(KEY) == b"first"

    def test_racing_writers_agree_on_one_winner(self, store):
        with ThreadPoolExecutor(8) as threads:
            winners = set(threads.map(lambda n: store.remember(KEY, b"%d" % n), range(8)))
        assert winners == {store.recall(KEY)}

    def test_a_reduction_can_be_replaced_on_purpose(self, store):
        store.remember(KEY, b"first")
        assert store.remember(KEY, b"second", replace=True) == b"second"
        assert store.recall(KEY) == b"second"

    @pytest.mark.parametrize("damage", DAMAGE)
    @pytest.mark.parametrize("size", [5, 2 << 20])
    def test_a_damaged_object_is_a_miss_and_is_mended(self, store, damage, size):
        data = b"x" * size
        store.write("objects", address_of(data), DAMAGE[damage](data), replace=True)
        assert store.get(address_of(data)) is None
        store.put(address_of(data), data)
        assert store.get(address_of(data)) == data

    @pytest.mark.parametrize("damage", DAMAGE)
    def test_a_damaged_reduction_is_a_miss_and_does_not_win(self, store, damage):
        store.remember(KEY, b"first")
        store.write("reductions", KEY, DAMAGE[damage](store.read("reductions", KEY)), replace=True)
        assert store.recall(KEY) is None
        assert store.remember(KEY, b"second") == b"second"
        assert store.recall(KEY) == b"second"

    def test_a_reduction_under_another_name_is_a_miss(self, store):
        store.remember(KEY, b"unsat")
        other = "cd" * 32 + "-1"
        store.write("reductions", other, store.read("reductions", KEY), replace=True)
        assert store.recall(other) is None

    def test_entries_are_listed_with_size_and_age_and_can_be_deleted(self, store):
        store.put(address_of(b"data"), b"data")
        store.remember(KEY, b"record")
        blob, reduction = sorted(store.entries())
        assert blob[:3] == ("objects", address_of(b"data"), 4)
        assert reduction[:2] == ("reductions", KEY)
        assert abs(blob.modified - time.time()) < 600
        for _ in range(2):
            store.delete("reductions", KEY)
        assert list(store.entries()) == [blob]
