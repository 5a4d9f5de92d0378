"""A query as the user gave it: the bytes of its files, and the options.

Making one parses nothing and needs no NumPy, which is why a cached rerun is quick. `validate` parses it.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeAlias

from . import limits
from .errors import BadInput
from .presets import strategy_for
from .readers.source import Source, read_source
from .strategy import checked

if TYPE_CHECKING:
    from .problem import Problem

File: TypeAlias = str | os.PathLike[str] | Source


@dataclass(frozen=True)
class NetworkFiles:
    model: Source
    weights: Mapping[str, bytes] = field(default_factory=dict)  # external, by the name that the model uses

    def to_plain(self) -> tuple[list[str], list[bytes]]:
        names = sorted(self.weights)
        return names, [self.model.data, *(self.weights[name] for name in names)]

    @staticmethod
    def from_plain(names: Sequence[str], files: Sequence[bytes]) -> NetworkFiles:
        model, *weights = files
        return NetworkFiles(Source("the network", model), dict(zip(names, weights, strict=True)))


@dataclass(frozen=True)
class Query:
    networks: Mapping[str, NetworkFiles]  # by their names in the property, sorted; a lone one may be ""
    property: Source
    raw_units: bool = False
    as_real: bool = False
    preset: str | None = None
    # Only what the user chose. The rest of the strategy follows from the preset and the network's size.
    choices: Mapping[str, Any] = field(default_factory=dict)

    def to_plain(self) -> tuple[dict[str, Any], list[bytes]]:
        """The arguments and the files of the root thunk. The files' names are no part of them."""
        networks, files = {}, [self.property.data]
        for name, network in self.networks.items():
            networks[name], contents = network.to_plain()
            files += contents
        reading = {"raw_units": self.raw_units, "as_real": self.as_real}
        return {"networks": networks, **reading, "preset": self.preset, "choices": dict(self.choices)}, files

    @staticmethod
    def from_plain(args: Any, files: Sequence[bytes]) -> Query:
        """Undo `to_plain`. This may come from a `.thunk` file, so anything else is refused."""
        try:
            rest = iter(files)
            property = Source("the property", next(rest))
            networks = {
                name: NetworkFiles.from_plain(weights, list(islice(rest, 1 + len(weights))))
                for name, weights in sorted(args["networks"].items())
            }
            query = _checked_query(networks, property, **{k: v for k, v in args.items() if k != "networks"})
            if next(rest, None) is None:
                return query
        except (AttributeError, LookupError, StopIteration, TypeError, ValueError):
            pass
        raise BadInput("the thunk is not a query that this version of ggvnn can read")


def create(
    network: File | Mapping[str, File],
    property: File,
    *,
    raw_units: bool = False,
    as_real: bool = False,
    preset: str | None = None,
    **choices: Any,
) -> Query:
    """Read the files and check the options. `choices` are fields of `Strategy`; None leaves one open."""
    named = network if isinstance(network, Mapping) else {"": network}
    networks = {name: _network_files(named[name]) for name in sorted(named)}
    source = property if isinstance(property, Source) else read_source(property, limits.TEXT_BYTES)
    return _checked_query(networks, source, raw_units, as_real, preset, choices)


def validate(query: Query) -> Problem:
    """Parse the query, or raise `BadInput`. The process remembers the last few, by their content."""
    from .problem import read_problem

    return read_problem(query)


def preload(query: Query) -> None:
    """Import what this query's workers need, so that those forked afterwards have it already."""
    from .split_and_conquer import solver_named

    solver_named(strategy_for(query.preset, query.choices, inputs=1, relus=1).solver)


def _checked_query(
    networks: Mapping[str, NetworkFiles],
    property: Source,
    raw_units: bool,
    as_real: bool,
    preset: str | None,
    choices: Mapping[str, Any],
) -> Query:
    if not networks:
        raise BadInput("a query needs a network")
    choices = checked(choices)
    strategy_for(preset, choices, inputs=1, relus=1)  # what is wrong with these is wrong at any size
    return Query(networks, property, bool(raw_units), bool(as_real), preset, choices)


def _network_files(file: File) -> NetworkFiles:
    return NetworkFiles(file if isinstance(file, Source) else read_source(file))
