"""A query once its files are parsed. A process keeps the last few, so that each is parsed only once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import field
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from ..base.errors import BadInput
from ..base.records import record, value_record
from ..base.source import Source
from ..encoding import VACUOUS, regions
from ..networks.first_example import for_first_example
from ..networks.model import Model
from ..networks.reading import read_model, self_check, side_by_side
from ..properties.formula import Property
from ..properties.reading import check_not_swapped, read_property
from ..search.presets import strategy_for
from ..search.region import Region
from ..search.strategy import Strategy
from .query import Query

REMEMBERED = 8


@record
class ParsedQuery:
    model: Model
    property: Property
    regions: Sequence[Region]
    strategy: Strategy
    warnings: Sequence[str]


@value_record
class _Files:
    """Equal to other files with the same content. Their names serve the messages of whoever came first."""

    contents: tuple[bytes, ...]
    sources: Sequence[Source] = field(compare=False)

    @staticmethod
    def of(sources: Sequence[Source]) -> _Files:
        return _Files(tuple(source.data for source in sources), sources)


_Networks: TypeAlias = tuple[tuple[str, _Files], ...]


def parse(query: Query) -> ParsedQuery:
    """Raises `BadInput` for files that are refused."""
    networks = tuple((name, _Files.of(sources)) for name, sources in query.networks.items())
    model, property, found = _parse(networks, _Files.of([query.property]), query.raw_units, query.as_real)
    network = model.network
    relus = int(np.count_nonzero(network.activations.nonlinear & network.activations.has_phases))
    strategy = strategy_for(query.preset, query.choices, network.inputs, relus)
    return ParsedQuery(model, property, found, strategy, [] if found else [VACUOUS])


def check_network(sources: Sequence[Source]) -> None:
    """Raise `BadInput` if our reading of the network differs from what its file computes."""
    files = _first_seen(_Files.of(sources))
    self_check(_model(files, frozenset(), False), files.sources[0].name)


@lru_cache(REMEMBERED)
def _parse(
    networks: _Networks, property_file: _Files, raw_units: bool, as_real: bool
) -> tuple[Model, Property, Sequence[Region]]:
    (source,) = property_file.sources
    for _, files in networks:
        check_not_swapped(files.sources[0], source)
    property = read_property(source, as_real)
    chosen = _choose(dict(networks), property)
    models = [_model(files, property.hidden_of(name), raw_units) for name, files in chosen.items()]
    for files in chosen.values():
        _first_seen(files)
    if len(models) == 1:
        model = for_first_example(models[0], property)
    else:
        from ..properties.vnnlib2 import same_inputs

        model = side_by_side(models, same_inputs(property))
    return model, property, regions(model, property)


def _choose(given: Mapping[str, _Files], property: Property) -> dict[str, _Files]:
    """The files of each network that the property declares, in its order."""
    declared, twins = property.networks or ("",), dict(property.equal_to)
    needed = [name for name in declared if name not in twins]
    if len(given) == len(needed) == 1 and ("" in given or not property.networks):
        given = dict(zip(needed, given.values(), strict=True))
    if not property.networks and len(given) > 1:
        raise BadInput(f"{property.name}: this property is about one network, and {len(given)} were given")
    if not set(needed) <= set(given) <= set(declared):
        named = ", ".join(name or "one without a name" for name in given)
        raise BadInput(
            f"{property.name}: the query needs the networks {', '.join(needed)}, and was given {named}; "
            "give each as --network NAME=FILE"
        )
    chosen: dict[str, _Files] = {}
    for name in declared:
        chosen[name] = chosen[twins[name]] if name in twins else given[name]
        if given.get(name, chosen[name]) != chosen[name]:
            raise BadInput(
                f"{property.name}: {name} is declared equal to {twins[name]}, but their files differ"
            )
    return chosen


@lru_cache(REMEMBERED)
def _model(files: _Files, hidden: frozenset[str], raw_units: bool) -> Model:
    return read_model(files.sources, hidden, raw_units)


@lru_cache(REMEMBERED)
def _first_seen(files: _Files) -> _Files:
    """The same files under the user's names, which a thunk does not hold."""
    return files
