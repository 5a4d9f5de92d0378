"""The configurations that the paper compares, with its parameters (sections IV-A and IV-C)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ..base.errors import BadInput
from .strategy import Strategy

FEW_INPUTS = 10  # up to here the paper calls the input dimension low
PROCESSORS = 8  # N0 is the number of processors. These are the paper's, so that no address depends on ours.

_DIRECTION = {"direction": "polarity"}
_PROPAGATION = {"propagate": "before"}
PRESETS: dict[str, dict[str, Any]] = {
    "M": {"initial_splits": 1, "initial_timeout": math.inf},
    "I": {"split": "input"},
    "R": {"split": "relu"},
    "S": {},
    "S+D": _DIRECTION,
    "S+P": _PROPAGATION,
    "S+D+P": _DIRECTION | _PROPAGATION,
}


def strategy_for(preset: str | None, choices: Mapping[str, Any], inputs: int, relus: int) -> Strategy:
    """The strategy for a network of this size: the preset, or else the defaults, and then the choices."""
    if preset is None:
        base = {"restart": choices.get("propagate") == "always"}
    elif preset in PRESETS:
        base = _papers_parameters(inputs, relus) | PRESETS[preset]
    else:
        raise BadInput(f"--preset must be one of {', '.join(PRESETS)}, not {preset!r}")
    fields: dict[str, Any] = {**base, **choices}
    strategy = Strategy(**fields)
    if strategy.propagate == "always" and not strategy.restart:
        raise BadInput("--propagate always needs --restart: it works on partitions, not on open cells")
    if strategy.restart and strategy.timeout_factor == 1:
        raise BadInput("--timeout-factor must be above 1 when solves restart, or the search may never end")
    return strategy


def _papers_parameters(inputs: int, relus: int) -> dict[str, Any]:
    few = inputs <= FEW_INPUTS
    return {
        "solver": "reluplex",
        "restart": True,
        "split": "input" if few else "relu",
        "initial_splits": PROCESSORS,
        "initial_timeout": max(relus, 1) / 10,
        "splits": 4,
        "timeout_factor": 1.5,
        "polarity_candidates": 5.0,
        "direction": "fixed",
        "propagation_timeout": 2.0,
        "repair_threshold": 1 if few else 20,
        "symbolic_bounds": few,
    }
