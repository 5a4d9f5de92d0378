"""The default solver: bound the region, attack it, and search what is left."""

from __future__ import annotations

import time
import zlib
from collections.abc import Callable, Sequence

import numpy as np

from ..networks.network import Network
from ..search.region import Finding, Part, Region
from ..search.strategy import Strategy
from .attack import Attack
from .handover import divide, resume
from .inputs import InputSearch
from .relaxation import Relaxation
from .stage import Context, Search
from .sweeps import Sweeps
from .symbolic import Overflow, tightened, whole_relaxation

FEW_INPUTS = 16  # free ones: past this, halving one hardly narrows any bound
BLIND_ROUNDS = 6  # of the attack, where there are no bounds to search with
LEAST_ALONE = 0.4  # seconds for which work that cannot be shared goes on, even if asked to stop


def solve(
    network: Network, region: Region, state: Sequence[bytes], strategy: Strategy, stop: Callable[[], bool]
) -> Finding | list[Part]:
    attack = Attack(network.extended(region.layers), region, zlib.crc32(state[-1]) if state else 0)
    context = Context(attack, strategy)
    try:
        with np.errstate(all="ignore"):  # advice may overflow; bounds that do are never used
            return _search(resume(state, context) if state else _open(context), context, stop)
    except Overflow:
        return attack.finding or Finding(
            "unknown", reason="the network's values on this region are too large to bound"
        )


def _open(context: Context) -> list[Search]:
    attack = context.attack
    whole = whole_relaxation(attack.network, attack.region)
    try:
        relaxation = tightened(whole.pruned() if whole.bounded else whole)
    except Overflow:
        while attack.rounds < BLIND_ROUNDS and not attack.finding:
            attack.round(whole)
        raise
    if relaxation is None:
        return []
    relaxation = relaxation.pruned()
    attack.round(relaxation)
    if attack.finding:
        return []
    return [
        InputSearch(relaxation, context)
        if _splits_inputs(relaxation, context.strategy)
        else Sweeps(relaxation, context)
    ]


def _splits_inputs(relaxation: Relaxation, strategy: Strategy) -> bool:
    inputs = relaxation.network.inputs
    if not 0 < inputs <= FEW_INPUTS:
        return inputs > 0 and strategy.split == "input"
    if relaxation.network.activations.phaseless:  # halving such neurons one by one converges slowly
        return True
    return (
        bool(relaxation.unstable.sum() > 2 * inputs)
        if strategy.split == "auto"
        else strategy.split == "input"
    )


def _search(agenda: list[Search], context: Context, stop: Callable[[], bool]) -> Finding | list[Part]:
    attack, began = context.attack, time.monotonic()
    while agenda and not attack.finding:
        news = agenda[-1].advance()
        if news.exhausted:
            agenda.pop()
        if news.next is not None:
            agenda.append(news.next)
        may_stop = agenda and (agenda[-1].divisible or time.monotonic() - began > LEAST_ALONE)
        if may_stop and not attack.finding and stop():
            return divide(agenda, context.strategy.splits) or Finding("unsat")
    return attack.finding or Finding("unsat")
