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
MOST_UNDECIDED = 32  # cells that nothing can decide, before the search for a witness elsewhere is given up
LEAST_ALONE = 0.4  # seconds for which work that cannot be shared goes on, even if asked to stop


def solve(
    network: Network, region: Region, state: Sequence[bytes], strategy: Strategy, stop: Callable[[], bool]
) -> Finding | list[Part]:
    attack = Attack(network.extended(region.layers), region, zlib.crc32(state[-1]) if state else 0)
    context = Context(attack, strategy)
    try:
        with np.errstate(all="ignore"):  # advice may overflow; bounds that do are never used
            agenda, undecided = resume(state, context) if state else (_open(context), 0)
            return _search(agenda, undecided, context, stop)
    except Overflow:
        return Finding("unknown", reason="the network's values on this region are too large to bound")


def _open(context: Context) -> list[Search]:
    relaxation = tightened(whole_relaxation(context.attack.network, context.attack.region).pruned())
    if relaxation is None:
        return []
    relaxation = relaxation.pruned()
    context.attack.round(relaxation)
    if context.attack.witness is not None:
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


def _search(
    agenda: list[Search], undecided: int, context: Context, stop: Callable[[], bool]
) -> Finding | list[Part]:
    attack, began = context.attack, time.monotonic()
    while agenda and attack.witness is None and undecided < MOST_UNDECIDED:
        news = agenda[-1].advance()
        undecided += news.undecided
        if news.exhausted:
            agenda.pop()
        if news.next is not None:
            agenda.append(news.next)
        may_stop = agenda and (agenda[-1].divisible or time.monotonic() - began > LEAST_ALONE)
        if may_stop and attack.witness is None and stop():
            if parts := divide(agenda, undecided, context.strategy.splits):
                return parts
            break
    if attack.witness is not None:
        return Finding("sat", attack.witness)
    if undecided:
        return Finding("unknown", reason="the property comes within rounding error of being met")
    return Finding("unsat")
