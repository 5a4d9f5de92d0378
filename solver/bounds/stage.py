"""What the stages of the solver have in common: each is a stack of open cells that can be put down."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

from numpy.typing import NDArray

if TYPE_CHECKING:
    from ..base.arrays import Floats, Mask
    from ..search.strategy import Strategy
    from .attack import Attack
    from .relaxation import Relaxation

# Arrays with a row for each cell, the next one last. "share" is each one's share of the whole region.
Table: TypeAlias = dict[str, NDArray[Any]]


class Context(NamedTuple):
    attack: Attack  # witnesses go here
    strategy: Strategy


class News(NamedTuple):
    exhausted: bool = False
    next: Sequence[Search] = ()  # these take over some of the cells, and run first


class Search(Protocol):
    @property
    def relaxation(self) -> Relaxation: ...

    def __init__(self, relaxation: Relaxation, context: Context, cells: Table | None = None) -> None:
        """Start on the whole relaxation, or go on with some of the rows of an earlier `open_cells`."""

    @property
    def divisible(self) -> bool:
        """Whether handing its work to other workers now would help."""

    def advance(self, widest: bool = False) -> News:
        """Do a little work: on the next cells, or on those with the largest share."""

    def open_cells(self) -> Table: ...


class Branching(Search, Protocol):
    """A search that can say how far each cell is from closed, and can be given other cells."""

    @property
    def at_once(self) -> int:
        """How many cells one step takes."""

    def floors(self, wanted: Mask) -> Floats:
        """(cells, checks): below each check, on the runs of a cell that meet a disjunct which holds it.

        Above zero, there is no such run. They are certified, and take work only for the `wanted` checks.
        """

    def restart(self, cells: Table) -> None:
        """Go on with these few cells instead, which may be of a relaxation with higher thresholds.

        Their "floors" are for this one's.
        """
