"""Operators that are not piecewise linear: what each means in plain NumPy, and how a file spells it.

Nothing here comes from ggvnn. A spelling is in ONNX's text format. It reads x0, x1, ..., which are a step's
tensors and then its constants, and it writes y. An operator with no spelling is the one node of that name.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPSILON = 2.0**-7  # of a normalisation
JUMPS = ("ArgMax", "Ceil", "Floor", "Less", "Quantise", "Round", "Sign", "Truncate", "Where")
POLES = ("Div", "Log", "Pow", "Reciprocal", "Sqrt")  # zero may be no place for the last tensor that they read


def sigmoid(x: Array) -> Array:
    return (1 + np.tanh(x / 2)) / 2


def _erf(x: Array) -> Array:
    return np.vectorize(math.erf, otypes=[x.dtype])(x)


def _gelu(x: Array, approximate: str = "none") -> Array:
    by_tanh = np.tanh(math.sqrt(2 / math.pi) * (x + 0.044715 * x**3))
    return x * (1 + (by_tanh if approximate == "tanh" else _erf(x / math.sqrt(2)))) / 2


def _elu(x: Array, alpha: float) -> Array:
    return np.where(x > 0, x, alpha * np.expm1(np.minimum(x, 0)))


def _log_softmax(x: Array) -> Array:
    return x - np.logaddexp.reduce(x, axis=-1, keepdims=True)


def _rms_norm(x: Array) -> Array:
    return x / np.sqrt((x * x).mean(axis=-1, keepdims=True) + EPSILON)


def _centred(x: Array) -> Array:
    return x - x.mean(axis=-1, keepdims=True)


def _attention(*tensors: Array) -> Array:
    queries, keys, values = (x.reshape(len(x), 2, -1) for x in tensors)
    return (np.exp(_log_softmax(queries @ keys.swapaxes(1, 2))) @ values).reshape(len(values), -1)


def _recurrent(cell: Callable[..., tuple[Array, Array]]) -> Callable[..., Array]:
    """Over two moments. A cell gets what the input and what the state add to each gate, and both states."""

    def run(x: Array, weights: Array, recurrence: Array, bias: Array) -> Array:
        size, biases = recurrence.shape[2], np.split(bias[0], 2)
        state = memory = np.zeros((len(x), size), x.dtype)
        for moment in np.split(x, 2, axis=1):
            parts = moment @ weights[0].T + biases[0], state @ recurrence[0].T + biases[1]
            state, memory = cell(*(p.reshape(len(x), -1, size).swapaxes(0, 1) for p in parts), state, memory)
        return state

    return run


def _gru(given: Array, fed: Array, state: Array, memory: Array) -> tuple[Array, Array]:
    update, reset = sigmoid(given + fed)[:2]
    return (1 - update) * np.tanh(given[2] + reset * fed[2]) + update * state, memory


def _lstm(given: Array, fed: Array, _state: Array, memory: Array) -> tuple[Array, Array]:
    admit, show, keep = sigmoid(given + fed)[:3]
    memory = keep * memory + admit * np.tanh(given[3] + fed[3])
    return show * np.tanh(memory), memory


def _quantised(x: Array, scale: Array) -> Array:
    return (np.clip(np.rint(x / scale) + 125, -128, 127) - 125) * scale


CURVED: dict[str, Callable[..., Array]] = {
    "ArgMax": lambda x: x.argmax(axis=1, keepdims=True).astype(x.dtype),
    "Attention": _attention,
    "Ceil": np.ceil,
    "Celu": lambda x, alpha: alpha * _elu(x / alpha, 1.0),
    "Cos": np.cos,
    "Div": np.divide,
    "Elu": _elu,
    "Erf": _erf,
    "Exp": np.exp,
    "Floor": np.floor,
    "GRU": _recurrent(_gru),
    "Gelu": _gelu,
    "Gelu by Erf": lambda x, root, one: x * (_erf(x / root) + one),
    "Gelu by Tanh": lambda x, cubic, gain, one: x * (np.tanh(gain * (x + cubic * x**3)) + one),
    "HardSwish": lambda x: x * np.clip(x / 6 + 0.5, 0, 1),
    "Identity": lambda x: x,
    "InstanceNormalization": lambda x: _rms_norm(_centred(x.reshape(len(x), 2, -1))).reshape(x.shape),
    "LSTM": _recurrent(_lstm),
    "LayerNormalization": lambda x, gain, shift, epsilon: _rms_norm(_centred(x)) * gain + shift,
    "Less": lambda x, y: (x < y).astype(x.dtype),
    "Log": np.log,
    "LogSoftmax": _log_softmax,
    "Mish": lambda x: x * np.tanh(np.logaddexp(x, 0)),
    "Mul": np.multiply,
    "Pow": np.power,
    "Quantise": _quantised,
    "RMSNorm": _rms_norm,
    "RNN": _recurrent(lambda given, fed, _, memory: (np.tanh(given + fed)[0], memory)),
    "Reciprocal": np.reciprocal,
    "Round": np.rint,
    "Selu": lambda x, alpha, gamma: gamma * _elu(x, alpha),
    "SiLU": lambda x: x * sigmoid(x),
    "Sign": np.sign,
    "Sin": np.sin,
    "Softmax": lambda x: np.exp(_log_softmax(x)),
    "Softplus": lambda x: np.logaddexp(x, 0),
    "Softsign": lambda x: x / (1 + np.abs(x)),
    "Sqrt": np.sqrt,
    "Truncate": np.trunc,
    "Where": lambda x, y, a, b: np.where(x >= y, a, b),
}

_SHAPES = "flat = Constant<value_ints = [1, -1]>() two = Constant<value_ints = [1, 2, -1]>() "
_CELL = (
    _SHAPES + "moments = Constant<value_ints = [2, 1, -1]>() x = Reshape(x0, moments) "
    "all, h = {}<hidden_size = 2{}>(x, x1, x2, x3) y = Reshape(h, flat)"
)
SPELLINGS = {
    "ArgMax": "i = ArgMax<axis = 1>(x0) y = Cast<to = 1>(i)",
    "Attention": _SHAPES + "q = Reshape(x0, two) k = Reshape(x1, two) v = Reshape(x2, two) "
    "t = Transpose<perm = [0, 2, 1]>(k) s = MatMul(q, t) p = Softmax(s) "
    "o = MatMul(p, v) y = Reshape(o, flat)",
    "GRU": _CELL.format("GRU", ", linear_before_reset = 1"),
    "Gelu by Erf": "a = Div(x0, x1) b = Erf(a) c = Add(b, x2) y = Mul(x0, c)",
    "Gelu by Tanh": "s = Mul(x0, x0) t = Mul(s, x0) a = Mul(x1, t) b = Add(x0, a) c = Mul(x2, b) d = Tanh(c) "
    "e = Add(d, x3) y = Mul(x0, e)",
    "InstanceNormalization": _SHAPES + "x = Reshape(x0, two) g = Constant<value_floats = [1.0, 1.0]>() "
    f"b = Sub(g, g) n = InstanceNormalization<epsilon = {EPSILON}>(x, g, b) y = Reshape(n, flat)",
    "LSTM": _CELL.format("LSTM", ""),
    "Less": "b = Less(x0, x1) y = Cast<to = 1>(b)",
    "Quantise": "z = Constant<value = int8 {125}>() q = QuantizeLinear(x0, x1, z) "
    "y = DequantizeLinear(q, x1, z)",
    "RMSNorm": f"e = Constant<value_float = {EPSILON}>() s = Mul(x0, x0) m = ReduceMean(s) v = Add(m, e) "
    "r = Sqrt(v) y = Div(x0, r)",
    "RNN": _CELL.format("RNN", ""),
    "SiLU": "s = Sigmoid(x0) y = Mul(s, x0)",
    "Truncate": "i = Cast<to = 7>(x0) y = Cast<to = 1>(i)",
    "Where": "c = GreaterOrEqual(x0, x1) y = Where(c, x2, x3)",
}
