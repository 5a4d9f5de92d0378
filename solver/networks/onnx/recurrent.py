"""Rules for recurrent layers, unrolled over their fixed length."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import affine
from ..affine import Affine
from . import activations as piecewise
from . import smooth
from .arithmetic import add, matmul, mul, sub
from .node import Constant, Node, Rule, Value
from .shapes import concat, transpose

_Function: TypeAlias = Callable[[Value], Value]
_FUNCTIONS: dict[bytes, Any] = {
    b"Relu": piecewise.relu,
    b"Sigmoid": smooth.RULES["Sigmoid"],
    b"Softplus": smooth.RULES["Softplus"],
    b"Softsign": smooth.RULES["Softsign"],
    b"Tanh": smooth.tanh,
}


class _Cell(NamedTuple):
    """One direction's parts, each by gate."""

    node: Node
    weights: Constant  # (gates, hidden, inputs)
    recurrence: Constant  # (gates, hidden, hidden)
    biases: Constant  # (2, gates, hidden)
    functions: Sequence[_Function]
    direction: int

    def of_input(self, gate: int, x: Value) -> Value:
        return add(self.node, matmul(self.node, x, self.weights[gate].T), self.biases[0, gate])

    def of_state(self, gate: int, h: Value) -> Value:
        return add(self.node, matmul(self.node, h, self.recurrence[gate].T), self.biases[1, gate])

    def gate(self, gate: int, x: Value, h: Value) -> Value:
        return add(self.node, self.of_input(gate, x), self.of_state(gate, h))


def _unrolled(
    node: Node,
    operands: Sequence[Value | None],  # x, weights, recurrence, biases, lengths, and each initial state
    step: Callable[[_Cell, Value, list[Value]], list[Value]],
    defaults: Sequence[bytes],
    activations: Sequence[bytes] = (),
    direction: str = "forward",
    hidden_size: int = 0,  # repeats the shape of the weights
    layout: int = 0,
) -> list[Value]:
    x, weights, recurrence, biases, lengths, *initial = operands
    assert x is not None and weights is not None and recurrence is not None
    if layout:
        x, initial = (
            transpose(node, x, (1, 0, 2)),
            [s if s is None else transpose(node, s, (1, 0, 2)) for s in initial],
        )
    (count, batch, _), size = x.shape, recurrence.shape[-1]
    if lengths is not None and set(node.ints(lengths, "the lengths")) != {count}:
        raise node.refusal("sequences that are shorter than the input are not supported")
    ways = {"forward": [1], "reverse": [-1], "bidirectional": [1, -1]}[direction]
    names = activations or [*defaults] * len(ways)
    if unknown := set(names) - _FUNCTIONS.keys():
        raise node.refusal(f"the activation {min(unknown).decode(errors='replace')!r} is not supported here")
    x, outputs, finals = _settled(x), [], []
    for at, way in enumerate(ways):
        matrices = [
            node.floats(m, "the weights")[at].reshape(-1, size, m.shape[-1]) for m in (weights, recurrence)
        ]
        offsets = (
            np.zeros((2, len(matrices[0]), size)) if biases is None else node.floats(biases, "the biases")[at]
        )
        functions = [partial(_FUNCTIONS[name], node) for name in names[at * len(defaults) :][: len(defaults)]]
        cell = _Cell(node, matrices[0], matrices[1], offsets.reshape(2, -1, size), functions, at)
        states = [np.zeros((batch, size)) if s is None else _row(node, s, at) for s in initial]
        seen = []
        for time in range(count)[::way]:
            states = list(map(_settled, step(cell, _row(node, x, time), states)))
            seen.append(states[0])
        outputs.append(_stacked(node, seen[::way], 0))
        finals.append(states)
    every, last = (
        _stacked(node, outputs, 1),
        [_stacked(node, parts, layout) for parts in zip(*finals, strict=True)],
    )
    return [transpose(node, every, (2, 0, 1, 3)) if layout else every, *last]


def _row(node: Node, x: Value, at: int) -> Value:
    return node.moved(x, lambda array: array[at])


def _settled(x: Value) -> Value:
    return affine.settle(x) if isinstance(x, Affine) else x


def _stacked(node: Node, parts: Sequence[Value], axis: int) -> Value:
    return concat(node, *(x.reshape((*x.shape[:axis], 1, *x.shape[axis:])) for x in parts), axis=axis)


def rnn(node: Node, /, *operands: Value | None, **recurrent: Any) -> list[Value]:
    def step(cell: _Cell, x: Value, states: list[Value]) -> list[Value]:
        return [cell.functions[0](cell.gate(0, x, states[0]))]

    return _unrolled(node, (*operands, None, None, None)[:6], step, [b"Tanh"], **recurrent)


def gru(
    node: Node, /, *operands: Value | None, linear_before_reset: int = 0, **recurrent: Any
) -> list[Value]:
    def step(cell: _Cell, x: Value, states: list[Value]) -> list[Value]:
        (h,), (f, g) = states, cell.functions
        update, reset = (f(cell.gate(gate, x, h)) for gate in (0, 1))
        memory = (
            mul(node, reset, cell.of_state(2, h))
            if linear_before_reset
            else cell.of_state(2, mul(node, reset, h))
        )
        fresh = g(add(node, cell.of_input(2, x), memory))
        return [add(node, fresh, mul(node, update, sub(node, h, fresh)))]

    return _unrolled(node, (*operands, None, None, None)[:6], step, [b"Sigmoid", b"Tanh"], **recurrent)


def lstm(node: Node, /, *operands: Value | None, input_forget: int = 0, **recurrent: Any) -> list[Value]:
    *given, peepholes = (*operands, *[None] * 5)[:8]
    if input_forget:
        raise node.refusal("coupled input and forget gates are not supported")

    def step(cell: _Cell, x: Value, states: list[Value]) -> list[Value]:
        (h, c), (f, g, last) = states, cell.functions

        def gate(number: int, seen: Value) -> Value:
            if peepholes is None:
                return f(cell.gate(number, x, h))
            peephole = node.floats(peepholes, "the peepholes")[cell.direction].reshape(3, -1)[number]
            return f(add(node, cell.gate(number, x, h), mul(node, seen, peephole)))

        c = _settled(add(node, mul(node, gate(2, c), c), mul(node, gate(0, c), g(cell.gate(3, x, h)))))
        return [mul(node, gate(1, c), last(c)), c]

    return _unrolled(node, given, step, [b"Sigmoid", b"Tanh", b"Tanh"], **recurrent)


RECURRENT = ("activations", "direction", "hidden_size", "layout")  # what rules pass on as **recurrent
RULES: dict[str, Rule] = {"GRU": gru, "LSTM": lstm, "RNN": rnn}
