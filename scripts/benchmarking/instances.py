"""A suite: a folder with `instances.csv` and, where verdicts are known, `expected.csv`."""

from __future__ import annotations

import argparse
import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

from .process import MeasurementFailed

VERDICTS = ("sat", "unsat")


@dataclass(frozen=True)
class Instance:
    network: Path
    property: Path
    limit: float  # seconds
    expected: str | None  # None if no verdict is known

    def __str__(self) -> str:
        return " ".join(Path(file.name.removesuffix(".gz")).stem for file in (self.network, self.property))


def add_sampling(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", default="", metavar="REGEX", help="keep instances whose names match")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="keep every N-th of those")
    parser.add_argument("--limit", type=float, default=math.inf, metavar="S", help="lower the time limit")


def load(folder: Path, only: str = "", every: int = 1, limit: float = math.inf) -> list[Instance]:
    labels = folder / "expected.csv"
    known = (
        {(row[0], row[1]): row[2] for row in _rows(labels) if row[2] in VERDICTS} if labels.exists() else {}
    )
    folder = folder.resolve()
    instances = [
        Instance(folder / network, folder / prop, min(float(seconds), limit), known.get((network, prop)))
        for network, prop, seconds in _rows(folder / "instances.csv")
    ]
    sample = [instance for instance in instances if re.search(only, str(instance))][:: max(every, 1)]
    if not sample:
        raise MeasurementFailed(f"{folder}: no instance matches {only!r}")
    return sample


def _rows(path: Path) -> list[list[str]]:
    with path.open(newline="") as file:
        return [row for row in csv.reader(file) if row]
