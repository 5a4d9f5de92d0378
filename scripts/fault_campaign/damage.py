"""Stores with one file truncated, altered or deleted."""

from __future__ import annotations

import random
import shutil
from collections.abc import Sequence
from pathlib import Path

from ggvnn.store import open_store
from ggvnn.thunks.reduction import Visit, walk
from ggvnn.thunks.thunk import Thunk, Value

from .trial import Reference, Trial, require

HARMS = ("truncated", "altered", "deleted")


def damaged(trial: Trial) -> str:
    """Each file of a store in turn, in each way, with the run made to need it."""
    shutil.copytree(trial.reference.store, trial.store)
    store = open_store(trial.store)
    visits = list(walk(store, Thunk.decode(store.get(trial.reference.root) or b"")))
    cases = _cases(trial.store)
    victim, harm = cases[trial.number % len(cases)]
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


def trials_for_every_file(references: Sequence[Reference]) -> int:
    return len(references) * max(len(_cases(reference.store)) for reference in references)


def _cases(store: Path) -> list[tuple[Path, str]]:
    """Shuffled, so that the first few are a fair sample."""
    cases = [(path, harm) for path in sorted(store.rglob("*")) if path.is_file() for harm in HARMS]
    cases = [(path, harm) for path, harm in cases if harm != "truncated" or path.stat().st_size]
    random.Random(0).shuffle(cases)
    return cases


def _would_hide(visit: Visit, name: str) -> bool:
    """Whether this result spares a run the damaged file: a join, or the value of a thunk that reads it."""
    has_value = visit.reduction is not None and isinstance(visit.reduction.result, Value)
    return bool(visit.thunk.inputs) or (has_value and name in visit.thunk.blobs)


def _harm(path: Path, harm: str, rng: random.Random) -> None:
    if harm == "deleted":
        return path.unlink()
    data = bytearray(path.read_bytes() or b"?")  # an object may be empty
    # The marker's last digit is the store's format, and a higher one is rightly refused.
    place = rng.randrange(max(1, len(data) - 2))
    if harm == "truncated":
        del data[place:]
    else:
        data[place] ^= 1 << rng.randrange(8)
    path.write_bytes(data)
