"""Put unfinished searches down as parts, and pick a part up again.

A part's state is two blobs for each search: its relaxation, which all
parts share, and its cells. This is a stored format: a change to it needs a new epoch for the `solve`
function.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import pack, unpack
from ..search.region import Part
from .inputs import InputSearch
from .neurons import NeuronSearch
from .relaxation import Relaxation
from .stage import Context, Search
from .sweeps import Sweeps

KINDS: dict[str, type[Search]] = {"inputs": InputSearch, "neurons": NeuronSearch, "sweeps": Sweeps}


def divide(agenda: Sequence[Search], count: int) -> list[Part]:
    """Deal the open cells out like cards, so that each part gets some deep ones and some shallow."""
    states: list[list[bytes]] = [[] for _ in range(count)]
    shares = np.zeros(count)
    for search in agenda:
        cells, kind = search.open_cells(), next(name for name, kind in KINDS.items() if type(search) is kind)
        total = len(cells["share"])
        for part in range(min(count, total)):
            dealt = {name: rows[(total - 1 - part) % count :: count] for name, rows in cells.items()}
            states[part] += [
                search.relaxation.encoded,
                pack([kind, {name: _squeeze(x) for name, x in dealt.items()}]),
            ]
            shares[part] += dealt["share"].sum() + 1e-300
    hands = zip(states, shares, strict=True)
    return [Part(tuple(state), float(share / shares.sum())) for state, share in hands if state]


def resume(state: Sequence[bytes], context: Context) -> list[Search]:
    """The agenda that `divide` was given, as far as it concerns this part."""
    agenda = []
    for relaxation, blob in zip(state[::2], state[1::2], strict=True):
        kind, cells = unpack(blob)
        agenda.append(
            KINDS[kind](_decode(relaxation), context, {name: _expand(*x) for name, x in cells.items()})
        )
    return agenda


_decode = lru_cache(maxsize=2)(Relaxation.decode)


def _squeeze(rows: NDArray[Any]) -> list[Any]:
    """Neighbouring cells are much alike, so keep only what differs from the row before."""
    if rows.dtype == np.float32:  # only advice: its top half will do
        rows = (rows.view(np.uint32) >> 16).astype(np.uint16)
    changed = np.ones(rows.shape, bool)
    changed[1:] = rows[1:] != rows[:-1]
    return [rows.shape, np.packbits(changed.T), rows.T[changed.T]]


def _expand(shape: tuple[int, ...], changed: NDArray[np.uint8], values: NDArray[Any]) -> NDArray[Any]:
    latest = np.unpackbits(changed, count=int(np.prod(shape))).cumsum() - 1
    rows = np.ascontiguousarray(values[latest].reshape(shape[::-1]).T)
    return (rows.astype(np.uint32) << 16).view(np.float32) if rows.dtype == np.uint16 else rows
