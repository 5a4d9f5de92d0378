"""Replay the incumbents on the original file, and say how near that leaves each end to its floor."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import filterfalse
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..properties.formula import INPUT, And, Atom, Formula, flattened
from ..queries.parsing import ParsedQuery
from ..queries.replay import Replay, clamped, replay, typed_inputs
from .account import Account
from .question import End, Extremes, float_below
from .reading import ParsedQuestion

FIRST_GAP = 0.9  # of the one asked for; the rest is for the original file's rounding
RETREATS = (0.0, 1e-7, 1e-5, 1e-3, 1.0)  # of the way to the middle, for a point that rounding takes outside
WORTH_REPEATING = 2  # times the gap


class _Reached(NamedTuple):
    value: Fraction  # of the end, without its objective's constant
    replayed: Replay


def conclude(question: ParsedQuestion, account: Account, gap: float) -> tuple[Extremes, dict[int, float]]:
    """The answer, and a smaller gap for each end that another search could close."""
    parsed, reached = question.parsed, _replayed(question, account)
    ends, gaps, wide, passed = [], {}, [], Fraction(0)
    for end in question.ends:
        sign, constant = -1 if end % 2 else 1, question.objectives[end // 2][1]
        floor, best = account.floors.get(end, -math.inf), reached.get(end)
        certified = float_below(Fraction(floor) + sign * constant) if math.isfinite(floor) else None
        value = None if best is None else clamped(best.value + sign * constant)
        inputs = np.array(best.replayed.inputs if best else []).tobytes()
        bound, attained = (None if x is None else sign * x + 0.0 for x in (certified, value))
        ends.append(End(bound, attained, inputs))
        left = math.inf if certified is None or value is None else value - certified
        wide += [left] * (left > gap)
        if best and certified is not None:
            passed, noise = (
                max(passed, Fraction(floor) - best.value),
                clamped(best.value) - account.found[end][0],
            )
            if gap < left <= WORTH_REPEATING * gap and noise < gap and not account.reason:
                gaps[end] = (gap - max(noise, 0.0)) / 4
    warnings = [*parsed.warnings, *[_rounding_warning(question, passed)] * (passed > 0)]
    tolerance = max((best.replayed.tolerance for best in reached.values()), default=0.0)
    reason = (account.reason or _why_open(question, max(wide))) if wide else ""
    box, input_type = question.box().tobytes(), parsed.model.input_type
    return Extremes(
        "unknown" if wide else "bounded", ends, box, input_type, reason, warnings, tolerance
    ), gaps


def empty(question: ParsedQuestion, cause: str) -> Extremes:
    ends = [End(None, None, b"") for _ in question.ends]
    return Extremes("empty", ends, reason=cause, warnings=[f"the region is empty: {cause}"])


def _replayed(question: ParsedQuestion, account: Account) -> dict[int, _Reached]:
    size = 8 * question.parsed.model.network.inputs
    distinct = {data: np.frombuffer(data) for _, data in account.found.values() if len(data) == size}
    points = {data: point for data, point in distinct.items() if np.isfinite(point).all()}
    runs = dict(zip(points, _replays(question.parsed, list(points.values())), strict=True)) if points else {}
    reached = {}
    for end, (_, data) in account.found.items():
        if end in question.ends and (run := runs.get(data)):
            terms = (weight * Fraction(run.tensors[key][at]) for (key, at), weight in question.terms(end))
            reached[end] = _Reached(sum(terms, Fraction(0)), run)
    return reached


def _replays(parsed: ParsedQuery, points: list[Floats]) -> Iterator[Replay | None]:
    """Judging every input's bounds is slow. They hold at all points if they do at their hull's corners."""
    model, property, middle = parsed.model, parsed.property, np.mean(points, axis=0)
    inputs, parts = np.array([typed_inputs(parsed, x) for x in points]), flattened(property.formula, And)
    box = replace(property, formula=And(tuple(filter(_is_bound, parts))))
    rest = replace(property, formula=And(tuple(filterfalse(_is_bound, parts))))
    corners = [replay(model, box, corner) for corner in (inputs.min(axis=0), inputs.max(axis=0))]
    for point, typed in zip(points, inputs, strict=True):
        if all(corner.meets for corner in corners) and (run := replay(model, rest, typed)).meets:
            yield replace(run, miss=max(x.miss for x in (run, *corners)))
        else:
            tries = (typed_inputs(parsed, point + retreat * (middle - point)) for retreat in RETREATS)
            yield next((run for x in tries if (run := replay(model, property, x)).meets), None)


def _is_bound(part: Formula) -> bool:
    return isinstance(part, Atom) and len(part.terms) == 1 and part.terms[0][0][0] == INPUT


def _rounding_warning(question: ParsedQuestion, passed: Fraction) -> str:
    return (
        f"in {question.parsed.model.coarsest_type}, the original file passes a certified bound by about "
        f"{clamped(passed):.2g}; the bounds are those of the network in real arithmetic"
    )


def _why_open(question: ParsedQuestion, widest: float) -> str:
    model = question.parsed.model
    if widest == math.inf:
        return f"no {model.input_type} input was found that lies in the region and gives finite outputs"
    jumps = "a proof must allow the values on both sides of a jump, such as a Sign's or an ArgMax's"
    rounding = f"rounding, in {model.coarsest_type} or in the proof, is coarser than that"
    cause = jumps if model.network.activations.jumps.any() else rounding
    return f"a gap of about {widest:.2g} is left, more than was asked for: {cause}"
