"""A query as a graph of thunks. This is the only module of the solver that knows what a thunk is.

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

    proof     -> prove(query) -> after `unsat`, gather(any(solve each root)) -> assemble the journals
    solve     -> there, keep(its journal, what it would have given), whose `unsat` names all journals below

The thunks of the search read the lowered network, a region and perhaps open cells, never a user's file.
Importing this module must not load NumPy, so the algorithms are imported where they are called.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import field, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from ..thunks.errors import Refusal
from ..thunks.registry import register
from ..thunks.thunk import Address, Call, Extension, Function, Plain, Thunk, Value, address_of
from .base.errors import BadInput
from .base.records import value_record
from .queries.query import Query
from .search.strategy import Strategy

if TYPE_CHECKING:
    from .conquer.split_and_conquer import QueuedRegion
    from .networks.network import Network
    from .search.outcome import Finding, Role
    from .search.sieve import Sieve

EPOCH = 3  # raise it with any fix, anywhere in the solver, that could change a verdict

_HEAVY = 1e8  # weights
_SOLVER_MODULES = ("ggvnn.solver.conquer.split_and_conquer", "ggvnn.solver.bounds.solve", "numpy.random")


def root(query: Query, proof: bool = False) -> tuple[Thunk, dict[Address, bytes]]:
    """The thunk whose value is the query's `Verdict`, perhaps with a proof, and the blobs that it reads."""
    graph = _Graph()
    return graph.add("proof" if proof else "query", *query.to_plain()), graph.blobs


def _query(call: Call) -> Value | Extension:
    """A heavy network takes seconds to hand to a worker, and a step or two of descent often refute it."""
    from .queries.confirm import confirm
    from .queries.parsing import parse, sieve

    query = Query.from_plain(call.thunk.args, call.blobs)
    if table := sieve(query):
        return _sift_all(call, query, table)
    parsed = parse(query)
    if parsed.model.network.weights > _HEAVY and parsed.regions and parsed.strategy.solver == "bounds":
        from .bounds.attack import first_look

        finding = first_look(parsed.model.network.extended(parsed.regions[0].layers), parsed.regions[0])
        if finding and (verdict := confirm(parsed, [finding], no_input=False)) and verdict.result == "sat":
            return Value(vars(verdict))
    return _search_and_confirm(call, query, None, earlier=[])


def _sift_all(call: Call, query: Query, sieve: Sieve) -> Extension:
    from .queries.parsing import parse_sample

    graph, network = _Graph(call.thunk.blobs), parse_sample(query).model.network
    stored, slices = graph.blob(network.encode()), sieve.slices(network)
    sifts = [graph.add("sift", None, [stored, x.encode()]) for x in slices]
    return graph.extension(graph.add("sifted", call.thunk.args, call.thunk.blobs, sifts))


def _sift(call: Call) -> Value:
    from .bounds.sifting import survivors
    from .search.sieve import Sieve

    return Value(survivors(_network(call), Sieve.decode(call.blobs[1])))


def _sifted(call: Call) -> Extension:
    kept = [option for options in call.values for option in options]
    return _search_and_confirm(call, Query.from_plain(call.thunk.args, call.blobs), kept, earlier=[])


def _search_and_confirm(call: Call, query: Query, kept: list[int] | None, earlier: list[Plain]) -> Extension:
    """`kept` is what a sieve has left. `earlier` holds the findings of the searches before this one, whose
    points failed their replay."""
    from .conquer.split_and_conquer import QueuedRegion
    from .queries.confirm import regions_to_search
    from .queries.parsing import parse

    parsed, graph, files = parse(query, kept), _Graph(call.thunk.blobs), call.thunk.blobs
    search = _Search(graph, graph.blob(parsed.model.network.encode()), parsed.strategy)
    regions = regions_to_search(parsed, list(map(_finding, earlier)))
    timeout, share = parsed.strategy.initial_timeout, 1 / max(len(regions), 1)
    queued = [(QueuedRegion(region, timeout, share), brief) for region, brief in regions]
    found = search.join([search.step("glance", x) if brief else search.next_step(x) for x, brief in queued])
    args = query.to_plain()[0]
    inputs = [found, graph.add("self-check", {**args, "preset": None, "choices": {}}, files)]
    if parsed.input_regions:
        search = search._replace(strategy=Strategy())
        inputs.append(
            search.join([search.step("glance", QueuedRegion(x, 0.0, 0.0)) for x in parsed.input_regions])
        )
    return graph.extension(
        graph.add("confirm", {"query": args, "kept": kept, "earlier": earlier}, files, inputs)
    )


def _self_check(call: Call) -> Value:
    from .networks.selfcheck import self_check
    from .queries.parsing import parse_sample

    parsed = parse_sample(Query.from_plain(call.thunk.args, call.blobs))
    if not parsed.vacuous:  # or the answer owes nothing to the network
        self_check(parsed.model, parsed.name, parsed.boxes)
    return Value(True)


def _confirm(call: Call) -> Value | Extension:
    from .queries.confirm import confirm
    from .queries.parsing import parse

    query, (found, _, *on_inputs) = Query.from_plain(call.thunk.args["query"], call.blobs), call.values
    findings, kept = [*call.thunk.args["earlier"], found], call.thunk.args["kept"]
    verdict = confirm(parse(query, kept), list(map(_finding, findings)), no_input=on_inputs == [_UNSAT])
    return _search_and_confirm(call, query, kept, findings) if verdict is None else Value(vars(verdict))


def _any(call: Call) -> Value:
    """No input has a point, or it would have settled the join."""
    undecided = [found for found in call.values if not _is_unsat(found)]
    return Value(undecided[0] if undecided else _unsat(call.values))


def _unsat(parts: Sequence[Plain], journals: Sequence[Address] = ()) -> Plain:
    named = dict.fromkeys([*journals, *(address for found in parts for address in found.get("journals", ()))])
    return {**_UNSAT, "journals": list(named)} if named else _UNSAT


def _first(call: Call) -> Value:
    """No input has decided the region, or it would have settled the join."""
    notes = _notes(call)
    return Value({"result": "unknown", "notes": notes} if notes else call.values[-1])


def _notes(call: Call) -> list[bytes]:
    return [note for found in call.values for note in found.get("notes", ())]


def _partition(call: Call) -> Extension:
    from .conquer.split_and_conquer import initial_partition

    search, query = _resume(call)
    return search.graph.extension(search.any_of(initial_partition(_network(call), query, search.strategy)))


def _solve(call: Call) -> Value | Extension:
    from .conquer.split_and_conquer import conquer

    search, query = _resume(call)
    query = replace(query, state=(*query.state, *_notes(call)), role=_ROLES[call.thunk.function])
    result = conquer(_network(call), query, search.strategy, call.hurried, call.ending)
    if isinstance(result, list):
        head, journals = search.after_solve(result, query.role), [x for part in result for x in part.journals]
        return search.graph.extension(search.graph.add("keep", None, journals, [head]) if journals else head)
    if result.journals and result.result == "unsat":
        return search.graph.extension(search.graph.add("keep", None, result.journals))
    return _found(result)


def _keep(call: Call) -> Value:
    """Its input, if it has one, is `unsat`, or it would have settled this."""
    return Value(_unsat(call.values, call.thunk.blobs))


def _proof(call: Call) -> Extension:
    graph, (args, files) = _Graph(call.thunk.blobs), (call.thunk.args, call.thunk.blobs)
    return graph.extension(graph.add("prove", args, files, [graph.add("query", args, files)]))


def _prove(call: Call) -> Value | Extension:
    from .conquer.split_and_conquer import QueuedRegion
    from .proofs.reading import claim_of

    query, graph = Query.from_plain(call.thunk.args, call.blobs), _Graph()
    claim, (verdict,) = claim_of(query), call.values
    if claim.has_bare_case:
        return _unproved(verdict)
    strategy = replace(Strategy(**query.choices), solver="proof", restart=False)
    search = _Search(graph, graph.blob(claim.network.encode()), strategy)
    timeout, share = strategy.initial_timeout, 1 / max(len(claim.roots), 1)
    solves = [
        search.step("solve", QueuedRegion(x, timeout, share, 1, (state,))) for x, state in claim.searches
    ]
    args = {"verdict": verdict, "neurons": claim.neurons, "roots": claim.roots}
    return graph.extension(graph.add("gather", args, (), [search.join(solves)]))


def _gather(call: Call) -> Value | Extension:
    if not _is_unsat(found := call.values[0]):
        return _unproved(call.thunk.args["verdict"], found.get("reason", ""))
    return Extension(Thunk("assemble", call.thunk.args, tuple(found.get("journals", ()))))


def _assemble(call: Call) -> Value:
    from .proofs.writing import proof_from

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


def _glance(call: Call) -> Value | Extension:
    from .conquer.split_and_conquer import glance

    search, query = _resume(call)
    if finding := glance(_network(call), query.region, search.strategy, call.ending):
        return _found(finding)
    return search.graph.extension(search.step("glance", replace(query, depth=query.depth + 1)))


def _propagate(call: Call) -> Value | Extension:
    from .conquer.propagation import phases_to_try

    search, query = _resume(call)
    phases = phases_to_try(_network(call), query.region)
    if phases is None:
        return Value(_UNSAT)
    args = {"strategy": vars(search.strategy)}
    attempts = [search.graph.add("attempt", {**args, "phase": phase}, call.thunk.blobs) for phase in phases]
    return search.graph.extension(search.step("fix", query, attempts, phases=phases))


def _attempt(call: Call) -> Value:
    from .conquer.propagation import attempt
    from .search.region import Region

    neuron, active = call.thunk.args["phase"]
    region, strategy = Region.decode(call.blobs[1]), Strategy(**call.thunk.args["strategy"])
    return _found(attempt(_network(call), region, (neuron, active), strategy, call.ending))


def _fix(call: Call) -> Extension:
    from .conquer.propagation import fix_refuted

    search, query = _resume(call)
    outcomes = zip(call.thunk.args["phases"], call.values, strict=True)
    if refuted := [phase for phase, found in outcomes if found["result"] == "unsat"]:
        head = search.step("propagate", replace(query, region=fix_refuted(query.region, refuted)))
    else:
        head = search.next_step(query, propagated=True)
    return search.graph.extension(head)


_UNSAT = {"result": "unsat"}
_ROLES: dict[str, Role] = {"solve": "cells", "chore": "chore", "rival": "rival"}


def _found(finding: Finding) -> Value:
    details = {"reason": finding.reason} if finding.reason else {}
    notes = {"notes": list(finding.notes)} if finding.notes else {}
    witness = {} if finding.witness is None else {"witness": finding.witness.tolist()}
    return Value({"result": finding.result, **details, **witness, **notes})


def _finding(found: Plain) -> Finding:
    import numpy as np

    from .search.outcome import Finding

    return Finding(
        found["result"], np.array(found["witness"]) if "witness" in found else None, found.get("reason", "")
    )


def _is_finding(found: Plain) -> bool:
    """Whether a worker's value is what `_found` gives."""
    match found:
        case {"result": "sat" | "unknown", "witness": list(point)}:
            return all(isinstance(number, float) for number in point)
        case {"result": "unknown", **rest}:
            notes = rest.get("notes", [])
            noted = isinstance(notes, list) and all(isinstance(note, bytes) for note in notes)
            return noted and "witness" not in rest and isinstance(rest.get("reason", ""), str)
        case {"result": "unsat", "journals": list(journals)}:
            return all(
                isinstance(address, str) and re.fullmatch("[0-9a-f]{64}", address) for address in journals
            )
    return found == _UNSAT


def _is_unsat(found: Plain) -> bool:
    return bool(found["result"] == "unsat")


def _is_not_unsat(found: Plain) -> bool:
    return not _is_unsat(found)


def _is_options(found: Plain) -> bool:
    return isinstance(found, list) and all(type(option) is int and option >= 0 for option in found)


def _has_point(found: Plain) -> bool:
    return "witness" in found


def _decides(found: Plain) -> bool:
    return _has_point(found) or _is_unsat(found)


def _register(name: str, run: Callable[[Call], Value | Extension], **traits: Any) -> None:
    def refusing(call: Call) -> Value | Extension:
        try:
            return run(call)
        except BadInput as error:
            raise Refusal(str(error)) from None

    register(Function(name, refusing, EPOCH, **traits))


_register("query", _query, on_coordinator=True)
_register("sift", _sift, accepts=_is_options)
_register("sifted", _sifted, on_coordinator=True)
_register("self-check", _self_check, on_coordinator=True)
_register("confirm", _confirm, on_coordinator=True)
_register("any", _any, on_coordinator=True, trivial=True, settled_by=_has_point)
_register("partition", _partition, accepts=_is_finding)
_register("solve", _solve, preload=_SOLVER_MODULES, accepts=_is_finding, settled_by=_decides)
_register("chore", _solve, accepts=_is_finding)
_register("rival", _solve, accepts=_is_finding)
_register("all", _any, on_coordinator=True, trivial=True, settled_by=_is_not_unsat)
_register("first", _first, on_coordinator=True, trivial=True, settled_by=_decides)
_register("glance", _glance, accepts=_is_finding)
_register("propagate", _propagate, accepts=_is_finding)
_register("attempt", _attempt, accepts=_is_finding)
_register("fix", _fix, on_coordinator=True, settled_by=_has_point)

_register("proof", _proof, on_coordinator=True, trivial=True)
_register("prove", _prove, on_coordinator=True, settled_by=_is_not_unsat)
_register("keep", _keep, on_coordinator=True, trivial=True, settled_by=_is_not_unsat)
_register("gather", _gather, on_coordinator=True, trivial=True, gathers=True)
_register("assemble", _assemble, on_coordinator=True)


class _Graph:
    """The thunks and blobs of an extension, as they are made."""

    def __init__(self, stored: Sequence[Address] = ()) -> None:
        self.stored = stored  # blobs that need not be sent again
        self.thunks: list[Thunk] = []
        self.blobs: dict[Address, bytes] = {}

    def blob(self, data: bytes) -> Address:
        address = address_of(data)
        if address not in self.stored:
            self.blobs[address] = data
        return address

    def add(
        self, function: str, args: Plain, blobs: Sequence[bytes | Address], inputs: Sequence[Thunk] = ()
    ) -> Thunk:
        addresses = tuple(blob if isinstance(blob, str) else self.blob(blob) for blob in blobs)
        self.thunks.append(Thunk(function, args, addresses, tuple(thunk.address for thunk in inputs)))
        return self.thunks[-1]

    def extension(self, head: Thunk) -> Extension:
        return Extension(head, [thunk for thunk in self.thunks if thunk is not head], self.blobs)


class _Search(NamedTuple):
    """Makes the thunks for the sub-queries of one network and strategy."""

    graph: _Graph
    network: Address
    strategy: Strategy

    def any_of(self, queries: Sequence[QueuedRegion]) -> Thunk:
        return self.join([self.next_step(query) for query in queries])

    def join(self, steps: Sequence[Thunk]) -> Thunk:
        return steps[0] if len(steps) == 1 else self.graph.add("any", None, (), steps)

    def after_solve(self, queued: Sequence[QueuedRegion], role: Role) -> Thunk:
        others = [self.step(x.role, x) for x in queued if x.role != "cells"]  # first in the queue
        cells = [x for x in queued if x.role == "cells"]
        if role == "rival":
            return self.graph.add("all", None, (), others)
        if cells and any(x.role == "chore" for x in queued):
            return self.step("solve", cells[0], others)
        steps = [*others, self.any_of(cells)] if cells or not others else others
        return steps[0] if len(steps) == 1 else self.graph.add("first", None, (), steps)

    def next_step(self, query: QueuedRegion, propagated: bool = False) -> Thunk:
        first, when = query.depth == 0, self.strategy.propagate
        if not propagated and (when == "always" or (when == "before" and first)):
            return self.step("propagate", query)
        return self.step("partition" if first and self.strategy.initial_splits > 1 else "solve", query)

    def step(self, function: str, query: QueuedRegion, inputs: Sequence[Thunk] = (), **more: Plain) -> Thunk:
        place = {"timeout": query.timeout, "share": query.share, "depth": query.depth}
        blobs: list[bytes | Address] = [self.network, query.region.encode(), *query.state]
        return self.graph.add(function, {"strategy": vars(self.strategy), **place, **more}, blobs, inputs)


def _resume(call: Call) -> tuple[_Search, QueuedRegion]:
    """Undo `_Search.step`."""
    from .conquer.split_and_conquer import QueuedRegion
    from .search.region import Region

    args, (network, region, *_) = call.thunk.args, call.thunk.blobs
    search = _Search(_Graph(call.thunk.blobs), network, Strategy(**args["strategy"]))
    decoded = _decoded(Region.decode, _Blob(region, call.blobs[1]))
    return search, QueuedRegion(decoded, args["timeout"], args["share"], args["depth"], tuple(call.blobs[2:]))


def _network(call: Call) -> Network:
    from .networks.network import Network

    return _decoded(Network.decode, _Blob(call.thunk.blobs[0], call.blobs[0]))


@value_record
class _Blob:
    address: Address
    data: bytes = field(compare=False)


@lru_cache(maxsize=8)
def _decoded(decode: Callable[[bytes], Any], blob: _Blob) -> Any:
    """A worker's next thunk gets the same object, and with it whatever the solver has derived from that."""
    return decode(blob.data)
