"""Turn what the search found into a verdict. No witness is believed until it has been replayed.

Solvers judge a witness by the lowered network in float64, and the original file may compute in float32, so a
witness at the very edge of the property can fail its replay. The search is then repeated on stricter checks,
which ask for more room than the two differed by. That search can only give a better witness, never `unsat`.

The same follows a point that only touches the property. Then a witness is unlikely, and the stricter question
may be very hard, so it only gets a glance.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.arrays import Floats
from ..base.errors import BadInput
from ..networks.model import LOGITS
from ..networks.network import Network
from ..properties.formula import OUTPUT
from ..search.outcome import Finding
from ..search.region import Region
from .cautions import NO_INPUT, vacuous_warning
from .parsing import ParsedQuery
from .replay import Replay, clamped, replay, spelt, typed_inputs
from .verdict import Verdict

RETRIES = 3  # for each region
MOST_SEARCHES = 64
LEAST_NOISE = 2.0**-28  # of a check's size: what linear programs can resolve
NEAR_JUMP = 1e-7
ADVICE = 30  # times the noise: the margin to suggest


def confirm(parsed: ParsedQuery, findings: Sequence[Finding], no_input: bool) -> Verdict | None:
    """The verdict after one search and its repeats, or None if it should be repeated again.

    `no_input` says that a search has refuted the query's `input_regions`.
    """
    first, last, warnings = findings[0], findings[-1], parsed.warnings
    if first.result == "unsat" and no_input and not parsed.vacuous:
        return Verdict("unsat", warnings=[*warnings, vacuous_warning(NO_INPUT)], vacuous=NO_INPUT)
    if first.witness is None:
        return Verdict(first.result, first.reason, warnings, parsed.vacuous)
    tried = [(finding.result, finding.witness) for finding in findings if finding.witness is not None]
    if any(
        point.shape != (parsed.model.network.inputs,) or not np.isfinite(point).all() for _, point in tried
    ):
        return Verdict("unknown", "a worker sent a counterexample that is no input of the network", warnings)
    boxes = [] if last.witness is None else [x for x in parsed.regions if x.holds(last.witness)]
    tries = sum(not boxes or any(x.holds(point) for x in boxes) for _, point in tried)
    final = last.witness is None or tries > RETRIES or len(tried) >= MOST_SEARCHES
    for result, point in reversed(tried) if final else tried[-1:]:
        replayed = _replayed(parsed, point)
        if replayed.meets and (result == "sat" or not replayed.tolerance):  # only a real witness earns one
            if replayed.miss.serious:
                return _sat(parsed, replayed, "it meets an equality on outputs only within a tolerance")
            optimised = _replayed(parsed, point, optimised=True)
            if optimised.meets and not optimised.miss.serious:
                return _sat(parsed, replayed)
            if final:
                fragile = "it does not survive onnxruntime's default optimisations"
                return replace(
                    _sat(parsed, replayed, fragile),
                    warnings=[
                        *warnings,
                        f"the counterexample is at the very edge of the property: {fragile}",
                    ],
                )
    return Verdict("unknown", _why_undecided(parsed, tried[0][1]), warnings) if final else None


def regions_to_search(parsed: ParsedQuery, findings: Sequence[Finding]) -> list[tuple[Region, bool]]:
    """Each region, kept clear of the points that have failed, and whether it only deserves a glance."""
    searches = []
    for region in parsed.regions:
        near = [(x.result, x.witness) for x in findings if x.witness is not None and region.holds(x.witness)]
        if near:
            room = np.max(
                [2 * 4**retry * _noise(parsed, region, point) for retry, (_, point) in enumerate(near)],
                axis=0,
            )
            *before, checks = region.layers
            region = replace(region, layers=(*before, replace(checks, bias=checks.bias + room)))
        searches.append((region, any(result != "sat" for result, _ in near)))
    return searches


def _replayed(parsed: ParsedQuery, point: Floats, optimised: bool = False) -> Replay:
    inputs = typed_inputs(parsed, point)
    try:
        return replay(parsed.model, parsed.property, inputs, optimised)
    except BadInput:
        if not optimised:
            raise
        return replay(
            parsed.model, parsed.property, inputs
        )  # onnxruntime's optimiser fails on some valid models


def _sat(parsed: ParsedQuery, replayed: Replay, fragile: str = "") -> Verdict:
    model = parsed.model
    return Verdict(
        "sat",
        warnings=parsed.warnings,
        inputs=replayed.inputs,
        outputs=replayed.outputs,
        hidden=replayed.hidden,
        input_shapes=list(model.input_shapes.items()),
        output_shapes=list(model.output_shapes.items()),
        input_type=model.input_type,
        tolerance=replayed.tolerance,
        fragile=fragile,
    )


def _why_undecided(parsed: ParsedQuery, point: Floats) -> str:
    replayed = _replayed(parsed, point)
    if _is_on_a_jump(parsed.model.network, point):
        return (
            "the answer depends on a tie: an input comes within rounding error of a jump, such as a Sign's "
            "or an ArgMax's, where a proof must allow the values of both sides"
        )
    noise = max((_noise(parsed, x, point).max() for x in parsed.regions if x.holds(point)), default=0.0)
    if (atom := replayed.miss.culprit) is not None and atom.terms:
        margin = ADVICE * noise * max(abs(clamped(weight)) for _, weight in atom.terms)
        if replayed.miss.amount <= margin and 0 < margin < math.inf:
            return (
                f"the property only touches its threshold: an input comes within rounding error of "
                f"{spelt(atom, parsed.property)}, and none was found that passes it. "
                f"Add a margin there, of {10.0 ** math.ceil(math.log10(margin)):g} or more"
            )
    cause = replayed.reason or "a tolerance is needed"
    return (
        f"rounding errors hide the answer: no proof holds up, nor does the best counterexample, where {cause}"
    )


def _is_on_a_jump(network: Network, point: Floats) -> bool:
    if not (jumps := network.activations.jumps).any():
        return False
    with np.errstate(all="ignore"):
        z = network.pre_activations(point[None])[0, jumps]
        near = NEAR_JUMP * (1 + np.abs(z))
        return bool(network.activations[jumps].gap(z - near, z + near).any())


def _noise(parsed: ParsedQuery, region: Region, point: Floats) -> Floats:
    """How far the original file moves each check at this point, for the inequalities that it may tip."""
    model, last = parsed.model, region.layers[-1]
    ours = model.network.extended(region.layers).evaluate(np.array([point, region.lower, region.upper])).T
    theirs = ours[:, [0, 0]]
    for optimised in (0, 1):
        tensors = _replayed(parsed, point, bool(optimised)).tensors
        for key, neurons in model.tensors.items():
            values = tensors.get(LOGITS if key == OUTPUT and LOGITS in tensors else key, np.empty(0))
            if len(values):
                theirs[neurons, optimised] = np.where(np.isfinite(values), values, ours[neurons, 0])
    for layer in region.layers:
        theirs[layer.span] = layer.activate(layer.multiply(theirs) + layer.bias[:, None])
    sizes = np.nan_to_num(last.multiply(np.abs(ours), absolute=True), posinf=0.0)
    size = np.where(
        sizes[:, 0] > 0, sizes[:, 0], sizes.max(axis=1)
    )  # on a plateau at zero, the corners may tell
    size = np.where(size > 0, size, 1.0) + bool(
        model.softmax_groups
    )  # a softmax rounds close logits to one probability
    last_place = max(float(np.finfo(model.coarsest_input).eps), LEAST_NOISE) * size
    checks = np.hstack([ours[region.checks, :1], theirs[region.checks]])
    tipped = (checks.max(axis=1) + last_place > 0) & (region.allowance <= 0)
    return np.where(tipped, np.nan_to_num(np.ptp(checks, axis=1)) + last_place, 0.0)
