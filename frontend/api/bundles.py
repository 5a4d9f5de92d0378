"""A query as a thunk: in a `.thunk` file, or in a store under its address."""

from __future__ import annotations

import os
import re
from contextlib import suppress

from ..solver.base.errors import BadInput
from ..solver.functions import root
from ..solver.queries.query import Query
from ..store import Store
from ..thunks.bundle import Bundle, read_bundle
from ..thunks.reduction import trusted
from ..thunks.thunk import Extension, Thunk
from .errors import InputError


def bundle_of(query: Query, proof: bool = False) -> Bundle:
    return Bundle(*root(query, proof))


def query_of(bundle: Bundle, name: str) -> Query:
    if bundle.root.function not in ("query", "proof"):  # which has the same arguments and files
        raise InputError(f"{name}: this thunk runs {bundle.root.function!r}, and is not a query")
    files = [bundle.blobs[address] for address in bundle.root.blobs]
    try:
        return Query.from_plain(bundle.root.args, files)
    except BadInput as error:
        raise InputError(f"{name}: {error}") from None


def read_query(path: str | os.PathLike[str]) -> Query:
    return query_of(read_bundle(path), os.fspath(path))


def find_bundle(subject: str, store: Store) -> Bundle:
    """The query in a `.thunk` file, or the stored one whose address begins so."""
    if is_address(subject):
        thunk = find_thunk(subject, store)
        blobs = {address: data for address in thunk.blobs if (data := store.get(address)) is not None}
        if blobs.keys() != set(thunk.blobs):
            raise InputError(f"{subject}: {store.where} has lost this query's files; name its .thunk file")
        bundle = Bundle(thunk, blobs)
    else:
        bundle = read_bundle(subject)
    if bundle.root.function != "bounds":  # which can be exported too
        query_of(bundle, subject)
    return bundle


def is_address(subject: str) -> bool:
    return re.fullmatch("[0-9a-fA-F]{6,64}", subject) is not None and not os.path.exists(subject)


def find_thunk(prefix: str, store: Store) -> Thunk:
    """A root is an object. Any other thunk lies in the result that made it, and takes a search."""
    prefix = prefix.lower()
    found = _roots([prefix], store) if len(prefix) == 64 else {}
    if not found:
        entries = list(store.entries())
        names = [entry.name for entry in entries if entry.kind == "objects" and entry.name.startswith(prefix)]
        keys = [entry.name for entry in entries if entry.kind == "reductions"]
        found = _roots(names, store) or _inner(prefix, keys, store)
    if not found:
        raise InputError(f"{prefix}: there is no such file, and no such thunk in {store.where}")
    if len(found) > 1:
        raise InputError(f"{prefix}: {len(found)} addresses begin so; give more digits")
    return next(iter(found.values()))


def _roots(addresses: list[str], store: Store) -> dict[str, Thunk]:
    found = {}
    for address in addresses:
        with suppress(ValueError):  # it is a blob
            found[address] = Thunk.decode(store.get(address) or b"")
    return found


def _inner(prefix: str, keys: list[str], store: Store) -> dict[str, Thunk]:
    results = (reduction.result for key in keys if (reduction := trusted(store.recall(key))))
    thunks = (thunk for made in results if isinstance(made, Extension) for thunk in (made.head, *made.thunks))
    return {thunk.address: thunk for thunk in thunks if thunk.address.startswith(prefix)}
