"""Stores with one file truncated, altered or deleted."""

from __future__ import annotations

import random
import shutil
from pathlib import Path

from ggvnn.store import open_store
from ggvnn.thunks.reduction import Visit, walk
from ggvnn.thunks.thunk import Thunk, Value

from .trial import Trial, require

HARMS = ("truncated", "altered", "deleted")


def damaged(trial: Trial) -> str:
    """Each file of a store in turn, in each way, with the run made to need it."""
    shutil.copytree(trial.reference.store, trial.store)
    store = open_store(trial.store)
    visits = list(walk(store, Thunk.decode(store.get(trial.reference.root) or b"")))
    files = sorted(path for path in trial.store.rglob("*") if path.is_file())
    victim, harm = files[trial.number // len(HARMS) % len(files)], HARMS[trial.number % len(HARMS)]
    for visit in visits:
        if visit.key != victim.name and _would_hide(visit, victim.name):
            store.delete("reductions", visit.key)
    _harm(victim, harm, trial.rng)

    kind = {"objects": "object", "reductions": "reduction"}.get(victim.parent.parent.name, "marker")
    if kind != "marker" and harm != "deleted":
        found = trial.care("fsck")
        require(found.status == 1 and victim.name in found.output, f"fsck missed the {harm} {kind}")
    trial.right(trial.verify())
    trial.care("fsck", "--repair")
    trial.require_clean()
    return f"{kind} {harm}"


def _would_hide(visit: Visit, name: str) -> bool:
    """Whether this result spares a run the damaged file: a join, or the value of a thunk that reads it."""
    has_value = visit.reduction is not None and isinstance(visit.reduction.result, Value)
    return bool(visit.thunk.inputs) or (has_value and name in visit.thunk.blobs)


def _harm(path: Path, harm: str, rng: random.Random) -> None:
    data = bytearray(path.read_bytes())
    if harm == "deleted":
        return path.unlink()
    # The marker's last digit is the store's format, and a higher one is rightly refused.
    place = rng.randrange(len(data) - 2)
    if harm == "truncated":
        del data[place:]
    else:
        data[place] ^= 1 << rng.randrange(8)
    path.write_bytes(data)
