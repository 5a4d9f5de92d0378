"""Products with W and with its transpose. Arrays are of shape (rows, batch)."""

import numpy as np

from .network import Array, Layer, Term

Part = tuple[Array, Array]  # rising rows, and an array that has just those; all others are zero


def forward(layer: Layer, values: Array, absolute: bool = False) -> Array:
    """W @ values, or |W| @ values. The values end in an extra row of zeros."""
    total = np.zeros((len(layer.bias), values.shape[1]))
    for term in layer.terms:
        weights, read = term.sizes if absolute else term.weights, values[term.cols]
        total[term.rows - layer.start] += weights * read if weights.shape[2] == 1 else weights @ read
    return total


def backward(term: Term, index: Array, nu: Array, wanted: Array) -> Part:
    """The wanted rows of the term's W.T @ nu. The index has its rows' places in nu, or -1 for zeros."""
    cols, readers = term.readers
    cols, readers, present = cols[wanted[cols]], readers[:, wanted[cols]], index >= 0
    if len(index) == len(readers) == 1:  # a plain matrix
        weights = term.weights[0][present[0]]
        weights = weights if np.array_equal(cols, term.cols[0]) else weights.take(readers[0], axis=1)
        whole = np.array_equal(index[present], np.arange(len(nu)))
        return cols, weights.T @ (nu if whole else nu[index[present]])
    places = np.flatnonzero(present.any(axis=1))
    read = nu[index[places]]
    read[~present[places]] = 0
    weights = (term.weights if len(term.weights) == 1 else term.weights[places]).swapaxes(1, 2)
    width = term.cols.shape[1]
    shares = np.empty((len(places) + 1, width, nu.shape[1]))  # of each place in each of its columns
    shares[-1] = 0
    (np.multiply if index.shape[1] == 1 else np.matmul)(weights, read, out=shares[:-1])
    slots = np.full((len(index) + 1, width), -1)
    slots[places] = np.arange(len(places) * width).reshape(-1, width)
    slots = slots.ravel()[readers]
    reached = (slots >= 0).any(axis=0)
    summands = shares.reshape(-1, nu.shape[1])[slots[:, reached]]
    return cols[reached], summands[0] if len(summands) == 1 else summands.sum(axis=0)


def summed(parts: list[Part], extra: Array, width: int) -> Part:
    """The sum of the parts, which also has the extra rows."""
    if len(parts) == 1 and not len(extra):
        return parts[0]
    rows = np.flatnonzero(np.bincount(np.concatenate([extra, *(own for own, _ in parts)])))
    total = np.zeros((len(rows), width))
    for own, values in parts:
        total[np.searchsorted(rows, own) if len(own) < len(rows) else slice(None)] += values
    return rows, total
