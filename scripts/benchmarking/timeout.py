"""Finds how long after its `--timeout` a whole process ends, at worst, on each suite.

The short limits fall during start-up and reading, the longer ones inside the solver.
The exit status is 1 if a run was more than a second late, or failed.
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

from .instances import load
from .runner import run_ggvnn

PROMISE = 1.0  # seconds


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--sample", type=int, default=4, metavar="N", help="instances from each suite")
    parser.add_argument("--limits", type=float, nargs="+", default=[0.05, 0.3, 1, 3], metavar="S")


def run(options: argparse.Namespace) -> int:
    kept = True
    for folder in options.folders:
        instances = load(folder)
        sample = instances[:: max(1, len(instances) // options.sample)][: options.sample]
        outcomes = [run_ggvnn(replace(one, limit=limit)) for one in sample for limit in options.limits]
        worst = max(outcomes, key=lambda outcome: outcome.seconds - outcome.instance.limit)
        late = worst.seconds - worst.instance.limit
        timed_out = sum(outcome.result == "timed-out" for outcome in outcomes)
        failures = [outcome for outcome in outcomes if outcome.wrong or outcome.result == "error"]
        print(
            f"{folder.name:15} {timed_out} of {len(outcomes)} runs timed out; at worst {late:+.2f} s "
            f"({worst.instance}, --timeout {worst.instance.limit:g})",
            flush=True,
        )
        for failure in failures:
            print(f"  {failure.instance}: {failure.complaint or 'WRONG'}")
        kept = kept and late <= PROMISE and not failures
    return int(not kept)
