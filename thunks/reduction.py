"""What a thunk reduced to, as a store remembers it, and whether that can still be trusted."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ..store import Store
from .errors import SetupError
from .plain import pack, unpack
from .registry import find
from .task import malformed, result_from_plain, result_to_plain
from .thunk import Address, Extension, Thunk, Value

FORMAT = 1


class Reduction(NamedTuple):
    result: Value | Extension  # an extension's thunks are in the record, and its blobs are objects
    epochs: Mapping[str, int]  # of its function, and of every function that its inputs' values rest on
    worker: str  # such as "local/0"; no two thunks of one run overlap on a worker
    started: float  # seconds since 1970
    seconds: float

    def encode(self) -> bytes:
        return pack(
            [FORMAT, result_to_plain(self.result), self.epochs, self.worker, self.started, self.seconds]
        )

    @staticmethod
    def decode(record: bytes, ours: bool = False) -> Reduction:
        """Raises ValueError unless the bytes are a record, and `SetupError` if its format is newer."""
        match unpack(record):
            case [int(version), *_] if version > FORMAT:
                raise SetupError(f"the store holds results of format {version}. Upgrade ggvnn to read them.")
            case [_, result, dict(epochs), str(worker), float(started), float(seconds)] if epochs:
                return Reduction(result_from_plain(result, ours), epochs, worker, started, seconds)
        raise ValueError("not a reduction")


def key_of(thunk: Thunk) -> str:
    return f"{thunk.address}-{find(thunk.function).epoch}"


def trusted(record: bytes | None, thunk: Thunk | None = None) -> Reduction | None:
    """The reduction in a record, unless it rests on another epoch, or is a malformed value for `thunk`."""
    try:
        reduction = Reduction.decode(record or b"", ours=True)  # it was checked on its way into the store
    except ValueError:
        return None
    if thunk and malformed(thunk, reduction.result):
        return None
    try:
        return (
            reduction if all(find(name).epoch == epoch for name, epoch in reduction.epochs.items()) else None
        )
    except SetupError:
        return None


def chain(store: Store, root: Thunk) -> dict[str, Reduction]:
    """The stored reductions that lead from a root, head after head, to its value; empty if none do."""
    steps: dict[str, Reduction] = {}
    result: Value | Extension = Extension(root)
    while isinstance(result, Extension):
        key = key_of(result.head)
        reduction = None if key in steps else trusted(store.recall(key), result.head)
        if reduction is None:
            return {}
        steps[key], result = reduction, reduction.result
    return steps


class Visit(NamedTuple):
    thunk: Thunk
    maker: Address | None  # the thunk whose extension holds this one; None for the root
    key: str
    reduction: Reduction | None  # None if there is none to trust


def walk(store: Store, root: Thunk) -> Iterator[Visit]:
    """Visit once each thunk that the store knows under a root, after its maker."""
    stack: list[tuple[Thunk, Address | None]] = [(root, None)]
    seen = {root.address}
    while stack:
        thunk, maker = stack.pop()
        key = key_of(thunk)
        reduction = trusted(store.recall(key), thunk)
        yield Visit(thunk, maker, key, reduction)
        if reduction and isinstance(reduction.result, Extension):
            for child in reversed((reduction.result.head, *reduction.result.thunks)):
                if child.address not in seen:
                    seen.add(child.address)
                    stack.append((child, thunk.address))
