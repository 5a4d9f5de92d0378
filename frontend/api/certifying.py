"""Decide the robustness of many inputs, at several distances, on one pool of workers.

A proof covers every smaller distance, and a counterexample refutes every distance from its own up, so each
input's distances are bisected. Most inputs are easy and cannot keep two workers busy, while a hard one is
owed the whole pool for its time limit. So each first gets a short turn beside others, and those that need
more then go on, one at a time, from what that turn stored.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Literal, TypeAlias, get_args

from ..solver.queries.parsing import REMEMBERED
from . import direct
from .classifier import Classifier
from .clock import Clock
from .result import Counterexample, Result
from .robustness import Robustness
from .rounding import float_down, float_up
from .samples import Samples
from .session import Session

Status: TypeAlias = Literal["robust", "refuted", "misclassified", "undecided"]
STATUSES: tuple[Status, ...] = get_args(Status)

TURN_SHARE = 0.25  # of an input's limit: the most that it spends sharing the pool
LONGEST_TURN = 3.0  # seconds
MOST_AT_ONCE = 128  # inputs; the coordinator could feed no more
MOST_WARNED = 3  # inputs whose warnings are shown one by one
OUT_OF_TIME = "the time ran out"

_LOOK_AGAIN = 0.1  # seconds

_Ask: TypeAlias = Callable[[Robustness, Fraction, Clock], Result]


@dataclass(frozen=True)
class Row:
    """What is known of one input."""

    index: int
    name: str
    label: int
    predicted: int  # by the original file
    statuses: tuple[Status, ...]  # at each epsilon
    certified: float | None = None  # the largest epsilon that is proved
    refuted: float | None = None  # the distance of the counterexample, rounded up
    counterexample: Counterexample | None = field(default=None, repr=False)
    reason: str = ""  # why some epsilon is undecided
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    executed: int = 0  # thunks
    cached: int = 0

    @property
    def status(self) -> Status:
        """At the largest epsilon."""
        return self.statuses[-1]


def certify(
    session: Session,
    classifier: Classifier,
    samples: Samples,
    epsilons: Sequence[Fraction],
    norm: float,
    limit: float,  # seconds for each input
) -> Iterator[Row]:
    """A row for each input: in their order, but for the hard ones, which come last."""
    session.start()  # before onnxruntime, whose threads would forbid a fork
    cases = []
    for index, (name, point) in enumerate(zip(samples.names, samples.points, strict=True)):
        predicted = classifier.predict(point)
        label = predicted if samples.labels is None else samples.labels[index]
        row = Row(
            index,
            name,
            label,
            predicted,
            ("undecided" if label == predicted else "misclassified",) * len(epsilons),
        )
        cases.append(_Case(Robustness(classifier, point, samples.valid, norm, label), epsilons, row))
    questions = [case.question for case in cases if case.open]
    if 2 * len(questions) < len(cases) > 4:
        session.warn(
            f"the network misclassifies {len(cases) - len(questions):,} of {len(cases):,} inputs; "
            "are they scaled as it expects, and in the order of their labels?"
        )
    ask: _Ask = lambda question, epsilon, clock: question.ask(epsilon, session, clock)  # noqa: E731
    most = REMEMBERED
    if questions and direct.suits(classifier):
        ask, most = direct.Direct(questions, epsilons[-1], session).ask, MOST_AT_ONCE
    warned = 0
    for row in _rows(cases, ask, session, most, limit):
        warned += bool(row.warnings)
        for warning in row.warnings if warned <= MOST_WARNED else ():
            session.warn(f"{row.name}: {warning}")
        yield row
    if warned > MOST_WARNED:
        session.warn(f"{warned:,} inputs have warnings, which their rows in JSON, CSV or Python hold")


def _rows(cases: Sequence[_Case], ask: _Ask, session: Session, most: int, limit: float) -> Iterator[Row]:
    turn, lanes = min(TURN_SHARE * limit, LONGEST_TURN), ThreadPoolExecutor(most, "ggvnn-input")
    waiting, started, running = deque(cases), deque[Future[bool]](), set[Future[bool]]()
    hard = []
    try:
        for case in cases:
            while not (started and started[0].done()):
                # Two for each worker, so that none waits. A cluster tells its size only once it is reached.
                while waiting and len(running) < min(2 * session.workers, most):
                    started.append(lanes.submit(waiting.popleft().narrow, ask, turn))
                    running.add(started[-1])
                running = wait(running, _LOOK_AGAIN, FIRST_COMPLETED).not_done
            started.popleft().result()
            if case.open:
                hard.append(case)
            else:
                yield case.row
    finally:
        lanes.shutdown(wait=False)
    for case in hard:
        while case.open and case.narrow(ask, limit - case.row.seconds, shared=True):
            pass
        yield replace(case.row, reason=OUT_OF_TIME) if case.open else case.row


@dataclass
class _Case:
    question: Robustness
    epsilons: Sequence[Fraction]
    row: Row
    unknown: dict[int, str] = field(default_factory=dict)  # the reasons, where more time would not help

    @property
    def open(self) -> list[int]:
        return [at for at, x in enumerate(self.row.statuses) if x == "undecided" and at not in self.unknown]

    def narrow(self, ask: _Ask, seconds: float, shared: bool = False) -> bool:
        """True if any distance is settled. Unless the time is `shared` among them, each may use all of it."""
        clock, before, tried = Clock(seconds), self.open, set[int]()
        while (untried := [at for at in self.open if at not in tried]) and clock.left != 0:
            tried.add(at := untried[len(untried) // 2])
            budget = (seconds - clock.elapsed) / (len(untried) if shared else 1)
            self._learn(at, ask(self.question, self.epsilons[at], Clock(budget)))
        reasons = (reason for at, reason in self.unknown.items() if self.row.statuses[at] == "undecided")
        self.row = replace(self.row, seconds=self.row.seconds + clock.elapsed, reason=next(reasons, ""))
        return self.open != before

    def _learn(self, at: int, result: Result) -> None:
        row, epsilon, statuses = self.row, self.epsilons[at], list(self.row.statuses)
        if result.verdict == "unknown" or result.vacuous:
            self.unknown[at] = result.vacuous or result.reason
        elif result.verdict == "unsat":
            statuses[: at + 1] = ["robust"] * (at + 1)
            row = replace(row, certified=float_down(epsilon))
        elif result.counterexample:
            reach = self.question.reach(epsilon, result)
            distance = min(reach, Fraction(self.question.distance(result.counterexample.inputs)))
            for other, size in enumerate(self.epsilons):
                # A proof is about real arithmetic and stands, though a float32 run may just contradict it.
                if size >= min(distance, epsilon) and statuses[other] != "robust":
                    statuses[other] = "refuted"
            if row.refuted is None or distance < row.refuted:
                row = replace(row, refuted=float_up(distance), counterexample=result.counterexample)
        self.row = replace(
            row,
            statuses=tuple(statuses),
            warnings=tuple(dict.fromkeys((*row.warnings, *result.warnings))),
            executed=row.executed + result.executed,
            cached=row.cached + result.cached,
        )
