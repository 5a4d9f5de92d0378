"""Register a function, make the thunks of an extension, and read a search's thunk back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import field
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from ...thunks import registry
from ...thunks.errors import Refusal
from ...thunks.thunk import Address, Call, Extension, Function, Plain, Thunk, Value, address_of
from ..base.errors import BadInput
from ..base.records import value_record
from ..search.strategy import Strategy

if TYPE_CHECKING:
    from ..conquer.split_and_conquer import QueuedRegion
    from ..networks.network import Network
    from ..search.outcome import Role
    from ..search.region import Region

EPOCH = 4  # raise it with any fix, anywhere in the solver, that could change a verdict


def register(name: str, run: Callable[[Call], Value | Extension], **traits: Any) -> None:
    def refusing(call: Call) -> Value | Extension:
        try:
            return run(call)
        except BadInput as error:
            raise Refusal(str(error)) from None

    registry.register(Function(name, refusing, EPOCH, **traits))


class Graph:
    """The thunks and blobs of an extension, as they are made."""

    def __init__(self, stored: Sequence[Address] = ()) -> None:
        self.stored = stored  # blobs that need not be sent again
        self.thunks: list[Thunk] = []
        self.blobs: dict[Address, bytes] = {}

    def blob(self, data: bytes) -> Address:
        address = address_of(data)
        if address not in self.stored:
            self.blobs[address] = data
        return address

    def add(
        self, function: str, args: Plain, blobs: Sequence[bytes | Address], inputs: Sequence[Thunk] = ()
    ) -> Thunk:
        addresses = tuple(blob if isinstance(blob, str) else self.blob(blob) for blob in blobs)
        self.thunks.append(Thunk(function, args, addresses, tuple(thunk.address for thunk in inputs)))
        return self.thunks[-1]

    def extension(self, head: Thunk) -> Extension:
        return Extension(head, [thunk for thunk in self.thunks if thunk is not head], self.blobs)


class Search(NamedTuple):
    """Makes the thunks for the sub-queries of one network and strategy."""

    graph: Graph
    network: Address
    strategy: Strategy

    def any_of(self, queries: Sequence[QueuedRegion]) -> Thunk:
        return self.join([self.next_step(query) for query in queries])

    def join(self, steps: Sequence[Thunk]) -> Thunk:
        return steps[0] if len(steps) == 1 else self.graph.add("any", None, (), steps)

    def after_solve(self, queued: Sequence[QueuedRegion], role: Role) -> Thunk:
        others = [self.step(x.role, x) for x in queued if x.role != "cells"]  # first in the queue
        cells = [x for x in queued if x.role == "cells"]
        if role == "rival":
            return self.graph.add("all", None, (), others)
        if cells and any(x.role == "chore" for x in queued):
            return self.step("solve", cells[0], others)
        steps = [*others, self.any_of(cells)] if cells or not others else others
        return steps[0] if len(steps) == 1 else self.graph.add("first", None, (), steps)

    def next_step(self, query: QueuedRegion, propagated: bool = False) -> Thunk:
        first, when = query.depth == 0, self.strategy.propagate
        if not propagated and (when == "always" or (when == "before" and first)):
            return self.step("propagate", query)
        return self.step("partition" if first and self.strategy.initial_splits > 1 else "solve", query)

    def step(self, function: str, query: QueuedRegion, inputs: Sequence[Thunk] = (), **more: Plain) -> Thunk:
        place = {"timeout": query.timeout, "share": query.share, "depth": query.depth}
        if query.units is not None:
            more |= {"units": query.units, **query.margin}
        blobs: list[bytes | Address] = [self.network, query.region.encode(), *query.state]
        return self.graph.add(function, {"strategy": vars(self.strategy), **place, **more}, blobs, inputs)


def resume(call: Call) -> tuple[Search, QueuedRegion]:
    """Undo `Search.step`."""
    from ..conquer.split_and_conquer import QueuedRegion

    args, margin = call.thunk.args, {key: x for key, x in call.thunk.args.items() if key == "floor"}
    search = Search(Graph(call.thunk.blobs), call.thunk.blobs[0], Strategy(**args["strategy"]))
    place = args["timeout"], args["share"], args["depth"], tuple(call.blobs[2:])
    return search, QueuedRegion(region_of(call), *place, units=args.get("units"), margin=margin)


def region_of(call: Call) -> Region:
    from ..search.region import Region

    return _decoded(Region.decode, _Blob(call.thunk.blobs[1], call.blobs[1]))


def network_of(call: Call) -> Network:
    from ..networks.network import Network

    return _decoded(Network.decode, _Blob(call.thunk.blobs[0], call.blobs[0]))


@value_record
class _Blob:
    address: Address
    data: bytes = field(compare=False)


@lru_cache(maxsize=8)
def _decoded(decode: Callable[[bytes], Any], blob: _Blob) -> Any:
    """A worker's next thunk gets the same object, and with it whatever the solver has derived from that."""
    return decode(blob.data)
