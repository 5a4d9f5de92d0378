"""Care of a store: which queries it holds, what is damaged, and what can go.

Whatever is deleted is only a cache miss to a run, so none of this needs a lock.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from ..store import Entry, Store, Unreadable
from .errors import SetupError
from .reduction import Reduction, chain, walk
from .registry import find
from .thunk import Thunk

IN_USE = 3600.0  # seconds after its last write for which unfinished work may belong to a running job
_REMOTE_CALLS = 16  # at once

T = TypeVar("T")


@dataclass(frozen=True)
class Holding:
    """One query's part of a store. Queries may share entries, such as a network."""

    root: Thunk
    entries: Sequence[Entry]
    finished: bool
    modified: float  # when its last result was stored


class Findings(NamedTuple):
    damaged: list[Entry]
    unreadable: list[Unreadable]  # nothing is known of these, so they must be left alone


def holdings(store: Store, entries: Sequence[Entry]) -> list[Holding]:
    """The queries that have results here, the latest first."""
    by_name = {entry.name: entry for entry in entries}
    reduced = {entry.name.partition("-")[0] for entry in entries if entry.kind == "reductions"}
    found = []
    for root in _roots(store, reduced & by_name.keys()):
        names = {root.address}
        for visit in walk(store, root):
            names.update(visit.thunk.blobs, [visit.key])
        held = [by_name[name] for name in names & by_name.keys()]
        if times := [entry.modified for entry in held if entry.kind == "reductions"]:
            found.append(Holding(root, held, bool(chain(store, root)), max(times)))
    return sorted(found, key=lambda holding: -holding.modified)


def check(store: Store, entries: Sequence[Entry]) -> Findings:
    """Read every object and reduction. A record of a newer format raises `SetupError`."""
    verdicts = _each(store, lambda entry: _is_sound(store, entry), entries)
    suspects = {entry for entry, sound in zip(entries, verdicts, strict=True) if sound is False}
    # What has been deleted or written again since the listing was not damaged.
    damaged = sorted(suspects.intersection(store.entries())) if suspects else []
    return Findings(damaged, [verdict for verdict in verdicts if isinstance(verdict, Unreadable)])


def garbage(
    store: Store, entries: Sequence[Entry], now: float, max_age: float = math.inf, max_size: float = math.inf
) -> list[Entry]:
    """What must go for the rest to be within both limits: whole queries, the oldest first.

    Half a query is of little use, so an entry is as new as the latest query that holds it. Work that may
    be in use is spared, whatever the limits say, and what crashes left half-written always goes.
    """
    needed: dict[Entry, float] = {}
    in_use: set[Entry] = set()
    for holding in reversed(holdings(store, entries)):
        needed.update(dict.fromkeys(holding.entries, holding.modified))
        if not holding.finished and now - holding.modified < IN_USE:
            in_use.update(holding.entries)
    in_use.update(entry for entry in entries if entry not in needed and now - entry.modified < IN_USE)

    by_time: dict[float, list[Entry]] = {}
    for entry in entries:
        if entry not in in_use:
            time = -math.inf if entry.kind == "tmp" else needed.get(entry, entry.modified)
            by_time.setdefault(time, []).append(entry)
    doomed: list[Entry] = []
    size = size_of(entries)
    for time in sorted(by_time):
        if now - time < max_age and size <= max_size:
            break
        doomed += by_time[time]
        size -= size_of(by_time[time])
    return doomed


def remove(store: Store, entries: Sequence[Entry]) -> None:
    _each(store, lambda entry: store.delete(entry.kind, entry.name), entries)


def size_of(entries: Iterable[Entry]) -> int:
    return sum(entry.size for entry in entries)


def _roots(store: Store, addresses: Iterable[str]) -> Iterator[Thunk]:
    """Only a root is kept as an object. One whose function is not installed cannot be followed."""
    for address in addresses:
        try:
            root = Thunk.decode(store.get(address) or b"")
            find(root.function)
        except (ValueError, SetupError):
            continue
        yield root


def _is_sound(store: Store, entry: Entry) -> bool | Unreadable:
    try:
        if entry.kind == "objects":
            return store.get(entry.name) is not None
        if entry.kind == "reductions":
            Reduction.decode(store.recall(entry.name) or b"")
    except ValueError:
        return False
    except Unreadable as error:
        return error
    return True


def _each(store: Store, action: Callable[[Entry], T], entries: Sequence[Entry]) -> list[T]:
    if not store.remote:
        return list(map(action, entries))
    with ThreadPoolExecutor(_REMOTE_CALLS) as pool:
        return list(pool.map(action, entries))
