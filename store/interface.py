"""What every store does. A kind of store supplies raw reads and writes, and inherits the checks."""

from __future__ import annotations

import hashlib
import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple, Protocol, TypeAlias

import xxhash

FORMAT = 1
MARKER_NAME = "ggvnn-store"
MARKER = b"ggvnn store, format %d\n" % FORMAT

# An object is named by its SHA-256, and a reduction `ADDRESS-EPOCH`. `tmp` holds unfinished writes.
Kind: TypeAlias = Literal["objects", "reductions", "tmp"]

_CHECKSUM = 8  # bytes
_WORTH_COMPARING = 1 << 20  # bytes; below this, sending again costs no more than asking


class StoreError(Exception):
    """The store cannot be used. The message says why, and how to mend it."""


class Unwritable(StoreError):
    """The store is full or read-only. What it holds can still be read."""


class Unreadable(StoreError):
    """An entry is there, and may well be sound, but cannot be read from here."""


class Unavailable(StoreError):
    """A remote store does not answer, or says that it is in trouble. It may be back at any moment."""


class Entry(NamedTuple):
    kind: Kind
    name: str
    size: int
    modified: float  # seconds since 1970


class Store(Protocol):
    """Methods may be called from several threads, and from several processes, at once."""

    where: str  # as `open_store` takes it
    remote: bool  # every call waits for a network

    @abstractmethod
    def exists(self) -> bool:
        """Whether a store has been made here, which the first write does."""

    @abstractmethod
    def read(self, kind: Kind, name: str) -> bytes | None:
        """The bytes as they lie, unchecked. None if there is no such entry, which is not `Unreadable`."""

    @abstractmethod
    def write(self, kind: Kind, name: str, data: bytes, *, replace: bool) -> bool:
        """Write all or nothing. False if the name is taken and `replace` is not set."""

    @abstractmethod
    def delete(self, kind: Kind, name: str) -> None:
        """Remove an entry, if it is there."""

    @abstractmethod
    def entries(self) -> Iterator[Entry]:
        """Everything that a store wrote here, and nothing that it did not."""

    @abstractmethod
    def flush(self, keys: Sequence[str]) -> None:
        """Make these reductions survive a power cut."""

    def get(self, address: str) -> bytes | None:
        """An object, unless it is missing or damaged."""
        data = self.read("objects", address)
        return data if data is not None and hashlib.sha256(data).hexdigest() == address else None

    def put(self, address: str, data: bytes) -> None:
        """Keep an object under its SHA-256, mending a damaged copy."""
        if not self.remote or len(data) >= _WORTH_COMPARING:
            with suppress(Unreadable):  # its name says what it holds, so to replace it loses nothing
                if self.read("objects", address) == data:
                    return
        self.write("objects", address, data, replace=True)

    def recall(self, key: str) -> bytes | None:
        """A reduction's record, unless it is missing or damaged."""
        data = self.read("reductions", key)
        if data is None:
            return None
        record = data[_CHECKSUM:]
        return record if data[:_CHECKSUM] == _checksum(key, record) else None

    def remember(self, key: str, record: bytes, *, replace: bool = False) -> bytes:
        """Keep a reduction's record, and return the one that stands: the first that is undamaged."""
        data = _checksum(key, record) + record
        if self.write("reductions", key, data, replace=replace):
            return record
        first = self.recall(key)
        if first is not None:
            return first
        # Only what has been seen to be damaged is replaced. S3 may call missing what it will not show.
        if not self.write("reductions", key, data, replace=self.read("reductions", key) is not None):
            raise Unreadable(f"{self.where}: the result {key} is there, and cannot be read")
        return record


def check_marker(where: str, marker: bytes) -> None:
    """Refuse a store of a newer format. A marker that makes no sense is damage, like any other."""
    found = re.match(rb"ggvnn store, format (\d{1,9})", marker)
    if found and int(found[1]) > FORMAT:
        raise StoreError(
            f"{where}: the store has format {int(found[1])}, and this ggvnn reads up to {FORMAT}. "
            "Upgrade ggvnn, or name another store."
        )


def is_name(kind: Kind, name: str) -> bool:
    """Whether a store could have given an entry this name."""
    suffix = {"objects": "", "reductions": r"-[0-9]{1,9}", "tmp": r"\.part"}[kind]
    return re.fullmatch("[0-9a-f]{64}" + suffix, name) is not None


def _checksum(key: str, record: bytes) -> bytes:
    # The key is covered too, so that a sound record under the wrong name counts as damage.
    return xxhash.xxh3_64_digest(key.encode() + record)
