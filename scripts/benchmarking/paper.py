"""Repeats the paper's comparison of configurations, with the default beside them, as a Markdown table.

A cell is the number of instances solved, and the seconds spent on those. As in the paper, M has one worker,
and S is not run: it is I where the network has few inputs, and R elsewhere.
With the default sample and limit it takes about five minutes.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from . import instances, runner
from .runner import Outcome

SUITES = {"acasxu": "I", "taxinet": "R", "mnist_deep": "R"}  # with the partitioning that S takes there
COLUMNS = ("M", "I", "R", "S", "S+D", "S+P", "S+D+P", "default")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("benchmarks", type=Path, help=f"the folder that holds {', '.join(SUITES)}")
    parser.add_argument("--sample", type=int, default=6, metavar="N", help="instances from each suite")
    parser.add_argument("--limit", type=float, default=4.0, metavar="S", help="seconds for each")


def run(options: argparse.Namespace) -> int:
    results = {}
    for suite, hybrid in SUITES.items():
        chosen = sample(instances.load(options.benchmarks / suite), options.sample, options.limit)
        columns = {name: [_run(one, name) for one in chosen] for name in COLUMNS if name != "S"}
        results[suite] = columns | {"S": columns[hybrid]}
    print(table(results))
    wrong = [
        one for columns in results.values() for column in columns.values() for one in column if one.wrong
    ]
    print(f"\nWrong: {len(wrong)}. The limit was {options.limit:g} s.")
    return 1 if wrong else 0


def sample(suite: Sequence[instances.Instance], size: int, limit: float) -> list[instances.Instance]:
    """A third `sat` and the rest `unsat`, each at even steps through the instances known to be so."""
    chosen = []
    for verdict, wanted in (("sat", size // 3), ("unsat", size - size // 3)):
        known = [one for one in suite if one.expected == verdict]
        count = min(wanted, len(known))
        chosen += [known[(2 * step + 1) * len(known) // (2 * count)] for step in range(count)]
    return [instances.Instance(one.network, one.property, limit, one.expected) for one in chosen]


def table(results: dict[str, dict[str, list[Outcome]]]) -> str:
    everything = {name: [one for columns in results.values() for one in columns[name]] for name in COLUMNS}
    rows = [["Suite", "Verdict", "Instances", *COLUMNS], ["---", "---", *["---:"] * (1 + len(COLUMNS))]]
    for suite, columns in (*results.items(), ("all", everything)):
        for verdict in instances.VERDICTS:
            cells = [[one for one in columns[name] if one.instance.expected == verdict] for name in COLUMNS]
            rows.append([suite, verdict, str(len(cells[0])), *map(_cell, cells)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _run(instance: instances.Instance, column: str) -> Outcome:
    flags = [] if column == "default" else ["--preset", column, *["--jobs", "1"] * (column == "M")]
    outcome = runner.run_ggvnn(instance, flags)
    print(
        f"{column:8} {instance}: {outcome.result}, {outcome.seconds:.2f} s {outcome.complaint}",
        file=sys.stderr,
    )
    return outcome


def _cell(outcomes: Sequence[Outcome]) -> str:
    seconds = [one.seconds for one in outcomes if one.solved]
    return f"{len(seconds)} ({sum(seconds):.1f} s)" if seconds else "0"
