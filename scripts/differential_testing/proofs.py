"""Put proofs to the checker: honest ones, and those of a search that has been made unsound on purpose."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from unittest.mock import patch

from ggvnn.checker import problem, steps
from ggvnn.checker.errors import Invalid
from ggvnn.solver.bounds.intervals import Intervals
from ggvnn.solver.bounds.solve import solve
from ggvnn.solver.networks.network import Layer
from ggvnn.solver.proofs.reading import Claim, claim_of
from ggvnn.solver.proofs.writing import proof_from
from ggvnn.solver.queries.query import Query
from ggvnn.solver.queries.verdict import Verdict
from ggvnn.solver.search.outcome import Finding
from ggvnn.solver.search.strategy import Strategy

SECONDS = 0.02  # for each try at a forgery
# The share that a relaxation cuts off each interval, and what a worker adds to each check before it solves.
FORGERS = {
    "an unsound relaxation": [(narrowing, 0.0) for narrowing in (1e-3, 1e-2, 0.1, 0.45)],
    "an unsound worker": [(0.0, shift) for shift in (1e-6, 1e-4, 1e-2, 1.0, 1e3)],
}


def check(query: Query, proof: bytes) -> None:
    ((network,),) = query.networks.values()
    steps.check(problem.read(network.data, query.property.data), proof)


def checked(query: Query, value: dict[str, Any]) -> Verdict:
    """Raises `Invalid` if an `unsat` has a proof that does not hold."""
    proof = value.pop("proof", b"")
    if value["result"] == "unsat":
        check(query, proof)
    return Verdict(**value)


def forged(query: Query) -> Verdict:
    """`unsat` if the checker accepts a forgery. Otherwise the reason names those whose work it rejected."""
    rejected = []
    for forger, proof in forgeries(query):
        try:
            check(query, proof)
            return Verdict("unsat")
        except Invalid:
            rejected.append(forger)
    return Verdict("unknown", reason=" and ".join(rejected))


def forgeries(query: Query) -> Iterator[tuple[str, bytes]]:
    """Of each forger, the one with the slightest fault that still gets the search to `unsat`."""
    claim, strategy = claim_of(query), replace(Strategy(**query.choices), solver="proof", restart=True)
    if claim.has_bare_case:
        return
    for forger, faults in FORGERS.items():
        if proof := next(filter(None, (_forge(claim, strategy, *fault) for fault in faults)), None):
            yield forger, proof


def _forge(claim: Claim, strategy: Strategy, narrowing: float, shift: float) -> bytes | None:
    honest, journals, deadline = Intervals.narrow, list[bytes](), time.process_time() + SECONDS

    def narrow(bounds: Intervals, layer: Layer) -> Any:
        error = honest(bounds, layer)
        bounds.upper[layer.span] -= narrowing * (bounds.upper - bounds.lower)[layer.span]
        return error

    for region, state in claim.searches:
        checks = replace(region.layers[0], bias=region.layers[0].bias + shift)
        blind = replace(region, layers=(checks,), allowance=region.allowance - 1e30)
        with patch.object(Intervals, "narrow", narrow):
            found = solve(claim.network, blind, (state,), strategy, lambda: time.process_time() > deadline)
        if not isinstance(found, Finding) or found.result != "unsat":
            return None
        journals += found.journals
    return proof_from(journals, claim.neurons, claim.roots)
