"""Makes and checks a proof for each instance of a suite that is `unsat` within its limit.

Each run is one whole process with an empty store and two workers. With a proof, the limit is tripled.
The exit status is 1 if the checker rejects a proof.

  scripts/benchmark proofs acasxu --every 10
"""

from __future__ import annotations

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from . import process
from .instances import Instance, add_sampling, load
from .runner import run_ggvnn

PATIENCE = 3


class Row(NamedTuple):
    without: float  # seconds
    making: float
    result: str  # the checker's, or the verdict if there is no proof
    checking: float = 0.0
    megabytes: float = 0.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="holds instances.csv, and expected.csv")
    add_sampling(parser)


def run(options: argparse.Namespace) -> int:
    rows = []
    for instance in load(options.folder, options.only, options.every, options.limit):
        if instance.expected != "sat" and (plain := run_ggvnn(instance)).result == "unsat":
            rows.append(row := _prove(instance, plain.seconds))
            times = f"{row.without:6.2f} s, with a proof {row.making:6.2f} s"
            print(
                f"{row.result:9} {times}, check {row.checking:6.2f} s, {row.megabytes:6.2f} MB  {instance}",
                flush=True,
            )
    if not rows:
        raise process.MeasurementFailed("no instance is unsat")
    without, making, results, checking, megabytes = zip(*rows, strict=True)
    print(
        f"\nvalid {results.count('valid')} of {len(rows)}; solving {sum(without):.1f} s, with proofs "
        f"{sum(making):.1f} s ({sum(making) / sum(without):.2f} times); checking {sum(checking):.1f} s; "
        f"{sum(megabytes):.2f} MB, the largest {max(megabytes):.2f} MB"
    )
    return int("invalid" in results)


def _prove(instance: Instance, without: float) -> Row:
    with tempfile.TemporaryDirectory() as scratch:
        proof = Path(scratch, "instance.proof")
        made = run_ggvnn(replace(instance, limit=PATIENCE * instance.limit), ["--proof", proof])
        if not proof.exists():
            return Row(without, made.seconds, made.result)
        checked = process.run([process.GGVNN, "check", instance.network, instance.property, proof], 3600)
        word = checked.output.partition("\n")[0] or "error"
        return Row(without, made.seconds, word, checked.seconds, proof.stat().st_size / 1e6)
