"""The one path from a query to its result, for the command line and the API alike."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from ..solver.queries.query import Query
from ..solver.queries.verdict import Verdict
from ..store import Unavailable, open_store
from ..thunks.bundle import Bundle
from ..thunks.errors import CapReached
from ..thunks.events import Forced
from ..thunks.files import replacing
from ..thunks.force import Engine, cached
from . import startup
from .bundles import bundle_of
from .clock import Clock, OutOfTime
from .errors import InputError, MachineryError
from .result import Counterexample, Result

if TYPE_CHECKING:
    from ..thunks.executor import Executor
    from .sidecar import Sidecar
    from .tally import Tally

SLOW_PATH = (
    "the compiled kernel is missing, so this is the slow path. "
    "Install a C compiler, then install ggvnn again with pip's --force-reinstall and --no-cache-dir."
)


class Session:
    """One store and one pool of workers. Several threads may ask it for answers at once."""

    def __init__(
        self,
        store: str | os.PathLike[str] | None,
        executors: Sequence[Any] = (),  # URLs, or Dask clients
        jobs: int | None = None,
        max_invocations: int | None = None,
        fresh: bool = False,
        *,
        warn: Callable[[str], None],
        owns_process: bool = False,
    ) -> None:
        _check_count("--jobs", jobs, 1)
        _check_count("--max-invocations", max_invocations, 0)
        self.store = open_store(store)
        self.executors: list[Executor] = []
        self.tallies: list[Tally] = []  # of the queries that are being forced
        self.on_start: Callable[[], None] = lambda: None  # from then on, threads may be started
        self._wanted = list(executors) or ["local"]
        self._options = (self.store, jobs, max_invocations, owns_process)
        self._owns_process, self._jobs = owns_process, jobs
        self._sidecar: Sidecar | None = None
        self.fresh = fresh
        self._warn = warn
        self.warned: set[str] = set()
        self._engine: Engine | None = None
        self._lock = threading.Lock()
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        if self._owns_process:
            startup.pause_collector()
        return self

    def __exit__(self, *exception: Any) -> None:
        if self._sidecar:
            self._sidecar.kill()  # it dies while the workers do
        try:
            self._cleanup.__exit__(*exception)
        finally:
            if self._sidecar:
                self._sidecar.reap()

    def answer(self, read: Callable[[], Query], clock: Clock, proof: str | None = None) -> Result:
        """Read a query and decide it, both within the clock's limit. `proof` is a file to write one to."""
        address = ""
        if proof is not None:
            _check_writable(proof)
        try:
            query, bundle, known = clock.within(lambda: self._look_up(read(), proof is not None))
            address = replace(bundle.root, function="query").address
            if known is not None and not self.fresh:
                result = _result(known, proof)
            else:
                self.prepare(query, clock, lambda: _solver_for(query, proof is not None))
                result = self._decide(bundle, clock, proof)
                self._compare(result, known)
        except OutOfTime:
            result = Result("timed-out")
        if proof and not result.proof and os.path.isfile(proof):
            stale = f"no proof was made, so {proof} is still what it was before this run"
            result = replace(result, warnings=(*result.warnings, stale))
        return replace(result, root=address, seconds=clock.elapsed)

    def look_up(self, bundle: Bundle) -> Forced | None:
        try:
            return cached(self.store, bundle.root)
        except Unavailable as error:  # the force loop will wait for it
            if self.fresh:
                self.warn(f"the verdict will not be compared with a stored one: {error}")
            return None

    def prepare(self, query: Query, clock: Clock, parse: Callable[[], str]) -> None:
        """Parse before anything is stored, while messages can still name the user's files.

        `parse` gives the solver's name.
        """
        if self._owns_process and self._engine is None and self._jobs != 1:
            self._sidecar = self._sidecar or startup.sidecar_for(query, clock)
        if clock.within(parse) == "bounds":
            self._check_kernel()

    def force(self, bundle: Bundle, clock: Clock, tally: Tally) -> Forced:
        engine = self.start()
        self.tallies.append(tally)
        try:
            return engine.force(bundle, timeout=clock.left, fresh=self.fresh, observer=tally)
        finally:
            self.tallies.remove(tally)

    def start(self) -> Engine:
        """Open the executors, once there is work for them."""
        with self._lock:
            if self._engine is None:
                self.executors = [_open_executor(wanted, self._options) for wanted in self._wanted]
                self._engine = self._cleanup.enter_context(Engine(self.store, self.executors))
                needs_tls = self.store.remote or self._wanted != ["local"]
                with startup.starting_workers(needs_tls) if self._owns_process else nullcontext():
                    self._engine.start()
                self.on_start()
            return self._engine

    @property
    def workers(self) -> int:
        return sum(executor.slots for executor in self.executors)

    @property
    def usage(self) -> list[Any]:
        """What each executor that costs money has spent."""
        return [executor.usage for executor in self.executors if hasattr(executor, "usage")]

    def warn(self, message: str) -> None:
        if message not in self.warned:
            self.warned.add(message)
            self._warn(message)

    def _look_up(self, query: Query, proof: bool) -> tuple[Query, Bundle, Forced | None]:
        bundle = bundle_of(query, proof)
        return query, bundle, self.look_up(bundle)

    def _decide(self, bundle: Bundle, clock: Clock, proof: str | None) -> Result:
        from .tally import Tally

        tally = Tally(self.warn)
        try:
            result = _result(self.force(bundle, clock, tally), proof)
        except CapReached as cap:
            result = Result("unknown", reason=str(cap), executed=tally.executed, cached=tally.cached)
            result = replace(result, stored=cap.stored)
        return result if result.closed else replace(result, closed=tally.closed, margin=tally.margin())

    def _compare(self, result: Result, known: Forced | None) -> None:
        stored = None if known is None else _result(known).verdict
        if {stored, result.verdict} == {"sat", "unsat"}:
            raise MachineryError(
                f"THE VERDICTS DIFFER: the store says {stored}, and solving afresh gives {result.verdict}. "
                f"Stop using the store at {self.store.where}. If nobody has tampered with it, "
                "this is a bug in ggvnn: please report it with the network and the property."
            )

    def _check_kernel(self) -> None:
        from ..solver.kernel import native

        if "local" in self._wanted and not native.available():
            self.warn(SLOW_PATH)


def _solver_for(query: Query, proof: bool) -> str:
    from ..solver.queries.parsing import parse_sample  # it loads NumPy, which a cached answer does without

    solver = parse_sample(query).strategy.solver
    if proof:
        from ..solver.proofs.reading import claim_of

        claim_of(query)
    return solver


def _check_writable(path: str) -> None:
    """So that a bad path costs no solve."""
    from tempfile import TemporaryFile

    with suppress(OSError, ValueError):
        if os.path.exists(path) and not os.path.isfile(path):  # a stream is written as it is
            if os.access(path, os.W_OK) and not os.path.isdir(path):
                return
        elif path:  # and a file beside its old self
            return TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()
    raise InputError(f"{path}: a proof cannot be written there; name a file in a folder that takes new files")


def _open_executor(wanted: Any, settings: tuple[Any, ...]) -> Executor:
    from ..executors import Options, open_executor

    if isinstance(wanted, str):
        return open_executor(wanted, Options(*settings))
    if not hasattr(wanted, "scheduler"):
        raise InputError(f"an executor is a URL or a Dask client, not {type(wanted).__name__}")
    from ..executors.dask import from_client

    return from_client(wanted, Options(*settings))


def _result(forced: Forced, proof: str | None = None) -> Result:
    if forced.value is None:
        return Result("timed-out", executed=forced.executed, cached=forced.cached, stored=forced.stored)
    fields = dict(forced.value.data)
    content, verdict = fields.pop("proof", None), Verdict(**fields)
    if proof and content:
        with replacing(proof) as file:
            file.write(content)
    return Result(
        verdict.result,
        Counterexample(verdict) if verdict.result == "sat" else None,
        verdict.reason,
        tuple(verdict.warnings),
        vacuous=verdict.vacuous,
        closed=1.0,
        executed=forced.executed,
        cached=forced.cached,
        stored=forced.stored,
        proof=proof if proof and content else "",
    )


def _check_count(flag: str, value: int | None, least: int) -> None:
    if value is not None and not (isinstance(value, int) and value >= least):
        raise InputError(f"{flag} must be a whole number from {least} up, not {value!r}")
