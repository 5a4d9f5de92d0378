"""Say what a thunk is, and how far the store has come with it. Nothing is run.

Example:
  ggvnn describe query.thunk
  ggvnn describe 3f9a1c07          (an address, or its first digits)
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from .. import options
from ..output import say_json, vacuity
from ..terminal import counted, one_line, percent, say, tell

if TYPE_CHECKING:
    from ...solver.queries.query import Query


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("subject", metavar="THUNK", help="a .thunk file, or an address in the store")
    options.add_store(parser)
    options.add_json(parser)


def run(args: Namespace) -> int:
    from ...api.bundles import find_bundle, find_thunk, is_address, query_of
    from ...solver.descriptions import describe
    from ...store import open_store
    from ..outline import outline

    store = open_store(args.store)
    stored = find_thunk(args.subject, store) if is_address(args.subject) else None
    if stored is None or stored.function == "query":
        bundle = find_bundle(stored.address if stored else args.subject, store)
        thunk, facts = bundle.root, _facts(query_of(bundle, args.subject))
    else:
        thunk, facts = stored, {}
    state, what = outline(store, thunk), describe(thunk.function, thunk.args)
    for warning in state.warnings:
        tell(f"warning: {warning}")
    if args.json:
        facts["vacuous"] = state.vacuous
        counts = {"done": state.done, "open": state.open}
        figures = {"result": state.result, "closed": state.closed, "thunks": counts, "seconds": state.seconds}
        say_json({"root": thunk.address, "function": thunk.function, "description": what, **facts, **figures})
        return 0
    if state.result:
        progress = f"finished: {state.result}" + (f". {vacuity(state.vacuous)}" if state.vacuous else "")
    else:
        progress = f"unfinished, about {percent(state.closed)} closed" if state.done else "not started"
    work = f"{counted(state.done, 'thunk')} done and {state.open:,} open, in {state.seconds:.2f} s of work"
    rows = {"address": thunk.address, "task": what, **facts, "state": progress, "thunks": work}
    say("\n".join([*(f"{name:9} {text}" for name, text in rows.items()), *state.tree]))
    return 0


def _facts(query: Query) -> dict[str, str]:
    from ...solver.queries.parsing import parse_sample, sieve

    parsed = parse_sample(query)
    model, network = parsed.model, parsed.model.network
    inputs, outputs = (
        ", ".join(f"{one_line(name)} {list(shape)}" for name, shape in shapes.items())
        for shapes in (model.input_shapes, model.output_shapes)
    )
    activations = counted(int(network.activations.nonlinear.sum()), "activation")
    many = sieve(query)
    regions = counted(len(many.options), "option") if many else counted(len(parsed.regions), "input region")
    return {
        "network": f"{inputs} -> {outputs}; {model.input_type}, {activations}",
        "property": f"{parsed.property.format}, {regions}",
    }
