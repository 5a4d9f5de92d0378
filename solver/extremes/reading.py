"""A question once its files are parsed: the regions of its inputs, and a check for each end."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from ..base.arrays import Floats
from ..base.errors import BadInput
from ..base.floats import is_ordinary
from ..base.records import record
from ..bounds.intervals import input_box
from ..encoding import regions
from ..encoding.checks import affine_layer
from ..encoding.fit import check_declarations
from ..encoding.products import with_products
from ..encoding.substitution import without_equalities
from ..networks.model import Model
from ..networks.network import NOWHERE, Block, Layer
from ..properties.formula import INPUT, OUTPUT, And, Atom, Linear, Or
from ..properties.reading import check_not_swapped, read_property
from ..properties.rewriting import TRUE, on_inputs
from ..queries.cautions import CONTRADICTION, NO_INPUT, cautions, why_vacuous
from ..queries.parsing import ParsedQuery, _choose, _Files, _joined, _Networks
from ..search.region import Region
from .question import Question, float_below

GROUP = 64  # ends that one search takes on


@record
class ParsedQuestion:
    parsed: ParsedQuery  # of the constraints on inputs alone
    objectives: Sequence[Linear]

    @property
    def ends(self) -> range:
        return range(2 * len(self.objectives))

    @property
    def groups(self) -> list[range]:
        return [self.ends[first : first + GROUP] for first in self.ends[::GROUP]]

    def with_ends(self, region: Region, ends: range) -> Region:
        """Its first checks are these ends, each with a cutoff of zero, and in a disjunct with each case."""
        *before, old = region.layers
        new, count = affine_layer(old.start, [(self._weights(end), 0.0) for end in ends]), len(ends)
        allowance, cases = np.zeros(count), [()] if is_plain(region) else region.disjuncts
        if not is_plain(region):
            moved = (
                Block(x.weights, np.where(x.rows == NOWHERE, x.rows, x.rows + count), x.cols)
                for x in old.blocks
            )
            bias, slack = np.r_[new.bias, old.bias], np.r_[new.slack, old.slack]
            new = Layer(new.start, (*new.blocks, *moved), bias, np.ones(len(bias)), slack)
            allowance = np.r_[allowance, region.allowance]
        disjuncts = tuple((end, *(count + x for x in case)) for end in range(count) for case in cases)
        return replace(region, layers=(*before, new), disjuncts=disjuncts, allowance=allowance)

    def exact_floor(self, end: int) -> float:
        """What the model's last operators promise, such as that a ReLU is not negative."""
        ranges, total = self.parsed.model.ranges, Fraction(0)
        for (key, at), weight in self.terms(end):
            if key not in ranges or not math.isfinite(limit := ranges[key][weight < 0][at]):
                return -math.inf
            total += weight * Fraction(limit)
        return float_below(total) if not total or is_ordinary(total) else -math.inf

    def terms(self, end: int) -> list[tuple[tuple[str, int], Fraction]]:
        """An end leaves out its objective's constant."""
        terms = self.objectives[end // 2][0]
        return [(variable, Fraction(-weight if end % 2 else weight)) for variable, weight in terms if weight]

    def box(self) -> Floats:
        """(elements of INPUT, 2): around all the regions."""
        if not (found := self.parsed.regions):
            return np.empty((0, 2))
        lower, upper = np.min([x.lower for x in found], axis=0), np.max([x.upper for x in found], axis=0)
        return input_box(self.parsed.model, lower, upper).T

    def _weights(self, end: int) -> dict[int, float]:
        weights, tensors = dict[int, Fraction](), self.parsed.model.tensors
        for (key, at), weight in self.terms(end):
            neuron = int(tensors[key][at])
            weights[neuron] = weights.get(neuron, 0) + weight
        return {neuron: float(weight) for neuron, weight in weights.items() if neuron != NOWHERE}


def is_plain(region: Region) -> bool:
    """Whether its checks hold everywhere."""
    checks = region.layers[-1]
    return bool((checks.bias < 0).all()) and not any(block.weights.any() for block in checks.blocks)


def parse(question: Question) -> ParsedQuestion:
    """Raises `BadInput` for what is refused."""
    query = question.query
    networks = tuple((name, _Files.of(sources)) for name, sources in query.networks.items())
    return _parse(networks, _Files.of([query.property]), query.raw_units, query.as_real, question.objectives)


@lru_cache(2)
def _parse(
    networks: _Networks, file: _Files, raw_units: bool, as_real: bool, wanted: tuple[Linear, ...] | None
) -> ParsedQuestion:
    (source,) = file.sources
    for _, files in networks:
        check_not_swapped(files.sources[0], source)
    property = on_inputs(stated := read_property(source, as_real))
    # A reader may tailor the network to what the property mentions.
    mentions = Or((TRUE, *(Atom(terms, "<=", 0) for terms, _ in wanted or ())))
    guiding = replace(property, formula=And((property.formula, mentions))) if wanted else property
    chosen = _choose(dict(networks), property)
    whole = _joined(chosen, guiding, raw_units, probabilities=False)
    if len(chosen) > 1:  # the objectives number each network's outputs after those declared before them
        check_declarations(whole, stated)
    objectives = wanted or [((((OUTPUT, at), 1),), 0) for at in range(len(whole.tensors[OUTPUT]))]
    name = " and ".join(files.sources[0].name for _, files in networks)
    _check(objectives, whole, name)
    softmax = {(OUTPUT, at) for group in whole.softmax_groups for at in group}
    if any(variable in softmax for terms, _ in objectives for variable, _ in terms):
        whole = _joined(chosen, guiding, raw_units, probabilities=True)
    whole = with_products(whole, property)
    model = without_equalities(whole, property)
    found = regions(model, property)
    empty = "" if found else why_vacuous(whole, property, raw_units).replace(CONTRADICTION, "") or NO_INPUT
    boxes, warnings = (
        [(x.lower, x.upper) for x in found],
        cautions(whole, property, raw_units) if found else [],
    )
    return ParsedQuestion(ParsedQuery(model, name, property, found, warnings, empty, boxes, []), objectives)


def _check(objectives: Sequence[Linear], model: Model, name: str) -> None:
    for terms, constant in objectives:
        for (key, at), _ in terms:
            if not 0 <= at < (count := len(model.tensors[key])):
                noun = "input" if key == INPUT else "output"
                raise BadInput(f"{name}: there is no {noun} {at}; they are numbered from 0 to {count - 1}")
        if not all(not number or is_ordinary(number) for number in (constant, *dict(terms).values())):
            raise BadInput("a number in the expression is too far from one for float64")
