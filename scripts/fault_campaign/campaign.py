"""Checks that no fault leads to a wrong verdict, to lost work or to a process left behind.

Every trial runs the real command line on a query whose verdict is known, `unsat` and `sat` in turn.
The exit status is 1 if a promise was broken.
"""

from __future__ import annotations

import argparse
import random
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from . import damage, outages, sharing, starving, stopping
from .queries import write_query
from .trial import Broken, Reference, Trial, right, verify


class Scenario(NamedTuple):
    run: Callable[[Trial], str]  # says what happened, or raises `Broken`
    trials: int | None  # None for as many as it takes to damage every file
    mounts: bool = False
    at_once: int = 1  # more for trials that mostly sleep


SCENARIOS = {
    "kill": Scenario(stopping.killed, 200),
    "interrupt": Scenario(stopping.interrupted, 20),
    "timeout": Scenario(stopping.timed_out, 20),
    "damage": Scenario(damage.damaged, None),
    "crowd": Scenario(sharing.crowded, 6),
    "gc": Scenario(sharing.collected, 20),
    "full-disk": Scenario(starving.disk_full, 20, mounts=True),
    "read-only": Scenario(starving.read_only, 6, mounts=True),
    "memory": Scenario(starving.out_of_memory, 16),
    "outage": Scenario(outages.outlasted, 2 * len(outages.OUTAGES), at_once=8),
    "cut-off": Scenario(outages.timed_out, 2 * len(outages.OUTAGES)),
}


def make_references(folder: Path) -> list[Reference]:
    references = []
    for verdict in ("unsat", "sat"):
        query, store = write_query(folder, verdict), folder / verdict
        finished = verify(query, store)
        references.append(Reference(query, store, finished.seconds, right(query, finished)["root"]))
    return references


def run_trial(name: str, references: Sequence[Reference], index: int, seed: int = 0) -> str:
    number, which = divmod(index, len(references))
    with tempfile.TemporaryDirectory() as scratch:
        rng = random.Random(f"{seed} {name} {index}")
        return SCENARIOS[name].run(Trial(references[which], Path(scratch, "store"), rng, number))


def run_scenario(name: str, references: Sequence[Reference], trials: int, seed: int) -> Counter[str]:
    def outcome(index: int) -> str:
        try:
            return run_trial(name, references, index, seed)
        except Broken as broken:
            print(f"{name}, trial {index}: {broken}", flush=True)
            return "BROKEN"

    with ThreadPoolExecutor(SCENARIOS[name].at_once) as pool:
        return Counter(pool.map(outcome, range(trials)))


def main() -> int:
    listing = "\n".join(f"  {name:10} {scenario.run.__doc__}" for name, scenario in SCENARIOS.items())
    parser = argparse.ArgumentParser(
        "scripts/faults",
        description=__doc__,
        epilog=f"scenarios:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--only", nargs="+", choices=SCENARIOS, default=SCENARIOS, metavar="SCENARIO")
    parser.add_argument("--trials", type=int, metavar="N", help="of each scenario, instead of its own number")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    failed = False
    with tempfile.TemporaryDirectory() as scratch:
        references = make_references(Path(scratch))
        for name in options.only:
            if SCENARIOS[name].mounts and not starving.can_mount():
                print(f"{name}: skipped, because `unshare` cannot make a private mount here")
                continue
            trials = options.trials or SCENARIOS[name].trials or damage.trials_for_every_file(references)
            outcomes = run_scenario(name, references, trials, options.seed)
            failed |= "BROKEN" in outcomes
            print(f"{name}: {outcomes.total() - outcomes['BROKEN']} of {outcomes.total()} trials passed")
            print("".join(f"  {count:4}  {what}\n" for what, count in sorted(outcomes.items())), flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
