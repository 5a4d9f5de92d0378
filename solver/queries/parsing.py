"""A query once its files are parsed. A process keeps the last few, so that each is parsed only once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from ..base.arrays import Floats, distinct
from ..base.errors import BadInput
from ..base.records import record, value_record
from ..base.source import Source
from ..encoding import regions
from ..encoding.fit import needs_probabilities
from ..encoding.products import with_products
from ..encoding.sieves import restricted, sieve_of
from ..encoding.substitution import relates_inputs, without_equalities
from ..networks.first_example import for_first_example
from ..networks.model import Model
from ..networks.pairing import side_by_side
from ..networks.reading import read_model
from ..properties.fixed import DeclaredInput, declared_inputs
from ..properties.formula import INPUT, PRODUCT, Property, atoms
from ..properties.guide import NeedsGuide, guide_of
from ..properties.reading import check_not_swapped, read_property
from ..search.presets import strategy_for
from ..search.region import Region
from ..search.sieve import Sieve
from ..search.strategy import Strategy
from .cautions import cautions, input_regions, vacuous_warning, why_vacuous
from .query import Query

REMEMBERED = 8
SAMPLE = 24  # of the boxes of a sieve


@record
class ParsedQuery:
    model: Model
    name: str  # of its files, for messages
    property: Property
    regions: Sequence[Region]
    warnings: Sequence[str]
    vacuous: str  # why, if it is plain that no input can meet the property whatever the network computes
    boxes: Sequence[tuple[Floats, Floats]]  # of the inputs, also where no region is left of them
    input_regions: Sequence[Region]  # if a search refutes all of these, and there are any, it is vacuous too
    strategy: Strategy = field(default_factory=Strategy)


@value_record
class _Files:
    """Equal to other files with the same content. Their names serve the messages of whoever came first."""

    contents: tuple[bytes, ...]
    sources: Sequence[Source] = field(compare=False)

    @staticmethod
    def of(sources: Sequence[Source]) -> _Files:
        return _Files(tuple(source.data for source in sources), sources)


_Networks: TypeAlias = tuple[tuple[str, _Files], ...]


@record
class _Read:
    """What a query's files say, before the property is turned into regions."""

    whole: Model
    model: Model  # without the property's equalities
    name: str
    property: Property
    raw_units: bool
    sieve: Sieve | None


def parse(query: Query, kept: Sequence[int] | None = None) -> ParsedQuery:
    """Raises `BadInput` for files that are refused. Of a sieve's options, only those `kept` need count."""
    parsed = _parse(_read_files(query), _Files.of([query.property]), None if kept is None else tuple(kept))
    network = parsed.model.network
    relus = int(np.count_nonzero(network.activations.nonlinear & network.activations.has_phases))
    return replace(parsed, strategy=strategy_for(query.preset, query.choices, network.inputs, relus))


def sieve(query: Query) -> Sieve | None:
    return _read_files(query).sieve


def parse_sample(query: Query, inputs: Sequence[float] = ()) -> ParsedQuery:
    """Not for a search: of very many boxes it has only a few, with all that these inputs may lie in."""
    read = _read_files(query)
    if read.sieve is None:
        return parse(query)
    kept = read.sieve.options[:: 1 + len(read.sieve.options) // SAMPLE]
    if len(inputs) == len(neurons := read.model.tensors[INPUT]):
        point = np.zeros(read.model.network.size)
        point[neurons] = inputs
        kept = distinct(np.r_[kept, read.sieve.around(point[: read.model.network.inputs])])
    return parse(query, kept.tolist())


def _read_files(query: Query) -> _Read:
    networks = tuple((name, _Files.of(sources)) for name, sources in query.networks.items())
    return _read(networks, _Files.of([query.property]), query.raw_units, query.as_real)


@lru_cache(REMEMBERED)
def _read(networks: _Networks, property_file: _Files, raw_units: bool, as_real: bool) -> _Read:
    (source,) = property_file.sources
    for _, files in networks:
        check_not_swapped(files.sources[0], source)
    property = read_property(source, as_real)
    chosen = _choose(dict(networks), property)
    whole = _joined(chosen, property, raw_units, probabilities=False)
    if needs_probabilities(whole, property):
        whole = _joined(chosen, property, raw_units, probabilities=True)
    whole = with_products(whole, property)
    model = without_equalities(whole, property)
    name = " and ".join(files.sources[0].name for _, files in networks)
    return _Read(whole, model, name, property, raw_units, sieve_of(model, property))


@lru_cache(REMEMBERED)
def _parse(read: _Read, property_file: _Files, kept: tuple[int, ...] | None) -> ParsedQuery:
    whole, model, name = read.whole, read.model, read.name
    property = replace(read.property, name=property_file.sources[0].name)
    if read.sieve and kept is not None and len(kept) < len(read.sieve.options):
        found = regions(model, property := restricted(property, kept))
        warnings = cautions(whole, read.property, read.raw_units)
        return ParsedQuery(model, name, property, found, warnings, "", read.sieve.some_boxes(SAMPLE), [])
    found = regions(model, property)
    vacuous = "" if found else why_vacuous(whole, property, read.raw_units)
    warnings = [vacuous_warning(vacuous)] if vacuous else cautions(whole, property, read.raw_units)
    related = any(map(relates_inputs, atoms(property.formula))) or _has_curved_facets(property)
    alone = input_regions(model, property) if related or not found else []
    boxes = [(region.lower, region.upper) for region in found or alone]
    doubtful = all(region.layers[-1].blocks[0].weights.any() for region in alone)
    return ParsedQuery(model, name, property, found, warnings, vacuous, boxes, alone if doubtful else [])


def _has_curved_facets(property: Property) -> bool:
    """Besides its ball: a constraint on inputs alone that holds a product or an absolute value."""
    own = property.ball and property.ball.atom
    others = (atom for atom in atoms(property.formula) if atom is not own) if property.products else ()
    return any(any(key == PRODUCT for (key, _), _ in x.terms) and property.is_about_inputs(x) for x in others)


def _choose(given: Mapping[str, _Files], property: Property) -> dict[str, _Files]:
    """The files of each network that the property declares, in its order."""
    declared, equals = property.networks or ("",), dict(property.equal_to)
    needed = [name for name in declared if name not in equals]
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
        chosen[name] = chosen[equals[name]] if name in equals else given[name]
        if given.get(name, chosen[name]) != chosen[name]:
            raise BadInput(
                f"{property.name}: {name} is declared equal to {equals[name]}, but their files differ"
            )
    return chosen


def _joined(chosen: Mapping[str, _Files], property: Property, raw_units: bool, probabilities: bool) -> Model:
    models = []
    for name, files in chosen.items():
        hidden, declared = property.hidden_of(name), declared_inputs(property, name)
        models.append(
            _for_any_property(files, hidden, raw_units, declared, probabilities)
            or read_model(files.sources, hidden, raw_units, declared, guide_of(property, name), probabilities)
        )
    return for_first_example(models[0], property) if len(models) == 1 else side_by_side(models)


@lru_cache(REMEMBERED)
def _for_any_property(
    files: _Files,
    hidden: frozenset[str],
    raw_units: bool,
    declared: tuple[DeclaredInput, ...],
    probabilities: bool,
) -> Model | None:
    try:
        return read_model(files.sources, hidden, raw_units, declared, None, probabilities)
    except NeedsGuide:
        return None
