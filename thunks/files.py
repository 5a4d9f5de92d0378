"""Write a file that a user asked for."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from .errors import Refusal


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Write the whole file or leave what was there."""
    target = os.path.realpath(path)
    is_stream = os.path.exists(path) and not os.path.isfile(path)  # such as /dev/stdout: never replace it
    aside = path if is_stream else f"{target}.{os.getpid()}.part"
    try:
        with open(aside, "wb") as file:
            yield file
        if not is_stream:
            os.replace(aside, target)
    except OSError as error:
        raise Refusal(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if not is_stream:
            with suppress(OSError):
                os.unlink(aside)
