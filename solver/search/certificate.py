"""The inequality behind every proof.

A real run of the network has W a + b - z = 0 at each neuron. Weigh those equations by any multipliers mu
and add them up. With lam = W.T mu, the sum falls apart into one term for each neuron:

    0 = sum(lam * activation(z) - mu * z) + mu . b

Minimise each term over that neuron's bounds. If the total is still above zero, no run lies within the
bounds. Backward linear bounds, optimised slopes, split multipliers and an LP's duals are only ways to
choose mu, so none of them needs to be trusted. docs/soundness.md derives the margin for rounding.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats
from ..networks.network import Layer, Network
from .ball import ball_of

UNDERFLOW = 2.0**-600  # more than underflow can lose in a pass, while no number is above LARGEST
LARGEST = 2.0**300
OWN_ERROR = 2.0**-46  # of its size: twice what a neuron's own rule may lose


def certified_bound(network: Network, lower: Floats, upper: Floats, mu: Floats) -> float:
    """A number that is above zero only if no run of the network has all pre-activations within the bounds.

    All three arrays are (size,), and `mu` is zero at the inputs.
    """
    lam = np.zeros((network.size, 1))
    with np.errstate(all="ignore"):
        total = 0.0
        for layer in network.layers:
            layer.pull(mu[:, None], lam)
            total += float(mu[layer.span] @ layer.bias)
        terms = network.activations.least(lam[:, 0], mu, lower, upper)[0]
        total += terms[network.inputs :].sum()
        total += least_on_inputs(network, lam, lower, upper)[0][0]
        total -= float(np.abs(mu) @ equation_errors(network, lower, upper)) + UNDERFLOW
    sane = max(np.abs(lower).max(), np.abs(upper).max()) <= LARGEST
    return float(total) if sane and np.isfinite(total) else -np.inf


def least_on_inputs(network: Network, lam: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least of the inputs' terms for each column of `lam`, and the inputs there, as columns."""
    lam, lower, upper = (x[: network.inputs] for x in (lam, lower, upper))
    if ball := ball_of(network):
        least, points = ball.least(lam.T, lower, upper)
        return least, points.T
    corners = np.where(lam > 0, lower[:, None], upper[:, None])
    return (lam * corners).sum(axis=0), corners


def equation_errors(network: Network, lower: Floats, upper: Floats, depth: int | None = None) -> Floats:
    """For each neuron of the first `depth` layers, what a multiplier of 1 on its equation may cost."""
    sizes = network.activations.size(lower, upper)[:, None]
    errors = np.zeros(network.size)
    for layer in network.layers[:depth]:
        reach = np.maximum(np.abs(lower[layer.span]), np.abs(upper[layer.span]))
        terms = layer.multiply(sizes, absolute=True)[:, 0]
        errors[layer.span] = equation_error(network, layer, terms + reach)
    return errors


def equation_error(network: Network, layer: Layer, terms: Floats) -> Floats:
    """`terms` bounds the sum of the sizes of each equation's terms, the bias aside."""
    return network.rounding * (terms + np.abs(layer.bias)) + layer.slack * (1 + network.rounding) + UNDERFLOW


def sum_error(layer: Layer, terms: Floats) -> Floats:
    """The same where only the layer's own sums are worked out, and no pass over the whole network."""
    own = layer.rounding * (terms + np.abs(layer.bias) + layer.slack)
    return own + OWN_ERROR * terms + layer.slack + UNDERFLOW
