"""A user's model: its lowered network, and the way back to the original file."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from .arrays import Floats, Indices
from .network import Network


@dataclass(frozen=True, eq=False)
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
