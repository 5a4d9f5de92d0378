"""Show on standard error how far a run has come. A short run shows nothing, and imports nothing for it."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from .clock import Clock
from .session import Session
from .terminal import counted, percent, tell

FIRST_FRAME = 1.0  # seconds
FRAME = 0.25
FIRST_LINE = 2.0  # without a terminal; later lines come further and further apart
LONGEST_SILENCE = 60.0


@contextmanager
def showing(session: Session, clock: Clock) -> Iterator[None]:
    over = threading.Event()
    on_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    show = _draw if on_terminal else _write_lines
    thread = threading.Thread(target=show, args=(session, clock, over), name="ggvnn-progress", daemon=True)
    session.on_start = thread.start  # no sooner, since a process with threads cannot safely fork
    try:
        yield
    finally:
        over.set()
        if thread.is_alive():
            thread.join()


def _status(session: Session, clock: Clock) -> tuple[float, str]:
    """The closed share of the search, and a line about it. Of several queries, it is their mean."""
    tallies = list(session.tallies)
    closed = sum(tally.closed for tally in tallies) / max(len(tallies), 1)
    running = sum(len(tally.running) for tally in tallies)
    done, cached = sum(tally.executed for tally in tallies), sum(tally.cached for tally in tallies)
    retried = sum(tally.retried for tally in tallies)
    thunks = f"{running} running, {done:,} done, {cached:,} cached" + f", {retried:,} retried" * (retried > 0)
    workers = counted(session.workers, "worker")
    limit = "" if clock.left is None else f" of {clock.limit:g}"
    return closed, f"{percent(closed)} closed; {thunks}; {workers}; {clock.elapsed:.0f}{limit} s"


def _write_lines(session: Session, clock: Clock, over: threading.Event) -> None:
    pause = FIRST_LINE
    while not over.wait(pause):
        tell(_status(session, clock)[1])
        pause = min(1.5 * pause, LONGEST_SILENCE)


def _draw(session: Session, clock: Clock, over: threading.Event) -> None:
    if over.wait(FIRST_FRAME):
        return
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    # What is printed meanwhile goes above the bar, but a piped standard output must stay where it is.
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    with Live(
        console=console, auto_refresh=False, transient=True, redirect_stdout=sys.stdout.isatty()
    ) as live:
        console.show_cursor()  # or a killed run would leave it hidden
        while not over.is_set():
            closed, line = _status(session, clock)
            row = Table.grid(padding=(0, 1))
            width = min(30, max(console.width - len(line) - 2, 1))
            row.add_row(ProgressBar(1.0, closed, width), Text(line, no_wrap=True, overflow="ellipsis"))
            live.update(row, refresh=True)
            over.wait(FRAME)
