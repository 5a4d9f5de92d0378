"""Thunks, and what running one gives.

A thunk names a function and everything that the function reads. Running it gives a `Value`, or an
`Extension`: new thunks, one of which stands for the old one.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

Address: TypeAlias = str  # a SHA-256, in lower-case hexadecimal
Plain: TypeAlias = Any  # None, bool, int, float, str, bytes, and lists and str-keyed dicts of these


def address_of(data: bytes) -> Address:
    return hashlib.sha256(data).hexdigest()


@dataclass(frozen=True)
class Thunk:
    function: str
    args: Plain = None
    blobs: tuple[Address, ...] = ()
    inputs: tuple[Address, ...] = ()  # thunks whose values it reads

    def encode(self) -> bytes:
        raise NotImplementedError

    @cached_property
    def address(self) -> Address:
        return address_of(self.encode())


@dataclass(frozen=True)
class Value:
    data: Plain


@dataclass(frozen=True)
class Extension:
    head: Thunk  # stands for the thunk that was run
    thunks: Sequence[Thunk] = ()  # the other new thunks
    blobs: Mapping[Address, bytes] = field(default_factory=dict)  # the new blobs that they read


@dataclass(frozen=True)
class Call:
    """A thunk with its references resolved: what its function receives."""

    thunk: Thunk
    blobs: Sequence[bytes]
    values: Sequence[Plain]  # of `thunk.inputs`, in order
    hurried: Callable[[], bool]  # cheap to poll; true once the caller wants what there is, now


@dataclass(frozen=True)
class Function:
    name: str
    run: Callable[[Call], Value | Extension]
    epoch: int = 1  # raised when a fix could change a result; older reductions are then not trusted
    on_coordinator: bool = False  # never sent to a worker: it is trivial, or must not be taken on trust
    # An input whose value passes this test becomes the thunk's own value at once, and the rest are dropped.
    settled_by: Callable[[Plain], bool] | None = None
