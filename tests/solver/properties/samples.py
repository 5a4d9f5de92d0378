"""A tiny model and a few ways to ask about it."""

import numpy as np

from ggvnn.solver.base.floats import types_of
from ggvnn.solver.base.source import Source
from ggvnn.solver.encoding import regions
from ggvnn.solver.encoding.products import with_products
from ggvnn.solver.networks.model import Model
from ggvnn.solver.networks.network import Network, dense_layer
from ggvnn.solver.properties.reading import read_property

DECLARED = "".join(f"(declare-const {name} Real)\n" for name in ("X_0", "X_1", "Y_0", "Y_1"))
UNIT_BOX = "".join(f"(assert (>= X_{i} 0))\n(assert (<= X_{i} 1))\n" for i in range(2))
DECLARED_2 = (
    "(vnnlib-version <2.0>)\n"
    '(declare-network N (declare-input X real [1,2]) (declare-hidden H real [1,2] "h_2")\n'
    "  (declare-output Y real [1,2]))\n"
)
UNIT_BOX_2 = "".join(f"(assert (>= X[0,{i}] 0.0))\n(assert (<= X[0,{i}] 1.0))\n" for i in range(2))


def sum_model(input_type="float32", **fields):
    """h = relu(x0 + x1, x0 - x1), and y = (h0 + h1, h0 - h1)."""
    mix = np.array([[1.0, 1.0], [1.0, -1.0]])
    layers = dense_layer(2, mix, [0, 1], np.zeros(2), 0.0), dense_layer(4, mix, [2, 3], np.zeros(2), 1.0)
    tensors = {"X": np.array([0, 1]), "H:h_2": np.array([2, 3]), "Y": np.array([4, 5])}
    return Model(
        Network(2, layers), tensors, {"x": (1, 2)}, {"y": (1, 2)}, types_of(input_type, 2), None, **fields
    )


def wide_model(inputs):
    """y = (the sum of the inputs, the first input)."""
    weights = np.stack([np.ones(inputs), np.arange(inputs) == 0])
    network = Network(inputs, (dense_layer(inputs, weights, np.arange(inputs), np.zeros(2), 1.0),))
    tensors = {"X": np.arange(inputs), "Y": inputs + np.arange(2)}
    return Model(network, tensors, {"x": (1, inputs)}, {"y": (1, 2)}, types_of("float32", inputs), None)


def declared(inputs):
    names = [*(f"X_{i}" for i in range(inputs)), "Y_0", "Y_1"]
    return "".join(f"(declare-const {name} Real)\n" for name in names)


def read(text, **options):
    return read_property(Source("p", text if isinstance(text, bytes) else text.encode()), **options)


def encode(text, model=None):
    property = read(text)
    return regions(with_products(model or sum_model(), property), property)


def meets(model, found, points):
    """Which points lie in some region's box and meet one of its disjuncts, within the allowances."""
    met = np.zeros(len(points), bool)
    for region in found:
        inside = ((region.witness_lower <= points) & (points <= region.witness_upper)).all(axis=1)
        checks = model.network.extended(region.layers).evaluate(points)[:, region.checks] <= region.allowance
        met |= inside & np.any(
            [checks[:, list(disjunct)].all(axis=1) for disjunct in region.disjuncts], axis=0
        )
    return met
