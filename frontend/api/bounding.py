"""`bounds`, which `ggvnn/__init__.py` exports: how low and how high outputs can go."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

from ..solver.extremes.account import Account, joined
from ..solver.extremes.question import GAP, End, Extremes, Question, checked_gap
from ..solver.functions import bounds_root
from ..thunks.bundle import Bundle
from ..thunks.errors import CapReached
from ..thunks.events import Event, Forced
from ..thunks.thunk import Address, Extension, Value
from .clock import Clock, OutOfTime
from .errors import InputError, MachineryError, translated
from .session import Session
from .tally import Tally
from .verifying import Network, Path, opened, query_from

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..solver.properties.formula import Linear
    from .expressions import Condition, Expression, Property


@dataclass(frozen=True, repr=False)
class Bounds:
    """On the whole region, `lower <= expression <= upper`. Each array has the expression's shape.

    A bound that is not known is infinite, and a value that no input has reached is NaN. On an empty region
    all are NaN.
    """

    result: Literal["bounded", "timed-out", "unknown", "empty"]  # "bounded" if every gap is closed
    gap: float  # as it was asked for
    reason: str = ""  # if unknown or empty
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    executed: int = 0  # thunks
    cached: int = 0
    root: str = ""  # the question's address; empty if the time ran out before its files were read
    stored: bool = True  # whether all the work that it finished is in the store
    _found: Extremes = field(default_factory=lambda: Extremes("unknown", ()))
    _shape: tuple[int, ...] | None = None

    @property
    def lower(self) -> NDArray[Any]:
        """Certified."""
        return self._numbers([end.certified for end in self._ends(0)], -math.inf)

    @property
    def upper(self) -> NDArray[Any]:
        """Certified."""
        return self._numbers([end.certified for end in self._ends(1)], math.inf)

    @property
    def lowest(self) -> NDArray[Any]:
        """Reached, in a run of the original file."""
        return self._numbers([end.reached for end in self._ends(0)], math.nan)

    @property
    def highest(self) -> NDArray[Any]:
        """Reached, in a run of the original file."""
        return self._numbers([end.reached for end in self._ends(1)], math.nan)

    @property
    def lowest_at(self) -> NDArray[Any]:
        """The inputs that reach `lowest`, of the model's input type, each flat along one more axis."""
        return self._inputs(0)

    @property
    def highest_at(self) -> NDArray[Any]:
        """The same for `highest`."""
        return self._inputs(1)

    @property
    def tolerance(self) -> float:
        """By how much those inputs miss an equality, or a box too thin for their type. Otherwise zero."""
        return self._found.tolerance

    def __repr__(self) -> str:
        return f"Bounds({self.result!r}, lower={self.lower!r}, upper={self.upper!r})"

    def __bool__(self) -> bool:
        raise TypeError("bounds are neither true nor false; compare their .lower or .upper with a number")

    def _ends(self, side: int) -> Sequence[End]:
        unread = [End(None, None, b"")] * math.prod(self._shape or ())  # never none, or `all()` would hold
        return self._found.ends[side::2] or unread

    def _numbers(self, numbers: Sequence[float | None], missing: float) -> NDArray[Any]:
        import numpy as np

        missing = math.nan if self.result == "empty" else missing
        flat = np.array([missing if number is None else number for number in numbers], float)
        return flat if self._shape is None else flat.reshape(self._shape)

    def _inputs(self, side: int) -> NDArray[Any]:
        import numpy as np

        ends = self._ends(side)
        rows = np.full((len(ends), len(self._found.box) // 16), np.nan, self._found.input_type or float)
        for row, end in zip(rows, ends, strict=True):
            row[:] = np.frombuffer(end.inputs) if end.inputs else np.nan
        return rows if self._shape is None else rows.reshape(*self._shape, rows.shape[1])


def bounds(
    network: Network | Mapping[str, Network],
    region: Path | Property | Condition,
    expression: Expression | None = None,
    *,
    gap: float = GAP,
    jobs: int | None = None,
    timeout: float | None = None,
    store: Path | None = None,
    executor: str | Sequence[Any] | Any = None,
    max_invocations: int | None = None,
    fresh: bool = False,
    as_real: bool = False,
    raw_units: bool = False,
    split: Literal["auto", "input", "relu"] | None = None,
) -> Bounds:
    """Bound each output, or each element of a linear `expression`, to within `gap` of what an input reaches.

    Of `region`, only the constraints on inputs count. When the time runs out, the bounds so far are given.
    """
    clock, options = Clock.for_timeout(timeout), {"as_real": as_real, "raw_units": raw_units, "split": split}
    with translated():
        gap = checked_gap(gap)
    stated, objectives = _stated(region, expression)

    def read() -> Question:
        return Question(query_from(network, stated, options), objectives, gap)

    with opened(jobs, store, executor, max_invocations, fresh) as session:
        answer = find_bounds(session, read, gap, clock)
    return replace(answer, _shape=None if expression is None else expression.shape)


def find_bounds(session: Session, read: Callable[[], Question], gap: float, clock: Clock) -> Bounds:
    """Read a question and answer it, both within the clock's limit."""
    answer = Bounds("timed-out", gap)
    try:
        question, bundle, known = clock.within(lambda: _look_up(session, read()))
        answer = replace(answer, root=bundle.root.address)
        if known is not None and known.value and not session.fresh:
            answer = _filled(replace(answer, cached=known.cached), _decoded(known.value))
        else:
            session.prepare(question.query, clock, lambda: _solver_for(question))
            answer = _force(session, question, bundle, clock, answer)
            if known is not None and known.value:
                _compare(answer, _decoded(known.value), session)
    except OutOfTime:
        pass
    for warning in answer.warnings:
        session.warn(warning)
    return replace(answer, seconds=clock.elapsed)


def found(answer: Bounds) -> Extremes:
    """As they are stored, which can be printed without NumPy."""
    return answer._found


class BoundsTally(Tally):
    """It keeps the account of the search so far: of the finished thunks, and of those that stand open."""

    def __init__(self, warn: Callable[[str], None], gap: float) -> None:
        super().__init__(warn)
        self.gap, self._done = gap, joined(())
        self._open: dict[Address, Account] = {}

    def account(self) -> Account:
        with self.lock:
            return joined([self._done, *self._open.values()])

    def gaps(self) -> list[float]:
        """Of each end, before any replay."""
        floors, best, _ = self.account()
        return [best[end][0] - floor if end in best else math.inf for end, floor in floors.items()]

    def take(self, event: Event, seconds: float) -> None:
        thunk, result = event.thunk, event.result
        if isinstance(result, Value) and thunk.function in ("scout", "narrow", "merge"):
            self._done = joined([self._done, Account.from_plain(result.data)])
        for address in (thunk.address, *(thunk.inputs if thunk.function == "merge" else ())):
            self._open.pop(address, None)
        if isinstance(result, Extension):
            if result.head.function == "settle":  # a new search, which starts from all that is known
                self._done, self._open = joined(()), {}
            for new in (result.head, *result.thunks):
                if new.function in ("scout", "narrow"):
                    self._open[new.address] = Account(
                        dict(enumerate(new.args["floors"], new.args["first"])), {}
                    )
                elif new.function in ("merge", "settle"):
                    self._done = joined([self._done, Account.from_plain(new.args["account"])])


def _look_up(session: Session, question: Question) -> tuple[Question, Bundle, Forced | None]:
    bundle = Bundle(*bounds_root(question))
    return question, bundle, session.look_up(bundle)


def _solver_for(question: Question) -> str:
    from ..solver.extremes.reading import parse  # it loads NumPy, which a cached answer does without

    parse(question)
    return "bounds"


def _force(session: Session, question: Question, bundle: Bundle, clock: Clock, answer: Bounds) -> Bounds:
    from ..solver.extremes.conclusion import conclude
    from ..solver.extremes.reading import parse

    tally, value = BoundsTally(session.warn, question.gap), None
    try:
        forced = session.force(bundle, clock, tally)
        value, answer = forced.value, replace(answer, stored=forced.stored)
    except CapReached as cap:
        answer = replace(answer, result="unknown", reason=str(cap), stored=cap.stored)
    answer = replace(answer, executed=tally.executed, cached=tally.cached)
    if value:
        return _filled(answer, _decoded(value))
    so_far = _filled(answer, conclude(parse(question), tally.account(), question.gap)[0])
    return (
        so_far if so_far.result == "bounded" else replace(so_far, result=answer.result, reason=answer.reason)
    )


def _decoded(value: Value) -> Extremes:
    return Extremes(**{**value.data, "ends": [End(*end) for end in value.data["ends"]]})


def _filled(answer: Bounds, found: Extremes) -> Bounds:
    return replace(
        answer, result=found.result, reason=found.reason, warnings=tuple(found.warnings), _found=found
    )


def _compare(answer: Bounds, stored: Extremes, session: Session) -> None:
    """One search's input must not pass the other's bound, unless rounding takes it past its own too."""
    for number, pair in enumerate(zip(answer._found.ends, stored.ends, strict=False)):
        sign = -1 if number % 2 else 1
        for own, other in (pair, pair[::-1]):
            if own.certified is None or own.reached is None or other.certified is None:
                continue
            if sign * own.certified <= sign * own.reached < sign * other.certified - answer.gap:
                raise MachineryError(
                    f"THE BOUNDS DIFFER: {other.certified!r} is certified, and {own.reached!r} is reached. "
                    f"Stop using the store at {session.store.where}. If nobody has tampered with it, "
                    "this is a bug in ggvnn: please report it with the network and the region."
                )


def _stated(region: Any, expression: Any) -> tuple[Any, tuple[Linear, ...] | None]:
    """The region as a path or a `Property`, and the expression's elements over INPUT and OUTPUT."""
    if expression is None and isinstance(region, str | os.PathLike):
        return region, None
    from ..solver.properties.formula import INPUT, OUTPUT, And
    from ..solver.properties.linear import linear
    from ..solver.properties.writing2 import of_copy
    from .expressions import Condition, Expression, Property, never
    from .scopes import check_region, sizes

    if not isinstance(expression, Expression | None):
        raise InputError(f"expected an expression such as y[0] - y[1], not {type(expression).__name__}")
    scope = {} if expression is None else expression._scope
    if isinstance(region, Condition):
        check_region(region._scope)
        region = never(Condition((And(()),), scope), given=region)
    elif not isinstance(region, Property | str | os.PathLike):
        raise InputError(f"expected a region: a path, a property or a condition, not {type(region).__name__}")
    if expression is None:
        return region, None
    copies, starts, own = getattr(region, "_copies", ()), {INPUT: 0, OUTPUT: 0}, sizes(scope)
    places = {} if copies else {tensor: (tensor, 0) for tensor in starts}
    for name, *counts in copies:
        for tensor, count in zip(starts, counts, strict=True):
            places[key := of_copy(tensor, name)] = tensor, starts[tensor]
            starts[tensor] += count
            if own.get(key, count) != count:
                raise InputError(f"the expression and the region give the copy {name} different sizes")
    if copies and own.keys() & starts.keys():
        raise InputError("the region has named copies, so give each variable the name of its copy")
    if not own.keys() <= places.keys():
        raise InputError("the expression is about a named copy that the region does not have")
    objectives = list(map(linear, expression._flat()))
    if not objectives:
        raise InputError("the expression has no elements")
    if any(tensor not in places for terms, _ in objectives for (tensor, _), _ in terms):
        raise InputError("the expression must be linear, with no product of variables and no abs")
    return region, tuple(
        (tuple(((places[tensor][0], places[tensor][1] + at), w) for (tensor, at), w in terms), constant)
        for terms, constant in objectives
    )
