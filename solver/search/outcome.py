"""What a solver answers."""

from __future__ import annotations

from dataclasses import field
from typing import Literal, TypeAlias

from ..base.arrays import Floats
from ..base.records import record, value_record

Role: TypeAlias = Literal["cells", "chore", "rival"]


@record
class Finding:
    """How a search ended. A point ends the whole search, since no proof can get past it."""

    result: Literal["sat", "unsat", "unknown"]
    # (inputs,), yet to be replayed on the original file. If unknown, it comes within rounding error of a
    # witness.
    witness: Floats | None = None
    reason: str = ""  # if unknown, and there is no such point
    notes: tuple[bytes, ...] = ()  # what a chore has proved; it is `unknown` unless that settles the region
    journals: tuple[bytes, ...] = ()  # the steps that this solve took, if a proof is wanted
    nearest: Floats | None = None  # of a chore, as in a `Standing`


@record
class Standing:
    """How far a part's cells are from closed, by the region's checks."""

    floors: Floats  # (cells, checks): certified below each check, wherever a disjunct that holds it is met
    branching: bool  # or else it is still narrowing the whole region's bounds
    nearest: Floats | None = None  # (points, checks), at the best inputs that the solve has seen


@value_record
class Part:
    """Some of the cells that a stopped solve left open.

    A solver is `solve(network, region, state, strategy, stop) -> Finding | list[Part]`. It starts afresh if
    `state` is empty, and polls `stop()`. Once that is true, and it has made some progress, it returns from
    one to `strategy.splits` parts of cells, the most promising first. Together they cover all that is
    undecided.

    It may add parts in two other roles. A *chore* is work that its one part of cells waits for, which then
    gets the chores' notes at the end of its state; a chore that is stopped returns chores alone. A *rival* is
    another way to decide all that the cells cover, and more.
    """

    state: tuple[bytes, ...]  # opaque; a blob that several parts hold is stored and sent once
    share: float  # an estimate of how much of the stopped solve's search lies in this part
    role: Role = "cells"
    seconds: float = 0.0  # in which a rival must get somewhere
    journals: tuple[bytes, ...] = ()  # as for a finding; one part has them all
    standing: Standing | None = field(default=None, compare=False)  # of cells, if the solver can tell
