"""The two ways in which checking ends without `valid`."""

from collections.abc import Iterator
from contextlib import contextmanager


class Unsupported(Exception):
    """A network or a property that is unreadable, or not fully understood."""


class Invalid(Exception):
    """A proof that is damaged, or has a step that fails."""


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


@contextmanager
def place(name: str, kind: type[Exception] = Unsupported) -> Iterator[None]:
    """Whatever goes wrong inside, also in a library, is a refusal that names the place."""
    try:
        yield
    except Exception as error:
        if kind is Invalid and isinstance(error, MemoryError):  # which is no fault of the proof
            raise
        raise kind(f"{name}: {str(error) or type(error).__name__}") from error
