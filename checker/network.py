"""A network as equations z = W a + b between numbered rows, and the tensors from which readers build them.

Weights are never multiplied together, and a rounded bias is never added to. So each weight and bias is within
ROUNDINGS roundings of the real number that the file means, relative to its own size. Readers run with NumPy's
underflow and overflow raised as errors.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import require

Array = NDArray[Any]
ROUNDINGS = 4
ZERO = -1  # in place of a row


def limited(size: int) -> None:
    require(size <= 1 << 26, f"it needs an array of {size:,} elements, which is too large")


@dataclass(frozen=True, eq=False)
class Term:
    """z[rows[p]] += weights[p] @ a[cols[p]] at each place p. No row comes twice."""

    weights: Array  # (1 or places, height, width)
    rows: Array  # (places, height)
    cols: Array  # (places, width)

    @cached_property
    def sizes(self) -> Array:
        return abs(self.weights)

    @cached_property
    def readers(self) -> tuple[Array, Array]:
        """The rows that it reads, rising, and under each its positions in `cols`, filled up with -1."""
        order = np.argsort(self.cols, axis=None, kind="stable")[np.count_nonzero(self.cols == ZERO) :]
        cols, first, owner = np.unique(self.cols.ravel()[order], return_index=True, return_inverse=True)
        turn = np.arange(len(order)) - first[owner]
        limited(len(cols) * int(turn.max(initial=0)))
        table = np.full((turn.max(initial=0) + 1, len(cols)), -1)
        table[turn, owner] = order
        return cols, table


@dataclass(frozen=True, eq=False)
class Layer:
    start: int
    bias: Array
    kind: str  # linear, relu, sigmoid or tanh
    slope: Array  # below zero
    terms: tuple[Term, ...]
    exact: bool = True  # nothing in it was rounded

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + len(self.bias))


@dataclass(eq=False)
class Network:
    inputs: int
    layers: list[Layer] = field(default_factory=list)
    variables: dict[str, Tensor] = field(default_factory=dict)  # X, Y, and h1, h2 and so on
    groups: Array | None = None  # for each output, which last Softmax it is a logit of, or -1
    ranges: list[tuple[float, float]] = field(default_factory=list)  # of the inputs, if the file has them
    spent: int = 0

    @property
    def size(self) -> int:
        return self.layers[-1].span.stop if self.layers else self.inputs

    def read(self, rows: Array) -> Tensor:
        """The values of these rows."""
        limited(rows.size)
        term = Term(np.ones((1, 1, 1)), np.arange(rows.size).reshape(-1, 1), rows.reshape(-1, 1))
        return Tensor(self, np.zeros(rows.shape), (term,), held=rows)

    def lift(self, value: Tensor | Array) -> Tensor:
        return value if isinstance(value, Tensor) else Tensor(self, real(value))


def real(value: Any) -> Array:
    require(not isinstance(value, Tensor), "an operand varies that must be constant")
    array = np.asarray(value)
    limited(array.size)
    require(array.dtype in (np.float16, np.float32, np.float64), f"a weight has the type {array.dtype}")
    require(np.isfinite(array).all(), "a weight is not finite")
    return array.astype(np.float64)


@dataclass(eq=False)
class Tensor:
    """A bias plus terms whose rows count its elements. It becomes a layer only when it has to."""

    network: Network
    bias: Array
    terms: tuple[Term, ...] = ()
    exact: bool = True
    held: Array | None = None  # the rows whose values it is, if there are such
    __array_ufunc__ = None  # so that array + tensor comes here

    @property
    def shape(self) -> tuple[int, ...]:
        return self.bias.shape

    def activated(self, kind: str, slope: Any = 0.0) -> Tensor:
        network, start = self.network, self.network.size
        network.spent += self.bias.size + sum(term.weights.size + term.cols.size for term in self.terms)
        require(network.spent <= 1 << 28, "the network is too large")
        terms = tuple(replace(term, rows=term.rows + start) for term in self.terms)
        slopes = np.broadcast_to(real(slope), self.shape).flatten()
        network.layers.append(Layer(start, self.bias.flatten(), kind, slopes, terms, self.exact))
        return network.read(np.arange(start, network.size).reshape(self.shape))

    def rows(self) -> Array:
        if self.held is None:
            plain = self.activated("linear", 1.0)
            self.bias, self.terms, self.exact, self.held = plain.bias, plain.terms, True, plain.held
        return np.asarray(self.held)

    def reshape(self, shape: Any) -> Tensor:
        held = None if self.held is None else self.held.reshape(shape)
        return replace(self, bias=self.bias.reshape(shape), held=held)

    def spread(self, shape: tuple[int, ...]) -> Tensor:
        if np.prod(shape) == self.bias.size:
            return self.reshape(shape)
        if not self.terms:
            return replace(self, bias=real(np.broadcast_to(self.bias, shape)))
        return self.network.read(np.broadcast_to(self.rows(), shape))

    def scaled(self, factor: Any, exact: bool = True) -> Tensor:
        shape = np.broadcast_shapes(self.shape, real(factor).shape)
        if exact and (real(factor) == 1).all():
            return self.spread(shape)
        plain = self.network.read(np.broadcast_to(self.rows(), shape))
        weights = np.broadcast_to(real(factor), shape).reshape(-1, 1, 1)
        return Tensor(self.network, plain.bias, (replace(plain.terms[0], weights=weights),), exact)

    def __neg__(self) -> Tensor:
        terms = tuple(replace(term, weights=-term.weights) for term in self.terms)
        return Tensor(self.network, np.asarray(-self.bias), terms, self.exact)

    def __add__(self, other: Tensor | Array) -> Tensor:
        other = self.network.lift(other)
        shape = np.broadcast_shapes(self.shape, other.shape)
        if not other.terms and not other.bias.any():
            return self.spread(shape)
        for one, another in ((self, other), (other, self)):
            if len(one.terms) > 8 or (not one.exact and one.bias.any() and another.bias.any()):
                one.rows()
        a, b = self.spread(shape), other.spread(shape)
        bias = np.asarray(a.bias + b.bias)
        exact = a.exact and b.exact and bool(((bias - a.bias == b.bias) & (bias - b.bias == a.bias)).all())
        return Tensor(self.network, bias, a.terms + b.terms, exact)

    __radd__ = __add__
