"""A query as the checker reads it, in the form that the solver searches.

A proof is about the network as the file has it. So it is sought on the checker's own reading, in which
nothing has been merged or substituted, and whose neurons have the numbers that the proof must use.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...checker import network as networks
from ...checker import problem as problems
from ...checker.errors import Unsupported
from ..base.arrays import Indices, distinct, pack
from ..base.errors import BadInput
from ..base.floats import types_of
from ..base.records import record
from ..networks.network import Block, Layer, Network
from ..networks.table import RELU, TABLE
from ..queries.query import Query
from ..search.region import Region

ROOM = 4  # times the checker's margins, so that every bound of its own is at least as tight as ours

_ACTIVATIONS = {"linear": RELU, **{entry.name.lower(): entry for entry in TABLE}}


@record
class Claim:
    """What a proof must show: that no root's region has a witness."""

    network: Network
    neurons: int
    roots: Sequence[Sequence[int]]  # the cases of each
    searches: Sequence[tuple[Region, bytes]]  # each root's region and first state

    @property
    def has_bare_case(self) -> bool:
        """One without a check, which any input in its box meets."""
        return not all(case for region, _ in self.searches for case in region.disjuncts)


def claim_of(query: Query) -> Claim:
    """Raises `BadInput` if proofs do not cover the query."""
    if query.preset or query.choices.get("solver") == "reluplex":
        raise BadInput("only the default solver gives proofs; leave out --preset and --solver")
    (network, *weights), *others = query.networks.values()
    if others or weights:
        cause = "several networks" if others else "external weights"
        raise BadInput(f"{network.name}: proofs do not cover {cause}")
    try:
        return _claim(network.data, query.property.data, query.raw_units)
    except Unsupported as error:
        culprit, _, cause = str(error).partition(": ")
        name = network.name if culprit == "network" else query.property.name
        raise BadInput(f"no proof can be made: {name}: {cause}") from None


@lru_cache(maxsize=8)
def _claim(network: bytes, property: bytes, raw_units: bool) -> Claim:
    """It does not know the files' names, so that a thunk finds what the front end has read."""
    problem = problems.read(network, property, raw_units, ("network", "property"))
    *layers, checks = (_layer(layer, ROOM * problem.rounding) for layer in problem.layers)
    numbers = np.full(checks.stop, -1, np.int32)
    numbers[problem.neurons] = np.arange(len(problem.neurons))
    by_box = defaultdict(list)
    for number, case in enumerate(problem.cases):
        if not case.void:
            by_box[case.lower.tobytes(), case.upper.tobytes()].append(number)
    roots, searches = list(by_box.values()), []
    for name, root in enumerate(roots):  # a root's cell is named by its place
        region, used = _region([problem.cases[number] for number in root], checks)
        own = np.r_[numbers[: checks.start], numbers[checks.start + used]]
        searches.append((region, pack([name, own, np.array(root)])))
    return Claim(Network(problem.inputs, tuple(layers)), len(problem.neurons), roots, searches)


def _layer(layer: networks.Layer, error: float) -> Layer:
    tight = np.ascontiguousarray
    blocks = tuple(
        Block(tight(x.weights, float), tight(x.rows, np.int32), tight(x.cols, np.int32)) for x in layer.terms
    )
    slack, activation = np.zeros(len(layer.bias)), _ACTIVATIONS[layer.kind]
    return Layer(layer.start, blocks, layer.bias, layer.slope, slack, activation, error)


def _region(cases: Sequence[problems.Case], checks: Layer) -> tuple[Region, Indices]:
    """Of cases with one box; and the checks that they use."""
    used = distinct(np.concatenate([case.checks for case in cases])).astype(int)
    rows = checks.start + np.arange(len(used), dtype=np.int32)[None]
    blocks = tuple(Block(matrix.weights.take(used, axis=1), rows, matrix.cols) for matrix in checks.blocks)
    layer = checks.part(np.isin(np.arange(len(checks.bias)), used), blocks=blocks)
    disjuncts = tuple(tuple(np.searchsorted(used, case.checks).tolist()) for case in cases)
    box, types = (cases[0].lower, cases[0].upper), types_of("float64", len(cases[0].lower))
    return Region(*box, (layer,), disjuncts, types, *box, np.zeros(len(used))), used
