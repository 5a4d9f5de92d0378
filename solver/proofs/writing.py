"""Make a proof file of the journals of a search, leaving out all that did not close a root."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Indices, distinct
from ..bounds.journal import CHILDREN, Journal, Rule, squeezed

HEADER = b"ggvnn proof 1\n"


def proof_from(journals: Sequence[bytes], neurons: int, roots: Sequence[Sequence[int]]) -> bytes | None:
    """None if the journals leave a root open."""
    journal = Journal()
    for drained in journals:
        journal.add(drained)
    steps = journal.steps()
    if (order := _breadth_first(steps, len(roots))) is None:
        return None
    steps = steps[order]
    subjects, bound = steps["subject"].copy(), steps[steps["rule"] == Rule.BOUND]
    pages, page = np.unique(bound["subject"], return_inverse=True)
    subjects[steps["rule"] == Rule.BOUND] = np.arange(len(bound))
    fields = {
        "neurons": neurons,
        "roots": roots,
        "rules": squeezed(steps["rule"], "u1"),
        "subjects": squeezed(subjects, "<i4"),
        "cuts": squeezed(steps["cut"], "<f8"),
        "runs": squeezed(np.c_[page, bound["first"], bound["count"]], "<i4"),
    }
    packer = msgpack.Packer()
    start = [
        packer.pack_map_header(len(fields) + 1),
        *(packer.pack(x) for pair in fields.items() for x in pair),
    ]
    rest = [packer.pack("pages"), packer.pack_array_header(len(pages)), *(journal.pages[at] for at in pages)]
    return b"".join([HEADER, *start, *rest])


def _breadth_first(steps: NDArray[Any], roots: int) -> Indices | None:
    """The steps of one closed tree for each root, level by level."""
    if not roots or not len(steps):
        return None if roots else np.empty(0, int)
    names, cell = np.unique(steps["cell"], return_inverse=True)

    def number(wanted: Indices) -> Indices:
        """One past the last for a cell that has no step."""
        at = np.searchsorted(names, wanted).clip(max=len(names) - 1)
        return np.where(names[at] == wanted, at, len(names))

    exists = np.arange(2) < CHILDREN[steps["rule"]][:, None]
    children = np.full(exists.shape, len(names))
    children[exists] = number((steps["child"][:, None] + [0, 1])[exists])
    closer = _closers(cell, children, exists, len(names))
    levels = [closer[number(np.arange(roots))]]
    if (levels[0] < 0).any():
        return None
    while len(level := levels[-1]):
        levels.append(closer[children[level][exists[level]]])
    return np.concatenate(levels)


def _closers(cell: Indices, children: Indices, exists: NDArray[np.bool_], cells: int) -> Indices:
    """(cells + 1,): for each cell a step whose children are all closed, or -1. From the leaves up."""
    maker, closer = np.full((2, cells + 1), -1)
    maker[children[exists]] = np.nonzero(exists)[0]
    ready = np.flatnonzero(~exists[:, 0])
    while len(ready := ready[closer[cell[ready]] < 0]):
        closer[cell[ready]] = ready
        parents = maker[cell[ready]]
        parents = parents[parents >= 0]
        ready = distinct(parents[((closer[children[parents]] >= 0) == exists[parents]).all(axis=1)])
    return closer
