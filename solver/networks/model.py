"""A user's model: its lowered network, and the way back to the original file."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import field
from functools import cached_property

import numpy as np

from ..base.arrays import Floats, Indices
from ..base.records import record
from .network import Network

LOGITS = "logits"  # a further key in what `run_original` gives: OUTPUT as it is before any final Softmax


@record
class Model:
    network: Network
    tensors: Mapping[str, Indices]  # the neurons whose values make up each tensor of `formula.Variable`, flat
    input_shapes: Mapping[str, tuple[int, ...]]  # by the file's own names, in order, with a batch of one
    output_shapes: Mapping[str, tuple[int, ...]]
    input_type: str  # a NumPy name
    # Runs one flat input through the *original* file, and gives the flat values of each of `tensors`.
    run_original: Callable[[Floats], Mapping[str, Floats]]
    input_limits: tuple[Floats, Floats] | None = None  # (lower, upper), where the file bounds its inputs
    # Runs of OUTPUT positions that the file passes through a final Softmax or LogSoftmax. `tensors` holds
    # their logits, so a property may only compare two outputs of one run.
    softmax_groups: tuple[tuple[int, ...], ...] = ()
    # For the self-check, which must know how far the original's own rounding can take it.
    coarsest_type: str = "float64"  # of all that the file computes in
    constant_sizes: Floats | None = None  # (neurons,): each bias, if none of its parts had cancelled
    hidden_shapes: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # by key; flat if left out

    @cached_property
    def bias_sizes(self) -> Floats:
        """`constant_sizes`, or the biases themselves in a network that was not read from a file."""
        if self.constant_sizes is not None:
            return self.constant_sizes
        return np.abs(np.concatenate([np.zeros(self.network.inputs), *(x.bias for x in self.network.layers)]))
