"""Cut a network down to the neurons that matter on one box.

A neuron that is dead, or that depends on fixed inputs alone, is a constant, and moves into the biases of
its readers. One that no check depends on goes too. Most of a large network usually does one or the other.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats, Indices, Mask
from ..networks.network import NOWHERE, Block, Network
from ..search.ball import ball_of, confined
from ..search.certificate import sum_error


def prune(
    network: Network, lower: Floats, upper: Floats, required: Mask, folded: Mask | None = None
) -> tuple[Network, Indices]:
    """The smaller network, and the old number of each of its neurons.

    `required` neurons stay. `folded` ones count as constants, give or take their range.
    """
    least, most = network.activations.range(lower, upper)
    constant = network.activations.dead(upper) | (~network.activations.has_phases & (least == most))
    varying = _varying(network, lower, upper, constant if folded is None else constant | folded)
    kept = _read_by(network, required | ~np.isfinite(most - least), varying)  # a pole may not be assumed away
    renumber = np.append(np.where(kept, np.cumsum(kept) - 1, NOWHERE), NOWHERE).astype(np.int32)
    centre = np.where(kept, 0, (least + most) / 2)[:, None]
    doubt = np.where(kept, 0, np.stack([(most - least) / 2, network.activations.size(lower, upper)])).T
    layers = []
    for layer in network.layers:
        if (here := kept[layer.span]).any():
            radius, terms = layer.multiply(doubt, absolute=True).T
            bias = layer.bias + layer.multiply(centre)[:, 0]
            slack = radius + sum_error(layer, terms + radius)
            blocks = tuple(block for old in layer.blocks if (block := _cut(old, renumber)).weights.size)
            start = int(kept[: layer.start].sum())
            layers.append(layer.part(here, start=start, blocks=blocks, bias=bias[here], slack=slack[here]))
    inputs, ball = np.flatnonzero(kept[: network.inputs]), ball_of(network)
    ball = ball and ball.among(inputs, lower[: network.inputs], upper[: network.inputs])
    return confined(Network(len(inputs), tuple(layers)), ball), np.flatnonzero(kept)


def _varying(network: Network, lower: Floats, upper: Floats, constant: Mask) -> Mask:
    # A fixed input's decimal value is rounded outwards, so its interval is thin but not a point.
    varying = upper - lower > 2.0**-50 * np.abs(upper)
    fixed_inputs = not varying[: network.inputs].all()
    varying[network.inputs :] = ~constant[network.inputs :]
    for layer in network.layers if fixed_inputs else ():
        varying[layer.span] &= layer.multiply(varying[:, None].astype(float), absolute=True)[:, 0] > 0
        varying[layer.span] |= layer.activation.jumps & ~constant[layer.span]  # it may sit on a jump
    return varying


def _read_by(network: Network, required: Mask, varying: Mask) -> Mask:
    """The required neurons, and the varying ones that they depend on."""
    kept = np.append(required, False)  # the extra place stands for NOWHERE
    allowed = np.append(varying | required, False)
    for layer in reversed(network.layers):
        for block in layer.blocks:
            kept[block.cols[kept[block.rows].any(axis=1)]] = True
        kept &= allowed
    return kept[:-1]


def _cut(block: Block, renumber: Indices) -> Block:
    rows, cols = renumber[block.rows], renumber[block.cols]
    places = (rows != NOWHERE).any(axis=1) & (cols != NOWHERE).any(axis=1)
    rows, cols = rows[places], cols[places]
    used_rows, used_cols = (rows != NOWHERE).any(axis=0), (cols != NOWHERE).any(axis=0)
    weights = block.weights[places] if len(block.weights) > 1 else block.weights
    return Block(
        weights.compress(used_rows, 1).compress(used_cols, 2), rows[:, used_rows], cols[:, used_cols]
    )
