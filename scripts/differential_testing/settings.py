"""The ways in which ggvnn is asked about each network."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ggvnn.solver.search.presets import PRESETS


@dataclass(frozen=True)
class Setting:
    name: str
    options: Mapping[str, Any] = field(default_factory=dict)  # of `query.create`
    driver: Literal["plain", "hurried", "blind", "engine"] = "plain"  # see drivers.py
    brief: bool = False  # give up soon, and split neurons if asked to, however few the inputs
    proof: bool = False  # have each `unsat` checked; if blind, offer the checker forgeries

    @property
    def reluplex(self) -> bool:
        return "preset" in self.options or self.options.get("solver") == "reluplex"


def ways(topic: str) -> list[Setting]:
    """For a question that is put in Python."""
    return [
        Setting(topic),
        Setting(f"{topic}, input splits", {"split": "input"}, "hurried"),
        Setting(f"{topic}, ReLU splits", {"split": "relu"}, "hurried"),
        Setting(f"{topic}, blind", driver="blind"),
        Setting(f"{topic}, blind on ReLUs", {"split": "relu"}, "blind"),
    ]


def settings(random: np.random.Generator) -> list[Setting]:
    """Each kind once, with the choices that its name leaves open drawn at random."""

    def drawn(**fixed: Any) -> dict[str, Any]:
        choices: dict[str, list[Any]] = {
            "split": ["auto", "input", "relu"],
            "branching": ["gain", "polarity"],
            "direction": ["fixed", "polarity"],
            "polarity_candidates": [5, 100],
            "initial_splits": [1, 1, 1, 3],
            "splits": [2, 4, 7],
            "repair_threshold": [1, 3, 20],
            "symbolic_bounds": [False, True],
        }
        return {name: values[random.integers(len(values))] for name, values in choices.items()} | fixed

    either = ["bounds", "reluplex"][random.integers(2)]
    return [
        Setting("default"),
        Setting("default, handing back", driver="hurried"),
        Setting("input splits", drawn(split="input")),
        Setting("input splits, handing back", drawn(split="input"), "hurried"),
        Setting("ReLU splits by gain", drawn(split="relu", branching="gain")),
        Setting("ReLU splits by polarity", drawn(split="relu", branching="polarity")),
        Setting("ReLU splits, handing back", drawn(split="relu"), "hurried"),
        Setting("restarts", drawn(restart=True), "hurried"),
        Setting("propagation", drawn(restart=True, propagate=["before", "always"][random.integers(2)])),
        Setting("Reluplex", drawn(solver="reluplex")),
        Setting("Reluplex, handing back", drawn(solver="reluplex"), "hurried"),
        Setting("Reluplex, restarts", drawn(solver="reluplex", restart=True), "hurried"),
        *(Setting(f"preset {preset}", {"preset": preset}) for preset in PRESETS),
        Setting("force loop and workers", drawn(solver=either, initial_timeout=0.001), "engine"),
        Setting("blind, input splits", drawn(split="input"), "blind"),
        Setting("blind, ReLU splits", drawn(split="relu"), "blind"),
        Setting("blind, Reluplex", drawn(solver="reluplex"), "blind"),
        Setting("proofs", proof=True),
        Setting("proofs, input splits", drawn(split="input"), "hurried", proof=True),
        Setting("proofs, ReLU splits", drawn(split="relu"), "hurried", proof=True),
        Setting("proofs, force loop", drawn(initial_timeout=0.001), "engine", proof=True),
        Setting("forged proofs", drawn(), "blind", proof=True),
    ]
