"""Put unfinished searches down as parts, and pick a part up again.

A state is a header; then three blobs for each search: its network and its bounds, which many parts share, and
its cells; and then any notes of chores. This is a stored format: a change to it needs a new epoch.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Floats, distinct, pack, unpack
from ..search.outcome import Part, Standing
from .cells import check_floors
from .inputs import InputSearch
from .narrowing import Note
from .neurons import NeuronSearch
from .points import PointSearch
from .program_search import ProgramSearch
from .relaxation import Relaxation
from .stage import Context, Search, Table
from .sweeps import Sweeps

KINDS: list[type[Search]] = [InputSearch, NeuronSearch, Sweeps, ProgramSearch, PointSearch]


def state_of(
    searches: Sequence[tuple[type[Search], Relaxation, Table | None]], races: int
) -> tuple[bytes, ...]:
    """`races` counts the times that rivals have been raced against these searches."""
    blobs = [pack([len(searches), races])]
    for kind, relaxation, cells in searches:
        squeezed = {name: _squeeze(rows) for name, rows in (cells or {}).items()}
        blobs += [*relaxation.encoded, pack([KINDS.index(kind), squeezed])]
    return tuple(blobs)


def stored_searches(state: Sequence[bytes]) -> Iterator[tuple[type[Search], Relaxation, Table | None]]:
    """Undo `state_of`."""
    for at in range(1, 1 + 3 * unpack(state[0])[0], 3):
        kind, cells = unpack(state[at + 2])
        table = {name: _expand(*rows) for name, rows in cells.items()} or None
        yield KINDS[kind], Relaxation.decode(*state[at : at + 2]), table


def resume(state: Sequence[bytes], context: Context) -> tuple[list[Search], int]:
    """The searches, with any notes taken, and the races so far."""
    count, races = unpack(state[0])
    agenda = [kind(relaxation, context, cells) for kind, relaxation, cells in stored_searches(state)]
    for blob in state[1 + 3 * count :]:
        sweeps, note = agenda[0], Note(*unpack(blob))
        assert isinstance(sweeps, Sweeps)
        sweeps.sweep.take(note)
        sweeps.notes += [note] * sweeps.is_chore
    return agenda, races


def notes_of(sweeps: Sweeps) -> tuple[bytes, ...]:
    if not sweeps.notes:
        return ()
    *columns, lemmas = zip(*sweeps.notes, strict=True)
    return (pack([*(np.concatenate(arrays, axis=-1) for arrays in columns), sum(lemmas, ())]),)


def divide(agenda: Sequence[Search], count: int, races: int = 0) -> list[Part]:
    """Deal the open cells out like cards, back and forth, the largest first."""
    if len(agenda) == 1 and isinstance(sweeps := agenda[0], Sweeps) and (sweeps.divisible or sweeps.is_chore):
        return _chores(sweeps, count, races)
    hands: list[list[tuple[type[Search], Relaxation, Table | None]]] = [[] for _ in range(count)]
    shares, dealt, floors = np.zeros(count), 0, [list[Floats]() for _ in hands]
    branching = not all(isinstance(search, Sweeps) and search.share == 1 for search in agenda)
    for search in agenda:
        cells, relaxation, own = search.open_cells(), search.relaxation, _floors(search)
        turn = (dealt + np.argsort(np.argsort(-cells["share"], kind="stable"))) % (2 * count)
        part, dealt = np.minimum(turn, 2 * count - 1 - turn), dealt + len(turn)
        for k in distinct(part):
            hands[k].append(
                (type(search), relaxation, {name: rows[part == k] for name, rows in cells.items()})
            )
            shares[k] += cells["share"][part == k].sum()
            floors[k].append(own[part == k])
    return [
        Part(state_of(hand, races), float(share), standing=Standing(np.vstack(lows), branching))
        for hand, share, lows in zip(hands, shares, floors, strict=True)
        if hand
    ]


def _floors(search: Search) -> Floats:
    """(cells, checks), with the work going to the checks that read more than inputs."""
    relaxation = search.relaxation
    if not isinstance(search, InputSearch | NeuronSearch):
        return np.tile(check_floors(relaxation), (len(search.open_cells()["share"]), 1))
    inner = (relaxation.depth > 0).astype(float)[:, None]
    return search.floors(relaxation.network.layers[-1].multiply(inner, absolute=True)[:, 0] > 0)


def _chores(sweeps: Sweeps, count: int, races: int) -> list[Part]:
    """The first chore carries the notes so far. Unless this was a chore, one more part waits for them."""
    relaxation = sweeps.relaxation
    tables = sweeps.chores(count) if sweeps.divisible else [sweeps.open_cells()]
    first, *others = (state_of([(Sweeps, relaxation, table)], races) for table in tables)
    parts = [Part(state, 0.0, "chore") for state in (first + notes_of(sweeps), *others)]
    if not sweeps.is_chore:
        waiting = sweeps.open_cells(sweeps.sweep.pending[:0], attacked=True, shared=True)
        standing = Standing(check_floors(relaxation)[None], sweeps.share < 1)
        parts.append(Part(state_of([(Sweeps, relaxation, waiting)], races), sweeps.share, standing=standing))
    return parts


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
