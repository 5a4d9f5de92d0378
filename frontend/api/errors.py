"""The one family of exceptions that callers see."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


class Error(Exception):
    """Anything that keeps ggvnn from answering."""


class InputError(Error):
    """A file or an option was refused. The message names the file, the place and the cause."""


class MachineryError(Error):
    """A store, an executor or a worker failed. What was finished before is kept."""


def exit_status(error: Error) -> int:
    return 2 if isinstance(error, InputError) else 1


@contextmanager
def translated() -> Iterator[None]:
    """Raise what the lower layers raise as members of the family."""
    try:
        yield
    except Exception as error:
        from ..solver.base.errors import BadInput
        from ..store import StoreError
        from ..thunks.errors import EngineError, Refusal

        if isinstance(error, BadInput | Refusal):
            raise InputError(str(error)) from None
        if isinstance(error, EngineError | StoreError):
            raise MachineryError(str(error)) from error
        if isinstance(error, MemoryError):
            raise MachineryError("out of memory") from error
        raise


@contextmanager
def writing(path: object) -> Iterator[None]:
    """Blame a failure to write on the file that the user named."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
