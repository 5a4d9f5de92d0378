"""Compare every solver and strategy with brute force, on generated networks and properties.

Each network is asked about once in each setting, with a threshold just above, just below or on its optimum.
Several settings get the very same query. Each seed also gives a network for each question that is put in
Python: bounds, balls, robust, compare and copies. The exit status is 1 if any answer was wrong, disagreed
with another, crashed or hung.

Examples:
  scripts/differential --networks 1120
  scripts/differential --only '^(bounds|balls|robust|compare|copies)'
  scripts/differential --first 17 --networks 1 --only 'ReLU splits' --shrink tests/scripts/regressions
"""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import get_args

import numpy as np

from .drivers import Drivers
from .extremes import of_outputs, of_sums
from .generate import generate
from .oracle import Undecided
from .pairs import Copies, Versions
from .proofs import FORGERS
from .radii import Radii
from .settings import Setting, settings, ways
from .shrink import save, shrink
from .stated import in_a_ball
from .trials import FAILURES, Asked, Judgement, Outcome, Question, Subject, Trial

BATCH = 40  # networks that share one pool of workers
QUESTIONS = 6  # about each network, which its settings share out
SHRINKING_SECONDS = 20.0

FILES = ""  # the topic of properties in VNN-LIB, which are asked in every setting
TOPICS: dict[str, Callable[[int], Asked]] = {
    FILES: lambda seed: Subject(generate(seed)),
    "bounds": of_outputs,
    "bounds of sums": of_sums,
    "balls": in_a_ball,
    "robust": Radii.drawn,
    "compare": Versions.drawn,
    "copies": Copies.drawn,
}
SHRUNK = (FILES, "balls")  # the topics whose questions are one network and one property


@dataclass(frozen=True)
class Record:
    seed: int
    trial: Trial
    outcome: Outcome

    def __str__(self) -> str:
        question, outcome = self.trial.question, self.outcome
        pattern = self.trial.setting.name.replace("+", ".")
        asked = "bounds" if pattern.startswith("bounds") else question.expected
        return (
            f"{outcome.judgement}: {asked} ({question.style}, by a gap of {question.gap:.0e}), "
            f"and {outcome.detail}\n"
            f"  scripts/differential --first {self.seed} --networks 1 --only '^{pattern}$'"
        )


def settings_for(topic: str, random: np.random.Generator) -> list[Setting]:
    return settings(random) if topic == FILES else ways(topic)


def trials(seed: int, subject: Asked, topic: str = FILES) -> Iterator[Trial]:
    random = np.random.default_rng([seed, 1])
    sampled = subject.case.sampled

    def question() -> Question:
        style = subject.styles[random.integers(len(subject.styles))]
        gap = 0.0 if style == "touching" else 10 ** random.uniform(-9 if style == "equal" else -7, -1)
        if random.random() < 0.5:
            return Question("sat", gap, style)
        return Question("unsat", gap**0.5 if sampled else gap, style)

    questions, every = [question() for _ in range(QUESTIONS)], settings_for(topic, random)
    for setting, turn in zip(every, random.permutation(len(every)), strict=True):
        own = replace(question(), expected="sat")
        shared = questions[turn % QUESTIONS]
        trial = Trial(replace(setting, brief=sampled), own if setting.driver == "blind" else shared)
        if subject.suits(trial):
            yield trial


def compared(records: Sequence[Record]) -> list[Record]:
    """Mark the answers that another setting contradicts, whatever the oracle makes of them."""
    said = {(record.trial.question, record.outcome.result): record.trial.setting.name for record in records}

    def marked(record: Record) -> Record:
        outcome = record.outcome
        opposite = {"sat": "unsat", "unsat": "sat"}.get(outcome.result, "none")
        if outcome.judgement == "wrong" or not (other := said.get((record.trial.question, opposite))):
            return record
        return replace(
            record, outcome=replace(outcome, judgement="disagreed", detail=f"{other} said {opposite}")
        )

    return list(map(marked, records))


def run(seeds: Sequence[int], only: str = "", failures: Path | None = None) -> list[Record]:
    """With `failures`, each network's first failure is shrunk and saved in that folder."""
    records, random = [], np.random.default_rng(0)
    topics = [x for x in TOPICS if any(re.search(only, s.name) for s in settings_for(x, random))]
    with Drivers() as drivers:
        for seed, topic in product(seeds, topics):
            try:
                subject = TOPICS[topic](seed)
                chosen = [t for t in trials(seed, subject, topic) if re.search(only, t.setting.name)]
                new = [Record(seed, trial, subject.ask(trial, drivers)) for trial in chosen]
            except Undecided as cause:
                print(f"seed {seed} is left out of {topic or 'the properties'}: {cause}", flush=True)
                continue
            failed = next((record for record in new if record.outcome.judgement in FAILURES), None)
            if failed and failures and topic in SHRUNK:
                assert isinstance(subject, Subject)
                small = shrink(subject, failed.trial, failed.outcome.judgement, drivers, SHRINKING_SECONDS)
                save(small, failed.trial, failures / f"{topic or 'seed'}_{seed}")
            records += compared(new)
    return records


def summary(records: Sequence[Record]) -> Iterator[str]:
    groups: defaultdict[str, list[Outcome]] = defaultdict(list)
    queries = []
    for record in records:
        groups[record.trial.setting.name].append(record.outcome)
        if record.trial.setting.driver != "blind":
            queries.append(record.outcome)
    groups["all but the blind"] = queries
    judgements = get_args(Judgement)
    yield f"{'setting':32}" + "".join(f"{title:>10}" for title in ("queries", *judgements, "mean ms"))
    for name, outcomes in groups.items():
        counts = Counter(outcome.judgement for outcome in outcomes)
        milliseconds = round(1000 * sum(outcome.seconds for outcome in outcomes) / max(len(outcomes), 1))
        yield f"{name:32}" + "".join(
            f"{n:10}" for n in (len(outcomes), *(counts[j] for j in judgements), milliseconds)
        )
    reasons = Counter((o.judgement, o.detail) for o in queries if o.judgement in ("excused", "unknown"))
    for (judgement, reason), count in reasons.most_common():
        yield f"{count} {judgement}: {reason}"
    if on_proofs := [record for record in records if record.trial.setting.proof]:
        yield from _proofs(on_proofs)


def _proofs(records: Sequence[Record]) -> Iterator[str]:
    """With a proof, the result is `unsat` only once the checker has accepted it."""
    accepted = Counter(x.trial.question.expected for x in records if x.outcome.result == "unsat")
    yield f"proofs accepted: {accepted['unsat']} of true unsat answers, {accepted['sat']} for sat queries"
    rejected = [x.outcome.detail for x in records if x.trial.setting.driver == "blind"]
    counts = (f"{sum(forger in names for names in rejected)} by {forger}" for forger in FORGERS)
    yield f"forged proofs rejected: {', '.join(counts)}"


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        "scripts/differential", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--networks", type=int, default=100, help="how many to generate (default: 100)")
    parser.add_argument("--first", type=int, default=0, help="the first one's seed")
    parser.add_argument("--only", default="", metavar="REGEX", help="run the settings whose names match")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes to run at once")
    parser.add_argument("--shrink", type=Path, metavar="FOLDER", help="shrink failures, and save them there")
    options = parser.parse_args(arguments)

    seeds = range(options.first, options.first + options.networks)
    batches = [seeds[start : start + BATCH] for start in range(0, len(seeds), BATCH)]
    records = []
    with ProcessPoolExecutor(options.jobs) as pool:
        for batch in pool.map(partial(run, only=options.only, failures=options.shrink), batches):
            records += batch
            for record in batch:
                if record.outcome.judgement not in ("right", "excused"):
                    print(record, flush=True)
    print("\n".join(summary(records)))
    return int(not records or any(record.outcome.judgement in FAILURES for record in records))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
