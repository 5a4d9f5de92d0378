"""One query and one store, driven through the real command line, and what must hold of them."""

from __future__ import annotations

import random
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..benchmarking import process
from ..benchmarking.process import GGVNN, Finished
from .queries import Query

PATIENCE = 120  # seconds, after which a run counts as hung
# Short budgets, so that even a quick search is a tree of thunks with cells handed from one to the next.
STRATEGY = ("--initial-splits", 2, "--initial-timeout", 0.005)


class Broken(Exception):
    """A promise was not kept."""


def require(holds: object, complaint: str) -> None:
    if not holds:
        raise Broken(complaint)


@dataclass(frozen=True)
class Reference:
    """An undisturbed run of a query."""

    query: Query
    store: Path
    seconds: float
    root: str


@dataclass(frozen=True)
class Running:
    pid: int  # the coordinator's
    future: Future[Finished]

    def wait_until(self, condition: Callable[[], object]) -> None:
        """Or until the run has ended."""
        _wait(self.future, condition)


@dataclass(frozen=True)
class Trial:
    reference: Reference
    store: Path  # it does not exist yet, and its parent is this trial's own
    rng: random.Random
    number: int  # counts the trials of one scenario on this query

    def verify(self, *flags: object, wrapper: Sequence[object] = ()) -> Finished:
        return verify(self.reference.query, self.store, flags, wrapper)

    @contextmanager
    def running(self) -> Iterator[Running]:
        """A run in the background. Leaving the block waits for its end."""
        id_file = self.store.with_name("pid")
        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(self.verify, wrapper=["sh", "-c", 'echo $$ > "$0" && exec "$@"', id_file])
            _wait(future, lambda: id_file.exists() and id_file.read_text().endswith("\n"))
            yield Running(int(id_file.read_text()), future)

    def right(self, finished: Finished) -> dict[str, Any]:
        return right(self.reference.query, finished)

    def care(self, *arguments: object) -> Finished:
        finished = process.run([GGVNN, "store", *arguments, "--store", self.store], PATIENCE)
        require("Traceback" not in finished.errors, finished.errors)
        return finished

    def require_clean(self) -> None:
        finished = self.care("fsck")
        require(finished.status == 0, f"fsck says: {finished.output}{finished.errors}")

    def reductions(self) -> list[Path]:
        return reductions(self.store)


def reductions(store: Path) -> list[Path]:
    return sorted(store.glob("reductions/*/*"))


def verify(
    query: Query, store: Path | str, flags: Sequence[object] = (), wrapper: Sequence[object] = ()
) -> Finished:
    arguments = [query.network, query.property, *STRATEGY, "--jobs", 2, "--json", "--store", store, *flags]
    finished = process.run([*wrapper, GGVNN, "verify", *arguments], PATIENCE)
    require(not finished.left_behind, f"{finished.left_behind} processes outlived the run")
    require(not finished.stopped, "the run hung")
    return finished


def right(query: Query, finished: Finished) -> dict[str, Any]:
    require(finished.status == 0, f"exit status {finished.status}: {finished.errors}")
    require("Traceback" not in finished.errors, finished.errors)
    answer = finished.answer()
    require(answer["result"] == query.verdict, f"the verdict is {query.verdict}, but it said {answer}")
    return answer


def _wait(future: Future[Finished], condition: Callable[[], object]) -> None:
    while not (future.done() or condition()):
        time.sleep(0.003)
