"""A network and its bounds, laid out for the kernel."""

from __future__ import annotations

import ctypes
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..base.arrays import Floats, Indices
from ..base.records import record
from ..networks.network import Network
from ..search.ball import Ball, ball_of
from . import native
from .twins import Twins

_Plan = native.structure(
    "i:inputs i:size i:layers i:tracked i:checks p:layer_start p:layer_block p:blocks p:index p:slot "
    "p:neuron p:kind p:weights p:bias p:parameter p:error p:lower p:upper p:weights32 p:partner "
    "p:twin_lines p:twin_gap p:scratch i:places i:indices "
    "i:norm p:centre p:ball_weights p:axes d:radius d:ball_rounding"
)


@record
class Plan:
    """The kernel reads the bounds, the errors and the twins in place, so they may go on narrowing."""

    network: Network  # its last layer is the checks
    lower: Floats  # (size,)
    upper: Floats
    error: Floats  # (size,), from `equation_errors`
    # The neurons whose bounds differ from cell to cell, in order. They include the checks, and
    # every neuron that is unstable between `lower` and `upper`. A position in here is a *slot*.
    tracked: Indices
    twins: Twins | None = None

    @property
    def checks(self) -> int:
        return len(self.network.layers[-1].bias)

    @cached_property
    def slot(self) -> Indices:
        """(size,), -1 where a neuron is not tracked."""
        slot = np.full(self.network.size, -1, np.int32)
        slot[self.tracked] = np.arange(len(self.tracked))
        return slot

    @property
    def kernel(self) -> native.Kernel | None:
        return native.kernel_for(self.network.activations)

    def pointer(self) -> Any:
        return ctypes.byref(self._structure)

    @cached_property
    def _structure(self) -> Any:
        network, kernel, twins = self.network, self.kernel, self.twins
        assert kernel is not None
        plan = _Plan(
            **_laid_out(network),
            tracked=len(self.tracked),
            checks=self.checks,
            slot=self.slot,
            neuron=self.tracked.astype(np.int32),
            error=self.error,
            lower=self.lower,
            upper=self.upper,
            **({"partner": twins.partner, "twin_lines": twins.lines, "twin_gap": twins.gap} if twins else {}),
        )
        plan.arrays["scratch"] = np.zeros(kernel.scratch_bytes(ctypes.byref(plan)), np.uint8)
        plan.scratch = plan.arrays["scratch"].ctypes.data
        kernel.prepare(ctypes.byref(plan))
        return plan


def _ball_fields(ball: Ball | None) -> dict[str, Any]:
    if ball is None:
        return {}
    arrays = {"centre": ball.centre, "ball_weights": ball.weights, "axes": ball.axes}
    arrays = {name: np.array(x, float) for name, x in arrays.items()}  # those of a blob may not be aligned
    return {"norm": ball.norm, "radius": ball.outer, "ball_rounding": ball.rounding, **arrays}


@lru_cache(maxsize=2)
def _laid_out(network: Network) -> dict[str, Any]:
    blocks = [block for layer in network.layers for block in layer.blocks]
    table, weights_at, index_at, places = [], 0, 0, 0
    for block in blocks:
        matrices, height, width = block.weights.shape
        stride, cols_at = height * width if matrices > 1 else 0, index_at + block.rows.size
        table.append((len(block.rows), height, width, stride, weights_at, index_at, cols_at, places))
        weights_at, index_at, places = (
            weights_at + block.weights.size,
            cols_at + block.cols.size,
            places + len(block.rows),
        )
    weights = np.concatenate([np.zeros(0), *(block.weights.ravel() for block in blocks)])
    index = [x.ravel() for block in blocks for x in (block.rows, block.cols)]
    return {
        **_ball_fields(ball_of(network)),
        "inputs": network.inputs,
        "size": network.size,
        "layers": len(network.layers),
        "layer_start": np.array([*(layer.start for layer in network.layers), network.size], np.int64),
        "layer_block": np.cumsum([0, *(len(layer.blocks) for layer in network.layers)], dtype=np.int64),
        "blocks": np.array(table, np.int64),
        "index": np.concatenate([np.zeros(0, np.int32), *index], dtype=np.int32),
        "kind": network.activations.kind,
        "weights": weights,
        "bias": network.bias,
        "parameter": network.activations.parameter,
        "weights32": weights.astype(np.float32),
        "places": places,
        "indices": index_at,
    }
