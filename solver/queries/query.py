"""A query as the user gave it: the bytes of its files, and the options.

Making one parses nothing and needs no NumPy, which is why a cached rerun is quick. `parsing.py` does.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import field
from itertools import islice
from typing import Any, TypeAlias

from ..base import limits
from ..base.errors import BadInput
from ..base.records import value_record
from ..base.source import Source, read_source
from ..networks.reading import network_sources
from ..search.presets import strategy_for
from ..search.strategy import checked

File: TypeAlias = str | os.PathLike[str] | Source


@value_record
class Query:
    # By their names in the property, sorted; a lone one may be "". Each is a model and its files of weights.
    networks: Mapping[str, Sequence[Source]]
    property: Source
    raw_units: bool = False
    as_real: bool = False
    preset: str | None = None
    # Only what the user chose. The rest of the strategy follows from the preset and the network's size.
    choices: Mapping[str, Any] = field(default_factory=dict)

    def to_plain(self) -> tuple[dict[str, Any], list[bytes]]:
        """The arguments and the files of the root thunk. The files' names are no part of them."""
        counts = {name: len(sources) for name, sources in self.networks.items()}
        files = [source.data for sources in ([self.property], *self.networks.values()) for source in sources]
        reading = {"raw_units": self.raw_units, "as_real": self.as_real}
        return {"networks": counts, **reading, "preset": self.preset, "choices": dict(self.choices)}, files

    @staticmethod
    def from_plain(args: Any, files: Sequence[bytes]) -> Query:
        """Undo `to_plain`. This may come from a `.thunk` file, so anything else is refused."""
        try:
            options, rest = dict(args), iter(files[1:])
            counts = sorted(options.pop("networks").items())
            if sum(count for _, count in counts) == len(files) - 1 and all(count > 0 for _, count in counts):
                networks = {name: _network_of(islice(rest, count)) for name, count in counts}
                return _checked_query(networks, Source("the property", files[0]), **options)
        except (AttributeError, LookupError, TypeError, ValueError):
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
    networks = {name: _sources(named[name]) for name in sorted(named)}
    source = property if isinstance(property, Source) else read_source(property, limits.TEXT_BYTES)
    return _checked_query(networks, source, raw_units, as_real, preset, choices)


def _network_of(files: Iterable[bytes]) -> tuple[Source, ...]:
    return tuple(Source("the network", data) for data in files)


def _checked_query(
    networks: Mapping[str, Sequence[Source]],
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


def _sources(file: File) -> tuple[Source, ...]:
    return (file,) if isinstance(file, Source) else network_sources(file)
