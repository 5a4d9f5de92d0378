"""The reader of exports. Each input is sealed with its own digest, or none would get as far as the store."""

import hashlib
import io

from ggvnn.store import Store
from ggvnn.store.interface import is_name
from ggvnn.thunks.errors import Refusal
from ggvnn.thunks.export import import_export, write_export
from ggvnn.thunks.thunk import address_of
from tests.thunks.stocking import stock
from tests.toys import bundle

WORDS = [b"\xa7objects", b"\xaareductions", b"\xa3tmp", b"../", b"\xa5value", b"\xa6thunks", b"\xff" * 8]


class MemoryStore(Store):
    where, remote = "memory", False
    exists = delete = entries = None

    def __init__(self):
        self.files = {}

    def read(self, kind, name):
        return self.files.get((kind, name))

    def write(self, kind, name, data, *, replace):
        assert is_name(kind, name)
        assert kind == "reductions" or name == address_of(data)
        self.files[kind, name] = data
        return True

    def flush(self, keys):
        pass


def seeds():
    exports = []
    for query in bundle("echo", {"a": [1.5, None]}), bundle("total", 1, b"ab"):
        store, file = MemoryStore(), io.BytesIO()
        stock(store, query)
        write_export(store, query, file)
        exports.append(file.getvalue()[:-32])
    return exports


def run(data):
    store = MemoryStore()
    try:
        import_export(store, io.BytesIO(data + hashlib.sha256(data).digest()), "fuzz")
    except Refusal:
        assert not store.files
