import math

import pytest

from ggvnn.api.tally import Tally
from ggvnn.cli.margins import in_brief, in_words
from ggvnn.thunks.events import Event
from ggvnn.thunks.thunk import Extension, Thunk, Value

UNSAT = Value({"result": "unsat"})
FIRST = Thunk("solve", {"share": 1.0})


def solve(share, floor, miss=math.inf, spent=1.0):
    return Thunk("solve", {"share": share, "floor": floor, "miss": miss, "spent": spent, "branching": True})


def split(*parts):
    return Extension(Thunk("any", inputs=tuple(part.address for part in parts)), parts)


def begun(checked=True):
    tally = Tally(print)
    tally(Event("cached", Thunk("query"), Extension(Thunk("confirm", {}), [FIRST])))
    if checked:
        tally(Event("cached", Thunk("self-check"), Value(True)))
    return tally


def test_the_certified_margin_is_the_lowest_open_one_beside_what_the_store_held():
    tally, low, high = begun(), solve(0.5, -8.0, 3.0), solve(0.5, -2.0, 3.0)
    assert tally.margin() is None
    tally(Event("cached", FIRST, split(low, high)))
    tally(Event("finished", low, split(solve(0.25, -4.0, 1.2345678), solve(0.25, -1.2345678))))
    tally(Event("dropped", high))
    margin = tally.margin()
    assert (margin.certified, margin.certified_before, margin.nearest_before) == (-4, -8, 3)
    assert "-4 (-8 in the stored work)" in in_words(margin)[1]
    assert in_brief(margin) == ["margin >= -4, nearest 1.235"]


def test_a_cached_join_closes_its_parts_and_an_unknown_one_does_not():
    tally, low, high = begun(), solve(0.5, -8.0), solve(0.5, -2.0)
    tally(Event("cached", FIRST, split(low, high)))
    tally(Event("cached", low, inner := split(solve(0.25, -7.0), solve(0.25, -6.0))))
    tally(Event("cached", inner.head, UNSAT))
    tally(Event("finished", high, Value({"result": "unknown"})))
    assert tally.margin().certified == -2


@pytest.mark.parametrize("doubt", ["unchecked", "unbounded", "repeated"])
def test_nothing_is_certified_while_there_is_doubt(doubt):
    tally = begun(checked=doubt != "unchecked")
    other = Thunk("solve", {"share": 0.5}) if doubt == "unbounded" else solve(0.5, -2.0)
    tally(Event("cached", FIRST, split(solve(0.5, -1.0), other)))
    if doubt == "repeated":
        tally(Event("cached", Thunk("confirm", {}), Extension(Thunk("confirm", {"earlier": [1]}), [])))
    assert tally.margin() is None


@pytest.mark.parametrize(("rise", "outlook"), [(2.0, "likely"), (0.7, "possible"), (0.01, "unlikely")])
def test_the_outlook_follows_what_each_doubling_of_the_work_gains(rise, outlook):
    tally, last = begun(), FIRST
    for doubling in range(4):
        tally(Event("cached", last, Extension(last := solve(1.0, rise * doubling - 10, spent=2.0**doubling))))
    assert tally.margin().outlook == outlook
    assert "workers" in in_words(tally.margin())[-1]
