"""The question whether two networks behave alike on a region, as an ordinary query.

It is a VNN-LIB 2.0 query about the networks `a` and `b`, whose inputs are equal. The encoding gives equal
inputs one neuron, and the solver finds the twins among the rest.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..solver.base.errors import Unsupported
from ..solver.base.floats import INTEGER
from ..solver.base.source import Source
from ..solver.encoding.fit import check_declarations, refuse_variable
from ..solver.networks.model import Model
from ..solver.networks.nnet import scaling
from ..solver.networks.reading import read_model
from ..solver.properties.fixed import declared_inputs
from ..solver.properties.formula import (
    INPUT,
    OUTPUT,
    PRODUCT,
    And,
    Atom,
    Formula,
    Or,
    Property,
    Variable,
    flattened,
)
from ..solver.properties.guide import guide_of
from ..solver.properties.reading import check_not_swapped, read_property
from ..solver.properties.rewriting import mapped, on_inputs
from ..solver.properties.writing import product_of, written_abs
from ..solver.properties.writing2 import INNER, Shape, Tensors, of_copy, write_vnnlib2
from ..solver.queries.query import File, Query, create
from .classes import class_positions
from .errors import InputError
from .rounding import exact

A, B = "a", "b"
MOST_CLASSES = 256  # the query has a case for each pair of them

N = TypeVar("N")
_Both: TypeAlias = tuple[Variable, Variable]  # one score, in A and in B


@dataclass(frozen=True)
class Likeness:
    """What counts as alike: outputs within a tolerance or, with none, the same class."""

    tolerance: Fraction | None
    margin: Fraction = Fraction(0)
    output: str | None = None


class Scores(NamedTuple):
    """What is compared of one network."""

    variables: Sequence[Variable]
    logits: tuple[str, int] | None = None  # the name and the size of their tensor, if that is no output


@dataclass(frozen=True, eq=False)
class Pair:
    template: Query  # the networks, the options and the region's file
    models: Sequence[Model]
    region: Formula  # over the inputs of A
    likeness: Likeness
    compared: Sequence[int]  # positions among one network's outputs
    scores: Sequence[Scores]  # of each network

    @property
    def identical(self) -> bool:
        first, second = ([file.data for file in files] for files in self.template.networks.values())
        return first == second

    @property
    def normalised(self) -> bool:
        """Whether a .nnet file is taken in its normalised units."""
        return not self.template.raw_units and any(map(_has_header, self.models))

    def caveats(self) -> list[str]:
        a, b = self.models
        found = []
        if _has_header(a) and _has_header(b):
            if not np.array_equal(a.input_limits or (), b.input_limits or ()):
                found.append("the .nnet headers differ, and only inputs that both allow are compared")
            if self.normalised and len({scaling(files[0]) for files in self.template.networks.values()}) > 1:
                found.append("each .nnet file is in normalised units of its own; is --raw-units missing?")
        if ((a.input_types == INTEGER) != (b.input_types == INTEGER)).any():
            found.append("only one network takes integers, and only inputs that both allow are compared")
        if self.likeness.tolerance is not None and bool(a.softmax_groups) != bool(b.softmax_groups):
            which = "A" if a.softmax_groups else "B"
            found.append(f"only {which} ends in a Softmax, so the outputs may be in different units")
        return found

    def differing(self) -> Query:
        """It forbids that the networks differ. One file is one function, and leaves nothing to forbid."""
        if self.identical:
            return self._query([Or(())], A)
        x, other, inputs = of_copy(INPUT, A), of_copy(INPUT, B), len(self.models[0].tensors[INPUT])
        tied = [Atom((((x, at), 1), ((other, at), -1)), "=", 0) for at in range(inputs)]
        # The equalities imply these, but a network that is tailored to its box reads only its own bounds.
        bounds = [
            replace(part, terms=(((other, part.terms[0][0][1]), part.terms[0][1]),))
            for part in flattened(self.region, And)
            if isinstance(part, Atom) and [tensor for (tensor, _), _ in part.terms] == [x]
        ]
        pairs, cases = list(zip(*(x.variables for x in self.scores), strict=True)), list[Formula]()
        for y, z in pairs:
            if (most := self.likeness.tolerance) is not None:
                cases += [Atom(((y, sign), (z, -sign)), "<", -most) for sign in (1, -1)]
            else:
                caught = (self._catches_up(rival, (y, z)) for rival in pairs if rival != (y, z))
                cases.append(And((self._leads(y), Or(tuple(caught)))))
        return self._query([*bounds, *tied, Or(tuple(cases))], A, B)

    def leading(self) -> Query:
        """It forbids that A has a class anywhere, which is where the classes are compared."""
        return self._query([Or(tuple(map(self._leads, self.scores[0].variables)))], A)

    def _leads(self, y: Variable) -> Formula:
        rivals = (rival for rival in self.scores[0].variables if rival != y)
        return And(tuple(Atom(((rival, 1), (y, -1)), "<", -self.likeness.margin) for rival in rivals))

    def _catches_up(self, rival: _Both, leader: _Both) -> Formula:
        """In B. Its sum with the lead in A is stated too, since twins cancel in that."""
        in_b = Atom(((leader[1], 1), (rival[1], -1)), "<=", 0)
        if not (margin := self.likeness.margin):  # it gains little, and would bring back a final Softmax
            return in_b
        return And((in_b, Atom(((rival[0], 1), (leader[0], -1), *in_b.terms), "<", -margin)))

    def _query(self, forbidden: Iterable[Formula], *names: str) -> Query:
        tensors = {
            name: Tensors([*model.input_shapes.values()], [*model.output_shapes.values()], scores.logits)
            for name, model, scores in zip(names, self.models, self.scores, strict=False)
        }
        with _blaming(file := self.template.property.name):
            text = write_vnnlib2(And((self.region, *forbidden)), tensors)
        networks = {name: self.template.networks[name] for name in names}
        return replace(self.template, networks=networks, property=Source(file, text.encode()))


def likeness_of(tolerance: object, same_class: bool, margin: object, output: str | None) -> Likeness:
    if (tolerance is None) != bool(same_class):
        raise InputError("give either --tolerance T or --same-class")
    if not same_class and (margin or output is not None):
        raise InputError("--margin and --output only go with --same-class")
    most = None if same_class else _amount("--tolerance", tolerance)
    return Likeness(most, _amount("--margin", margin), output)


def read_pair(a: File, b: File, region: File, likeness: Likeness, options: Mapping[str, Any]) -> Pair:
    template = create({A: a, B: b}, region, **options)
    files = [sources[0] for sources in template.networks.values()]
    for file in files:
        check_not_swapped(file, template.property)
    property = read_property(template.property, as_real=True)  # its types are those of one of the networks
    if len(property.networks) > 1:
        raise InputError(f"{property.name}: it declares several networks, and a region is about one")
    name = "".join(property.networks)
    declared, guide = declared_inputs(property, name), guide_of(property, name)
    first, second = models = [
        read_model(sources, frozenset(), template.raw_units, declared, guide)
        for sources in template.networks.values()
    ]
    _check_alike("inputs", files, first.input_shapes, second.input_shapes)
    _check_alike("outputs", files, first.output_shapes, second.output_shapes)
    compared: Sequence[int] = range(len(first.tensors[OUTPUT]))
    if likeness.tolerance is None:
        compared = class_positions(first, files[0].name, likeness.output)
        if len(compared) > MOST_CLASSES:
            raise InputError(
                f"{files[0].name}: --same-class takes at most {MOST_CLASSES} classes, not {len(compared):,}; "
                "with --tolerance T, a class that leads by more than 2T is kept"
            )
    scores = [_scores(*x, compared, likeness) for x in zip((A, B), files, models, strict=True)]
    with _blaming(property.name):
        return Pair(template, models, _on_inputs(property, first), likeness, compared, scores)


@contextmanager
def _blaming(file: str) -> Iterator[None]:
    try:
        yield
    except Unsupported as cause:
        raise InputError(f"{file}: {cause}") from None


def _scores(name: str, file: Source, model: Model, compared: Sequence[int], likeness: Likeness) -> Scores:
    """A margin is taken before a final Softmax, where the networks are far easier to bound."""
    if not (likeness.margin and any({*compared} <= {*group} for group in model.softmax_groups)):
        return Scores([(of_copy(OUTPUT, name), at) for at in compared])
    from ..solver.networks.onnx import proto

    sizes = {output: math.prod(shape) for output, shape in model.output_shapes.items()}
    starts = zip(accumulate(sizes.values(), initial=0), sizes, strict=False)
    start, output = [(start, output) for start, output in starts if start <= compared[0]][-1]
    makers = {made: node for node in proto.parse(file).graph.node for made in node.output}
    node = makers[output]
    while node.op_type not in ("Softmax", "LogSoftmax"):
        node = makers[node.input[0]]
    return Scores([(of_copy(INNER, name), at - start) for at in compared], (node.input[0], sizes[output]))


def _amount(flag: str, number: object) -> Fraction:
    """A decimal, or a fraction of two."""
    try:
        above, slash, below = str(number).partition("/")
        if (amount := exact(float(above)) / exact(float(below) if slash else 1)) >= 0 and math.isfinite(
            amount
        ):
            return amount
    except (ValueError, ZeroDivisionError, OverflowError):
        pass
    raise InputError(f"{flag} must be a finite number from 0 up, not {number!r}")


def _has_header(model: Model) -> bool:
    """Otherwise only a narrow integer type limits an input."""
    return model.input_limits is not None and not (model.input_types >= INTEGER).any()


def _check_alike(noun: str, files: Sequence[Source], a: Mapping[str, Shape], b: Mapping[str, Shape]) -> None:
    """Tensors pair up in order. Axes of length one do not count, and a flat shape fits any of its size."""
    axes = [[[size for size in shape if size != 1] for shape in shapes.values()] for shapes in (a, b)]
    fitting = (
        x == y or (1 in (len(x), len(y)) and math.prod(x) == math.prod(y)) for x, y in zip(*axes, strict=True)
    )
    reordered = a.keys() == b.keys() and list(a) != list(b)
    if len(a) != len(b) or reordered or not all(fitting):
        first, second = (", ".join(f"{name} {list(shape)}" for name, shape in x.items()) for x in (a, b))
        raise InputError(
            f"the {noun} do not match: {files[0].name} has {first}, and {files[1].name} has {second}"
        )


def _on_inputs(property: Property, model: Model) -> Formula:
    """What the property says of the inputs alone, said of the inputs of A."""
    check_declarations(model, property := on_inputs(property))
    x, products = of_copy(INPUT, A), dict[int, Variable]()

    def renamed(terms: Sequence[tuple[Variable, N]], line: int) -> tuple[tuple[Variable, N], ...]:
        for (tensor, at), _ in terms:
            if tensor == INPUT and at >= len(model.tensors[INPUT]):
                refuse_variable(model, property, (tensor, at), line)
        return tuple(
            (products[at] if tensor == PRODUCT else (x, at), weight) for (tensor, at), weight in terms
        )

    for number, factors in enumerate(property.products):
        if own := [(renamed(terms, 1), constant) for terms, constant in factors]:
            products[number] = product_of(*own) if own[1:] else written_abs(*own)
    return mapped(property.formula, lambda atom: replace(atom, terms=renamed(atom.terms, atom.line)))
