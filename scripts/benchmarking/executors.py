"""Runs a suite through each executor with two workers, and compares the times with the local executor's.

The sshd, the Dask cluster and the stand-ins for Lambda and S3 are the tests' own, on loopback. Each runs only
during its turn. A time is that of a whole `ggvnn verify` with an empty store, start-up and connecting included.
"""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path

from tests.executors.everywhere import KINDS, running

from . import instances, runner

LONG = 10.0  # seconds on the local executor; on shorter queries, connecting dominates


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path)
    instances.add_sampling(parser)
    parser.add_argument("--through", nargs="+", choices=KINDS[1:], default=KINDS[1:], metavar="KIND")
    parser.add_argument("--flags", type=shlex.split, default=[], help="more flags for ggvnn verify")


def run(options: argparse.Namespace) -> int:
    sample = instances.load(options.folder, options.only, options.every, options.limit)
    outcomes = {kind: _through(kind, sample, options.flags) for kind in ("local", *options.through)}
    for kind, results in outcomes.items():
        pairs = [
            (ours.cost, local.seconds)
            for ours, local in zip(results, outcomes["local"], strict=True)
            if local.solved and local.seconds >= LONG
        ]
        print(f"{kind:7}{runner.score(results)}")
        if pairs and kind != "local":
            ours, local = map(sum, zip(*pairs, strict=True))
            print(f"{'':7}{ours / local:.2f} times local's time, on the {len(pairs)} of {LONG:g} s or more")
    return any(one.wrong or one.result == "error" for results in outcomes.values() for one in results)


def _through(kind: str, sample: list[instances.Instance], flags: list[str]) -> list[runner.Outcome]:
    outcomes = []
    with running(kind) as (url, new_store):
        for instance in sample:
            outcome = runner.run_ggvnn(instance, ["--executor", url, "--store", new_store(), *flags])
            note = "WRONG" if outcome.wrong else outcome.complaint
            print(
                f"{kind:7}{outcome.result:10}{outcome.seconds:7.2f} s  {instance}  {note}".rstrip(),
                flush=True,
            )
            outcomes.append(outcome)
    return outcomes
