"""Hand a proof to the checker. Nothing here has a say in the outcome."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from ..solver.queries.query import Query
from .errors import InputError, translated
from .verifying import Network, Path, path_of, query_from

if TYPE_CHECKING:
    from .expressions import Property

BEGINNING = b"ggvnn proof"


class Checked(NamedTuple):
    valid: bool
    reason: str = ""  # if not: the step that fails
    steps: int = 0
    warning: str = ""  # if it is valid, but shows less than the property seems to say

    def __bool__(self) -> bool:
        return self.valid


def check(network: Network, property: Path | Property, proof: Path, *, raw_units: bool = False) -> Checked:
    """Whether this file proves that no input meets the property."""
    with translated():
        query = query_from(network, property, {"raw_units": raw_units})
        return check_proof(query, read_proof(path_of(proof, "a path")))


def check_proof(query: Query, proof: bytes) -> Checked:
    from ..checker import problem, steps
    from ..checker.errors import Invalid, Unsupported

    (network, *_), *others = query.networks.values()
    if others:
        raise InputError(f"{network.name}: proofs do not cover several networks")
    try:
        names = network.name, query.property.name
        claim = problem.read(network.data, query.property.data, query.raw_units, names)
        return Checked(True, steps=steps.check(claim, proof), warning=claim.warning)
    except Unsupported as error:
        raise InputError(str(error)) from None
    except Invalid as error:
        return Checked(False, str(error))


def read_proof(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read()
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None


def is_proof(path: str) -> bool:
    """By its first line, or else by its name, which also serves for a damaged file."""
    if os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as file:
            if file.read(len(BEGINNING)) == BEGINNING:
                return True
    return path.removesuffix(".gz").endswith(".proof")
