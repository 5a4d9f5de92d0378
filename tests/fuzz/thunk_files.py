"""`.thunk` files, and the thunks and reductions inside files and stores."""

from contextlib import suppress

from ggvnn.thunks.bundle import MAGIC, Bundle
from ggvnn.thunks.errors import SetupError
from ggvnn.thunks.plain import pack
from ggvnn.thunks.reduction import Reduction
from ggvnn.thunks.thunk import Extension, Thunk, Value, address_of

THUNK = Thunk("f", {"a": [1, -2.5, None, True], "b": b"x"}, (address_of(b"blob"),))


def seeds():
    results = [Value({"result": "unsat"}), Extension(Thunk("g", inputs=(THUNK.address,)), [THUNK])]
    records = [Reduction(result, {"f": 1}, "local/0", 1.0, 2.0).encode() for result in results]
    return [Bundle(THUNK, {address_of(b"blob"): b"blob"}).encode(), THUNK.encode(), *records]


def run(data):
    # The second file has a true hash around the data, which no mutation would arrive at.
    for file in (data, MAGIC + pack([1, address_of(data), data, [b"blob"]])):
        with suppress(ValueError):
            assert Bundle.decode(file).root.encode() in file
    with suppress(ValueError, SetupError):
        Reduction.decode(data)
