"""A query as a graph of thunks.

query     -> confirm(any(search each region), self-check, glance at the constraints on inputs)
             or, for very many boxes, sifted(sift each slice of them), which goes on so with the rest
search    =  propagate, partition or solve, whichever comes next
propagate -> fix(attempt each ReLU) -> propagate again, or on with the search
partition -> any(search each piece)
solve     -> an answer, or any(search each sub-query), perhaps in a race: first(that, each rival),
             or solve(each chore), which goes on from their notes
chore     -> its notes, or first(each smaller chore)
rival     -> an answer, or unknown if it gives up, or all(each smaller rival)
confirm   -> the verdict, or a new confirm if the witness fails its replay
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from ...thunks.thunk import Call, Extension, Plain, Value
from ..queries.query import Query
from ..search.strategy import Strategy
from .findings import (
    UNSAT,
    decides,
    finding_of,
    found_value,
    has_point,
    is_finding,
    is_not_unsat,
    is_unsat,
    miss_in,
    notes_in,
    unsat_of,
)
from .graph import Graph, Search, network_of, register, resume

if TYPE_CHECKING:
    from ..search.outcome import Role
    from ..search.sieve import Sieve

_HEAVY = 1e8  # weights
_SOLVER_MODULES = ("ggvnn.solver.conquer.split_and_conquer", "ggvnn.solver.bounds.solve", "numpy.random")


def _query(call: Call) -> Value | Extension:
    """A heavy network takes seconds to hand to a worker, and a step or two of descent often refute it."""
    from ..queries.confirm import confirm
    from ..queries.parsing import parse, sieve

    query = Query.from_plain(call.thunk.args, call.blobs)
    if table := sieve(query):
        return _sift_all(call, query, table)
    parsed = parse(query)
    if parsed.model.network.weights > _HEAVY and parsed.regions and parsed.strategy.solver == "bounds":
        from ..bounds.attack import first_look

        finding = first_look(parsed.model.network.extended(parsed.regions[0].layers), parsed.regions[0])
        if finding and (verdict := confirm(parsed, [finding], no_input=False)) and verdict.result == "sat":
            return Value(vars(verdict))
    return _search_and_confirm(call, query, None, earlier=[])


def _sift_all(call: Call, query: Query, sieve: Sieve) -> Extension:
    from ..queries.parsing import parse_sample

    graph, network = Graph(call.thunk.blobs), parse_sample(query).model.network
    stored, slices = graph.blob(network.encode()), sieve.slices(network)
    sifts = [graph.add("sift", None, [stored, x.encode()]) for x in slices]
    return graph.extension(graph.add("sifted", call.thunk.args, call.thunk.blobs, sifts))


def _sift(call: Call) -> Value:
    from ..bounds.sifting import survivors
    from ..search.sieve import Sieve

    return Value(survivors(network_of(call), Sieve.decode(call.blobs[1])))


def _sifted(call: Call) -> Extension:
    kept = [option for options in call.values for option in options]
    return _search_and_confirm(call, Query.from_plain(call.thunk.args, call.blobs), kept, earlier=[])


def _search_and_confirm(call: Call, query: Query, kept: list[int] | None, earlier: list[Plain]) -> Extension:
    """`kept` is what a sieve has left. `earlier` holds the findings of the searches before this one, whose
    points failed their replay."""
    from ..conquer.margins import units_of
    from ..conquer.split_and_conquer import QueuedRegion
    from ..queries.confirm import regions_to_search
    from ..queries.parsing import parse

    parsed, graph, files = parse(query, kept), Graph(call.thunk.blobs), call.thunk.blobs
    search = Search(graph, graph.blob(parsed.model.network.encode()), parsed.strategy)
    regions = regions_to_search(parsed, list(map(finding_of, earlier)))
    timeout, share = parsed.strategy.initial_timeout, 1 / max(len(regions), 1)
    units = [None] * len(regions) if earlier else units_of(parsed)
    queued = [
        (QueuedRegion(region, timeout, share, units=own), brief)
        for (region, brief), own in zip(regions, units, strict=True)
    ]
    found = search.join([search.step("glance", x) if brief else search.next_step(x) for x, brief in queued])
    args = query.to_plain()[0]
    inputs = [found, graph.add("self-check", {**args, "preset": None, "choices": {}}, files)]
    if parsed.input_regions:
        search = search._replace(strategy=Strategy())
        inputs.append(
            search.join([search.step("glance", QueuedRegion(x, 0.0, 0.0)) for x in parsed.input_regions])
        )
    logits = bool(parsed.model.softmax_groups)
    args = {"query": args, "kept": kept, "earlier": earlier, "logits": logits}
    return graph.extension(graph.add("confirm", args, files, inputs))


def _self_check(call: Call) -> Value:
    from ..networks.selfcheck import self_check
    from ..queries.parsing import parse_sample

    parsed = parse_sample(Query.from_plain(call.thunk.args, call.blobs))
    if not parsed.vacuous:  # or the answer owes nothing to the network
        self_check(parsed.model, parsed.name, parsed.boxes)
    return Value(True)


def _confirm(call: Call) -> Value | Extension:
    from ..queries.confirm import confirm
    from ..queries.parsing import parse

    query, (found, _, *on_inputs) = Query.from_plain(call.thunk.args["query"], call.blobs), call.values
    findings, kept = [*call.thunk.args["earlier"], found], call.thunk.args["kept"]
    verdict = confirm(parse(query, kept), list(map(finding_of, findings)), no_input=on_inputs == [UNSAT])
    return _search_and_confirm(call, query, kept, findings) if verdict is None else Value(vars(verdict))


def _any(call: Call) -> Value:
    """No input has a point, or it would have settled the join."""
    undecided = [found for found in call.values if not is_unsat(found)]
    return Value(undecided[0] if undecided else unsat_of(call.values))


def _first(call: Call) -> Value:
    """No input has decided the region, or it would have settled the join."""
    notes = notes_in(call)
    return Value(({"result": "unknown", "notes": notes} if notes else call.values[-1]) | miss_in(call))


def _partition(call: Call) -> Extension:
    from ..conquer.split_and_conquer import initial_partition

    search, query = resume(call)
    return search.graph.extension(search.any_of(initial_partition(network_of(call), query, search.strategy)))


def _solve(call: Call) -> Value | Extension:
    from ..conquer.margins import miss_of
    from ..conquer.split_and_conquer import conquer

    search, query = resume(call)
    state, margin = (*query.state, *notes_in(call)), {**query.margin, **miss_in(call)}
    query = replace(query, state=state, role=_ROLES[call.thunk.function], margin=margin)
    result = conquer(network_of(call), query, search.strategy, call.hurried, call.ending)
    if isinstance(result, list):
        head, journals = search.after_solve(result, query.role), [x for part in result for x in part.journals]
        return search.graph.extension(search.graph.add("keep", None, journals, [head]) if journals else head)
    if result.journals and result.result == "unsat":
        return search.graph.extension(search.graph.add("keep", None, result.journals))
    if result.nearest is not None and query.units is not None:
        return found_value(result, miss=miss_of(result.nearest, query.region, query.units))
    return found_value(result)


def _glance(call: Call) -> Value | Extension:
    from ..conquer.split_and_conquer import glance

    search, query = resume(call)
    if finding := glance(network_of(call), query.region, search.strategy, call.ending):
        return found_value(finding)
    return search.graph.extension(search.step("glance", replace(query, depth=query.depth + 1)))


def _propagate(call: Call) -> Value | Extension:
    from ..conquer.propagation import phases_to_try

    search, query = resume(call)
    phases = phases_to_try(network_of(call), query.region)
    if phases is None:
        return Value(UNSAT)
    args = {"strategy": vars(search.strategy)}
    attempts = [search.graph.add("attempt", {**args, "phase": phase}, call.thunk.blobs) for phase in phases]
    return search.graph.extension(search.step("fix", query, attempts, phases=phases))


def _attempt(call: Call) -> Value:
    from ..conquer.propagation import attempt
    from ..search.region import Region

    neuron, active = call.thunk.args["phase"]
    region, strategy = Region.decode(call.blobs[1]), Strategy(**call.thunk.args["strategy"])
    return found_value(attempt(network_of(call), region, (neuron, active), strategy, call.ending))


def _fix(call: Call) -> Extension:
    from ..conquer.propagation import fix_refuted

    search, query = resume(call)
    outcomes = zip(call.thunk.args["phases"], call.values, strict=True)
    if refuted := [phase for phase, found in outcomes if found["result"] == "unsat"]:
        head = search.step("propagate", replace(query, region=fix_refuted(query.region, refuted)))
    else:
        head = search.next_step(query, propagated=True)
    return search.graph.extension(head)


_ROLES: dict[str, Role] = {"solve": "cells", "chore": "chore", "rival": "rival"}


def _is_options(found: Plain) -> bool:
    return isinstance(found, list) and all(type(option) is int and option >= 0 for option in found)


register("query", _query, on_coordinator=True)
register("sift", _sift, accepts=_is_options)
register("sifted", _sifted, on_coordinator=True)
register("self-check", _self_check, on_coordinator=True)
register("confirm", _confirm, on_coordinator=True)
register("any", _any, on_coordinator=True, trivial=True, settled_by=has_point)
register("partition", _partition, accepts=is_finding)
register("solve", _solve, preload=_SOLVER_MODULES, accepts=is_finding, settled_by=decides)
register("chore", _solve, accepts=is_finding)
register("rival", _solve, accepts=is_finding)
register("all", _any, on_coordinator=True, trivial=True, settled_by=is_not_unsat)
register("first", _first, on_coordinator=True, trivial=True, settled_by=decides)
register("glance", _glance, accepts=is_finding)
register("propagate", _propagate, accepts=is_finding)
register("attempt", _attempt, accepts=is_finding)
register("fix", _fix, on_coordinator=True, settled_by=has_point)
