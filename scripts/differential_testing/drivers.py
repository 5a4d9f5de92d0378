"""Four ways to take a query to its verdict. All use ggvnn's own readers and solvers."""

from __future__ import annotations

import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

from ggvnn.executors import Options, open_executor
from ggvnn.solver.bounds import inputs
from ggvnn.solver.conquer.split_and_conquer import solve
from ggvnn.solver.functions import root
from ggvnn.solver.networks.network import Network
from ggvnn.solver.queries.parsing import parse
from ggvnn.solver.queries.query import Query
from ggvnn.solver.queries.verdict import Verdict
from ggvnn.solver.search.outcome import Finding
from ggvnn.solver.search.region import Region
from ggvnn.solver.search.strategy import Strategy
from ggvnn.store import open_store
from ggvnn.thunks.bundle import Bundle
from ggvnn.thunks.force import Engine
from ggvnn.thunks.plain import canonical
from ggvnn.thunks.registry import find
from ggvnn.thunks.thunk import Address, Call, Thunk, Value

from .proofs import checked, forged
from .settings import Setting

LONGEST = 5.0  # seconds of processor time, after which a query counts as hung
BLIND_SECONDS = 0.02
BRIEF_SECONDS = 0.15
RESTARTS = 2
OUT_OF_TIME = "a search on curves or jumps that was cut short"


class Hung(BaseException):
    """Not an `Exception`, so that the code under test cannot swallow it."""


class _CutShort(BaseException):
    pass


class Drivers(ExitStack):
    """Leaving it stops the workers, if any were started."""

    def __init__(self) -> None:
        super().__init__()
        self._engine: Engine | None = None
        self._checked: set[Address] = set()  # self-checks that have passed

    def run(self, setting: Setting, query: Query) -> Verdict:
        on_neurons = setting.brief and setting.options.get("split") == "relu"
        try:
            if setting.driver == "engine":
                return self._forced(query, setting)
            with _limited(), patch.object(inputs, "FEW_INPUTS", 0 if on_neurons else inputs.FEW_INPUTS):
                if setting.driver == "blind":
                    return forged(query) if setting.proof else _blind_verdict(query)
                return self._reduced(query, setting)
        except _CutShort:
            return Verdict("unknown", reason=OUT_OF_TIME)

    def _reduced(self, query: Query, setting: Setting) -> Verdict:
        """Reduce the query's thunks in this process, depth first.

        A hurried solve is always told to stop; one that would then restart, only near the root.
        """
        (first, blobs), hurried = root(query, setting.proof), setting.driver == "hurried"
        thunks: dict[Address, Thunk] = {}
        deadline = time.process_time() + BRIEF_SECONDS

        def poll(answer: bool) -> bool:
            if setting.brief and time.process_time() > deadline:
                raise _CutShort
            return answer

        def value(thunk: Thunk) -> Any:
            while thunk.address not in self._checked:
                function, values = find(thunk.function), []
                for address in thunk.inputs:
                    values.append(value(thunks[address]))
                    if function.settled_by and function.settled_by(values[-1]):
                        return values[-1]
                ending = hurried and thunk.function == "solve" and thunk.args["depth"] < RESTARTS
                polls = partial(poll, hurried), partial(poll, ending)
                result = function.run(Call(thunk, [blobs[b] for b in thunk.blobs], values, *polls))
                if isinstance(result, Value):
                    if thunk.function == "self-check":
                        self._checked.add(thunk.address)
                    return canonical(result.data)
                blobs.update(result.blobs)
                thunks.update({new.address: new for new in result.thunks})
                thunk = result.head
            return True

        return _verdict(query, setting, value(first))

    def _forced(self, query: Query, setting: Setting) -> Verdict:
        """With the real force loop, a store in a folder, and two worker processes."""
        if self._engine is None:
            store = open_store(self.enter_context(tempfile.TemporaryDirectory()))
            self._engine = self.enter_context(Engine(store, [open_executor("local", Options(store, 2))]))
        seconds = 4 * BRIEF_SECONDS if setting.brief else 3 * LONGEST
        forced = self._engine.force(Bundle(*root(query, setting.proof)), timeout=seconds)
        if forced.value is None:
            raise _CutShort if setting.brief else Hung
        return _verdict(query, setting, forced.value.data)


def _verdict(query: Query, setting: Setting, value: dict[str, Any]) -> Verdict:
    return checked(query, dict(value)) if setting.proof else Verdict(**value)


def _blind_verdict(query: Query) -> Verdict:
    parsed = parse(query)
    found = (blind(parsed.model.network, region, (), parsed.strategy) for region in parsed.regions)
    return Verdict("unsat" if all(finding.result == "unsat" for finding in found) else "unknown")


def blind(network: Network, region: Region, state: tuple[bytes, ...], strategy: Strategy, *_: Any) -> Finding:
    """Search for a short while, accepting no witness.

    An attack finds most counterexamples before a faulty bound has had the chance to rule them out. Here it
    gets that chance: the answer is `unknown` for a query that is sat, unless something is unsound.
    """
    deadline = time.process_time() + BLIND_SECONDS
    unmeetable = replace(region, allowance=region.allowance - 1e30)
    result = solve(network, unmeetable, state, strategy, lambda: time.process_time() > deadline)
    proved = isinstance(result, Finding) and result.result == "unsat"
    return Finding("unsat") if proved else Finding("unknown", reason="the search was blind")


@contextmanager
def _limited() -> Iterator[None]:
    def hang(*_: object) -> None:
        raise Hung

    before = signal.signal(signal.SIGPROF, hang)
    signal.setitimer(signal.ITIMER_PROF, LONGEST)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
