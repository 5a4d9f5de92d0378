"""What a run gives back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..solver.queries.verdict import Verdict

Outlook: TypeAlias = Literal["likely", "possible", "unlikely", "unclear", "narrowing"]


class Counterexample:
    """An input that meets the property, and what the original file computes from it."""

    def __init__(self, found: Verdict) -> None:
        self._found = found

    @property
    def inputs(self) -> NDArray[Any]:
        """Flat, in row-major order, and of the model's input type."""
        return _array(self._found.inputs, self._found.input_type)

    @property
    def outputs(self) -> NDArray[Any]:
        """Flat, in row-major order."""
        return _array(self._found.outputs, "float64")

    @property
    def tolerance(self) -> float:
        """By how much an equality, or a box too thin for the input type, is missed. Otherwise zero."""
        return self._found.tolerance

    def __repr__(self) -> str:
        return f"Counterexample(inputs={self.inputs!r}, outputs={self.outputs!r})"


@dataclass(frozen=True)
class Margin:
    """How far an unfinished search has come, in the property's own units.

    An input's margin is by how much its outputs miss the forbidden ones, so the property holds if the least
    margin is above zero. That lies between `certified` and `nearest`, either of which may be unknown.
    """

    certified: float | None
    average: float | None  # of its parts' certified bounds, with 0 for closed ones; it moves more often
    nearest: float | None  # the nearest miss, by our reading of the network; it has not been replayed
    certified_before: float | None  # in the stored work if `resumed`, or else the first of this run
    average_before: float | None
    nearest_before: float | None
    resumed: bool
    outlook: Outlook  # that more time or more workers give a proof; "narrowing" before it branches
    needed: float | None  # if likely or possible: a rough guess at the seconds of one worker still to go
    logits: bool  # whether the units are those before a final Softmax


@dataclass(frozen=True)
class Result:
    verdict: Literal["sat", "unsat", "unknown", "timed-out"]
    counterexample: Counterexample | None = None  # if sat
    reason: str = ""  # if unknown
    warnings: tuple[str, ...] = ()
    closed: float = 0.0  # the estimated share of the search that is done
    seconds: float = 0.0
    executed: int = 0  # thunks
    cached: int = 0
    root: str = ""  # the query's address; empty if the time ran out before its files were read
    vacuous: str = ""  # if unsat only because no input lies in the region: the likely cause
    stored: bool = True  # whether all the work that it finished is in the store
    proof: str = ""  # the file that its proof was written to, if one was asked for and the verdict is unsat
    margin: Margin | None = None  # if the search was cut short, and got as far as to tell

    def __bool__(self) -> bool:
        raise TypeError("a result is neither true nor false; compare its .verdict with 'unsat' or 'sat'")


def found(result: Result) -> Verdict | None:
    """The counterexample as it is stored, which can be printed without NumPy."""
    return result.counterexample._found if result.counterexample else None


def _array(numbers: Sequence[float], dtype: str) -> NDArray[Any]:
    import numpy as np

    return np.array(numbers, dtype)
