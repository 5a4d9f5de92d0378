"""What a stored query asks, read back from its files: the model, the region and the condition."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from xml.etree.ElementTree import Element

import numpy as np

from ...solver.base.arrays import Floats
from ...solver.base.errors import BadInput
from ...solver.base.source import Source, decode_text
from ...solver.networks.model import Model
from ...solver.networks.onnx import proto
from ...solver.networks.reading import is_onnx
from ...solver.properties.fixed import stated_ranges
from ...solver.properties.formula import INPUT, And, Atom, Formula, Or, Property, atoms, flattened
from ...solver.properties.reading import read_property
from ...solver.queries.parsing import parse_sample
from ...solver.queries.query import Query
from ...solver.queries.replay import clamped, spelt
from ...thunks.thunk import address_of
from ..terminal import counted
from .asked import box, hashed
from .markup import Content, folded, note, tag

_MOST_LINES = 24  # of a formula
_MOST_CHARACTERS = 100_000  # of the property's file
_LONGEST_NAME = 120
_MOST_TIES = 4  # equalities of inputs that are listed one by one


def facts_of(query: Query, names: Mapping[str, str]) -> dict[str, Sequence[Content]]:
    """A query keeps no names of files. `names` has those that are known, by their hashes."""
    try:
        models = [part for role, files in query.networks.items() for part in _files(role, files, names)]
        model, property = parse_sample(query).model, read_property(query.property, query.as_real)
    except BadInput as error:
        hashes = (hashed("", address_of(x.data)) for files in query.networks.values() for x in files)
        return {
            "Model": list(hashes),
            "Property": [hashed(f"Unreadable: {error}", address_of(query.property.data))],
        }
    parts = flattened(property.formula, And)
    about_inputs = {id(x) for x in parts if all(map(property.is_about_inputs, atoms(x)))}
    related = [x for x in parts if id(x) in about_inputs and not _is_bound(x)]
    tied, related = _tied(related, property)
    region = [*_box(model, property), *tied, *(_shown(And(tuple(related)), property) if related else ())]
    if property.ball:  # it says more than the box around it
        region.reverse()
    if model.input_limits and not all(is_onnx(x[0].data) for x in query.networks.values()):
        region.append(note(f"In the {'raw' if query.raw_units else 'normalised'} units of the .nnet file."))
    forbidden = And(tuple(x for x in parts if id(x) not in about_inputs))
    text, address = decode_text(query.property), address_of(query.property.data)
    rest = [note(f"These are its first {_MOST_CHARACTERS:,} characters.")] if text[_MOST_CHARACTERS:] else []
    return {
        "Model": [*models, note(_shapes(model))],
        "Region": region,
        "Forbidden": _shown(forbidden, property) if forbidden.parts else ["Any input in the region."],
        "Property": [
            hashed(", from ".join(filter(None, (property.format, names.get(address)))), address),
            folded("Its text", tag("pre", text[:_MOST_CHARACTERS].expandtabs()), *rest),
        ],
    }


def _files(role: str, files: Sequence[Source], names: Mapping[str, str]) -> Iterator[Element]:
    main, *weights = (address_of(file.data) for file in files)
    yield hashed(f"{role}: " * bool(role) + (names.get(main) or _own_name(files[0])), main)
    for address in weights:
        yield hashed(f"with weights in {names.get(address, 'a further file')}", address)


def _own_name(file: Source) -> str:
    if is_onnx(file.data):
        model = proto.parse(file)
        maker = f"{model.producer_name} {model.producer_version}".strip()[:_LONGEST_NAME]
        return f"The ONNX graph “{model.graph.name[:_LONGEST_NAME]}”" + f", made by {maker}" * bool(maker)
    first = decode_text(file).lstrip().partition("\n")[0]
    return "A .nnet file" + f", headed “{first.strip('/ ')[:_LONGEST_NAME]}”" * first.startswith("//")


def _shapes(model: Model) -> str:
    takes, gives = (
        ", ".join(f"“{name}” {list(shape)}" for name, shape in shapes.items())
        for shapes in (model.input_shapes, model.output_shapes)
    )
    return f"It takes {takes} and gives {gives}, in {model.input_type}."


def _is_bound(part: Formula) -> bool:
    return isinstance(part, Atom) and [key for (key, _), weight in part.terms if weight] == [INPUT]


def _tied(parts: list[Formula], property: Property) -> tuple[list[Element], list[Formula]]:
    """One line for a long run of inputs that each equal another's, as two copies have; and the rest."""
    ties = {id(x): x for x in parts if isinstance(x, Atom) and x.relation == "=" and _is_pair(x)}
    pairs = [sorted(variable for variable, _ in x.terms) for x in ties.values()]
    if len(pairs) <= _MOST_TIES or any(
        pair != [(INPUT, at + step) for _, at in pairs[0]] for step, pair in enumerate(pairs)
    ):
        return [], parts
    first, *_, last = (_atom(x, property) for x in ties.values())
    return [tag("div", first, ", and so on up to ", last)], [x for x in parts if id(x) not in ties]


def _is_pair(atom: Atom) -> bool:
    """Whether it just compares one variable with another."""
    return not atom.bound and [weight for _, weight in atom.terms] in ([1, -1], [-1, 1])


def stated_box(model: Model, property: Property) -> Floats:
    """(inputs, 2): the bounds that hold throughout the property, within those of the model's file."""
    ends = np.tile([-math.inf, math.inf], (len(model.tensors[INPUT]), 1))
    for row, pair in stated_ranges(property).items():
        for side, end in enumerate(pair):
            if len(row) == 1 and end is not None:
                ends[row[0][0], side] = clamped(end)
    if model.input_limits:
        ends = np.c_[
            np.maximum(ends[:, 0], model.input_limits[0]), np.minimum(ends[:, 1], model.input_limits[1])
        ]
    return ends


def _box(model: Model, property: Property) -> list[Element]:
    ends = stated_box(model, property)
    bounded = np.flatnonzero(np.isfinite(ends).any(axis=1)).tolist()
    return [box([property.spell((INPUT, at)) for at in bounded], ends[bounded].tolist())] if bounded else []


def _shown(whole: Formula, property: Property) -> list[Element]:
    room = _MOST_LINES

    def item(formula: Formula) -> list[Element]:
        nonlocal room
        room -= 1
        while not isinstance(formula, Atom) and len(formula.parts) == 1:
            formula = formula.parts[0]
        if isinstance(formula, Atom):
            return [_atom(formula, property)]
        parts, listed = flattened(formula, type(formula)), tag("ul")
        for done, part in enumerate(parts):
            if room <= 0:
                listed.append(tag("li", f"and {len(parts) - done:,} more, in the property's text"))
                break
            listed.append(tag("li", *item(part)))
        words = ("never", "any of") if isinstance(formula, Or) else ("always", "all of")
        return [tag("div", words[bool(parts)]), listed]

    return [tag("div", *item(whole), class_="formula")]


def _atom(atom: Atom, property: Property) -> Element:
    if (ball := property.ball) and ball.atom == atom:
        least, most = (f"{extreme(ball.axes):.12g}" for extreme in (min, max))
        size = f"of radius {least}" if least == most else f"with semi-axes from {least} to {most}"
        return tag("div", f"Within an L{ball.norm} ball {size}, over {counted(len(ball.inputs), 'input')}.")
    if _is_pair(atom):
        low, high = (property.spell(x) for x, _ in sorted(atom.terms, key=lambda term: -term[1]))
        text = f"{low} {atom.relation} {high}"
    else:
        text = spelt(atom, property).removesuffix(".0")
    return tag("code", text.replace("<=", "≤").replace(">=", "≥"))
