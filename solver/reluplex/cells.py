"""The open cases of a Reluplex search, and how they are handed to other solves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..base.arrays import Floats, Mask, pack, unpack
from ..base.records import record
from ..search.outcome import Part


@record
class Cell:
    lower: Floats  # (size,), of the pre-activations; never written to, so cells share their arrays
    upper: Floats
    imposed: Mask  # as in `tightening.Bounds`
    settled: int  # the bounds before this neuron have been tightened already
    disjuncts: tuple[int, ...]  # those that are still open here
    share: float  # of the whole search

    def with_phase(self, neuron: int, active: bool) -> Cell:
        lower, upper, imposed = self.lower.copy(), self.upper.copy(), self.imposed.copy()
        if active:
            lower[neuron] = max(lower[neuron], 0.0)
        else:
            upper[neuron] = min(upper[neuron], 0.0)
        imposed[neuron] = True
        return replace(self, lower=lower, upper=upper, imposed=imposed, settled=min(self.settled, neuron))

    def divided(self, count: int) -> list[Cell]:
        """One cell for the first `count` disjuncts, and one for the rest."""
        halves = self.disjuncts[:count], self.disjuncts[count:]
        return [replace(self, disjuncts=h, share=self.share * len(h) / len(self.disjuncts)) for h in halves]


def hand_back(stack: Sequence[Cell], most: int) -> list[Part]:
    """Deal the cells out from the top of the stack."""
    cells = list(reversed(stack))
    while len(cells) < most and len(cells[-1].disjuncts) > 1:
        cells[-1:] = cells[-1].divided(len(cells[-1].disjuncts) // 2)
    total = sum(cell.share for cell in cells)
    hands = [cells[first::most] for first in range(min(most, len(cells)))]
    return [
        Part(
            (pack([_plain(cell, hand) for cell in reversed(hand)]),),
            sum(cell.share for cell in hand) / total,
        )
        for hand in hands
    ]


def take_up(state: Sequence[bytes]) -> list[Cell]:
    return [Cell(**fields) for fields in unpack(state[0])]


def _plain(cell: Cell, hand: Sequence[Cell]) -> dict[str, object]:
    return vars(cell) | {"share": cell.share / sum(other.share for other in hand)}
