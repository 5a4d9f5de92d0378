"""What is known of some ends, as plain data: the value of a search's thunks. It needs no NumPy."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple


class Account(NamedTuple):
    floors: dict[int, float]  # by end; each holds on the cells that the account covers
    found: dict[
        int, tuple[float, bytes]
    ]  # by end: an incumbent, and its input as float64, yet to be replayed
    reason: str = ""  # why no more could be proved

    def to_plain(self) -> dict[str, Any]:
        found = [[end, *best] for end, best in self.found.items()]
        return {"floors": list(map(list, self.floors.items())), "found": found, "reason": self.reason}

    @staticmethod
    def from_plain(plain: Any) -> Account:
        found = {end: (value, point) for end, value, point in plain["found"]}
        return Account(dict(plain["floors"]), found, plain["reason"])


def joined(accounts: Iterable[Account]) -> Account:
    """For all their cells together."""
    floors, found, reason = dict[int, float](), dict[int, tuple[float, bytes]](), ""
    for account in accounts:
        for end, floor in account.floors.items():
            floors[end] = min(floor, floors.get(end, floor))
        for end, best in account.found.items():
            found[end] = min(best, found.get(end, best))
        reason = reason or account.reason
    return Account(floors, found, reason)


def is_account(plain: Any) -> bool:
    """Whether a worker's value is what `to_plain` gives."""
    match plain:
        case {"floors": list(floors), "found": list(found), "reason": str()}:
            return all(_is_row(row, int, float) for row in floors) and all(
                _is_row(row, int, float, bytes) for row in found
            )
    return False


def _is_row(row: Any, *kinds: type) -> bool:
    return isinstance(row, list) and tuple(map(type, row)) == kinds and not math.isnan(row[1])
