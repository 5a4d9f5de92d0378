"""Questions as graphs of thunks. This is the only part of the solver that knows what a thunk is.

`verifying` decides a query, `proving` backs its `unsat` with a proof, and `bounding` finds how far outputs
can go. `graph` makes their thunks, and `findings` are a search's values.

The thunks of a search read the lowered network, a region and perhaps open cells, never a user's file.
Importing this package must not load NumPy, so the algorithms are imported where they are called.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...thunks.thunk import Address, Thunk
from ..queries.query import Query
from . import bounding, proving, verifying
from .graph import EPOCH, Graph
from .graph import Graph as _Graph
from .graph import Search as _Search

if TYPE_CHECKING:
    from ..extremes.question import Question

__all__ = ["EPOCH", "_Graph", "_Search", "bounding", "bounds_root", "proving", "root", "verifying"]


def root(query: Query, proof: bool = False) -> tuple[Thunk, dict[Address, bytes]]:
    """The thunk whose value is the query's `Verdict`, perhaps with a proof, and the blobs that it reads."""
    graph = Graph()
    return graph.add("proof" if proof else "query", *query.to_plain()), graph.blobs


def bounds_root(question: Question) -> tuple[Thunk, dict[Address, bytes]]:
    """The same for the question's `Extremes`."""
    graph = Graph()
    return graph.add("bounds", *question.to_plain()), graph.blobs
