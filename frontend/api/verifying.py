"""`create`, `force` and `verify`, which `ggvnn/__init__.py` exports."""

from __future__ import annotations

import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypedDict, Unpack

from ..solver.base.source import Source
from ..solver.queries import query as queries
from ..thunks.bundle import write_bundle
from .bundles import bundle_of, read_query
from .clock import Clock
from .errors import InputError, translated
from .result import Result
from .session import Session

if TYPE_CHECKING:
    from .expressions import Property


class OnnxModel(Protocol):
    """An `onnx.ModelProto`."""

    def SerializeToString(self) -> bytes: ...


Path: TypeAlias = str | os.PathLike[str]
Network: TypeAlias = Path | bytes | OnnxModel


class Options(TypedDict, total=False):
    """The reading and strategy flags of the command line, with underscores."""

    as_real: bool
    raw_units: bool
    preset: Literal["M", "I", "R", "S", "S+D", "S+P", "S+D+P"]
    solver: Literal["bounds", "reluplex"]
    split: Literal["auto", "input", "relu"]
    initial_splits: int
    initial_timeout: float
    splits: int
    timeout_factor: float
    restart: bool
    branching: Literal["gain", "polarity"]
    polarity_candidates: float
    direction: Literal["fixed", "polarity"]
    propagate: Literal["never", "before", "always"]
    propagation_timeout: float
    repair_threshold: int
    symbolic_bounds: bool


class Query:
    """A network, a property and a strategy, as `create` has read and checked them."""

    def __init__(self, query: queries.Query) -> None:
        self._query = query
        self._bundle = bundle_of(query)

    @property
    def address(self) -> str:
        """It is the same on every machine."""
        return self._bundle.root.address

    def save(self, path: Path) -> None:
        """Write the `.thunk` file."""
        with translated():
            write_bundle(path, self._bundle)

    def __repr__(self) -> str:
        return f"<ggvnn.Query {self.address[:12]}>"


def create(
    network: Network | Mapping[str, Network], property: Path | Property, **options: Unpack[Options]
) -> Query:
    """Read and check a query. A VNN-LIB 2.0 property about several networks takes them by name."""
    from ..solver.queries.parsing import parse_sample

    with translated():
        query = query_from(network, property, options)
        parse_sample(query)
        return Query(query)


def force(
    query: Query | Path,
    *,
    jobs: int | None = None,
    timeout: float | None = None,
    store: Path | None = None,
    executor: str | Sequence[Any] | Any = None,
    max_invocations: int | None = None,
    fresh: bool = False,
    proof: Path | None = None,
) -> Result:
    """Decide a query, or the one in a `.thunk` file.

    `executor` is a URL, a Dask client, or a list of them. Running out of time is a verdict, not an error.
    With `proof`, the verdict is only "unsat" once a proof has been written to that file.
    """

    def read() -> queries.Query:
        return query._query if isinstance(query, Query) else read_query(path_of(query, "a query or a path"))

    return _answer(read, jobs, timeout, store, executor, max_invocations, fresh, proof)


def verify(
    network: Network | Mapping[str, Network],
    property: Path | Property,
    *,
    jobs: int | None = None,
    timeout: float | None = None,
    store: Path | None = None,
    executor: str | Sequence[Any] | Any = None,
    max_invocations: int | None = None,
    fresh: bool = False,
    proof: Path | None = None,
    **options: Unpack[Options],
) -> Result:
    """`create`, then `force`. The verdict is "unsat" if no input gives what the property forbids."""

    def read() -> queries.Query:
        return query_from(network, property, options)

    return _answer(read, jobs, timeout, store, executor, max_invocations, fresh, proof)


def _answer(
    read: Callable[[], queries.Query],
    jobs: int | None,
    timeout: float | None,
    store: Path | None,
    executor: Any,
    max_invocations: int | None,
    fresh: bool,
    proof: Path | None,
) -> Result:
    clock, path = (
        Clock.for_timeout(timeout),
        None if proof is None else path_of(proof, "a path for the proof"),
    )
    with opened(jobs, store, executor, max_invocations, fresh) as session:
        result = session.answer(read, clock, path)
        for warning in result.warnings:
            session.warn(warning)
    return result


@contextmanager
def opened(
    jobs: int | None, store: Path | None, executor: Any, max_invocations: int | None, fresh: bool
) -> Iterator[Session]:
    """A session for one call of the API. Its errors become ours, and its warnings Python's."""
    notes = list[str]()
    executors = executor if isinstance(executor, list | tuple) else [] if executor is None else [executor]
    where = None if store is None else path_of(store, "the path or URL of a store")
    with translated(), Session(where, executors, jobs, max_invocations, fresh, warn=notes.append) as session:
        yield session
    for note in notes:
        warnings.warn(f"ggvnn: {note}", RuntimeWarning, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    """How far up the stack the user's code is, from the function that asks."""
    files = [frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe(1))]
    return 1 + max(
        depth + 1 for depth, file in enumerate(files) if file.startswith(os.path.dirname(__file__))
    )


def query_from(
    network: Network | Mapping[str, Network], property: Path | Property, options: Mapping[str, Any]
) -> queries.Query:
    if isinstance(network, Mapping) and len(network) > 1 and hasattr(property, "apart"):
        property = property.apart()  # its named copies are different networks
    if isinstance(text := getattr(property, "vnnlib", None), str):
        source: queries.File = Source("the property", text.encode())
    else:
        source = path_of(property, "a property: a path, or what ggvnn.always or ggvnn.never gives")
    if isinstance(network, Mapping) and all(isinstance(name, str) for name in network):
        return queries.create({name: network_of(one) for name, one in network.items()}, source, **options)
    return queries.create(network_of(network), source, **options)


def network_of(network: Any) -> queries.File:
    if hasattr(network, "SerializeToString"):
        network = network.SerializeToString()
    if isinstance(network, bytes):
        return Source("the network", network)
    return path_of(network, "a network: a path, or an ONNX model (export a framework's own model to ONNX)")


def path_of(path: Any, wanted: str) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected {wanted}, not {type(path).__name__}")
    return os.fsdecode(path)
