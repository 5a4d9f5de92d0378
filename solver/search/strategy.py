"""How to search: one frozen value, which is part of every thunk of the search."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, Literal

from ..base.errors import BadInput
from ..base.records import value_record


@value_record
class Strategy:
    solver: Literal["bounds", "reluplex", "proof"] = "bounds"  # the last is the first, keeping a journal
    split: Literal["auto", "input", "relu"] = "auto"
    initial_splits: int = 1  # N0
    initial_timeout: float = 1.0  # T0, in seconds; may be infinite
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


WORDS = {
    "solver": ("bounds", "reluplex"),
    "split": ("auto", "input", "relu"),
    "branching": ("gain", "polarity"),
    "direction": ("fixed", "polarity"),
    "propagate": ("never", "before", "always"),
}
RANGES = {
    "initial_splits": (1, 65536),
    "initial_timeout": (0.001, math.inf),
    "splits": (2, 4096),
    "timeout_factor": (1, 1000),
    "polarity_candidates": (0, 100),
    "propagation_timeout": (0.001, 600),
    "repair_threshold": (1, 1_000_000),
}


def checked(choices: Mapping[str, Any]) -> dict[str, Any]:
    """A user's choices for some fields, without those that are None, and each in its field's own type."""
    return {name: _checked(name, value) for name, value in choices.items() if value is not None}


def _checked(name: str, value: Any) -> Any:
    defaults = vars(Strategy())
    if name not in defaults:
        raise BadInput(f"{name!r} is no strategy option; there are {', '.join(defaults)}")
    kind = type(defaults[name])
    if kind is str:
        wanted, valid = f"one of {', '.join(WORDS[name])}", value in WORDS[name]
    elif kind is bool:
        wanted, valid = "true or false", isinstance(value, bool)
    else:
        least, most = RANGES[name]
        wanted = f"a {'whole ' * (kind is int)}number from {least} to {most}"
        number = isinstance(value, Integral if kind is int else Real) and not isinstance(value, bool)
        valid = number and least <= value <= most and (value == math.inf or value <= sys.float_info.max)
    if not valid:
        raise BadInput(f"--{name.replace('_', '-')} must be {wanted}, not {value!r}")
    return kind(value)
