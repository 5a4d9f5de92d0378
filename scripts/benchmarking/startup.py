"""Times `ggvnn --help`, a first run and a cached rerun of one instance, as whole processes."""

from __future__ import annotations

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

from . import process
from .process import GGVNN, Finished
from .runner import cold


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", type=Path)
    parser.add_argument("property", type=Path)
    parser.add_argument("--repeats", type=int, default=11, metavar="N")


def run(options: argparse.Namespace) -> int:
    repeats = range(options.repeats)
    verify = ["verify", options.network, options.property, "--json"]
    _print("python -c pass", [process.run([sys.executable, "-c", "pass"]) for _ in repeats])
    _print("ggvnn --help", [process.run([GGVNN, "--help"]) for _ in repeats])
    with tempfile.TemporaryDirectory() as store:
        first = process.run([GGVNN, *verify, "--store", store]).answer()
        reruns = [process.run([GGVNN, *verify, "--store", store]) for _ in repeats]
    _print("empty store", [cold(verify) for _ in repeats])
    _print("cached rerun", reruns)
    answers = [rerun.answer() for rerun in reruns]
    executed = sum(answer["thunks"]["executed"] for answer in answers)
    same = all(answer[key] == first[key] for answer in answers for key in ("result", "counterexample"))
    print(f"The reruns executed {executed} thunks, and gave {'the same' if same else 'ANOTHER'} answer.")
    return int(executed > 0 or not same)


def _print(name: str, runs: list[Finished]) -> None:
    seconds = [one.seconds for one in runs]
    cpu_seconds = statistics.median(one.cpu_seconds for one in runs)
    print(
        f"{name:15} median {statistics.median(seconds):.3f} s, best {min(seconds):.3f} s, "
        f"CPU {cpu_seconds:.3f} s, {max(one.peak_bytes for one in runs) / 1e6:.0f} MB"
    )
