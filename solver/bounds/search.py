"""What the two kinds of branch and bound have in common."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from ..arrays import Floats
from .task import Task


@dataclass(frozen=True)
class News:
    exhausted: bool
    stuck: Floats | None = None  # (2, inputs): a box that this search has dropped, for another to decide
    doubt: str = ""  # why a cell was dropped that nothing can decide


class Search(Protocol):
    """A stack of open cells of one task. Witnesses go to the `Attack` that it was made with."""

    task: Task

    def advance(self) -> News:
        """Do a few milliseconds of work."""

    def open_cells(self) -> dict[str, NDArray[Any]]:
        """Arrays with a row for each cell, the next one last. "share" is its share of the whole region."""
