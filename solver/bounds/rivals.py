"""Other methods to try when one is getting nowhere. Each starts from the bounds that the first has proved."""

from __future__ import annotations

from ..search.outcome import Part
from .handover import state_of
from .inputs import MOST_IN_FORM, InputSearch
from .neurons import NeuronSearch
from .program_search import ProgramSearch
from .programs import MOST_WEIGHTS
from .stage import Search

FIRST_STALL = 0.25  # seconds in which a search must close something; four times as many after each race
GROWTH = 4
STALLED = 0.01  # it has closed less than this share of its cells
MOST_INPUTS = 40  # for splitting them to be worth a try
NEVER = 99  # races so far, for a search that is to have no more


def stall_seconds(races: int) -> float:
    return FIRST_STALL * GROWTH**races


def rivals(search: Search, races: int) -> list[Part]:
    """They take on the whole relaxation, so all the parts of a stalled search name the very same ones."""
    relaxation = search.relaxation
    network, unstable = relaxation.network, relaxation.unstable.sum()
    suited: dict[type[Search], bool] = {
        ProgramSearch: network.weights <= MOST_WEIGHTS and not network.activations.phaseless,
        NeuronSearch: True,
        InputSearch: 0 < network.inputs <= MOST_INPUTS and unstable <= MOST_IN_FORM,
    }
    kinds = [kind for kind, suits in suited.items() if suits and type(search) in suited.keys() - {kind}]
    return [
        Part(state_of([(kind, relaxation, None)], NEVER), 0.0, "rival", stall_seconds(races))
        for kind in kinds
    ]
