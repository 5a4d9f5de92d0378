"""The table of activations. No solver knows one from another, and `kernel/table.h` has the same rows.

Each neuron has one parameter. A ReLU's is its slope below zero, so "ReLU" also stands for the leaky ones, for
the absolute value (at -1) and for the identity (at 1). It is the one activation with *phases*: it is linear
on either side of zero, so a split there leaves nothing to relax.
"""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Floats, Mask
from .curves import Activation, Pair, curve, least_among, least_of, middle

CUBIC = 0.044715 * math.pi / 8  # the parameter of TANH_GELU,
CUBIC_ERROR = 4e-7  # and the share by which it may differ: its bends and its turn are for that one
MANY_PERIODS = 2.0**20  # past this, a sine may take any of its values anywhere

_erfc = np.vectorize(math.erfc, otypes=[float])


def _relu(z: Floats, slope: Floats) -> Floats:
    return np.where(z >= 0, z, z * slope)


def _relu_range(lower: Floats, upper: Floats, slope: Floats) -> Pair:
    ends, kink = (_relu(lower, slope), _relu(upper, slope)), _relu(np.clip(0.0, lower, upper), slope)
    return np.minimum(np.minimum(*ends), kink), np.maximum(np.maximum(*ends), kink)


def _sigmoid(z: Floats, _parameter: object = None) -> Floats:
    small = np.exp(-np.abs(z))
    return np.where(z >= 0, 1.0, small) / (1.0 + small)


def _sigmoid_turn(lam: Floats, mu: Floats) -> Floats:
    """Where the derivative is mu / lam, on the side of zero where that makes a minimum."""
    derivative = mu / lam
    value = 2 * derivative / (1 + np.sqrt(1 - 4 * derivative))
    return np.where((derivative > 0) & (derivative < 0.25), np.sign(lam) * np.log(value / (1 - value)), 0.0)


def _square(z: Floats, _parameter: Floats) -> Floats:
    return z * z


def _exp(z: Floats, _parameter: Floats) -> Floats:
    return np.exp(z)


def _power(z: Floats, exponent: Floats) -> Floats:
    return np.power(z, exponent)


def _power_is_defined(lower: Floats, upper: Floats, exponent: Floats) -> Mask:
    whole = exponent % 1 == 0
    return np.where(exponent > 0, whole | (lower >= 0), (lower > 0) | (whole & (upper < 0)))


def _softplus(z: Floats, _parameter: object = None) -> Floats:
    return np.logaddexp(z, 0.0)


def _bell(z: Floats) -> Floats:
    return np.exp(-z * z) / math.sqrt(math.pi)


def _gate_derivative(z: Floats, cubic: Floats | float) -> Floats:
    """Of z * sigmoid(z + cubic * z**3)."""
    inner = z + cubic * z**3
    return _sigmoid(inner) * (1 + _sigmoid(-inner) * (z + 3 * cubic * z**3))


def _mish_derivative(z: Floats, _parameter: Floats) -> Floats:
    return np.tanh(_softplus(z)) + z * _sigmoid(z) / np.cosh(_softplus(z)) ** 2


@np.errstate(all="ignore")
def _sine_least(lam: Floats, mu: Floats, lower: Floats, upper: Floats, _parameter: Floats) -> Pair:
    """The local minima lie on a line, so the first or the last one is the least."""
    turn, period = -np.sign(lam) * np.arccos(np.clip(np.nan_to_num(mu / lam), -1, 1)), 2 * np.pi
    first = turn + period * np.ceil((lower - turn) / period)
    last = turn + period * np.floor((upper - turn) / period)
    points = [lower, upper, np.clip(first, lower, upper), np.clip(last, lower, upper)]
    far = np.maximum(-lower, upper) > MANY_PERIODS
    return least_of(lam, mu, points, [np.where(far, -np.sign(lam), np.sin(z)) for z in points])


def _sine_range(lower: Floats, upper: Floats, parameter: Floats) -> Pair:
    lower, upper = np.clip([lower, upper], -2 * MANY_PERIODS, 2 * MANY_PERIODS)
    least, most = (_sine_least(0 * lower + sign, 0 * lower, lower, upper, parameter)[0] for sign in (1, -1))
    return least, -most


def _step_range(lower: Floats, upper: Floats, _parameter: Floats) -> Pair:
    return 1.0 * ((lower >= 0) & (upper > 0)), 1.0 * ((lower >= 0) | (upper > 0))


def _step_least(lam: Floats, mu: Floats, lower: Floats, upper: Floats, parameter: Floats) -> Pair:
    jump, (least, most) = np.clip(0.0, lower, upper), _step_range(lower, upper, parameter)
    return least_of(lam, mu, [lower, upper, jump, jump], [least, most, least, most])


def _floor_range(lower: Floats, upper: Floats, _parameter: Floats) -> Pair:
    ends = np.floor(lower), np.ceil(upper) - 1
    return np.minimum(*ends), np.maximum(*ends)


def _floor_least(lam: Floats, mu: Floats, lower: Floats, upper: Floats, parameter: Floats) -> Pair:
    """The corners of the stairs lie on two lines, so only the first and the last jump count."""
    least, most = _floor_range(lower, upper, parameter)
    first, last = np.clip(least + 1, lower, upper), np.clip(most, lower, upper)
    second, last_but_one = np.minimum(least + 1, most), np.maximum(most - 1, least)
    points = [lower, upper, first, first, last, last]
    return least_of(lam, mu, points, [least, most, least, second, last_but_one, most])


RELU = Activation(
    "ReLU",
    _relu,
    derivative=lambda z, slope: np.where(z >= 0, 1.0, slope),
    range=_relu_range,
    least=least_among(_relu, lambda lam, _: np.zeros_like(lam)),
    split=lambda lower, *_: np.zeros_like(lower),
    slopes=lambda slope: (np.minimum(slope, 1), np.maximum(slope, 1)),
)
SIGMOID = curve(
    "Sigmoid",
    _sigmoid,
    lambda z, _: _sigmoid(z) * _sigmoid(-z),
    least=least_among(_sigmoid, _sigmoid_turn),
    least_size=1.0,
    slopes=lambda parameter: (0 * parameter, 0 * parameter + 0.25),
    not_negative=True,
)
SQUARE = curve(
    "Square",
    _square,
    lambda z, _: 2 * z,
    turn=lambda _: 0.0,
    least=least_among(_square, lambda lam, mu: mu / (2 * lam)),
    gap=lambda lower, upper, _: (upper - lower) ** 2 / 4,
    not_negative=True,
)
EXP = curve("Exp", _exp, _exp, least=least_among(_exp, lambda lam, mu: np.log(mu / lam)), not_negative=True)
LOG = curve("Log", lambda z, _: np.log(z), lambda z, _: 1 / z, defined=lambda lower, *_: lower > 0)
POWER = curve(  # the parameter is the exponent
    "Pow",
    _power,
    lambda z, exponent: exponent * _power(z, exponent - 1),
    bends=[0.0],
    turn=lambda _: 0.0,
    defined=_power_is_defined,
)
SINE = Activation(
    "Sin",
    lambda z, _: np.sin(z),
    derivative=lambda z, _: np.cos(z),
    range=_sine_range,
    least=_sine_least,
    split=middle,
    least_size=1.0,
    gap=lambda lower, upper, _: np.minimum(
        (upper - lower) ** 2 / 8 * np.minimum(np.abs(np.sin(lower)) + (upper - lower) / 2, 1), 2
    ),
)
ERF = curve("Erf", lambda z, _: 1 - _erfc(z), lambda z, _: 2 * _bell(z), bends=[0.0], least_size=1.0)
GELU = curve(  # Gelu(x) is sqrt(2) times this at x / sqrt(2)
    "Gelu",
    lambda z, _: z * _erfc(-z) / 2,
    lambda z, _: _erfc(-z) / 2 + z * _bell(z),
    bends=[-1.0, 1.0],
    turn=lambda _: -0.5315968851493932,
    least_size=1.0,
)
TANH_GELU = curve(  # likewise with sqrt(pi / 8)
    "Gelu by Tanh",
    lambda z, cubic: z * _sigmoid(z + cubic * z**3),
    _gate_derivative,
    bends=[-2.263604896102348, 2.263604896102348],
    turn=lambda _: -1.2007547025404646,
    least_size=1.0,
)
SILU = curve(
    "SiLU",
    lambda z, _: z * _sigmoid(z),
    lambda z, _: _gate_derivative(z, 0.0),
    bends=[-2.3993572805154675, 2.3993572805154675],
    turn=lambda _: -1.2784645427610737,
    least_size=1.0,
)
MISH = curve(
    "Mish",
    lambda z, _: z * np.tanh(_softplus(z)),
    _mish_derivative,
    bends=[-2.256376396360793, 1.4905711794854284],
    turn=lambda _: -1.1924312145154952,
    least_size=1.0,
)
ELU = curve(  # the parameter is not negative
    "Elu",
    lambda z, alpha: np.where(z > 0, z, alpha * np.expm1(z)),
    lambda z, alpha: np.where(z > 0, 1.0, alpha * np.exp(z)),
    bends=[0.0],
    least_size=1.0,
)
SOFTPLUS = curve("Softplus", _softplus, _sigmoid, least_size=1.0, not_negative=True)
SOFTSIGN = curve(
    "Softsign",
    lambda z, _: z / (1 + np.abs(z)),
    lambda z, _: (1 + np.abs(z)) ** -2,
    bends=[0.0],
    least_size=1.0,
)
HARD_SWISH = curve(  # the parameter lies between 0 and 1
    "HardSwish",
    lambda z, beta: (z - beta) * np.clip(z, 0, 1),
    lambda z, beta: np.where(z < 0, 0.0, np.where(z > 1, 1.0, 2 * z - beta)),
    bends=[0.0, 1.0],
    turn=lambda beta: beta / 2,
    least_size=1.0,
)
STEP = Activation(  # at zero it is 1 if its parameter is positive; the stand-in is as wide as that is large
    "Step",
    lambda z, width: 1.0 * np.where(z == 0, width > 0, z > 0),
    derivative=lambda z, width: np.abs(width) / (width * width + z * z) / 2,
    range=_step_range,
    least=_step_least,
    split=lambda lower, *_: np.zeros_like(lower),
    gap=lambda lower, upper, _: 0.5 * ((lower < 0) & (upper > 0)),
    jumps=True,
    not_negative=True,
)
FLOOR = Activation(
    "Floor",
    lambda z, _: np.floor(z),
    derivative=lambda z, _: np.ones_like(z),
    range=_floor_range,
    least=_floor_least,
    split=lambda lower, upper, _: np.clip(
        np.rint((lower + upper) / 2), np.floor(lower) + 1, np.ceil(upper) - 1
    ),
    least_size=1.0,
    gap=lambda lower, upper, _: 0.5 * (np.floor(lower) + 1 < upper),
    jumps=True,
)
TANH = curve(  # for proofs, which name it; the readers scale a Sigmoid
    "Tanh", lambda z, _: np.tanh(z), lambda z, _: np.cosh(z) ** -2.0, bends=[0.0], least_size=1.0
)

# A position in it is a *kind*, which is stored: only ever append.
TABLE = [RELU, SIGMOID, SQUARE, EXP, LOG, POWER, SINE, ERF, GELU, TANH_GELU, SILU, MISH, ELU, SOFTPLUS]
TABLE += [SOFTSIGN, HARD_SWISH, STEP, FLOOR, TANH]
