"""Split-and-Conquer, the paper's Algorithm 1: solve for a short time, and split what is left.

    for ψ in partition(φ, N0): enqueue ⟨ψ, T0⟩                 `initial_partition`
    for each ⟨φ', t⟩ in the queue:
        result = solve(φ', t)                                   `conquer`
        if it is a timeout:
            for ψ in partition(φ', N): enqueue ⟨ψ, t·F⟩

The queue is the graph of thunks in `functions/`, so every ⟨φ', t⟩ may run at once. The paper throws a
timed-out solve away (`Strategy.restart`). By default the solver's own open cells are the partition instead.
Nothing is then done twice, so a solve may also be cut short whenever other workers are idle.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace

from ..base.records import record
from ..networks.network import Network
from ..search.outcome import Finding, Part, Role
from ..search.region import Region
from ..search.strategy import Strategy
from ..search.witness import guess
from .margins import margins
from .partition import partition

LONGEST_BUDGET = 10.0  # seconds to which budgets grow when cells are handed on: what a killed run may lose
GLANCE = 1.0  # seconds
PROMISING = 0.1  # the share that each part of a rival must close in its time, for the rival to go on
HANDOVER_SHARE = 0.05  # of a budget, at most, should go into handing cells on


@record
class QueuedRegion:
    region: Region
    timeout: float  # in seconds
    share: float = 1.0  # of the whole search, as an estimate
    depth: int = 0  # how many splits led here; it also keeps a child from being its own parent
    state: tuple[bytes, ...] = ()  # the open cells that it was handed, if any
    role: Role = "cells"
    journals: tuple[bytes, ...] = ()  # of the solve that left it, if a proof is wanted
    units: Sequence[float] | None = None  # of its checks, if its margin is to be followed
    margin: Mapping[str, float] = field(default_factory=dict)  # as `margins` gives it


def initial_partition(network: Network, query: QueuedRegion, strategy: Strategy) -> list[QueuedRegion]:
    return _children(
        query, partition(network, query.region, strategy.initial_splits, strategy), query.timeout
    )


def conquer(
    network: Network,
    query: QueuedRegion,
    strategy: Strategy,
    hurried: Callable[[], bool],
    ending: Callable[[], bool],
) -> Finding | list[QueuedRegion]:
    """Solve within the timeout, or else give the sub-queries that take this one's place.

    `hurried` says that other workers would like some of the work, and `ending` that this one has to stop.
    """
    racing = query.role == "rival"
    unhurried = strategy.restart or math.isinf(query.timeout) or (racing and query.depth == 0)
    timer = Timer(query.timeout, ending if unhurried else hurried)
    whole = replace(strategy, restart=True) if math.isinf(query.timeout) else strategy  # so it gets no rivals
    result = solve(network, query.region, query.state, whole, timer)
    if isinstance(result, Finding):  # where a rival cannot decide, the search that it races still may
        return Finding("unknown") if racing and result.result == "unknown" else result
    known = [dict[str, float]() for _ in result]
    if query.units is not None:
        known = margins(result, query.region, query.units, query.margin, timer.elapsed)
    if strategy.restart:
        pieces = partition(network, query.region, strategy.splits, strategy)
        own = (margin for margin, part in zip(known, result, strict=True) if part.role == "cells")
        query = replace(query, margin=min(own, key=lambda margin: margin.get("floor", 0.0), default={}))
        return _children(query, pieces, query.timeout * strategy.timeout_factor)
    cells = [part.share for part in result if part.role == "cells"]
    if racing and timer.expired and sum(cells) > 1 - PROMISING:
        return Finding("unknown")
    timeout = next_budget(query.timeout, strategy.timeout_factor, timer.overhead())

    def queued(part: Part, margin: dict[str, float]) -> QueuedRegion:
        if part.role == "rival":  # with nothing of this solve's own, so that equal rivals are one thunk
            return QueuedRegion(query.region, part.seconds, 0.0, 0, part.state, part.role, part.journals)
        share = (part.share + 1e-300) / (sum(cells) + 1e-300 * len(cells)) if part.role == "cells" else 0.0
        return QueuedRegion(
            query.region,
            timeout,
            query.share * share,
            query.depth + 1,
            part.state,
            "rival" if racing else part.role,
            part.journals,
            query.units,
            margin if part.role == "cells" else {},
        )

    return list(map(queued, result, known))


def next_budget(budget: float, factor: float, handover: float) -> float:
    """The budget for handed-on cells.

    It grows with each split, even a hurried one, so that it is long by the time that many workers have work.
    It also grows when handing over took so long that doing it often would cost too much.
    """
    wanted = max(budget * factor, handover / HANDOVER_SHARE)
    return max(budget, min(wanted, LONGEST_BUDGET))


def solve(
    network: Network, region: Region, state: tuple[bytes, ...], strategy: Strategy, stop: Callable[[], bool]
) -> Finding | list[Part]:
    outcome = solver_named(strategy.solver)(network, region, state, strategy, stop)
    if isinstance(outcome, Finding) and outcome.reason:  # the solver cannot take this network on
        return guess(network.extended(region.layers), region) or outcome
    return outcome


def glance(
    network: Network, region: Region, strategy: Strategy, ending: Callable[[], bool]
) -> Finding | None:
    """Solve only briefly, where the answer is not worth a long search. None if it had to stop early."""
    outcome = solve(network, region, (), replace(strategy, restart=True), Timer(GLANCE, ending))
    if isinstance(outcome, Finding):
        return outcome
    return None if ending() else Finding("unknown", reason="not decided in time")


def solver_named(name: str) -> Callable[..., Finding | list[Part]]:
    if name == "reluplex":
        from ..reluplex.solve import solve as reluplex

        return reluplex
    from ..bounds.solve import solve as bounds

    return bounds


class Timer:
    """A solver's `stop`: true from the moment that the time is up or `interrupted` says so."""

    def __init__(self, seconds: float, interrupted: Callable[[], bool]) -> None:
        self._deadline = time.monotonic() + seconds
        self._interrupted = interrupted
        self._began, self._first_asked, self._stopped_at = time.monotonic(), math.inf, math.inf

    def __call__(self) -> bool:
        now = time.monotonic()
        self._first_asked = min(self._first_asked, now)
        if now < self._stopped_at and (now >= self._deadline or self._interrupted()):
            self._stopped_at = now
        return now >= self._stopped_at

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    @property
    def expired(self) -> bool:
        return self._deadline <= self._stopped_at < math.inf

    def overhead(self) -> float:
        """The seconds that the solver took to pick its cells up, and to put them down when it was told to."""
        now = time.monotonic()
        return min(now, self._first_asked) - self._began + max(0.0, now - self._stopped_at)


def _children(parent: QueuedRegion, pieces: list[Region], timeout: float) -> list[QueuedRegion]:
    share = parent.share / max(len(pieces), 1)
    return [
        replace(parent, region=piece, timeout=timeout, share=share, depth=parent.depth + 1)
        for piece in pieces
    ]
