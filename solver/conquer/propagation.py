"""Iterative propagation, the paper's Algorithm 2: fix the ReLUs of which one phase is easily refuted.

    while there is progress:
        for r in getUnfixedReLUs(φ):                            `phases_to_try`
            ψ = choosePhase(r)
            if solve(φ ∧ ψ, t) is unsat:                        `attempt`
                φ = φ ∧ flipPhase(ψ)                            `fix_refuted`

Each attempt is a thunk, so one round's attempts run at once, all on the φ with which the round began. That
is sound, because each refutation holds whatever the others find; the next round has all their results.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeAlias

from ..networks.network import Network
from ..search.outcome import Finding
from ..search.polarity import prefers_active
from ..search.region import Region
from ..search.strategy import Strategy
from .partition import open_relus, with_phases
from .split_and_conquer import Timer, solve

Phase: TypeAlias = tuple[int, bool]  # (neuron, active)


def phases_to_try(network: Network, region: Region) -> list[Phase] | None:
    """The narrower phase of each unfixed ReLU, or None if bounds alone refute the region."""
    if (relus := open_relus(network, region)) is None:
        return None
    unfixed, lower, upper = relus
    return [(int(relu), choose_phase(lower[relu], upper[relu])) for relu in unfixed]


def choose_phase(lower: float, upper: float) -> bool:
    return not prefers_active(lower, upper)


def flip_phase(phase: Phase) -> Phase:
    neuron, active = phase
    return neuron, not active


def attempt(
    network: Network, region: Region, phase: Phase, strategy: Strategy, ending: Callable[[], bool]
) -> Finding:
    """Try to refute one phase. The paper ignores a `sat` here; we keep it, since it answers the query."""
    timer = Timer(strategy.propagation_timeout, ending)
    result = solve(network, with_phases(region, phase), (), replace(strategy, restart=True), timer)
    return result if isinstance(result, Finding) else Finding("unknown", reason="not refuted in time")


def fix_refuted(region: Region, refuted: Iterable[Phase]) -> Region:
    return with_phases(region, *map(flip_phase, refuted))
