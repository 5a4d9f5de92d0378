"""The `.thunk` file: a root and every blob that it reads, so that it can be forced anywhere."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from .errors import Refusal
from .files import replacing
from .plain import pack, unpack
from .thunk import Address, Thunk, address_of

FORMAT = 1
MAGIC = b"ggvnn thunk\n"


class Bundle(NamedTuple):
    root: Thunk  # it has no inputs
    blobs: Mapping[Address, bytes] = {}  # any that are not here come from the store

    def encode(self) -> bytes:
        blobs = [self.blobs[address] for address in sorted(set(self.root.blobs))]
        return MAGIC + pack([FORMAT, self.root.address, self.root.encode(), blobs])

    @staticmethod
    def decode(data: bytes) -> Bundle:
        """Raises ValueError unless every byte is as `encode` left it."""
        if not data.startswith(MAGIC):
            raise ValueError("not a .thunk file; `ggvnn create` makes one" if data else "the file is empty")
        fields = None
        with suppress(ValueError):
            fields = unpack(memoryview(data)[len(MAGIC) :])
        match fields:
            case [int(version), *_] if version > FORMAT:
                raise ValueError(
                    f"it has format {version}, and this ggvnn reads up to {FORMAT}. Upgrade ggvnn."
                )
            case [version, address, bytes(encoded), list(parts)] if (
                version == FORMAT and address == address_of(encoded)
            ):
                root = Thunk.decode(encoded)
                blobs = {address_of(part): part for part in parts if isinstance(part, bytes)}
                if blobs.keys() == set(root.blobs) and not root.inputs:
                    return Bundle(root, blobs)
        raise ValueError("the file is truncated or damaged")


def read_bundle(path: str | os.PathLike[str]) -> Bundle:
    try:
        with open(path, "rb") as file:
            start = file.read(len(MAGIC))  # so that a huge file of another kind is never read
            return Bundle.decode(start + file.read() if start == MAGIC else start)
    except OSError as error:
        raise Refusal(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise Refusal(f"{path}: {error}") from None


def write_bundle(path: str | os.PathLike[str], bundle: Bundle) -> None:
    with replacing(path) as file:
        file.write(bundle.encode())
