"""Fills a store with a toy graph, with no loop and no workers."""

import os

from ggvnn.thunks.reduction import Reduction, key_of
from ggvnn.thunks.task import Task, execute
from ggvnn.thunks.thunk import Value


def stock(store, bundle, worker="here"):
    """Reduce a root and store every step. Returns its value."""

    def reduce(thunk, siblings):
        values = [reduce(siblings[address], siblings) for address in thunk.inputs]
        result = execute(Task(thunk, 1, values), [store.get(address) for address in thunk.blobs])
        store.remember(key_of(thunk), Reduction(result, {thunk.function: 1}, worker, 0.0, 0.0).encode())
        if isinstance(result, Value):
            return result.data
        for address, blob in result.blobs.items():
            store.put(address, blob)
        return reduce(result.head, {child.address: child for child in result.thunks})

    for address, blob in {**bundle.blobs, bundle.root.address: bundle.root.encode()}.items():
        store.put(address, blob)
    return reduce(bundle.root, {})


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def date(folder, when, besides=()):
    """Set the time at which the files were written."""
    for path in files_in(folder).keys() - besides:
        os.utime(folder / path, (when, when))
