"""Runs a suite through each executor with two workers, and compares the times with the local executor's.

The sshd, the Dask cluster and the stand-ins for Lambda and S3 are the tests' own, on loopback. Each runs only
during its turn. A time is that of a whole `ggvnn verify` with an empty store, connecting included.
What the local executor does not solve is not tried on the others.
"""

from __future__ import annotations

import argparse
import shlex
from itertools import chain
from pathlib import Path

from tests.executors.everywhere import KINDS, running

from . import instances, runner
from .process import MeasurementFailed

LONG = 10.0  # seconds on the local executor; on shorter queries, connecting dominates


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path)
    instances.add_sampling(parser)
    parser.add_argument("--through", nargs="+", choices=KINDS[1:], default=KINDS[1:], metavar="KIND")
    parser.add_argument("--flags", type=shlex.split, default=[], help="more flags for ggvnn verify")


def run(options: argparse.Namespace) -> int:
    sample = instances.load(options.folder, options.only, options.every, options.limit)
    local = _through("local", sample, options.flags)
    solved = [outcome for outcome in local if outcome.solved]
    if not solved:
        raise MeasurementFailed("the local executor solved none of these, so there is nothing to compare")
    others = {
        kind: _through(kind, [one.instance for one in solved], options.flags) for kind in options.through
    }
    print(f"\n{'local':7}{runner.score(local)}")
    for kind, outcomes in others.items():
        print(f"{kind:7}{runner.score(outcomes)}")
        long = [
            (one.cost, base.cost) for one, base in zip(outcomes, solved, strict=True) if base.cost >= LONG
        ]
        if long:
            theirs, ours = map(sum, zip(*long, strict=True))
            print(f"{'':7}{theirs / ours:.2f} times local's time, on the {len(long)} of {LONG:g} s or more")
        else:
            print(f"{'':7}no ratio: the local executor took under {LONG:g} s on each")
    return any(one.wrong or one.result == "error" for one in chain(local, *others.values()))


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
