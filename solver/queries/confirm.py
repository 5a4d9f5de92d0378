"""Turn what the search found into a verdict. No witness is believed until it has been replayed.

Solvers judge a witness by the lowered network in float64, and the original file may compute in float32, so a
witness at the very edge of the property can fail its replay. The search is then repeated, asking for more
room than the two differed by. Only `Region.allowance` changes, and a proof never reads that.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..networks.model import LOGITS, Model
from ..properties.formula import OUTPUT
from ..search.region import Region
from .parsing import ParsedQuery
from .replay import replay
from .verdict import Verdict

RETRIES = 3


def confirm(parsed: ParsedQuery, found: Mapping[str, Any], retries: int) -> Verdict | None:
    """The verdict, or None if the search should be repeated; `retries` says how often it has been."""
    model, warnings = parsed.model, parsed.warnings
    if found["result"] == "unsat":
        return Verdict("unsat", warnings=warnings)
    if found["result"] == "unknown":
        after = "a counterexample failed its replay on the original file, and then " * (retries > 0)
        return Verdict("unknown", after + found.get("reason", "the solver gave up"), warnings)
    witness = np.array(found["witness"], float)
    if witness.shape != (model.network.inputs,) or not np.isfinite(witness).all():
        return Verdict("unknown", "a worker sent a counterexample that is no input of the network", warnings)
    replayed = replay(model, parsed.property, witness)
    if replayed.meets:
        return Verdict(
            "sat",
            warnings=warnings,
            inputs=replayed.inputs,
            outputs=replayed.outputs,
            hidden=replayed.hidden,
            input_shapes=list(model.input_shapes.items()),
            output_shapes=list(model.output_shapes.items()),
            input_type=model.input_type,
            tolerance=replayed.tolerance,
        )
    if retries < RETRIES:
        return None
    reason = f"{retries + 1} counterexamples failed their replay on the original file; in the last, "
    return Verdict("unknown", reason + replayed.reason, warnings)


def regions_to_search(parsed: ParsedQuery, failed: Sequence[Sequence[float]]) -> list[Region]:
    """The problem's regions, with allowances that keep clear of the witnesses that have failed."""
    regions = list(parsed.regions)
    for retry, witness in enumerate(failed):
        point = np.array(witness, float)
        tensors = replay(parsed.model, parsed.property, point).tensors
        for index, region in enumerate(parsed.regions):
            if np.all((region.witness_lower <= point) & (point <= region.witness_upper)):
                allowance = region.allowance - 2 * 4**retry * _noise(parsed.model, region, point, tensors)
                regions[index] = replace(region, allowance=np.minimum(allowance, regions[index].allowance))
    return regions


def _noise(model: Model, region: Region, point: Floats, tensors: Mapping[str, Floats]) -> Floats:
    """How far the original file moves each check at this point, for the checks that it may have tipped."""
    ours = model.network.extended(region.layers).evaluate(point[None]).T  # (neurons, 1)
    theirs = ours.copy()
    for key, neurons in model.tensors.items():
        values = tensors.get(LOGITS if key == OUTPUT else key, tensors[key])
        theirs[neurons, 0] = np.where(np.isfinite(values), values, ours[neurons, 0])
    for layer in region.layers:
        theirs[layer.span] = layer.activate(layer.multiply(theirs) + layer.bias[:, None])
    size = region.layers[-1].multiply(np.abs(theirs), absolute=True)[:, 0]
    size += bool(model.softmax_groups)  # a softmax rounds logits that are close to one probability
    last_place = np.finfo(model.input_type).eps * size
    ours, theirs = ours[region.checks, 0], theirs[region.checks, 0]
    return np.where(theirs + last_place > region.allowance, np.abs(theirs - ours) + last_place, 0.0)
