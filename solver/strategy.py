"""How to search: one frozen value, which is part of every thunk."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Strategy:
    solver: Literal["bounds", "reluplex"] = "bounds"
    split: Literal["auto", "input", "relu"] = "auto"
    initial_splits: int = 1  # N0
    initial_timeout: float = 0.5  # T0, in seconds; may be infinite
    splits: int = 4  # N
    timeout_factor: float = 1.5  # F
    restart: bool = False  # throw a timed-out solve away and partition its query, as the paper does
    branching: Literal["gain", "polarity"] = "gain"
    polarity_candidates: float = 5.0  # k, in per cent of the unfixed ReLUs
    direction: Literal["fixed", "polarity"] = "fixed"
    propagate: Literal["never", "before", "always"] = "never"
    propagation_timeout: float = 2.0  # for each ReLU, in seconds
    repair_threshold: int = 20  # t
    symbolic_bounds: bool = True  # in Reluplex
