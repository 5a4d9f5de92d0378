"""Print text that may hold names from users' files."""

from __future__ import annotations

import sys


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot move the cursor or retitle the window."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def say(text: str) -> None:
    print(printable(text), flush=True)


def tell(text: str) -> None:
    """Say something that is no part of the answer."""
    print(printable(f"ggvnn: {text}"), file=sys.stderr, flush=True)
