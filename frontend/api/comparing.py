"""`compare`, which `ggvnn/__init__.py` exports."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ..solver.base.arrays import Floats
from ..solver.base.source import Source
from ..solver.queries.cautions import CONTRADICTION, vacuous_warning
from ..solver.queries.query import File
from .clock import Clock, OutOfTime
from .comparisons import Pair, likeness_of, read_pair
from .errors import InputError
from .expressions import Condition, Property, never
from .result import Counterexample, Result, found
from .rounding import up
from .scopes import check_region
from .verifying import Network, Options, Path, network_of, opened, path_of

if TYPE_CHECKING:
    from .session import Session


@dataclass(frozen=True, eq=False)
class Difference:
    """What the two original files compute from a counterexample."""

    a: Floats  # (outputs,)
    b: Floats
    output: int | None = None  # with a tolerance: the one that differs most
    classes: tuple[int, int] | None = None  # otherwise: A's class, and the best of the others for B


@dataclass(frozen=True)
class Comparison(Result):
    """Its counterexample has the input once, and the outputs of A and then of B."""

    difference: Difference | None = None  # if sat


def compare(
    a: Network,
    b: Network,
    region: Path | Property | Condition,
    *,
    tolerance: float | Fraction | None = None,
    same_class: bool = False,
    margin: float | Fraction = 0,
    output: str | None = None,
    jobs: int | None = None,
    timeout: float | None = None,
    store: Path | None = None,
    executor: str | Sequence[Any] | Any = None,
    max_invocations: int | None = None,
    fresh: bool = False,
    **options: Unpack[Options],
) -> Comparison:
    """The verdict is "unsat" if the networks behave alike on every input that `region` allows.

    That is, no output differs by more than `tolerance`; or, with `same_class`, wherever a class of `a` leads
    all others by more than `margin`, it is the one largest of `b` too. `output` says which are the classes.
    """
    clock, likeness = Clock.for_timeout(timeout), likeness_of(tolerance, same_class, margin, output)

    def read() -> Pair:
        return read_pair(_network(a, "A"), _network(b, "B"), _region(region), likeness, options)

    with opened(jobs, store, executor, max_invocations, fresh) as session:
        result, _ = answer(session, read, clock)
        for warning in result.warnings:
            session.warn(warning)
    return result


def answer(session: Session, read: Callable[[], Pair], clock: Clock) -> tuple[Comparison, Pair | None]:
    """There is no pair if the time ran out before it was read."""
    try:
        pair = clock.within(read)
    except OutOfTime:
        return Comparison("timed-out", seconds=clock.elapsed), None
    result = session.answer(pair.differing, clock)
    if pair.identical:
        if result.vacuous == CONTRADICTION:  # which is the proof
            result = replace(result, vacuous="", warnings=())
    elif result.verdict == "unsat" and not result.vacuous and pair.likeness.tolerance is None:
        result = _unless_classless(result, pair, session.answer(pair.leading, clock))
    result, difference = replace(result, warnings=(*result.warnings, *pair.caveats())), None
    if witness := found(result):
        once = replace(witness, inputs=witness.inputs[: len(witness.inputs) // 2])
        result = replace(result, counterexample=Counterexample(once))
        difference = _difference(pair, *np.reshape(witness.outputs, (2, -1)))
    return Comparison(**vars(result), difference=difference), pair


def _unless_classless(proof: Result, pair: Pair, lead: Result) -> Result:
    """A margin that A never reaches would prove anything."""
    reached = f"a class of A leads by more than {up(pair.likeness.margin)}"
    executed, cached = proof.executed + lead.executed, proof.cached + lead.cached
    proof = replace(proof, executed=executed, cached=cached, seconds=lead.seconds)
    if lead.verdict == "unsat":
        cause = f"there is no input in the region where {reached}"
        return replace(proof, vacuous=cause, warnings=(*proof.warnings, vacuous_warning(cause)))
    doubt = f"`unsat` may be vacuous: no input was found where {reached}"
    return replace(proof, warnings=(*proof.warnings, *[doubt] * (lead.verdict != "sat")))


def _difference(pair: Pair, a: Floats, b: Floats) -> Difference:
    if pair.likeness.tolerance is not None:
        return Difference(a, b, output=int(np.abs(a - b).argmax()))
    label, scores = int(a[pair.compared].argmax()), b[pair.compared]
    return Difference(a, b, classes=(label, max({*range(len(scores))} - {label}, key=scores.item)))


def _network(network: Network, letter: str) -> File:
    file = network_of(network)
    return Source(f"the network {letter}", file.data) if isinstance(file, Source) else file


def _region(region: Path | Property | Condition) -> File:
    if isinstance(region, Condition):
        check_region(region._scope)
        if any(declared.copy for declared in region._scope.values()):
            raise InputError("both networks get the same input, so take ggvnn.inputs(n) without a name")
        region = never(region, given=Condition((), {}).all())
    if isinstance(region, Property):
        return Source("the region", region.vnnlib.encode())
    return path_of(region, "a region: a path, a property or a condition")
