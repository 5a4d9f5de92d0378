"""The frames between coordinator and worker, and the tasks and outcomes in them."""

from contextlib import suppress

import xxhash

from ggvnn.executors.frames import Inbox, Parser, frame
from ggvnn.thunks.errors import EngineError, Fault, Refusal
from ggvnn.thunks.plain import pack, unpack
from ggvnn.thunks.task import Task, decode_outcome, encode_outcome
from ggvnn.thunks.thunk import Extension, Thunk, Value, address_of

BLOBS = {address_of(b"blob"): b"blob"}
TASK = Task(Thunk("f", {"a": [1.5]}, tuple(BLOBS)), 1, [None]).encode()


def seeds():
    outcomes = [Value([1]), Extension(Thunk("f"), [Thunk("g")], BLOBS), Fault("a"), Refusal("b")]
    message = ["run", 0, TASK, BLOBS, ["00"]]
    return [
        frame(*message) + frame("beat"),
        pack(message),
        *(data[8:] for data in (TASK, *map(encode_outcome, outcomes))),
    ]


def run(data):
    """Each layer also gets the data behind a true checksum, which no mutation would arrive at."""
    with suppress(Fault):
        Parser().feed(data)
    try:
        messages = [unpack(data)]
    except ValueError:
        messages = []
    sealed = xxhash.xxh3_64_digest(data) + data
    for message in [*messages, ["run", 0, sealed, BLOBS, []]]:
        with suppress(EngineError):
            Inbox().receive(message)
    with suppress(EngineError):
        decode_outcome(sealed)
