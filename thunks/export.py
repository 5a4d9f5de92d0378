"""An export: one query with all its results, in a file that any store can take in.

The file is `MAGIC`, then frames, then the SHA-256 of all that. A frame is its length in eight bytes, then
msgpack: first `[FORMAT, root]`, and after that `[kind, name, data]` for each object and reduction. It is
written and read one frame at a time, and holds no paths.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

from ..store import Kind, Store, Unreadable
from ..store.interface import is_name
from .bundle import Bundle
from .errors import Refusal, SetupError
from .plain import Plain, pack, unpack
from .reduction import Reduction, trusted, walk
from .thunk import Address, address_of

FORMAT = 1
MAGIC = b"ggvnn export\n"

_LENGTH = 8  # bytes
_DIGEST = 32
_DAMAGED = "the export is truncated or damaged"


class _Item(NamedTuple):
    kind: Kind
    name: str
    data: bytes


@dataclass
class Contents:
    root: Address
    objects: int = 0
    reductions: int = 0

    def count(self, kind: Kind) -> None:
        self.objects += kind == "objects"
        self.reductions += kind == "reductions"


def write_export(store: Store, bundle: Bundle, file: BinaryIO) -> Contents:
    contents, digest = Contents(bundle.root.address), hashlib.sha256()

    def write(data: bytes) -> None:
        digest.update(data)
        file.write(data)

    write(MAGIC + _framed([FORMAT, bundle.root.address]))
    for item in _stored(store, bundle):
        write(_framed(item))
        contents.count(item.kind)
    file.write(digest.digest())
    return contents


def import_export(store: Store, file: BinaryIO, name: str) -> Contents:
    """Nothing is stored unless the whole file is sound. A result that the store already has stands."""
    try:
        root, items = _read(file)
        contents = Contents(root)
        for item in items:
            contents.count(item.kind)
        keys = []
        for kind, key, data in _read(file)[1]:
            if kind == "objects":
                store.put(key, data)
            elif _add_reduction(store, key, data):
                keys.append(key)
    except ValueError as error:
        raise Refusal(f"{name}: {error}") from None
    store.flush(keys)
    return contents


def _add_reduction(store: Store, key: str, record: bytes) -> bool:
    try:
        if trusted(standing := store.recall(key)):
            return False
    except Unreadable:
        return False
    store.remember(key, record, replace=standing is not None)
    return True


def _stored(store: Store, bundle: Bundle) -> Iterator[_Item]:
    yield _Item("objects", bundle.root.address, bundle.root.encode())
    seen = set()
    for visit in walk(store, bundle.root):
        for address in visit.thunk.blobs:
            if address not in seen:
                seen.add(address)
                data = bundle.blobs[address] if address in bundle.blobs else store.get(address)
                if data is not None:  # one that is lost can be made again
                    yield _Item("objects", address, data)
        if visit.reduction:
            yield _Item("reductions", visit.key, visit.reduction.encode())


def _framed(data: Plain) -> bytes:
    packed = pack(data)
    return len(packed).to_bytes(_LENGTH, "big") + packed


def _read(file: BinaryIO) -> tuple[Address, Iterator[_Item]]:
    frames = _frames(file)
    match next(frames, None):
        case [int(version), *_] if version > FORMAT:
            raise ValueError(f"it has format {version}, and this ggvnn reads up to {FORMAT}. Upgrade ggvnn.")
        case [version, str(root)] if version == FORMAT and is_name("objects", root):
            return root, map(_checked, frames)
    raise ValueError(_DAMAGED)


def _frames(file: BinaryIO) -> Iterator[Plain]:
    end = file.seek(0, os.SEEK_END) - _DIGEST
    file.seek(0)
    if file.read(len(MAGIC)) != MAGIC:
        raise ValueError("not an export; `ggvnn store export` makes one")
    digest = hashlib.sha256(MAGIC)
    while file.tell() < end:
        prefix = file.read(_LENGTH)
        length = int.from_bytes(prefix, "big")
        if length > end - file.tell():
            raise ValueError(_DAMAGED)
        packed = file.read(length)
        digest.update(prefix)
        digest.update(packed)
        try:
            frame = unpack(packed)
        except ValueError:
            raise ValueError(_DAMAGED) from None
        yield frame
    if file.read() != digest.digest():
        raise ValueError(_DAMAGED)


def _checked(frame: Plain) -> _Item:
    match frame:
        case ["objects", address, bytes(data)] if address == address_of(data):
            return _Item("objects", address, data)
        case ["reductions", str(key), bytes(record)] if is_name("reductions", key):
            try:
                Reduction.decode(record)
            except SetupError:
                raise ValueError("it holds results of a newer format. Upgrade ggvnn.") from None
            except ValueError:
                raise ValueError(_DAMAGED) from None
            return _Item("reductions", key, record)
    raise ValueError(_DAMAGED)
