"""Show on standard error how far a run has come. A short run shows nothing, and imports nothing for it."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeAlias

from ..api.clock import Clock
from ..api.session import Session
from .terminal import counted, percent, tell

FIRST_FRAME = 1.0  # seconds
FRAME = 0.25
FIRST_LINE = 2.0  # without a terminal; later lines come further and further apart
LONGEST_SILENCE = 60.0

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
    share = tallies[0].closed if len(tallies) == 1 else 0.0
    parts = [f"{percent(share)} closed"] * (len(tallies) == 1)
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


def _write_lines(status: _Status, over: threading.Event) -> None:
    pause = FIRST_LINE
    while not over.wait(pause):
        tell(status()[1])
        pause = min(1.5 * pause, LONGEST_SILENCE)


def _draw(status: _Status, over: threading.Event) -> None:
    if over.wait(FIRST_FRAME):
        return
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    # What is printed meanwhile goes above the bar, but a piped standard output must stay where it is.
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=sys.stdout.isatty())
    with live:
        console.show_cursor()  # or a killed run would leave it hidden
        while not over.is_set():
            share, line = status()
            row = Table.grid(padding=(0, 1))
            width = min(30, max(console.width - len(line) - 4, 1))  # an echoed ^C must not wrap the line
            row.add_row(ProgressBar(1.0, share, width=width), Text(line, no_wrap=True, overflow="ellipsis"))
            live.update(row, refresh=True)
            over.wait(FRAME)
