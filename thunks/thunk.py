"""Thunks, and what running one gives.

A thunk names a function and everything that the function reads. Running it gives a `Value`, or an
`Extension`: new thunks, one of which stands for the old one.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

from .plain import Plain as Plain
from .plain import canonical, pack, unpack

FORMAT = 1

Address: TypeAlias = str  # a SHA-256, in lower-case hexadecimal


def address_of(data: bytes) -> Address:
    return hashlib.sha256(data).hexdigest()


@dataclass(frozen=True)
class Thunk:
    function: str
    args: Plain = None
    blobs: tuple[Address, ...] = ()
    inputs: tuple[Address, ...] = ()  # thunks whose values it reads

    def encode(self) -> bytes:
        blobs, inputs = ([bytes.fromhex(address) for address in part] for part in (self.blobs, self.inputs))
        return pack([FORMAT, self.function, canonical(self.args), blobs, inputs])

    @staticmethod
    def decode(data: bytes, ours: bool = False) -> Thunk:
        """Undo `encode`; tuples in the arguments come back as lists. Other bytes raise ValueError.

        Bytes that are known to be `ours` are not encoded again to see that their form is canonical.
        """
        match unpack(data):
            case [int(version), *_] if version > FORMAT:
                raise ValueError(f"a thunk has format {version}, which needs a newer ggvnn")
            case [_, str(function), args, list(blobs), list(inputs)] if all(
                isinstance(digest, bytes) and len(digest) == 32 for digest in blobs + inputs
            ):
                thunk = Thunk(function, args, tuple(map(bytes.hex, blobs)), tuple(map(bytes.hex, inputs)))
                if ours:
                    vars(thunk)["address"] = address_of(data)  # where the property keeps it
                if ours or thunk.address == address_of(data):
                    return thunk
        raise ValueError("not a thunk in its canonical form")

    @cached_property
    def address(self) -> Address:
        return address_of(self.encode())


@dataclass(frozen=True)
class Value:
    data: Plain


@dataclass(frozen=True)
class Extension:
    head: Thunk  # stands for the thunk that was run
    thunks: Sequence[Thunk] = ()  # the other new thunks: every input that any of them names
    blobs: Mapping[Address, bytes] = field(default_factory=dict)  # the new blobs that they read


@dataclass(frozen=True, eq=False, repr=False)
class Call:
    """A thunk with its references resolved: what its function receives."""

    thunk: Thunk
    blobs: Sequence[bytes]
    values: Sequence[Plain]  # of `thunk.inputs`, in order
    hurried: Callable[[], bool]  # cheap to poll; true once the caller wants what there is, now
    ending: Callable[[], bool] = (
        bool  # true, as `hurried` then is, once the function has no choice but to stop
    )


@dataclass(frozen=True, eq=False)
class Function:
    name: str
    run: Callable[[Call], Value | Extension]
    epoch: int = 1  # raised when a fix could change a result; older reductions are then not trusted
    on_coordinator: bool = False  # never sent to a worker: it is trivial, or must not be taken on trust
    # An input whose value passes this test becomes the thunk's own value at once, and the rest are dropped.
    settled_by: Callable[[Plain], bool] | None = None
    trivial: bool = False  # on the coordinator, it takes microseconds and so needs no thread of its own
    preload: tuple[str, ...] = ()  # modules that it imports late; a pool imports them once for all workers
    # A value that fails this test is malformed: it is never stored, and not trusted if it has been.
    accepts: Callable[[Plain], bool] | None = None
    gathers: bool = False  # its extension may read blobs that earlier thunks have read, and its inputs name
