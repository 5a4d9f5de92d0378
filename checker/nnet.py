"""Reads `.nnet`: a header of seven lines, and then each layer's rows of weights and its biases."""

import math
import re
from functools import cache

import numpy as np

from .errors import place, require
from .files import nearest, number, rounded_up
from .network import Array, Network, Tensor, Term, limited, real


def read(text: str, raw_units: bool) -> Network:
    text = re.sub(r"[,;]", " ", re.sub(r"//.*", "", text)).lower().replace("d", "e")
    lines = [(count, line) for count, line in enumerate(text.split("\n"), 1) if line.strip()][::-1]

    def row(*lengths: int) -> list[str]:
        require(lines, "the file ends early")
        count, line = lines.pop()
        words = line.split()
        require(not re.search(r"[^0-9e.+\-\s]", line), f"line {count}: it holds something other than numbers")
        require(len(words) in lengths, f"line {count}: it has {len(words)} numbers, not {lengths[0]}")
        with place(f"line {count}"):
            require(all(map(math.isfinite, map(float, words))), "a number is beyond float64")
        return words

    def matrix(height: int, width: int) -> Array:
        return real([list(map(float, row(width))) for _ in range(height)])

    depth, inputs, outputs = map(int, row(4, 3)[:3])
    sizes = list(map(int, row(depth + 1)))
    require(depth > 0 and min(sizes) > 0, "the header gives no layer, or an empty one")
    require((sizes[0], sizes[-1]) == (inputs, outputs), "the header's sizes disagree")
    limited(max(sizes))
    row(1)
    exact = cache(number)
    lows, highs = (list(map(exact, row(inputs))) for _ in range(2))
    means, scales = (list(map(exact, row(inputs + 1, inputs + raw_units))) for _ in range(2))
    require(min(scales[:inputs]) > 0, "the header's ranges must be positive")

    network = Network(inputs)
    for low, high, mean, scale in zip(lows, highs, means, scales, strict=False):
        require(low <= high, "a maximum in the header is below its minimum")
        ends = (low, high) if raw_units else ((low - mean) / scale, (high - mean) / scale)
        network.ranges.append((-rounded_up(-ends[0]), rounded_up(ends[1])))
    x = network.variables["X"] = network.read(np.arange(inputs))
    if raw_units:
        x += Tensor(network, real([-nearest(mean) for mean in means[:-1]]), exact=False)
        x = x.scaled([nearest(1 / scale) for scale in scales[:-1]], exact=False)
    else:
        network.variables["h0"] = x
    for count, size in enumerate(sizes[1:], 1):
        term = Term(matrix(size, x.bias.size)[None], np.arange(size)[None], x.rows()[None])
        x = Tensor(network, matrix(size, 1)[:, 0], (term,), exact=False)
        if count < depth:
            network.variables[f"h{2 * count - 1}"] = x
            x = network.variables[f"h{2 * count}"] = x.activated("relu")
    if lines:
        raise ValueError(f"line {lines[-1][0]}: there is more than the header announces")
    if raw_units:
        x = x.scaled(nearest(scales[-1]), exact=False) + real(nearest(means[-1]))
    network.variables["Y"] = x
    return network
