"""Bounds on outputs as a graph of thunks. Each region is searched once for each group of ends.

    bounds -> settle(scout each), where a scout may wait for a solve that finds an input in its region
    settle -> the answer, or settle(narrow each that is not closed), at first and if rounding spoils a gap
    narrow -> an account, or merge(narrow each piece), which may wait for chores

The arguments of `settle` and `merge` hold what was known when they were made, and those of `scout` and
`narrow` their floors. So the bounds so far can be read off the thunks that a run has seen.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ...thunks.thunk import Address, Call, Extension, Plain, Thunk, Value
from ..extremes.account import Account, is_account, joined
from ..search.strategy import Strategy
from .findings import is_unsat, notes_in
from .graph import Graph, Search, network_of, region_of, register

if TYPE_CHECKING:
    from ..extremes.question import Question
    from ..extremes.reading import ParsedQuestion
    from ..extremes.search import Piece

FIRST_BUDGET, GROWTH, LONGEST_BUDGET = 0.5, 1.2, 20.0  # seconds after which a search is stored


def _bounds(call: Call) -> Value | Extension:
    from ..conquer.split_and_conquer import QueuedRegion
    from ..extremes.conclusion import empty
    from ..extremes.reading import is_plain
    from ..extremes.sifting import sift
    from ..networks.selfcheck import self_check

    question, asked = _read(call.thunk.args, call)
    parsed, graph = asked.parsed, Graph(call.thunk.blobs)
    if parsed.vacuous:
        return Value(vars(empty(asked, parsed.vacuous)))
    self_check(parsed.model, parsed.name, parsed.boxes)  # first, since a time-out gives bounds too
    search = Search(graph, graph.blob(parsed.model.network.encode()), Strategy())
    scouts, places, struck = [], [], dict[int, float]()
    for ends in asked.groups:
        kept, others = sift(asked, ends, question.gap)
        struck |= zip(ends, others, strict=True)
        for number, floors in kept.items():
            queued = QueuedRegion(region := parsed.regions[number], search.strategy.initial_timeout)
            inputs = [] if is_plain(region) and not region.ball else [search.step("solve", queued)]
            blobs: list[bytes | Address] = [search.network, asked.with_ends(region, ends).encode()]
            scouts.append(graph.add("scout", {"first": ends.start, "floors": floors}, blobs, inputs))
            places.append([number, ends.start])
    args = {"question": call.thunk.args, "account": Account(struck, {}).to_plain(), "searches": 0}
    return graph.extension(graph.add("settle", {**args, "places": places}, call.thunk.blobs, scouts))


def _scout(call: Call) -> Value:
    """The account of an empty region has infinite floors. Any other comes with an anchor."""
    import numpy as np

    from ..extremes.search import Piece, scout

    region, first, floors = region_of(call), call.thunk.args["first"], np.array(call.thunk.args["floors"])
    found = call.values[0] if call.values else {"result": "sat"}
    if is_unsat(found):
        return Value(Account(dict.fromkeys(range(first, first + len(floors)), math.inf), {}).to_plain())
    anchor = np.array(found.get("witness", region.lower / 2 + region.upper / 2))
    unknown = np.full(len(floors), np.inf)
    account = scout(network_of(call), region, Piece(floors, unknown, unknown, anchor), first)
    return Value({**account.to_plain(), "anchor": anchor.tobytes()})


def _settle(call: Call) -> Value | Extension:
    """Its `places` are each input's region and first end, and after the scouts its anchor."""
    from ..extremes.conclusion import FIRST_GAP, conclude, empty
    from ..queries.cautions import NO_INPUT

    args, parts = call.thunk.args, list(map(Account.from_plain, call.values))
    (question, asked), closed = _read(args["question"], call), Account.from_plain(args["account"])
    account = joined([closed, *parts])
    if args["searches"] == 0:
        if all(floor == math.inf for floor in account.floors.values()):
            return Value(vars(empty(asked, NO_INPUT)))
        places = [[*x, found.get("anchor")] for x, found in zip(args["places"], call.values, strict=True)]
        gaps = dict.fromkeys(asked.ends, FIRST_GAP * question.gap)
    else:
        places, (answer, gaps) = args["places"], conclude(asked, account, question.gap)
        if not gaps or args["searches"] > 1:
            return Value(vars(answer))
    return _search(call, places, parts, account.found, gaps)


def _search(
    call: Call,
    places: Sequence[Plain],
    parts: Sequence[Account],
    found: dict[int, tuple[float, bytes]],
    gaps: Mapping[int, float],
) -> Extension:
    """The ends in `gaps`, at each place whose account leaves one of them open."""
    args, graph = call.thunk.args, Graph(call.thunk.blobs)
    question, asked = _read(args["question"], call)
    network = graph.blob(asked.parsed.model.network.encode())
    split = question.query.choices.get("split", "auto")
    closed, searches, kept = [Account.from_plain(args["account"])._replace(found=found)], [], []
    for (number, first, anchor), part in zip(places, parts, strict=True):
        ends = asked.groups[first // len(asked.groups[0])]
        floors = [part.floors.get(end, -math.inf) for end in ends]
        values = [found[end][0] if end in found else math.inf for end in ends]
        cutoffs = [values[end - first] - gaps[end] if end in gaps else floors[end - first] for end in ends]
        if all(floor >= cutoff for floor, cutoff in zip(floors, cutoffs, strict=True)):
            closed.append(part)
            continue
        own = {"first": first, "gap": min(gaps.values()), "split": split, "budget": FIRST_BUDGET, "depth": 0}
        own |= {"floors": floors, "cutoffs": cutoffs, "values": values}
        region = asked.with_ends(asked.parsed.regions[number], ends)
        searches.append(graph.add("narrow", own, [network, region.encode(), anchor]))
        kept.append([number, first, anchor])
    args = {**args, "account": joined(closed).to_plain(), "searches": args["searches"] + 1, "places": kept}
    return graph.extension(graph.add("settle", args, call.thunk.blobs, searches))


def _narrow(call: Call) -> Value | Extension:
    import numpy as np

    from ..conquer.split_and_conquer import Timer, next_budget
    from ..extremes.search import Piece, narrow

    args, state = call.thunk.args, (*call.blobs[3:], *notes_in(call))
    floors, cutoffs, values = (np.array(args[key]) for key in ("floors", "cutoffs", "values"))
    piece = Piece(floors, cutoffs, values, np.frombuffer(call.blobs[2]), state, args["depth"])
    strategy, timer = Strategy(split=args["split"]), Timer(args["budget"], call.ending)
    network, region = network_of(call), region_of(call)
    account, pieces = narrow(
        network, region, piece, args["first"], args["gap"], strategy, timer, call.hurried
    )
    if not pieces:
        return Value(account.to_plain())
    budget = max(min(GROWTH * args["budget"], LONGEST_BUDGET), next_budget(0.0, 1.0, timer.overhead()))
    search = Search(graph := Graph(call.thunk.blobs), call.thunk.blobs[0], strategy)
    parts = [_piece(call, search, piece, budget) for piece in pieces]
    return graph.extension(graph.add("merge", {"account": account.to_plain()}, (), parts))


def _piece(call: Call, search: Search, piece: Piece, budget: float) -> Thunk:
    from ..conquer.split_and_conquer import QueuedRegion
    from ..extremes.search import for_chores

    region, depth = for_chores(region_of(call)), piece.depth
    chores = [search.step("chore", QueuedRegion(region, budget, 0.0, depth, state)) for state in piece.chores]
    known = {key: getattr(piece, key).tolist() for key in ("floors", "cutoffs", "values")}
    blobs: list[bytes | Address] = [*call.thunk.blobs[:3], *piece.state]
    return search.graph.add(
        "narrow", {**call.thunk.args, **known, "budget": budget, "depth": depth}, blobs, chores
    )


def _merge(call: Call) -> Value:
    return Value(joined(map(Account.from_plain, [call.thunk.args["account"], *call.values])).to_plain())


def _read(args: Plain, call: Call) -> tuple[Question, ParsedQuestion]:
    from ..extremes.question import Question
    from ..extremes.reading import parse

    question = Question.from_plain(args, call.blobs)
    return question, parse(question)


register("bounds", _bounds, on_coordinator=True)
register("scout", _scout, accepts=is_account)
register("settle", _settle, on_coordinator=True)
register("narrow", _narrow, accepts=is_account)
register("merge", _merge, on_coordinator=True, trivial=True)
