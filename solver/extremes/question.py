"""A question for bounds as the user gave it, and its answer as it is stored. Neither needs NumPy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Literal, NamedTuple, SupportsFloat

from ..base.errors import BadInput
from ..base.records import value_record
from ..properties.formula import Linear
from ..queries.query import Query

GAP = 1e-3


@value_record
class Question:
    query: Query  # of whose property only the constraints on inputs count
    objectives: tuple[Linear, ...] | None  # None stands for each output
    gap: float

    def to_plain(self) -> tuple[dict[str, Any], list[bytes]]:
        """The arguments and the files of the root thunk."""
        query, files = self.query.to_plain()
        objectives = self.objectives and [
            [[[*variable, _written(weight)] for variable, weight in terms], _written(constant)]
            for terms, constant in self.objectives
        ]
        return {"query": query, "objectives": objectives, "gap": self.gap}, files

    @staticmethod
    def from_plain(args: Any, files: Sequence[bytes]) -> Question:
        objectives = args["objectives"] and tuple(
            (tuple(((key, at), _read(weight)) for key, at, weight in terms), _read(constant))
            for terms, constant in args["objectives"]
        )
        return Question(Query.from_plain(args["query"], files), objectives, args["gap"])


class End(NamedTuple):
    """A minimum or a maximum, in its objective's own sign. Either number may be unknown."""

    certified: float | None
    reached: float | None
    inputs: bytes  # that reach it, as float64


@value_record
class Extremes:
    """In the store it is `vars(extremes)`."""

    result: Literal["bounded", "unknown", "empty"]
    ends: Sequence[End]
    box: bytes = b""  # around the region: each input's lower and upper bound, as float64
    input_type: str = ""  # a NumPy name
    reason: str = ""  # if unknown or empty
    warnings: Sequence[str] = ()
    tolerance: float = 0.0  # by how much an input misses an equality, or a box too thin for its type


def checked_gap(gap: Any) -> float:
    if isinstance(gap, bool) or not isinstance(gap, SupportsFloat) or not 1e-300 <= float(gap) <= 1e300:
        raise BadInput(f"--gap must be a finite number above 0, not {gap!r}")
    return float(gap)


def float_below(number: Fraction) -> float:
    """A float that is at most the number, as is the decimal that it prints as."""
    below = float(number)
    while max(Fraction(below), Fraction(repr(below))) > number:
        below = math.nextafter(below, -math.inf)
    return below


def _written(number: Fraction | int) -> str:
    return f"{number.numerator:x}/{number.denominator:x}"  # Python limits the length of decimals


def _read(text: str) -> Fraction:
    return Fraction(*(int(part, 16) for part in text.split("/")))
