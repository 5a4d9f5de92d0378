"""A function that an exporter spells as several nodes is read as one entry of the table."""

import math
from pathlib import Path

import numpy as np
import pytest

from ggvnn.solver.networks import table
from ggvnn.solver.networks.reading import network_sources, read_model
from tests.solver.networks.graphs import assert_matches_original, dense, model, op, w, x

Z = dense(x(1, 3), 3, 4)


def mul(a, b):
    return op("Mul", a, b)


def add(a, b):
    return op("Add", a, b)


def tanh_gelu(cube, cubic=0.044715):
    inner = mul(math.sqrt(2 / math.pi), add(Z, mul(cubic, cube)))
    return mul(mul(0.5, Z), add(1.0, op("Tanh", inner)))


def curves(lowered):
    """The activations that the outputs depend on, but for the ReLU."""
    used = lowered.network.sources(lowered.tensors["Y"])
    return [
        y.activation for y in lowered.network.layers if used[y.span].any() and y.activation is not table.RELU
    ]


SPELLINGS = {
    "Gelu by PyTorch": (mul(mul(Z, add(op("Erf", op("Div", Z, 2**0.5)), 1.0)), 0.5), table.GELU),
    "Gelu halved first": (mul(mul(0.5, Z), add(1.0, op("Erf", mul(Z, 0.5**0.5)))), table.GELU),
    "Gelu by erfc": (mul(mul(Z, 0.5), op("Sub", 1.0, op("Erf", mul(op("Neg", Z), 0.5**0.5)))), table.GELU),
    "Gelu by Tanh and Pow": (tanh_gelu(op("Pow", Z, 3.0)), table.TANH_GELU),
    "Gelu by Tanh and Mul": (tanh_gelu(mul(Z, mul(Z, Z))), table.TANH_GELU),
    "Gelu by Sigmoid": (mul(Z, op("Sigmoid", mul(Z, 1.702))), table.SILU),
    "SiLU": (mul(op("Sigmoid", Z), Z), table.SILU),
    "SiLU turned round": (mul(Z, op("Sigmoid", op("Neg", Z))), table.SILU),
    "SiLU shifted": (mul(add(Z, 1.0), op("Sigmoid", add(Z, 1.0))), table.SILU),
    "x Tanh x": (mul(Z, op("Tanh", Z)), table.SILU),
    "Mish": (mul(Z, op("Tanh", op("Softplus", Z))), table.MISH),
    "HardSwish by HardSigmoid": (mul(Z, op("HardSigmoid", Z, alpha=1 / 6)), table.HARD_SWISH),
    "HardSwish by Clip": (op("Div", mul(Z, op("Clip", add(Z, 3.0), 0.0, 6.0)), 6.0), table.HARD_SWISH),
    "Softsign": (op("Div", Z, add(op("Abs", Z), 1.0)), table.SOFTSIGN),
    "Softsign scaled": (op("Div", mul(Z, 3.0), add(2.0, op("Abs", mul(Z, -0.5)))), table.SOFTSIGN),
    "a step by two Signs": (op("Sign", add(op("Sign", Z), 0.1)), table.STEP),
}
LOOKALIKES = {
    "another cubic": tanh_gelu(op("Pow", Z, 3.0), 0.05),
    "a gate that is shifted": mul(Z, op("Sigmoid", add(Z, 1.0))),
    "a gate on another tensor": mul(Z, op("Sigmoid", dense(Z, 4, 4))),
    "a gain for each element": mul(Z, op("Sigmoid", mul(Z, w(4)))),
    "a Softsign of two arguments": op("Div", add(Z, 1.0), add(op("Abs", Z), 1.0)),
    "a square for a factor": mul(mul(Z, Z), op("Sigmoid", Z)),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_spelling_is_one_entry(name):
    term, entry = SPELLINGS[name]
    lowered = model(term)
    assert curves(lowered) == [entry]
    assert_matches_original(lowered, points=np.random.default_rng(0).normal(0, 2, (40, 3)).astype("f4"))


@pytest.mark.parametrize("name", LOOKALIKES)
def test_what_only_looks_like_one_is_a_product(name):
    lowered = model(LOOKALIKES[name])
    assert table.SQUARE in curves(lowered)
    assert_matches_original(lowered)


@pytest.mark.parametrize("exporter", ["pytorch_torchscript", "pytorch_dynamo", "keras"])
def test_real_exports_are_fused(exporter):
    found = curves(
        read_model(network_sources(Path(__file__).with_name("exported") / f"{exporter}_smooth.onnx"))
    )
    assert all(
        entry in found for entry in (table.GELU, table.TANH_GELU, table.SILU, table.MISH, table.SOFTSIGN)
    )
    # The gate at the end is a product, and so is the Where with which one exporter cuts off Softplus.
    assert found.count(table.SQUARE) == 1 + (exporter == "pytorch_dynamo")
