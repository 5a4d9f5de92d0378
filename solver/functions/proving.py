"""A proof as a graph of thunks.

proof -> prove(query) -> after `unsat`, gather(any(solve each root)) -> assemble the journals
solve -> there, keep(its journal, what it would have given), whose `unsat` names all journals below
"""

from __future__ import annotations

from dataclasses import replace

from ...thunks.thunk import Call, Extension, Plain, Thunk, Value
from ..queries.query import Query
from ..search.strategy import Strategy
from .findings import is_not_unsat, is_unsat, unsat_of
from .graph import Graph, Search, register


def _keep(call: Call) -> Value:
    """Its input, if it has one, is `unsat`, or it would have settled this."""
    return Value(unsat_of(call.values, call.thunk.blobs))


def _proof(call: Call) -> Extension:
    graph, (args, files) = Graph(call.thunk.blobs), (call.thunk.args, call.thunk.blobs)
    return graph.extension(graph.add("prove", args, files, [graph.add("query", args, files)]))


def _prove(call: Call) -> Value | Extension:
    from ..conquer.split_and_conquer import QueuedRegion
    from ..proofs.reading import claim_of

    query, graph = Query.from_plain(call.thunk.args, call.blobs), Graph()
    claim, (verdict,) = claim_of(query), call.values
    if claim.has_bare_case:
        return _unproved(verdict)
    strategy = replace(Strategy(**query.choices), solver="proof", restart=False)
    search = Search(graph, graph.blob(claim.network.encode()), strategy)
    timeout, share = strategy.initial_timeout, 1 / max(len(claim.roots), 1)
    solves = [
        search.step("solve", QueuedRegion(x, timeout, share, 1, (state,))) for x, state in claim.searches
    ]
    args = {"verdict": verdict, "neurons": claim.neurons, "roots": claim.roots}
    return graph.extension(graph.add("gather", args, (), [search.join(solves)]))


def _gather(call: Call) -> Value | Extension:
    if not is_unsat(found := call.values[0]):
        return _unproved(call.thunk.args["verdict"], found.get("reason", ""))
    return Extension(Thunk("assemble", call.thunk.args, tuple(found.get("journals", ()))))


def _assemble(call: Call) -> Value:
    from ..proofs.writing import proof_from

    args = call.thunk.args
    if (proof := proof_from(call.blobs, args["neurons"], args["roots"])) is None:
        return _unproved(args["verdict"], "a worker has answered without the steps that its answer needs")
    return Value({**args["verdict"], "proof": proof})


def _unproved(verdict: Plain, cause: str = "") -> Value:
    cause = (
        cause or "some input meets the property once its comparisons are weak, or misses it only by rounding"
    )
    reason = f"the solver says unsat, but there is no proof of it: {cause}"
    return Value({**verdict, "result": "unknown", "reason": reason, "vacuous": ""})


register("proof", _proof, on_coordinator=True, trivial=True)
register("prove", _prove, on_coordinator=True, settled_by=is_not_unsat)
register("keep", _keep, on_coordinator=True, trivial=True, settled_by=is_not_unsat)
register("gather", _gather, on_coordinator=True, trivial=True, gathers=True)
register("assemble", _assemble, on_coordinator=True)
