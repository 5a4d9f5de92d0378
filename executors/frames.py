"""Messages over a byte stream: each is a checked header, then a msgpack list.

To a worker:    ["run", id, task, {address: blob}, [addresses to forget]], ["hurry", id], ["cancel", id]
From a worker:  ["done", id, outcome], and ["beat"] every second
"""

from __future__ import annotations

import struct

import xxhash

from ..thunks.errors import Fault
from ..thunks.plain import Plain, pack, unpack
from ..thunks.task import Task
from ..thunks.thunk import Address

BEAT_SECONDS = 1.0
GREETING = (
    b"ggvnn worker, protocol 1\n"  # a remote worker writes this, then ["hello", version, epochs, cores]
)

_FIELDS = struct.Struct("<QQ")  # the body's length and checksum
_HEADER = _FIELDS.size + 4  # the fields have a checksum too, or a damaged length would mean a long wait


def frame(*message: Plain) -> bytes:
    body = pack(message)
    fields = _FIELDS.pack(len(body), xxhash.xxh3_64_intdigest(body))
    return b"".join([fields, xxhash.xxh32_digest(fields), body])


class Parser:
    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[Plain]:
        """The messages that these bytes complete. Damage is a `Fault`, after which the stream is useless."""
        buffer, messages = self._buffer, []
        buffer += data
        while len(buffer) >= _HEADER:
            if xxhash.xxh32_digest(buffer[: _FIELDS.size]) != buffer[_FIELDS.size : _HEADER]:
                raise Fault("a frame's header arrived damaged")
            length, checksum = _FIELDS.unpack_from(buffer)
            if len(buffer) < _HEADER + length:
                break
            with memoryview(buffer)[_HEADER : _HEADER + length] as body:
                try:
                    if xxhash.xxh3_64_intdigest(body) != checksum:
                        raise ValueError("its checksum is wrong")
                    messages.append(unpack(body))
                except ValueError as error:
                    raise Fault(f"a frame arrived damaged: {error}") from None
            del buffer[: _HEADER + length]
        return messages


class Inbox:
    """The worker's side of "run". The sender decides which blobs are kept, so it never has to ask."""

    def __init__(self) -> None:
        self._blobs: dict[Address, bytes] = {}

    def receive(self, message: Plain) -> tuple[int, Task, list[bytes]]:
        match message:
            case ["run", int(number), bytes(encoded), dict(new), list(forgotten)]:
                task = Task.decode(encoded)
                for address in forgotten:
                    self._blobs.pop(str(address), None)
                self._blobs.update(new)
                if all(address in self._blobs for address in task.thunk.blobs):
                    return number, task, [self._blobs[address] for address in task.thunk.blobs]
        raise Fault("a message to a worker makes no sense")
