"""Small lowered networks on two inputs, where a fine grid gives the answer."""

from dataclasses import replace

import numpy as np

from ggvnn.solver.base.floats import types_of
from ggvnn.solver.networks.network import Network, dense_layer
from ggvnn.solver.networks.table import RELU, SIGMOID
from ggvnn.solver.search.region import Region

AXIS = np.linspace(-1, 1, 101)
GRID = np.stack(np.meshgrid(AXIS, AXIS), axis=-1).reshape(-1, 2)
SLOPES = (0.0, 0.0, 0.1, -1.0, 1.0, 2.5)


def planar_network(seed, widths=(4, 4, 2), slopes=SLOPES, sigmoid=False):
    """Every layer reads all earlier neurons, and the last one is linear."""
    random = np.random.default_rng(seed)
    layers, start = [], 2
    for width in widths:
        weights = random.normal(size=(width, start)) / np.sqrt(start)
        bias = random.normal(size=width) * 0.3
        last = len(layers) == len(widths) - 1
        layer = dense_layer(
            start, weights, np.arange(start), bias, 1.0 if last else random.choice(slopes, width)
        )
        layers.append(replace(layer, activation=SIGMOID if sigmoid and not last else RELU))
        start += width
    return Network(2, tuple(layers))


def outputs_below(network, threshold, disjuncts=((0, 1),), phases=()):
    """The square [-1, 1]^2, with one check for each output: that it is at most `threshold`."""
    last = network.layers[-1]
    count, ones = len(last.bias), np.ones(network.inputs)
    checks = dense_layer(
        last.stop, np.eye(count), np.arange(last.start, last.stop), np.full(count, -threshold), 1
    )
    return Region(
        -ones,
        ones,
        (checks,),
        disjuncts,
        types_of("float32", len(ones)),
        -ones,
        ones,
        np.zeros(count),
        phases,
    )


def pre_activations(network, points=GRID):
    return network.pre_activations(points)


def largest_output(network, points=GRID):
    return network.evaluate(points)[:, network.layers[-1].span].max(axis=1)
