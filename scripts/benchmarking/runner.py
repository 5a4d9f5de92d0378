"""Run ggvnn or a peer on instances, and score the answers."""

from __future__ import annotations

import csv
import gzip
import math
import re
import shlex
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from . import process
from .instances import VERDICTS, Instance
from .process import GGVNN, Finished, MeasurementFailed

OVERRUN = 10.0  # seconds past its limit at which a tool is killed
PEER_WORDS = {"sat": "sat", "violated": "sat", "unsat": "unsat", "holds": "unsat", "timeout": "timed-out"}


@dataclass(frozen=True)
class Outcome:
    instance: Instance
    result: str  # "sat", "unsat", "unknown", "timed-out" or "error"
    seconds: float
    peak_bytes: int
    complaint: str = ""

    @property
    def wrong(self) -> bool:
        return self.result in VERDICTS and self.instance.expected not in (None, self.result)

    @property
    def solved(self) -> bool:
        return self.result in VERDICTS and not self.wrong and self.seconds <= self.instance.limit

    @property
    def cost(self) -> float:
        return self.seconds if self.solved else self.instance.limit


@dataclass(frozen=True)
class Score:
    instances: int
    solved: int
    wrong: int
    seconds: float  # an unsolved instance costs its limit
    peak_bytes: int

    def __str__(self) -> str:
        return (
            f"solved {self.solved} of {self.instances}, wrong {self.wrong}, "
            f"{self.seconds:.2f} s, peak memory {self.peak_bytes / 1e6:.0f} MB"
        )


def score(outcomes: Sequence[Outcome]) -> Score:
    return Score(
        instances=len(outcomes),
        solved=sum(outcome.solved for outcome in outcomes),
        wrong=sum(outcome.wrong for outcome in outcomes),
        seconds=sum(outcome.cost for outcome in outcomes),
        peak_bytes=max(outcome.peak_bytes for outcome in outcomes),
    )


def cold(
    arguments: Sequence[object],
    flags: Sequence[object] = (),
    limit: float = 3600,
    terminal: int | None = None,
) -> Finished:
    """One ggvnn process with two workers and an empty store. `flags` come last, so they can override."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [GGVNN, *arguments, "--jobs", 2, "--store", Path(scratch, "store"), *flags]
        return process.run(command, limit, terminal=terminal)


def run_ggvnn(instance: Instance, flags: Sequence[object] = ()) -> Outcome:
    arguments = ["verify", instance.network, instance.property, "--timeout", instance.limit]
    finished = cold(arguments, flags, instance.limit + OVERRUN)
    return _outcome(instance, finished.output.partition("\n")[0] if finished.status == 0 else "", finished)


def run_batch(instances: Sequence[Instance], flags: Sequence[object] = ()) -> tuple[list[Outcome], float]:
    """The outcomes of one `ggvnn batch`, and the seconds that the whole process took."""
    with tempfile.TemporaryDirectory() as scratch:
        listing, results = Path(scratch, "instances.csv"), Path(scratch, "results.csv")
        with listing.open("w", newline="") as file:
            csv.writer(file).writerows((one.network, one.property, one.limit) for one in instances)
        finished = cold(
            ["batch", listing, "-o", results], flags, sum(one.limit + OVERRUN for one in instances)
        )
        rows = list(csv.DictReader(results.read_text().splitlines())) if results.exists() else []
    if len(rows) != len(instances):
        raise MeasurementFailed(f"ggvnn batch failed: {finished.complaint}")
    outcomes = [
        Outcome(instance, row["result"], float(row["seconds"] or 0), finished.peak_bytes)
        for instance, row in zip(instances, rows, strict=True)
    ]
    return outcomes, finished.seconds


def run_peer(instance: Instance, template: str) -> Outcome:
    """Its files are unpacked before the clock starts."""
    with tempfile.TemporaryDirectory() as scratch:
        result = Path(scratch, "result")
        fields = {
            "network": str(_unpacked(instance.network, Path(scratch))),
            "property": str(_unpacked(instance.property, Path(scratch))),
            "timeout": str(math.ceil(instance.limit)),
            "result": str(result),
        }
        placeholder = re.compile(r"\{(" + "|".join(fields) + r")\}")
        command = [placeholder.sub(lambda found: fields[found[1]], word) for word in shlex.split(template)]
        finished = process.run(command, instance.limit + OVERRUN)
        said = result.read_text(errors="replace") if result.exists() else finished.output
    return _outcome(instance, _peer_result(said), finished)


def _peer_result(text: str) -> str:
    """The last line that is a verdict and nothing else: logs mention these words in passing."""
    words = (line.strip().lower() for line in reversed(text.splitlines()))
    return next((PEER_WORDS[word] for word in words if word in PEER_WORDS), "")


def _outcome(instance: Instance, result: str, finished: Finished) -> Outcome:
    if finished.stopped:
        result = "timed-out"
    elif not result and finished.status != 0:
        return Outcome(instance, "error", finished.seconds, finished.peak_bytes, finished.complaint)
    return Outcome(instance, result or "unknown", finished.seconds, finished.peak_bytes)


def _unpacked(path: Path, folder: Path) -> Path:
    if path.suffix != ".gz":
        return path
    plain = folder / path.stem
    plain.write_bytes(gzip.decompress(path.read_bytes()))
    return plain
