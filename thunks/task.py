"""One try at one thunk: what is sent to a worker, how it is run there, and what comes back."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import xxhash

from .errors import EngineError, Failure, Fault, MissingBlob, Outage, Refusal, SetupError
from .plain import Plain, canonical, pack, unpack
from .registry import find
from .thunk import Call, Extension, Thunk, Value, address_of

FORMAT = 1

_CHECKSUM = 8  # bytes
_ERRORS = {kind.__name__: kind for kind in (Refusal, SetupError, Failure, MissingBlob, Outage)}


class Task(NamedTuple):
    thunk: Thunk
    epoch: int  # of the function, on the coordinator
    values: Sequence[Plain] = ()  # of `thunk.inputs`
    allowance: float = math.inf  # seconds after which the function is hurried, with no signal needed
    limit: float = math.inf  # seconds after which it must end

    def encode(self) -> bytes:
        return _seal([self.thunk.encode(), self.epoch, self.values, float(self.allowance), float(self.limit)])

    @staticmethod
    def decode(data: bytes) -> Task:
        try:
            match _unseal(data):
                case [bytes(thunk), int(epoch), list(values), float(allowance), float(limit)]:
                    return Task(Thunk.decode(thunk), epoch, values, allowance, limit)
            raise ValueError("not a task")
        except ValueError as error:
            raise Fault(f"a task arrived damaged: {error}") from None


def execute(
    task: Task,
    blobs: Sequence[bytes],
    hurried: Callable[[], bool] = bool,
    cancelled: Callable[[], bool] = bool,
) -> Value | Extension:
    """Run a task here, given the blobs of its thunk in order. Whatever goes wrong is an `EngineError`."""
    function = find(task.thunk.function)
    if function.epoch != task.epoch:
        raise SetupError(
            f"a worker has epoch {function.epoch} of {function.name}, and this run needs epoch {task.epoch}. "
            "Install the same version of ggvnn on both."
        )
    now = time.monotonic
    due, end = now() + min(task.allowance, task.limit), now() + task.limit
    call = Call(
        task.thunk,
        blobs,
        task.values,
        hurried=lambda: hurried() or cancelled() or now() > due,
        ending=lambda: cancelled() or now() > end,
    )
    try:
        return _checked(task.thunk, function.run(call))
    except EngineError:
        raise
    except MemoryError:
        raise Fault("it ran out of memory; use fewer jobs, or a machine with more", tries=3) from None
    except Exception as error:
        import traceback

        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{frame.filename}, line {frame.lineno}"
        raise Failure(f"{function.name} failed with {type(error).__name__}: {error} ({place})") from error


def malformed(thunk: Thunk, result: Value | Extension) -> Fault | None:
    """The fault, if this is a value that the thunk's function does not accept. A checksum cannot tell."""
    accepts = find(thunk.function).accepts
    with suppress(Exception):  # a test that trips over the data has not passed it
        if accepts is None or not isinstance(result, Value) or accepts(result.data):
            return None
    return Fault(f"{thunk.function} gave a malformed value", tries=3)


def encode_outcome(outcome: Value | Extension | EngineError) -> bytes:
    """An extension may leave out blobs that its worker has put in the run's store."""
    if isinstance(outcome, Fault):
        return _seal(["Fault", str(outcome), outcome.tries])
    if isinstance(outcome, EngineError):
        return _seal([type(outcome).__name__, str(outcome).encode(errors="replace").decode()])
    blobs = list(outcome.blobs.values()) if isinstance(outcome, Extension) else []
    return _seal([result_to_plain(outcome), blobs])


def decode_outcome(data: bytes) -> Value | Extension:
    """Return the result, or raise the error, that a worker sent. A damaged reply is a `Fault`."""
    try:
        match _unseal(data):
            case ["Fault", str(message), int(tries)]:
                raise Fault(message, tries)
            case [str(kind), str(message)]:
                raise _ERRORS.get(kind, Failure)(message)
            case [plain, list(blobs)] if all(isinstance(blob, bytes) for blob in blobs):
                result = result_from_plain(plain)
                if isinstance(result, Value):
                    return result
                return Extension(result.head, result.thunks, {address_of(blob): blob for blob in blobs})
        raise ValueError("not an outcome")
    except ValueError as error:
        raise Fault(f"a reply arrived damaged: {error}") from None


def result_to_plain(result: Value | Extension) -> Plain:
    """All but an extension's blobs."""
    if isinstance(result, Value):
        return {"value": result.data}
    return {"thunks": [thunk.encode() for thunk in (result.head, *result.thunks)]}


def result_from_plain(plain: Plain, ours: bool = False) -> Value | Extension:
    match plain:
        case {"value": data}:
            return Value(canonical(data))
        case {"thunks": [_, *_] as encoded} if all(isinstance(item, bytes) for item in encoded):
            head, *others = (Thunk.decode(item, ours) for item in encoded)
            return _closed(Extension(head, others))
    raise ValueError("neither a value nor an extension")


def _checked(thunk: Thunk, result: Value | Extension) -> Value | Extension:
    if isinstance(result, Value):
        return Value(canonical(result.data))
    new = (result.head, *result.thunks)
    if any(child.address == thunk.address for child in new):
        raise ValueError("its extension holds the thunk itself")
    strange = {address for child in new for address in child.blobs} - {*thunk.blobs, *result.blobs}
    if strange and not find(thunk.function).gathers:
        raise ValueError("its extension reads a blob that it neither read nor made")
    return _closed(result)


def _closed(extension: Extension) -> Extension:
    new = (extension.head, *extension.thunks)
    if not {address for thunk in new for address in thunk.inputs} <= {thunk.address for thunk in new}:
        raise ValueError("its extension names an input that it does not hold")
    return extension


def _seal(fields: Plain) -> bytes:
    body = pack([FORMAT, *fields])
    return xxhash.xxh3_64_digest(body) + body


def _unseal(data: bytes) -> Plain:
    body = memoryview(data)[_CHECKSUM:]
    if xxhash.xxh3_64_digest(body) != data[:_CHECKSUM]:
        raise ValueError("its checksum is wrong")
    match unpack(body):
        case [int(version), *fields]:
            if version != FORMAT:
                raise SetupError(
                    "a worker speaks another protocol. Install the same version of ggvnn on both."
                )
            return fields
    raise ValueError("it has no version")
