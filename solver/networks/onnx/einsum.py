"""Einsum, as one product of matrices after another."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import affine
from .arithmetic import matmul
from .node import Node, Value

_BROADCAST = "0123456789"  # the labels of the axes that an ellipsis stands for, the last one last


def einsum(node: Node, /, *operands: Value, equation: str) -> Value:
    given, arrow, wanted = equation.replace(" ", "").partition("->")
    terms = [
        term.replace("...", _BROADCAST[len(_BROADCAST) - (x.ndim - len(term) + 3) :])
        for term, x in zip(given.split(","), operands, strict=True)
    ]
    rest = "".join(sorted(set(_BROADCAST).intersection("".join(terms))))
    once = sorted(label for label in given if label.isalpha() and given.count(label) == 1)
    wanted = wanted.replace("...", rest) if arrow else rest + "".join(once)
    x, labels = operands[0], terms[0]
    for at in range(1, len(terms)):
        later = wanted + "".join(terms[at + 1 :])
        x, labels = _contracted(node, x, labels, operands[at], terms[at], later)
    return _reduced(node, x, labels, wanted)


def _contracted(node: Node, x: Value, own: str, y: Value, other: str, later: str) -> tuple[Value, str]:
    def labels(first: str, second: str, shared: bool, kept: bool) -> str:
        return "".join(k for k in dict.fromkeys(first) if (k in second, k in later) == (shared, kept))

    batch, inner = labels(own, other, True, True), labels(own, other, True, False)
    rows, columns = labels(own, other, False, True), labels(other, own, False, True)
    x, y = _reduced(node, x, own, batch + rows + inner), _reduced(node, y, other, batch + inner + columns)
    n, heights, widths = len(batch), x.shape[len(batch) :][: len(rows)], y.shape[len(batch + inner) :]
    product = matmul(
        node,
        x.reshape((*x.shape[:n], math.prod(heights), -1)),
        y.reshape((*y.shape[:n], -1, math.prod(widths))),
    )
    return product.reshape((*product.shape[:n], *heights, *widths)), batch + rows + columns


def _reduced(node: Node, x: Value, labels: str, wanted: str) -> Value:
    """With these axes, in this order. The others are summed, and a repeated one gives its diagonal."""
    gone = [label for label in dict.fromkeys(labels) if label not in wanted]
    numbers = {label: number for number, label in enumerate([*wanted, *gone])}

    def arranged(array: Any) -> Any:
        return np.einsum(array, [numbers[label] for label in labels], list(range(len(numbers))))

    x = node.moved(x, arranged)
    if not gone:
        return x
    shape, lifted = x.shape[: len(wanted)], node.lift(x)
    return affine.total(lifted, lifted.positions().reshape(math.prod(shape), -1)).reshape(shape)
