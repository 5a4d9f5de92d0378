"""Compares runs that draw their progress on a terminal with runs under `--quiet`, taking turns.

Choose an instance that takes some seconds.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import statistics
import threading
from pathlib import Path

from .process import Finished, MeasurementFailed
from .runner import cold


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", type=Path)
    parser.add_argument("property", type=Path)
    parser.add_argument("--repeats", type=int, default=5, metavar="N")


def run(options: argparse.Namespace) -> int:
    os.environ["TERM"] = "xterm-256color"
    verify = ["verify", options.network, options.property, "--json"]
    pairs = [(cold(verify, ["--quiet"]), _on_terminal(verify)) for _ in range(options.repeats)]
    for name, figure in {"wall": "seconds", "CPU": "cpu_seconds"}.items():
        quiet, drawn = (
            statistics.median(getattr(one, figure) for one in runs) for runs in zip(*pairs, strict=True)
        )
        print(f"{name:4}  quiet {quiet:.3f} s, with progress {drawn:.3f} s: {drawn / quiet - 1:+.1%}")
    return 0


def _on_terminal(arguments: list[object]) -> Finished:
    screen, terminal = os.openpty()
    drawn = bytearray()

    def read() -> None:
        with contextlib.suppress(OSError):  # how a terminal says that it was closed
            while chunk := os.read(screen, 65536):
                drawn.extend(chunk)

    reader = threading.Thread(target=read)
    reader.start()
    try:
        finished = cold(arguments, terminal=terminal)
    finally:
        os.close(terminal)
        reader.join()
        os.close(screen)
    if finished.status != 0:
        raise MeasurementFailed(drawn.decode(errors="replace"))
    if not drawn:
        raise MeasurementFailed("the run ended before it drew any progress; choose a harder instance")
    return finished
