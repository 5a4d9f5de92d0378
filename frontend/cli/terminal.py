"""Print text that may hold names from users' files."""

from __future__ import annotations

import sys
from _thread import RLock
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..api.errors import MachineryError

_pinned = ""
_writing = RLock()


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot move the cursor or retitle the window."""
    return "\n".join(map(one_line, text.split("\n")))


def one_line(text: str) -> str:
    """Spell out line breaks too, so that a name cannot pass for a line of ours."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(text: str) -> None:
    try:
        with _above_pinned():
            print(printable(text), flush=True)
    except BrokenPipeError:
        pass  # `| head -1` has all that it wants
    except OSError as error:
        raise MachineryError(f"standard output cannot be written: {error.strerror}") from None


def tell(text: str) -> None:
    """Say something that is no part of the answer."""
    with suppress(OSError), _above_pinned():
        print(printable(f"ggvnn: {text}"), file=sys.stderr, flush=True)


def pin(line: str) -> None:
    """Keep a line of ours at the foot of the terminal, in place of the last. An empty one removes it."""
    global _pinned
    with _writing, suppress(OSError):
        if line or _pinned:
            print(f"\r\x1b[2K{line}", end="", file=sys.stderr, flush=True)
        _pinned = line


@contextmanager
def _above_pinned() -> Iterator[None]:
    with _writing:
        line = _pinned
        pin("")
        try:
            yield
        finally:
            pin(line)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    """For work that is unfinished, and so never shown as whole."""
    return f"{floored(min(share, 0.999), 3):.1%}"


def floored(share: float, places: int) -> float:
    """Rounded down, so that no more is said to be done than is."""
    nearest = round(share, places)
    return nearest if nearest <= share else round(nearest - 10.0**-places, places)
