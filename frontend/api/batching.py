"""Decide many instances on one pool, quickly and yet fairly.

Most rows are easy and cannot keep even two workers busy, while a hard row is owed the whole pool for its
time limit. So every row first gets a short turn beside a few others. Those that need more then run one at a
time for the rest of their limit, and go on from what their first turn stored.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from typing import Any

from ..solver.queries.instances import Instance
from ..solver.queries.query import create
from ..thunks.errors import Failure
from .clock import Clock
from .errors import Error, InputError, translated
from .result import Result
from .session import Session

TURN_SHARE = 0.05  # of a row's limit: the most that it spends sharing the pool
LONGEST_TURN = 3.0  # seconds
MOST_AT_ONCE = 8  # rows; the coordinator remembers this many parsed queries, and could feed no more


@dataclass(frozen=True)
class RowResult:
    instance: Instance
    result: Result
    error: Error | None = None


def decide_all(
    session: Session,
    instances: Sequence[Instance],
    options: Mapping[str, Any],
    limit: float = math.inf,
    proofs: str | None = None,
) -> Iterator[RowResult]:
    """One outcome for each instance, in the order in which they become known. `proofs` is a folder."""

    def limit_of(instance: Instance) -> float:
        return min(limit, instance.timeout or math.inf)

    def turn(instance: Instance) -> RowResult:
        return _decide(session, instance, options, proofs, min(TURN_SHARE * limit_of(instance), LONGEST_TURN))

    unfinished = []
    # One more than there are workers, so that the next row is being read while they are all busy.
    lanes = ThreadPoolExecutor(min(session.workers + 1, MOST_AT_ONCE), "ggvnn-row")
    try:
        for future in as_completed([lanes.submit(turn, instance) for instance in instances]):
            if (outcome := future.result()).result.verdict == "timed-out":
                unfinished.append(outcome)
            else:
                yield outcome
    finally:
        lanes.shutdown(wait=False, cancel_futures=True)
    for first in sorted(unfinished, key=lambda outcome: outcome.instance.line):
        before = first.result
        rest = _decide(session, first.instance, options, proofs, limit_of(first.instance) - before.seconds)
        seconds, executed = before.seconds + rest.result.seconds, before.executed + rest.result.executed
        both = replace(rest.result, seconds=seconds, executed=executed, root=before.root or rest.result.root)
        yield replace(rest, result=replace(both, stored=before.stored and both.stored))


def proof_name(instance: Instance) -> str:
    """The row's line makes it unique, and the names of its files make it easy to find."""
    stems = (re.split(r"[/\\]", path)[-1].removesuffix(".gz").rpartition(".")[0] for path in instance.written)
    return (
        re.sub(r"[^\w.-]", "_", "-".join([str(instance.line), *(stem[:100] for stem in stems)]), flags=re.A)
        + ".proof"
    )


def _decide(
    session: Session, instance: Instance, options: Mapping[str, Any], proofs: str | None, seconds: float
) -> RowResult:
    clock, proof = Clock(seconds), proofs and os.path.join(proofs, proof_name(instance))
    try:
        with translated():
            result = session.answer(
                lambda: create(instance.network, instance.property, **options), clock, proof
            )
        return RowResult(instance, result)
    except Error as error:
        if isinstance(error, InputError) or isinstance(error.__cause__, Failure | MemoryError):
            return RowResult(instance, Result("unknown", reason=str(error), seconds=clock.elapsed), error)
        raise  # a fault of the set-up, which every other row would meet too
