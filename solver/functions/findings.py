"""A `Finding` as the value of a thunk."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...thunks.thunk import Address, Call, Plain, Value

if TYPE_CHECKING:
    from ..search.outcome import Finding

UNSAT = {"result": "unsat"}


def found_value(finding: Finding, **more: Plain) -> Value:
    details = {"reason": finding.reason} if finding.reason else {}
    notes = {"notes": list(finding.notes)} if finding.notes else {}
    witness = {} if finding.witness is None else {"witness": finding.witness.tolist()}
    return Value({"result": finding.result, **details, **witness, **notes, **more})


def finding_of(found: Plain) -> Finding:
    import numpy as np

    from ..search.outcome import Finding

    return Finding(
        found["result"], np.array(found["witness"]) if "witness" in found else None, found.get("reason", "")
    )


def is_finding(found: Plain) -> bool:
    """Whether a worker's value is what `found_value` gives."""
    match found:
        case {"result": "sat" | "unknown", "witness": list(point)}:
            return all(isinstance(number, float) for number in point)
        case {"result": "unknown", **rest}:
            notes = rest.get("notes", [])
            noted = isinstance(notes, list) and all(isinstance(note, bytes) for note in notes)
            noted &= isinstance(rest.get("miss", 0.0), float)
            return noted and "witness" not in rest and isinstance(rest.get("reason", ""), str)
        case {"result": "unsat", "journals": list(journals)}:
            return all(
                isinstance(address, str) and re.fullmatch("[0-9a-f]{64}", address) for address in journals
            )
    return found == UNSAT


def is_unsat(found: Plain) -> bool:
    return bool(found["result"] == "unsat")


def is_not_unsat(found: Plain) -> bool:
    return not is_unsat(found)


def has_point(found: Plain) -> bool:
    return "witness" in found


def decides(found: Plain) -> bool:
    return has_point(found) or is_unsat(found)


def unsat_of(parts: Sequence[Plain], journals: Sequence[Address] = ()) -> Plain:
    named = dict.fromkeys([*journals, *(address for found in parts for address in found.get("journals", ()))])
    return {**UNSAT, "journals": list(named)} if named else UNSAT


def miss_in(call: Call) -> dict[str, float]:
    """The nearest miss of the chores among its inputs, if any has one."""
    misses = [found["miss"] for found in call.values if "miss" in found]
    return {"miss": min(misses)} if misses else {}


def notes_in(call: Call) -> list[bytes]:
    return [note for found in call.values for note in found.get("notes", ())]
