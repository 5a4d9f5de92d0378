"""Show on standard error how far a run has come. A short run shows nothing, and imports nothing for it."""

from __future__ import annotations

import math
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

from ..api.clock import Clock
from ..api.session import Session
from .terminal import counted, percent, pin, tell

if TYPE_CHECKING:
    from ..api.tally import Tally

FIRST_FRAME = 1.0  # seconds
FRAME = 0.25
FIRST_LINE = 2.0  # without a terminal; later lines come further and further apart
LONGEST_SILENCE = 60.0

_COLUMNS = 80  # of a terminal that does not say

Rows: TypeAlias = Callable[[], tuple[int, int]]  # of a batch: how many are finished, and how many there are
_Status: TypeAlias = Callable[[], tuple[float, str]]  # the share that is done, and a line about it


@contextmanager
def showing(session: Session, clock: Clock, rows: Rows | None = None) -> Iterator[None]:
    over, status = threading.Event(), partial(_status, session, clock, rows)
    show = _draw if sys.stderr.isatty() and os.environ.get("TERM") != "dumb" else _write_lines
    thread = threading.Thread(target=show, args=(status, over), name="ggvnn-progress", daemon=True)
    session.on_start = thread.start  # no sooner, since a process with threads cannot safely fork
    try:
        yield
    finally:
        over.set()
        if thread.is_alive():
            thread.join()


def _status(session: Session, clock: Clock, rows: Rows | None) -> tuple[float, str]:
    tallies = list(session.tallies)
    share, parts = _figures(tallies[0]) if len(tallies) == 1 else (0.0, [])
    if rows:
        finished, total = rows()
        share, parts = (finished + share) / total, [f"{finished}/{total} rows", *parts]
    running, done, cached, retried = (
        sum(getattr(tally, count) for tally in tallies)
        for count in ("running", "executed", "cached", "retried")
    )
    parts.append(
        f"{running} running, {done:,} done, {cached:,} cached" + f", {retried:,} retried" * (retried > 0)
    )
    parts.append(counted(session.workers, "worker"))
    parts.append(
        f"{clock.elapsed:.0f} s" if clock.left is None else f"{clock.elapsed:.0f} of {clock.limit:g} s"
    )
    return share, "; ".join(parts)


def _figures(tally: Tally) -> tuple[float, list[str]]:
    from ..api.bounding import BoundsTally
    from ..api.rounding import up
    from .margins import in_brief

    if not isinstance(tally, BoundsTally):
        margin = tally.margin()
        return tally.closed, [f"{percent(tally.closed)} closed", *(in_brief(margin) if margin else ())]
    if not (gaps := tally.gaps()):
        return 0.0, []
    closed, widest = sum(gap <= tally.gap for gap in gaps), max(0.0, *gaps)
    gap = [f"gap {up(widest, 3)}"] if widest < math.inf else []
    return closed / len(gaps), [f"{closed}/{len(gaps)} bounds closed", *gap]


def _write_lines(status: _Status, over: threading.Event) -> None:
    pause = FIRST_LINE
    while not over.wait(pause):
        tell(status()[1])
        pause = min(1.5 * pause, LONGEST_SILENCE)


def _draw(status: _Status, over: threading.Event) -> None:
    if over.wait(FIRST_FRAME):
        return
    try:
        while not over.is_set():
            pin(_frame(*status()))
            over.wait(FRAME)
    finally:
        pin("")


def _frame(share: float, line: str) -> str:
    """With rich's colours alone, since its console takes four times as long to import."""
    from rich.color import ColorSystem
    from rich.style import Style

    room = max(_columns() - 3, 2)  # an echoed ^C must not wrap the line
    for least_needed in (r"; \d+ running[^;]*", r"; \d+ workers?"):
        line = re.sub(least_needed, "", line) if len(line) > room - 2 else line
    width = min(30, max(room - len(line) - 1, 1))
    done, mark = int(share * width), "━" if sys.stderr.encoding.lower().startswith("utf") else "-"
    if os.environ.get("NO_COLOR"):
        bar = (mark * done).ljust(width)
    else:
        many = "256" in os.environ.get("TERM", "") or os.environ.get("COLORTERM")
        system = ColorSystem.EIGHT_BIT if many else ColorSystem.STANDARD
        parts = {"deep_pink2": mark * done, "grey30": mark * (width - done)}
        bar = "".join(Style(color=color).render(text, color_system=system) for color, text in parts.items())
    return f"{bar} {line[: room - width - 1]}"


def _columns() -> int:
    with suppress(OSError):
        return os.get_terminal_size(sys.stderr.fileno()).columns or _COLUMNS
    return _COLUMNS
