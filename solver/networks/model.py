"""A user's model: its lowered network, and the way back to the original file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import field
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np

from ..base.arrays import Floats, Indices
from ..base.floats import INDEX, INTEGER, Types, type_name
from ..base.records import record
from ..properties.formula import INPUT
from ..properties.linear import Rational
from .network import Network

LOGITS = "logits"  # a further key in what `run_original` gives: OUTPUT as it is before any final Softmax

Definition: TypeAlias = tuple[Mapping[int, Rational], Rational]  # a factor for some inputs, and a constant


class Original(Protocol):
    def __call__(self, inputs: Floats, optimised: bool = False) -> Mapping[str, Floats]:
        """Run a flat INPUT through the *original* file, and give the flat values of each of `tensors`.

        An `optimised` run lets the runtime rewrite the graph first, as it does by default.
        """


@record
class Model:
    network: Network
    tensors: Mapping[str, Indices]  # the neurons whose values make up each tensor of `formula.Variable`, flat
    input_shapes: Mapping[str, tuple[int, ...]]  # by the file's own names, in order
    output_shapes: Mapping[str, tuple[int, ...]]
    input_types: Types  # of each element of INPUT
    run_original: Original
    input_limits: tuple[Floats, Floats] | None = None  # (lower, upper) of INPUT, where the file bounds it
    # Runs of OUTPUT positions that the file passes through a final Softmax or LogSoftmax. `tensors` holds
    # their logits, which serve a property that only compares two outputs of one run.
    softmax_groups: tuple[tuple[int, ...], ...] = ()
    # For the self-check, which must know how far the original's own rounding can take it.
    coarsest_type: str = "float64"  # of all that the file computes in
    constant_sizes: Floats | None = None  # (neurons,): each bias, if none of its parts had cancelled
    hidden_shapes: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # by key; flat if left out
    # (lower, upper) of some of `tensors`: closed limits that hold exactly, whatever the input.
    ranges: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    # The neurons of the first layer, if they are elements of INPUT that follow from the network's inputs.
    substituted: Mapping[int, Definition] = field(default_factory=dict)
    tailored: bool = False  # to one property, so that it need not be right outside that one's region
    indices: tuple[int, ...] = ()  # real inputs that count as whole, since the file only truncates them

    @property
    def input_type(self) -> str:
        """The NumPy type that holds every input."""
        return type_name(self.input_types.max())

    @cached_property
    def coarsest_input(self) -> str:
        return type_name(self.input_types.min())

    @cached_property
    def neuron_types(self) -> Types:
        """(network's inputs,): where several elements share a neuron, an integer type, or the coarsest."""
        types = np.full(self.network.inputs + len(self.substituted), INTEGER, np.uint8)
        np.minimum.at(types, self.tensors[INPUT], self.input_types)
        types[self.tensors[INPUT][self.input_types == INTEGER]] = INTEGER
        return types[: self.network.inputs]

    @cached_property
    def search_types(self) -> Types:
        types = self.neuron_types.copy()
        types[list(self.indices)] = INDEX
        return types

    def inputs_at(self, points: Floats) -> Floats:
        """INPUT, (points, elements), from the network's own inputs."""
        first = Network(self.network.inputs, self.network.layers[: bool(self.substituted)])
        return first.evaluate(points)[:, self.tensors[INPUT]]

    @cached_property
    def bias_sizes(self) -> Floats:
        """`constant_sizes`, or the biases themselves in a network that was not read from a file."""
        if self.constant_sizes is not None:
            return self.constant_sizes
        return np.abs(np.concatenate([np.zeros(self.network.inputs), *(x.bias for x in self.network.layers)]))
