"""Narrow some ends on one region, for a while: branch and bound against the incumbents less the gap."""

from __future__ import annotations

import time
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias, cast

import numpy as np

from ..base.arrays import Floats, pack, unpack
from ..base.records import record
from ..bounds.cells import check_floors
from ..bounds.handover import divide, resume, state_of, stored_searches
from ..bounds.intervals import whole_relaxation
from ..bounds.merging import merged
from ..bounds.narrowing import Overflow
from ..bounds.points import PointSearch, has_few_points
from ..bounds.relaxation import Relaxation
from ..bounds.stage import Branching, Context, Search
from ..bounds.sweeps import Sweeps
from ..encoding.checks import affine_layer
from ..networks.network import Network
from ..search.region import Region
from ..search.strategy import Strategy
from .account import Account
from .frontier import Frontier, rows_of, shifted, sum_below
from .incumbents import Incumbents
from .ladder import Ladder

NEAR = 0.05  # of the gap: a search goes on with cutoffs that have fallen by less
DIVE = 0.15  # seconds at least, in which a stuck box must show
RAISING = 0.3, 3.0  # seconds for each of diving: while dives pay, and while they do not
PAYING = 0.02  # of the open share, that a dive closes
FEW_STEPS = 32  # cells that so many steps would take are widened, and more are lifted
MOST_BYTES = 2**24  # of open cells in one piece
RESOLUTION = 2.0**-44  # of a value: no cutoff is nearer to it


@record
class Piece:
    """Some open cells, and what is known of the ends. Each array is (ends,)."""

    floors: Floats  # on these cells, and on all that were closed before
    cutoffs: Floats
    values: Floats  # the incumbents
    anchor: Floats  # (inputs,), in the region
    state: tuple[
        bytes, ...
    ] = ()  # the stages' levels, then as handover.py has it; or empty for the whole region
    depth: int = 0  # how often it has been handed on
    chores: Sequence[tuple[bytes, ...]] = ()  # states for the default solver, whose notes the state waits for


@record
class _Sweeping:
    """Sweeps keep the cutoffs that they began with."""

    sweeps: Sweeps
    levels: Floats

    @property
    def floors(self) -> Floats:
        return _floors(self.sweeps.relaxation, self.levels)


_Stage: TypeAlias = Frontier | _Sweeping


def scout(network: Network, region: Region, piece: Piece, first: int) -> Account:
    """Only attack, and bound by intervals. The piece's ends are numbered from `first`."""
    with np.errstate(all="ignore"):
        attack = Incumbents(network, region, piece.values, piece.anchor, first)
        attack.consider(piece.anchor[None])
        whole, zeros = whole_relaxation(attack.network, attack.region), np.zeros(attack.ends)
        levels = np.where(np.isfinite(attack.values), attack.values, 0.0)
        attack.round(shifted(whole.pruned() if whole.bounded else whole, zeros, levels))
        return _account(np.maximum(piece.floors, _floors(whole, zeros)), attack, first)


def narrow(
    network: Network,
    region: Region,
    piece: Piece,
    first: int,
    gap: float,
    strategy: Strategy,
    due: Callable[[], bool],
    hurried: Callable[[], bool],
) -> tuple[Account, list[Piece]]:
    """What it has found, and the pieces that are left. If there are any, the floors are theirs to give.

    It stops once it is `due`, or once it is `hurried` and has work to share.
    """
    seed = zlib.crc32(b"".join(piece.state[4::3]), piece.depth)
    attack = Incumbents(network, region, piece.values, piece.anchor, seed)
    search = _Narrowing(piece, gap, Context(attack, strategy), attack, due, hurried)
    with np.errstate(all="ignore"):  # advice may overflow; bounds that do are never used
        try:
            pieces = search.run()
        except Overflow as overflow:
            return _account(search.floors, attack, first)._replace(reason=str(overflow)), []
    return _account(search.floors[: 0 if pieces else None], attack, first), pieces


def for_chores(region: Region) -> Region:
    """One that nothing meets, so that no witness can end a chore. Its state holds the real checks."""
    *before, checks = region.layers
    never = affine_layer(checks.start, [({}, 1.0)])
    return replace(region, layers=(*before, never), disjuncts=((0,),), allowance=np.zeros(1))


class _Narrowing:
    def __init__(
        self,
        piece: Piece,
        gap: float,
        context: Context,
        attack: Incumbents,
        due: Callable[[], bool],
        hurried: Callable[[], bool],
    ) -> None:
        self.piece, self.gap, self.context, self.attack = piece, gap, context, attack
        self.due, self.hurried = due, hurried
        self.floors, self.cutoffs = piece.floors, piece.cutoffs
        self.stages: list[_Stage] = []
        self.ladder = Ladder.of(attack.ends)
        self._live: Frontier | None = None  # only one keeps its search, which may take much memory
        self._credit = 0.0  # seconds of raising the floors, before the next dive
        self._dived = self._closed = 0.0  # seconds of diving since then, and the share that they closed

    def run(self) -> list[Piece]:
        self._lower_cutoffs()
        if (unknown := ~np.isfinite(self.cutoffs)).any():  # to begin with, any cutoff is sound
            self.cutoffs = np.where(unknown, self.attack.at_anchor(), self.cutoffs)
        self._resume() if self.piece.state else self._open()
        self._take_stock()
        while self.stages:
            stage = self._lowest_stage() if self._credit > 0 else self.stages[-1]
            self._sweep(stage) if isinstance(stage, _Sweeping) else self._branch(stage)
            self._take_stock()
            if self.stages and (
                self.due() or self._wants_sharing() or (self.hurried() and self._divisible())
            ):
                return self._hand_over()
        return []

    def _open(self) -> None:
        attack = self.attack
        whole = shifted(whole_relaxation(attack.network, attack.region), np.zeros(attack.ends), self.cutoffs)
        sought = whole.members[:, : attack.ends][:, self.floors < self.cutoffs].any(axis=1)
        if not sought.any():
            return
        whole = replace(whole, members=whole.members[sought])
        if has_few_points(attack.region):
            self._add([PointSearch(whole.pruned(), self.context)], self.cutoffs)
        else:
            self._add(
                [Sweeps(merged(whole.pruned()) if whole.bounded else whole, self.context)], self.cutoffs
            )

    def _resume(self) -> None:
        (every, ladder), state = unpack(self.piece.state[0]), self.piece.state[1:]
        self.ladder = Ladder(**ladder)
        for levels, (kind, relaxation, cells) in zip(every, stored_searches(state), strict=True):
            if kind is not Sweeps:
                self.stages.append(Frontier(cast(type[Branching], kind), relaxation, levels, cells or {}))
            else:  # only a lone one can have notes
                lone = len(every) == 1
                self._add(
                    resume(state, self.context)[0] if lone else [Sweeps(relaxation, self.context, cells)],
                    levels,
                )

    def _add(self, searches: Sequence[Search], levels: Floats) -> None:
        for search in searches:
            if isinstance(search, Sweeps):
                search.attacked |= search.share < 1
                self.stages.append(_Sweeping(search, levels))
            else:
                self.stages.append(frontier := Frontier.of(cast(Branching, search), levels))
                self._keep_alive(frontier)

    def _keep_alive(self, frontier: Frontier) -> None:
        if self._live is not None and self._live is not frontier:
            self._live.forget()
        self._live = frontier

    def _sweep(self, stage: _Sweeping) -> None:
        began, news = time.monotonic(), stage.sweeps.advance()
        if news.exhausted:
            self.stages.remove(stage)
        self._add(news.next, stage.levels)
        self._credit = max(self._credit - (time.monotonic() - began), 0.0)

    def _branch(self, frontier: Frontier) -> None:
        self._keep_alive(frontier)
        search, attack = frontier.aim(self.cutoffs, self.context, NEAR * self.gap), self.attack
        began, values, undecided = time.monotonic(), attack.values, list[int]()
        deadline = began + (self._credit or DIVE)

        def improved() -> bool:
            return attack.values is not values and bool((attack.values < values - NEAR * self.gap).any())

        def interrupted() -> bool:
            undecided.extend(frontier.undecided())
            return bool(undecided) or improved() or self.due() or (self.hurried() and search.divisible)

        def pause() -> bool:
            return interrupted() or time.monotonic() > deadline

        if frontier.kind is PointSearch:  # a point that it leaves open is costly, unless a cutoff closes it
            before, others = frontier.cells, frontier.widen(search, np.zeros(1, int), pause)
            if others and improved():
                frontier.cells, others = before, ()
        elif self._credit:
            others = self._raise(frontier, search, pause, interrupted)
            self._credit = max(deadline - time.monotonic(), 0.0)
        else:
            others = self._dive(frontier, search, pause)
        self._lower_cutoffs()
        self._loosen([*undecided, *frontier.undecided()], frontier)
        self._add(others, frontier.cutoffs)

    def _dive(self, frontier: Frontier, search: Branching, pause: Callable[[], bool]) -> Sequence[Search]:
        """Diving earns time for raising the floors, and more of it if it closes little."""
        began, share = time.monotonic(), frontier.cells["share"].sum()
        others = frontier.dive(search, pause)
        self._dived += time.monotonic() - began
        self._closed += 1 - frontier.cells["share"].sum() / share if share else 1.0
        if self._dived > DIVE:
            self._credit = self._dived * RAISING[int(self._closed < PAYING)]
            self._dived = self._closed = 0.0
        return others

    def _raise(
        self,
        frontier: Frontier,
        search: Branching,
        pause: Callable[[], bool],
        interrupted: Callable[[], bool],
    ) -> Sequence[Search]:
        urgency = self._urgency(frontier.cells["floors"])
        if len(frontier) < FEW_STEPS * search.at_once and self._bytes() < MOST_BYTES / 2:
            return frontier.widen(search, frontier.most_urgent(urgency, search.at_once), pause)
        self.ladder.climb(self.floors, self.cutoffs)
        began = time.monotonic()
        too_hard = frontier.lift(self.ladder, urgency, self.context, pause, interrupted)
        self.ladder.spent += time.monotonic() - began
        return frontier.widen(search, too_hard, pause) if len(too_hard) else ()

    def _lower_cutoffs(self) -> None:
        """An end without an incumbent keeps its cutoff, against which cells have been closed."""
        values = self.attack.values
        self.cutoffs = np.fmin(self.cutoffs, values - np.maximum(self.gap, RESOLUTION * np.abs(values)))

    def _loosen(self, ends: Sequence[int], frontier: Frontier) -> None:
        """Double the gap of these ends, unless their cutoffs have fallen anyway."""
        stuck = np.isin(np.arange(len(self.cutoffs)), ends) & (
            self.cutoffs >= frontier.cutoffs - NEAR * self.gap
        )
        above = np.where(
            np.isfinite(self.attack.values), self.attack.values, self.attack.at_anchor() if stuck.any() else 0
        )
        self.cutoffs = np.where(
            stuck, self.cutoffs - np.maximum(above - self.cutoffs, self.gap), self.cutoffs
        )

    def _take_stock(self) -> None:
        self._lower_cutoffs()
        for stage in self.stages:
            if isinstance(stage, Frontier):
                stage.close(self.cutoffs, self.floors)
        lows = [stage.floors for stage in self.stages]
        self.floors = np.maximum(self.floors, np.min([self.cutoffs, *lows], axis=0))
        kept = [(np.maximum(low, self.floors) < self.cutoffs).any() for low in lows]
        self.stages = [stage for stage, is_open in zip(self.stages, kept, strict=True) if is_open]

    def _urgency(self, floors: Floats) -> Floats:
        """For each row: 1 or a little more if it holds an end's floor down, and less the higher it lies."""
        room = np.minimum(self.cutoffs - self.floors, 1e300)
        below = np.minimum(self.cutoffs - floors, room)
        urgency = np.where(room > 0, below / room, 0.0).max(axis=1)
        return urgency + 1e-9 * self.attack.random.random(len(urgency))

    def _lowest_stage(self) -> _Stage:
        return self.stages[self._urgency(np.array([stage.floors for stage in self.stages])).argmax()]

    def _bytes(self) -> int:
        return sum(stage.bytes for stage in self.stages if isinstance(stage, Frontier))

    def _wants_sharing(self) -> bool:
        stage, *others = self.stages
        return not others and isinstance(stage, _Sweeping) and stage.sweeps.wants_sharing

    def _divisible(self) -> bool:
        stage, *others = self.stages
        return bool(others) or (stage.sweeps.divisible if isinstance(stage, _Sweeping) else len(stage) > 1)

    def _hand_over(self) -> list[Piece]:
        """In one piece, unless another worker could take one. Few pieces keep the floors rising evenly."""
        stage, *others = self.stages
        shared = self._wants_sharing() or (self.hurried() and not self.due()) or self._bytes() > MOST_BYTES
        if not others and isinstance(stage, _Sweeping) and stage.sweeps.divisible and shared:
            *chores, waiting = divide([stage.sweeps], self.context.strategy.splits)
            piece = self._piece(self.stages, waiting.state)
            return [replace(piece, chores=[chore.state for chore in chores])]
        return [self._piece(hand) for hand in (self._dealt() if shared else [self.stages]) if hand]

    def _dealt(self) -> list[list[_Stage]]:
        """Whole ends where that can be done, so that each has its incumbent in one place."""
        hands: list[list[_Stage]] = [[], []]
        for number, stage in enumerate(self.stages):
            if isinstance(stage, _Sweeping):
                hands[number % 2].append(stage)
                continue
            floors = stage.cells["floors"]
            ends, turn = np.unique(floors.argmin(axis=1), return_inverse=True)
            if len(ends) == 1 or (floors < np.inf).sum() > len(floors):
                turn = np.argsort(np.argsort(-self._urgency(floors)))
            for side, hand in enumerate(hands):
                if (own := (turn + number) % 2 == side).any():
                    hand.append(
                        Frontier(stage.kind, stage.relaxation, stage.levels, rows_of(stage.cells, own))
                    )
        return hands

    def _piece(self, stages: Sequence[_Stage], state: tuple[bytes, ...] = ()) -> Piece:
        searches = [
            (x.kind, x.relaxation, x.cells)
            if isinstance(x, Frontier)
            else (Sweeps, x.sweeps.relaxation, x.sweeps.open_cells())
            for x in stages
        ]
        floors = np.maximum(self.floors, np.min([self.cutoffs, *(x.floors for x in stages)], axis=0))
        state = pack([[x.levels for x in stages], vars(self.ladder)]), *(state or state_of(searches, 0))
        return Piece(
            floors, self.cutoffs, self.attack.reached, self.piece.anchor, state, self.piece.depth + 1
        )


def _floors(relaxation: Relaxation, levels: Floats) -> Floats:
    """By its own bounds on the checks."""
    return sum_below(check_floors(relaxation)[: len(levels)], levels)


def _account(floors: Floats, attack: Incumbents, first: int) -> Account:
    found = {
        first + end: (float(attack.reached[end]), point.tobytes()) for end, point in attack.points.items()
    }
    return Account(dict(enumerate(floors.tolist(), first)), found)
