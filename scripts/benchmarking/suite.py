"""Runs a suite: one whole process an instance, with an empty store and two workers.

An unsolved instance costs its full limit. The memory is the peak of the largest process, workers included.
The exit status is 1 if ggvnn gave a wrong answer or failed.

  scripts/benchmark acasxu --every 10 --limit 20 --flags='--preset S'
  scripts/benchmark acasxu --peer 'python -m nnenum.nnenum {network} {property} {timeout} {result} 2'
  scripts/benchmark taxinet --peer 'Marabou {network} {property} --snc --num-workers 2 --timeout {timeout}'
"""

from __future__ import annotations

import argparse
import shlex
from dataclasses import replace
from pathlib import Path

from .instances import VERDICTS, add_sampling, load
from .runner import Outcome, run_batch, run_ggvnn, run_peer, score


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="holds instances.csv, and expected.csv")
    add_sampling(parser)
    parser.add_argument("--flags", type=shlex.split, default=[], help="more flags for ggvnn, in one string")
    parser.add_argument("--batch", action="store_true", help="one `ggvnn batch` for all instances")
    parser.add_argument(
        "--peer",
        metavar="COMMAND",
        help="another verifier, with {network}, {property}, {timeout} and perhaps a {result} file;\n"
        "it answers with a line that is sat, unsat, violated or holds",
    )


def run(options: argparse.Namespace) -> int:
    instances = load(options.folder, options.only, options.every, options.limit)
    width = max(len(str(instance)) for instance in instances)
    ours, seconds = run_batch(instances, options.flags) if options.batch else ([], 0.0)
    theirs = []
    for index, instance in enumerate(instances):
        if not options.batch:
            ours.append(run_ggvnn(instance, options.flags))
        line = f"{instance!s:{width}}  {_cells(ours[index])}"
        if options.peer:
            theirs.append(run_peer(instance, options.peer))
            line += f"  | peer  {_cells(theirs[index])}"
            if {ours[index].result, theirs[index].result} == set(VERDICTS):
                line += "  THEY DISAGREE"
        print(line, flush=True)

    total = score(ours)
    if options.batch:
        unspent = sum(max(0, outcome.cost - outcome.seconds) for outcome in ours)
        total = replace(total, seconds=seconds + unspent)
    print(f"\nggvnn: {total}")
    if options.peer:
        peer = score(theirs)
        print(f"peer:  {peer}\nratio: ggvnn is {peer.seconds / total.seconds:.2f} times as fast")
    return int(any(outcome.wrong or outcome.result == "error" for outcome in ours))


def _cells(outcome: Outcome) -> str:
    cells = f"{outcome.result:9} {outcome.seconds:7.2f} s {outcome.peak_bytes / 1e6:5.0f} MB"
    if outcome.wrong:
        return f"{cells}  WRONG, expected {outcome.instance.expected}"
    if outcome.result in VERDICTS and not outcome.solved:
        return f"{cells}  too late"
    if outcome.solved and outcome.instance.expected is None:
        return f"{cells}  no known verdict"
    return f"{cells}  {outcome.complaint}".rstrip()
