from dataclasses import replace

import numpy as np
import pytest

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.networks.selfcheck import self_check
from tests.solver.networks.graphs import dense, guide, model, op, proto, read, w, x


def deep(seed, dtype, depth=6, width=48, spread=0.0, activation="Relu"):
    """Each neuron is rescaled by up to 10 ** spread, and the next layer undoes that."""
    random, term, before = np.random.default_rng(seed), x(1, width), np.ones(width)
    for _ in range(depth):
        after = 10 ** random.uniform(-spread, spread, width)
        weights = random.normal(size=(width, width)) * (2 / width) ** 0.5 * after / before[:, None]
        bias = 0.1 * random.normal(size=width) * after
        term, before = op(activation, op("Gemm", term, weights.astype(dtype), bias.astype(dtype))), after
    return model(
        op("MatMul", term, (random.normal(size=(width, 4)) / before[:, None]).astype(dtype)), dtype=dtype
    )


def with_layer(lowered, index, change):
    layers = list(lowered.network.layers)
    layers[index] = change(layers[index])
    return replace(lowered, network=replace(lowered.network, layers=tuple(layers)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("activation", ["Relu", "Tanh", "Sigmoid"])
@pytest.mark.parametrize(
    ("dtype", "spread"), [("float16", 0), ("float16", 2), ("float32", 12), ("float64", 100)]
)
def test_rounding_alone_never_fails_the_check(seed, activation, dtype, spread):
    self_check(deep(seed, dtype, depth=12, spread=spread, activation=activation))


V = x(1, 8)
LOSSY = {
    "constants that cancel": op("Sub", op("Add", dense(V, 8, 8), 1e6), 1e6),
    "terms that cancel": op("MatMul", op("Concat", op("Add", V, 1e4), V, axis=1), np.ones((16, 1), "f4")),
    "underflow": op("Mul", op("Relu", op("Mul", op("Mul", V, 1e-30), 1e-14)), 1e30),
    "overflow at some points": op("Relu", op("Mul", V, 1e37)),
    "a long sum of one sign": op("MatMul", op("Abs", x(1, 100_000)), w(100_000, 1, positive=True)),
    "saturation": op("Mul", op("Sigmoid", op("Sub", V, 30.0)), 1e12),
}


@pytest.mark.parametrize("name", LOSSY)
def test_a_model_that_loses_its_own_digits_passes(name):
    self_check(model(LOSSY[name]))


def transposed(layer):
    return replace(layer, blocks=tuple(replace(b, weights=b.weights.swapaxes(1, 2)) for b in layer.blocks))


MISTAKES = {
    "a transposed matrix": transposed,
    "a lost bias": lambda layer: replace(layer, bias=0 * layer.bias),
    "a lost activation": lambda layer: replace(layer, parameter=layer.parameter + 1),
}


@pytest.mark.parametrize("mistake", MISTAKES)
@pytest.mark.parametrize(
    ("dtype", "spread"), [("float16", 0), ("float32", 0), ("float32", 12), ("float64", 100)]
)
def test_a_misreading_is_caught(mistake, dtype, spread):
    with pytest.raises(BadInput, match=r"^m.onnx: the self-check failed"):
        self_check(with_layer(deep(0, dtype, spread=spread), 2, MISTAKES[mistake]), "m.onnx")


def test_a_slope_that_is_out_by_a_hundredth_in_one_of_thirty_layers_is_caught():
    wrong = with_layer(
        deep(0, "float32", depth=30), 10, lambda layer: replace(layer, parameter=layer.parameter + 0.01)
    )
    with pytest.raises(BadInput, match="self-check failed"):
        self_check(wrong)


def test_a_small_output_is_checked_beside_a_large_one():
    lowered = model(op("Mul", dense(V, 8, 2), [1e9, 1e-9]))
    with pytest.raises(BadInput, match="output 1 is"):
        self_check(with_layer(lowered, 0, lambda layer: replace(layer, bias=layer.bias * [1, 1.01])))


def test_a_saturated_softmax_hides_nothing():
    lowered = model(op("Softmax", op("Add", dense(V, 8, 2), [1e6, 0.0])))
    with pytest.raises(BadInput, match="output 1 is"):
        self_check(with_layer(lowered, 0, lambda layer: replace(layer, bias=layer.bias * [1, 2])))


def test_a_model_that_always_overflows_is_refused():
    with pytest.raises(BadInput, match="overflow at every sample point"):
        self_check(model(op("Mul", op("Add", V, 1e30), 1e30)))


def test_an_elu_passes_near_zero_where_runtimes_lose_its_digits():
    self_check(model(op("Elu", x(1, 4))), boxes=[(np.full(4, -0.001), np.zeros(4))])


def test_probabilities_that_underflow_pass():
    box = np.array([[1.0, 1.01], [-1.0, -0.99]])
    lowered = read(proto(op("Softmax", op("Mul", x(1, 2), 100.0))), probabilities=True, guide=guide(box))
    self_check(lowered, boxes=[tuple(box.T)])


def test_a_false_limit_is_noticed():
    lowered = with_layer(
        model(op("Relu", x(1, 2))), 0, lambda y: replace(y, limits=(np.zeros(2), np.ones(2)))
    )
    with pytest.raises(BadInput, match="thought impossible"):
        self_check(lowered, boxes=[(-np.ones(2), np.ones(2))])


def test_a_float16_input_does_not_limit_what_float32_computes_from_it():
    self_check(model(op("Add", op("Cast", x(1, 2, dtype="float16"), to=1), 1e6)))
