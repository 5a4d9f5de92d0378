"""Replay the incumbents on the original file, and say how near that leaves each end to its floor."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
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
        ends.append(End(*(None if x is None else sign * x + 0.0 for x in (certified, value)), inputs))
        left = math.inf if certified is None or value is None else value - certified
        wide += [left] * (left > gap)
        if best and certified is not None:
            passed, noise = (
                max(passed, Fraction(floor) - best.value),
                clamped(best.value) - account.found[end][0],
            )
            if gap < left <= WORTH_REPEATING * gap and noise < gap and not account.reason:
                gaps[end] = (gap - max(noise, 0.0)) / 4
    warnings = [*parsed.warnings, *_caveats(question, passed, reached)]
    reason = (account.reason or _why_open(question, max(wide))) if wide else ""
    box, input_type = question.box().tobytes(), parsed.model.input_type
    return Extremes("unknown" if wide else "bounded", ends, box, input_type, reason, warnings), gaps


def empty(question: ParsedQuestion, cause: str) -> Extremes:
    ends = [End(None, None, b"") for _ in question.ends]
    return Extremes("empty", ends, reason=cause, warnings=[f"the region is empty: {cause}"])


def _replayed(question: ParsedQuestion, account: Account) -> dict[int, _Reached]:
    parsed, inputs = question.parsed, question.parsed.model.network.inputs
    distinct = {data: np.frombuffer(data) for _, data in account.found.values() if len(data) == 8 * inputs}
    points = {data: point for data, point in distinct.items() if np.isfinite(point).all()}
    middle = np.mean(list(points.values()) or 0.0, axis=0)

    def replayed(point: Floats) -> Replay | None:
        tries = (point + retreat * (middle - point) for retreat in RETREATS)
        replays = (replay(parsed.model, parsed.property, typed_inputs(parsed, x)) for x in tries)
        return next((x for x in replays if x.meets), None)

    replays, reached = {data: replayed(point) for data, point in points.items()}, {}
    for end, (_, data) in account.found.items():
        if end in question.ends and (run := replays.get(data)):
            terms = (weight * Fraction(run.tensors[key][at]) for (key, at), weight in question.terms(end))
            reached[end] = _Reached(sum(terms, Fraction(0)), run)
    return reached


def _caveats(question: ParsedQuestion, passed: Fraction, reached: dict[int, _Reached]) -> list[str]:
    found = []
    if passed > 0:
        found.append(
            f"in {question.parsed.model.coarsest_type}, the original file passes a certified bound by about "
            f"{clamped(passed):.2g}; the bounds are those of the network in real arithmetic"
        )
    if tolerance := max((x.replayed.tolerance for x in reached.values()), default=0.0):
        found.append(
            f"an input misses the region by about {tolerance:.2g}: an equality, or a range too thin for the "
            "input type, cannot be met exactly"
        )
    return found


def _why_open(question: ParsedQuestion, widest: float) -> str:
    model = question.parsed.model
    if widest == math.inf:
        return f"no {model.input_type} input was found that lies in the region and gives finite outputs"
    jumps = "a proof must allow the values on both sides of a jump, such as a Sign's or an ArgMax's"
    rounding = f"rounding, in {model.coarsest_type} or in the proof, is coarser than that"
    cause = jumps if model.network.activations.jumps.any() else rounding
    return f"a gap of about {widest:.2g} is left, more than was asked for: {cause}"
