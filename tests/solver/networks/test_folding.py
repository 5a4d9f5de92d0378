"""What lowering fuses, and that it stays within its stated error of real arithmetic."""

from dataclasses import replace
from fractions import Fraction
from math import isqrt

import numpy as np
import pytest

from ggvnn.solver.networks.network import WEIGHT_ERROR
from tests.solver.networks.graphs import assert_matches_original, dense, model, norm, op, w, x

exact = np.vectorize(Fraction, otypes=[object])
IMAGE = x(1, 2, 4, 4)


def conv(term):
    return op("Conv", term, w(2, 2, 3, 3), w(2), pads=[1, 1, 1, 1])


def relu(term):
    return op("Relu", term)


def pool(kind, term):
    return op(kind, term, kernel_shape=[2, 2], strides=[2, 2])


STEM = relu(conv(IMAGE))
SIZES = {
    "bias and scalings": (relu(op("Div", op("Mul", op("Add", conv(IMAGE), w(4)), 3.0), w(2, 1, 1))), [32]),
    "normalisation on both sides": (relu(norm(conv(norm(IMAGE, 2)), 2)), [32]),
    "a constant taken from the input": (relu(dense(op("Sub", x(1, 3), w(3)), 3, 5)), [5]),
    "a residual block": (relu(op("Add", conv(relu(conv(STEM))), STEM)), [32, 32, 32]),
    "a projected skip": (relu(op("Add", conv(STEM), conv(IMAGE))), [32, 32]),
    "average pooling before a dense layer": (dense(op("Flatten", pool("AveragePool", STEM)), 8, 3), [32, 3]),
    "a ReLU before max pooling": (dense(op("Flatten", pool("MaxPool", STEM)), 8, 3), [16, 8, 8, 3]),
    "channels last": (op("Transpose", relu(conv(op("Transpose", x(1, 4, 4, 2), perm=[0, 3, 1, 2])))), [32]),
    "a clip between convolutions": (relu(conv(op("Clip", conv(IMAGE), 0.0, 6.0))), [32, 32, 32]),
    "tanh": (dense(op("Tanh", dense(x(1, 3), 3, 5)), 5, 2), [5, 2]),
    "two matrices, which stay apart": (dense(dense(x(1, 3), 3, 5), 5, 2), [5, 2]),
}


@pytest.mark.parametrize("name", SIZES)
def test_no_needless_layer_is_made(name):
    term, sizes = SIZES[name]
    lowered = model(term)
    assert [len(layer.bias) for layer in lowered.network.layers] == sizes
    assert_matches_original(lowered)


def test_a_convolution_is_one_shared_matrix_with_a_place_for_each_position():
    (layer,) = model(relu(norm(conv(norm(IMAGE, 2)), 2))).network.layers
    (block,) = layer.blocks
    assert (block.weights.shape, len(block.rows)) == ((1, 2, 18), 16)


def test_a_relu_that_something_else_reads_stays_before_the_pooling():
    assert_matches_original(model(pool("MaxPool", STEM), STEM))
    assert_matches_original(model(pool("MaxPool", op("Relu", conv(IMAGE), name="a")), hidden=["H:a"]))


def test_plain_dense_layers_are_exact():
    layers = model(dense(relu(op("Add", op("MatMul", x(1, 3), w(3, 5)), w(5))), 5, 2)).network.layers
    assert not any(layer.slack.any() for layer in layers)


def enclosure(network, point):
    """Every value that the lowered network stands for, as a centre and a radius in exact arithmetic."""
    centre, radius, error = list(exact(point)), [0] * len(point), Fraction(WEIGHT_ERROR)
    for layer in network.layers:
        z = exact(layer.bias)
        spread = abs(z) * error + exact(layer.slack)
        for entries in layer.entries():
            for row, col, weight in zip(*entries, strict=True):
                weight = Fraction(weight)
                z[row - layer.start] += weight * centre[col]
                spread[row - layer.start] += abs(weight) * (
                    abs(centre[col]) * error + radius[col] * (1 + error)
                )
        centre += [
            value if value > 0 else value * Fraction(s) for value, s in zip(z, layer.parameter, strict=True)
        ]
        radius += list(spread)
    return np.array(centre), np.array(radius)


def root(number):
    return Fraction(isqrt(number.numerator * 4**600 // number.denominator), 2**600)


def random_step(random, term, value, spread):
    """One more operator on a (1, 2, 4) tensor, and its exact result. `value` is the exact operand."""

    def draw(*shape):
        return random.normal(size=shape) * 10.0 ** random.uniform(-spread, spread, shape)

    c, channel, matrix, kernel = draw(2, 4), draw(4, 2), draw(4, 4), draw(2, 2, 3)
    padded = np.concatenate([np.zeros((1, 2, 1), int), value, np.zeros((1, 2, 1), int)], 2)
    windows = np.stack([padded[0, :, i : i + 4] for i in range(3)], 1)
    gain, offset, centre, variance = exact(channel)[:, :, None]
    deviation = np.vectorize(root)(abs(variance) + Fraction(1, 4))
    near = -value.astype(float)  # cancels all but the last bits
    steps = [
        (op("Add", term, c), value + exact(c)),
        (op("Add", term, near), value + exact(near)),
        (op("Sub", c, term), exact(c) - value),
        (op("Mul", term, c), value * exact(c)),
        (op("Div", term, c[:, :1]), value / exact(c[:, :1])),
        (op("MatMul", term, matrix), value @ exact(matrix)),
        (op("Add", op("MatMul", term, matrix), term), value @ exact(matrix) + value),
        (op("Conv", term, kernel, pads=[1, 1]), (exact(kernel).reshape(2, 6) @ windows.reshape(6, 4))[None]),
        (
            op("AveragePool", term, kernel_shape=[3], pads=[1, 1]),
            (windows.sum(1) / exact([2, 3, 3, 2]))[None],
        ),
        (op("Sub", term, op("ReduceMean", term, [2])), value - value.sum(2, keepdims=True) / 4),
        (
            op("BatchNormalization", term, *channel[:3], abs(channel[3]), epsilon=0.25),
            (value - centre) / deviation * gain + offset,
        ),
        (op("Max", term, c), np.maximum(value, exact(c))),
        (op("Min", term, op("Gather", term, [3, 2, 1, 0], axis=2)), np.minimum(value, value[:, :, ::-1])),
    ]
    return steps[random.integers(len(steps))]


def random_chain(seed):
    """A lowered chain of badly scaled operators, a point, and the exact result there."""
    random = np.random.default_rng(seed)
    point = random.normal(size=8) * [0, 1e-20, 1, 1e20][seed % 4]
    term, value = x(1, 2, 4), exact(point).reshape(1, 2, 4)
    for _ in range(random.integers(2, 9)):
        term, value = random_step(random, term, value, spread=[0, 3, 12][seed % 3])
    return model(term, dtype="float64"), point, value.ravel()


def encloses(network, outputs, point, value):
    centre, radius = enclosure(network, point)
    return (abs(centre[outputs] - value) <= radius[outputs]).all()


@pytest.mark.parametrize("seed", range(120))
def test_the_real_function_lies_within_the_stated_error(seed):
    lowered, point, value = random_chain(seed)
    assert encloses(lowered.network, lowered.tensors["Y"], point, value)


def test_without_the_slack_it_would_not():
    def holds_without_slack(seed):
        lowered, point, value = random_chain(seed)
        layers = tuple(replace(layer, slack=0 * layer.slack) for layer in lowered.network.layers)
        return encloses(replace(lowered.network, layers=layers), lowered.tensors["Y"], point, value)

    assert not all(map(holds_without_slack, range(120)))


@pytest.mark.parametrize(
    "factors", [[1 + 2.0**-27 + 2.0**-52] * 400, [1e-200, 1e-200, 1e250, 1e150], [1e200] * 2 + [1e-300]]
)
def test_long_or_extreme_chains_of_scalings_keep_the_stated_error(factors):
    term, value = op("MatMul", x(1, 1), [[0.7]]), Fraction(0.7)
    for factor in factors:
        term, value = op("Mul", term, factor), value * Fraction(factor)
    lowered = model(term, dtype="float64")
    assert len(lowered.network.layers) > 1
    assert encloses(lowered.network, lowered.tensors["Y"], [1.0], value)
