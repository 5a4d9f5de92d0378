"""The default solver: bound the region, attack it, and search what is left."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from ..arrays import pack, unpack
from ..network import Network
from ..region import Answer, Part, Region
from ..strategy import Strategy
from .attack import Attack
from .inputs import InputSearch
from .neurons import NeuronSearch
from .search import Search
from .symbolic import Overflow, tightened, whole_task
from .task import Task

FEW_INPUTS = 16


def solve(
    network: Network, region: Region, state: Sequence[bytes], strategy: Strategy, stop: Callable[[], bool]
) -> Answer | list[Part]:
    whole = network.extended(region.layers)
    attack = Attack(whole, region, np.random.default_rng(zlib.crc32(state[-1]) if state else 0))
    agenda: list[Search] = []
    doubt = ""
    if state:
        doubt = state[0].decode()
        for task, cells in zip(state[1::2], state[2::2], strict=True):
            cells = {k: v.copy() for k, v in unpack(zlib.decompress(cells)).items()}
            t = _decode(task)
            agenda.append(InputSearch(t, attack, cells) if "corners" in cells else NeuronSearch(t, attack, strategy, cells))
    else:
        try:
            task = tightened(whole_task(whole, region).pruned())
        except Overflow:
            return Answer("unknown", reason="the network's values on this region are too large for float64")
        if task is not None:
            task = task.pruned()
            attack.round(task)
            if attack.witness is None:
                by_input = strategy.split == "input" or (strategy.split == "auto" and task.network.inputs <= FEW_INPUTS)
                agenda.append(InputSearch(task, attack) if by_input and task.network.inputs else NeuronSearch(task, attack, strategy))
    while agenda and attack.witness is None:
        search = agenda[-1]
        news = search.advance()
        doubt = doubt or news.doubt
        if news.exhausted:
            agenda.pop()
        if news.stuck is not None and (task := tightened(search.task.within(*news.stuck))):
            agenda.append(NeuronSearch(task.pruned(), attack, strategy))
        if stop() and attack.witness is None and (parts := _divide(agenda, doubt, strategy.splits)):
            return parts
    if attack.witness is not None:
        return Answer("sat", attack.witness)
    return Answer("unknown", reason=doubt) if doubt else Answer("unsat")


_decode = lru_cache(4)(Task.decode)


def _divide(agenda: Sequence[Search], doubt: str, count: int) -> list[Part]:
    states: list[list[bytes]] = [[] for _ in range(count)]
    shares = np.zeros(count)
    for search in agenda:
        cells = search.open_cells()
        total = len(cells["share"])
        for part in range(min(count, total)):
            dealt = {name: array[(total - 1 - part) % count :: count] for name, array in cells.items()}
            states[part] += [search.task.encoded, zlib.compress(pack(dealt), 1)]
            shares[part] += dealt["share"].sum()
    return [Part((doubt.encode(), *state), float(share / (shares.sum() or 1))) for state, share in zip(states, shares, strict=True) if state]
