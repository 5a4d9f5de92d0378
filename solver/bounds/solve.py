"""The default solver: bound the region, attack it, and search what is left."""

from __future__ import annotations

import time
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..base.arrays import Floats, unpack
from ..networks.network import Network
from ..search.outcome import Finding, Part
from ..search.region import Region
from ..search.strategy import Strategy
from ..search.witness import typed
from .attack import Attack
from .handover import divide, notes_of, resume
from .inputs import InputSearch
from .intervals import whole_relaxation
from .journal import Journal, Trail
from .merging import merged
from .narrowing import Overflow
from .offsets import in_offsets
from .points import PointSearch, has_few_points
from .rivals import NEVER, STALLED, rivals, stall_seconds
from .stage import Context, Search
from .sweeps import Sweeps

BLIND_ROUNDS = 6  # of the attack, where there are no bounds to search with
LEAST_ALONE = 0.4  # seconds for which work that cannot be shared goes on, even if asked to stop
EVENING = 0.1  # of a solve's time goes into making its parts alike in size,
LONGEST_EVENING = 0.05  # but no more seconds than this


def solve(
    network: Network, region: Region, state: Sequence[bytes], strategy: Strategy, stop: Callable[[], bool]
) -> Finding | list[Part]:
    if strategy.solver == "proof" or (offsets := in_offsets(network, region)) is None:
        return _solve(network, region, state, strategy, stop)
    outcome = _solve(offsets.network, offsets.region, state, strategy, stop)
    return offsets.restored(outcome, network, region) if isinstance(outcome, Finding) else outcome


def _solve(
    network: Network, region: Region, state: Sequence[bytes], strategy: Strategy, stop: Callable[[], bool]
) -> Finding | list[Part]:
    seed = zlib.crc32(b"".join(state[3::3]))
    attack = _Attack(network.extended(region.layers), region, seed)
    context = Context(attack, strategy)
    with np.errstate(all="ignore"):  # advice may overflow; bounds that do are never used
        try:
            agenda, races = resume(state, context) if len(state) > 1 else (_open(context, state), 0)
            journals = dict.fromkeys(x.relaxation.trail.journal for x in agenda if x.relaxation.trail)
            racing = strategy.split == "auto" and not strategy.restart
            outcome = _Solve(agenda, races if racing else NEVER, context).run(stop)
            if drained := tuple(journal.drain() for journal in journals):
                if isinstance(outcome, Finding):
                    return replace(outcome, journals=drained)
                return [replace(outcome[0], journals=drained), *outcome[1:]]
            on_a_tie = (
                attack.finding and attack.finding.result == "unknown" and network.activations.jumps.any()
            )
            return _last_look(attack) or outcome if on_a_tie else outcome
        except Overflow as overflow:
            return _last_look(attack) or Finding("unknown", reason=str(overflow))


def _last_look(attack: Attack) -> Finding | None:
    """There will be no proof, but there may be a witness."""
    whole, attack.finding = whole_relaxation(attack.network, attack.region), None
    for _ in range(BLIND_ROUNDS):
        attack.rounds = min(attack.rounds, BLIND_ROUNDS // 2)
        attack.round(whole)
        if attack.finding:
            break
    return attack.finding


def _open(context: Context, state: Sequence[bytes]) -> list[Search]:
    """The first state of a proof's search is its root's trail. Any other search starts with none."""
    whole = whole_relaxation(context.attack.network, context.attack.region)
    if state:
        whole = replace(whole, trail=Trail(Journal(), *unpack(state[0])))
        return [Sweeps(whole.pruned() if whole.bounded else whole, context)]
    if has_few_points(context.attack.region):
        return [PointSearch(whole.pruned(), context)]
    return [Sweeps(merged(whole.pruned()) if whole.bounded else whole, context)]


class _Attack(Attack):
    def nearest(self, agenda: Sequence[Search]) -> Floats | None:
        """(points, checks), at the best inputs that it and the searches have seen."""
        points = [self._best[None]] * (self.rounds > 0)
        points += [
            self._whole(x.relaxation, x.boxes.point[None]) for x in agenda if isinstance(x, InputSearch)
        ]
        if not points:
            return None
        inputs, inside = typed(self.region, np.vstack(points))
        return self.network.evaluate(inputs)[inside][:, self.region.checks]


class _Solve:
    """Works on the last search of the agenda, until all are done or it is time to hand them over."""

    def __init__(self, agenda: list[Search], races: int, context: Context) -> None:
        self.agenda, self.races, self.context = agenda, races, context
        self.began, self.step_seconds = time.monotonic(), 0.0
        self._changed = self.began  # when one stage last gave way to another
        self.given = self._open_share()
        self._watched, self._watched_since, self._watched_share = agenda[0], self.began, self.given

    def run(self, stop: Callable[[], bool]) -> Finding | list[Part]:
        first, attack = self.agenda[0], self.context.attack
        while self._advance():
            if (others := self._rivals()) or self._must_stop(stop):
                self._even_out()
                parts = (
                    [] if attack.finding else divide(self.agenda, self.context.strategy.splits, self.races)
                )
                if parts:
                    parts = self._with_nearest(parts)
                    return [*(replace(x, share=x.share / (self.given or 1.0)) for x in parts), *others]
                break
        if not attack.finding and isinstance(first, Sweeps) and first.is_chore and not first.sweep.empty:
            return Finding("unknown", notes=notes_of(first), nearest=self._nearest())
        return attack.finding or Finding("unsat")

    def _with_nearest(self, parts: list[Part]) -> list[Part]:
        last = parts[-1]
        if last.standing is None:
            return parts
        return [
            *parts[:-1],
            replace(last, standing=replace(last.standing, nearest=self._nearest())),
        ]

    def _nearest(self) -> Floats | None:
        attack = self.context.attack
        return attack.nearest(self.agenda) if isinstance(attack, _Attack) else None

    def _advance(self, widest: bool = False) -> bool:
        """False once there is no more to do."""
        began, news = time.monotonic(), self.agenda[-1].advance(widest)
        self.agenda[len(self.agenda) - news.exhausted :] = news.next
        self.step_seconds = time.monotonic() - began
        if news.next and news.exhausted:
            self._changed = time.monotonic()
        return bool(self.agenda) and not self.context.attack.finding

    def _must_stop(self, stop: Callable[[], bool]) -> bool:
        search, alone = self.agenda[-1], len(self.agenda) == 1
        if isinstance(search, Sweeps):
            if alone and search.wants_sharing:
                return True
            if not alone:
                return stop()
        return (search.divisible or time.monotonic() - self._changed > LEAST_ALONE) and stop()

    def _rivals(self) -> list[Part]:
        """Look once at how each search gets on, when it has had its time."""
        search, now = self.agenda[0], time.monotonic()
        if search is not self._watched:
            self._watched, self._watched_since, self._watched_share = search, now, self._open_share()
        if now - self._watched_since < stall_seconds(self.races):
            return []
        self._watched_since = np.inf
        stalled = self._open_share() > (1 - STALLED) * self._watched_share
        # Rivals take on the first search's relaxation, so the others must be its stuck boxes, with no share.
        alone = not any(other.open_cells()["share"].any() for other in self.agenda[1:])
        found = rivals(search, self.races) if stalled and alone else []
        self.races += bool(found)
        return found

    def _even_out(self) -> None:
        """A stack that is worked depth first has half of its work in one cell. Split the largest few."""
        now, count = time.monotonic(), self.context.strategy.splits
        deadline = now + min(EVENING * (now - self.began), LONGEST_EVENING)
        while len(self.agenda) == 1 and time.monotonic() + self.step_seconds < deadline:
            shares = self.agenda[0].open_cells()["share"]
            if isinstance(self.agenda[0], Sweeps) or shares.max(initial=0) <= shares.sum() / (2 * count):
                break
            if not self._advance(widest=True):
                break

    def _open_share(self) -> float:
        return float(sum(search.open_cells()["share"].sum() for search in self.agenda))
