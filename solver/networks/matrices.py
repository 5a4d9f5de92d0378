"""Blocks for a matrix that is laid down in one place. One that is nearly all zeros keeps only the rest."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Floats, Indices, distinct
from .network import NOWHERE, Block

SPARSE = 0.05  # the share of its weights, at most, that are not zero
LEAST_SPARSE = 2**14  # weights


def matrix_blocks(matrix: NDArray[Any], rows: Indices, cols: Indices) -> list[Block]:
    if matrix.size < LEAST_SPARSE or np.count_nonzero(matrix) > SPARSE * matrix.size:
        return [Block(matrix.astype(np.float64)[None], rows[None], cols[None])]
    across = matrix.flags.f_contiguous  # read it in the order in which it is stored
    found = np.divmod(np.flatnonzero((matrix.T if across else matrix) != 0), matrix.shape[not across])
    order = np.argsort(found[across], kind="stable")
    row, col = found[across][order], found[not across][order]
    return _row_by_row(rows, row, cols[col], matrix[row, col])


def entry_blocks(rows: Indices, cols: Indices, weights: Floats) -> list[Block]:
    """From distinct entries, in the order of their rows."""
    (written, row), (read, col) = (np.unique(x.astype(np.int32), return_inverse=True) for x in (rows, cols))
    if len(weights) <= SPARSE * len(written) * len(read):
        return _row_by_row(written, row, cols, weights)
    matrix = np.zeros((1, len(written), len(read)))
    matrix[0, row, col] = weights
    return [Block(matrix, written[None], read[None])]


def _row_by_row(rows: Indices, row: Indices, cols: Indices, weights: Floats) -> list[Block]:
    """Each row is a place with its own columns. Entry k lies in `rows[row[k]]`, and `row` is sorted."""
    lengths = np.bincount(row, minlength=len(rows))
    position, widths = np.arange(len(row)) - (lengths.cumsum() - lengths)[row], 2 ** np.frexp(lengths - 1)[1]
    blocks = []
    for width in distinct(widths[lengths > 0]):  # rows of about one length share a block
        chosen = (widths == width) & (lengths > 0)
        own, place = chosen[row], chosen.cumsum()[row] - 1
        values, read = np.zeros((chosen.sum(), 1, width)), np.full((chosen.sum(), width), NOWHERE, np.int32)
        values[place[own], 0, position[own]] = weights[own]
        read[place[own], position[own]] = cols[own]
        blocks.append(Block(values, rows[chosen, None], read))
    return blocks
