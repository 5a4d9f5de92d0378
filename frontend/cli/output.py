"""An answer in plain words, and as JSON."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from ..api.result import Margin, Result, found
from .terminal import counted, floored, one_line, percent, say

if TYPE_CHECKING:
    from ..api.bounding import Bounds

Run: TypeAlias = "Result | Bounds"

UNEXPECTED = 3  # the exit status
SHOWN = 16  # numbers of a tensor, in plain words


def explain(result: Result, fresh: bool = False) -> list[str]:
    proof = [f"The proof is in {one_line(result.proof)}; `ggvnn check` checks it."] if result.proof else []
    return [*meaning(result, fresh), *example(result), *proof, effort(result)]


def example(result: Result) -> list[str]:
    witness = found(result)
    return [] if witness is None else values(witness.inputs, witness.outputs)


def values(inputs: Sequence[float], outputs: Sequence[float]) -> list[str]:
    return [f"  inputs:  {_numbers(inputs)}", f"  outputs: {_numbers(outputs)}"]


def effort(result: Run) -> str:
    executed = counted(result.executed, "thunk")
    return f"{executed} executed and {result.cached:,} cached, in {result.seconds:.2f} s."


def tolerated(tolerance: float) -> list[str]:
    if not tolerance:
        return []
    from ..api.rounding import up

    why = "an equality, or a range too thin for the input type, cannot be met exactly"
    return [f"It holds within a tolerance of {up(tolerance, 3)}: {why}."]


def vacuity(cause: str) -> str:
    return f"This is vacuous, and says nothing of the network: {one_line(cause).removesuffix('.')}."


def as_json(result: Result) -> dict[str, Any]:
    witness = found(result)
    return {
        "result": result.verdict,
        "counterexample": witness and {"inputs": witness.inputs, "outputs": witness.outputs},
        "seconds": round(result.seconds, 3),
        "thunks": {"executed": result.executed, "cached": result.cached},
        "root": result.root or None,
        "tolerance": witness.tolerance if witness else 0.0,
        "reason": result.reason,
        "warnings": result.warnings,
        "vacuous": result.vacuous,
        "proof": result.proof or None,
        "closed": floored(result.closed, 6),
        "margin": result.margin and vars(result.margin),
    }


def say_json(data: dict[str, Any]) -> None:
    import json

    say(json.dumps(data))


def meaning(result: Result, fresh: bool) -> list[str]:
    if result.vacuous:
        return [vacuity(result.vacuous)]
    if result.verdict == "unsat":
        return ["Proved: no input in the region gives a forbidden output."]
    if result.counterexample is not None:
        refuted = "Refuted: this input gives a forbidden output, as a run of the original file confirms."
        return [refuted, *tolerated(result.counterexample.tolerance)]
    if result.verdict == "unknown":
        return [f"Neither proved nor refuted: {result.reason.removesuffix('.')}.", *standing(result.margin)]
    closed = f"The time ran out with about {percent(result.closed)} of the search closed."
    return [closed, *standing(result.margin), going_on(result, fresh)]


def going_on(run: Run, fresh: bool) -> str:
    if fresh or not run.executed:
        return "Run it again with a longer --timeout."
    if not run.stored:
        return "Some finished work could not be stored, so the next run will do it again."
    return "The finished work is stored: run the same command again to go on."


def standing(margin: Margin | None) -> list[str]:
    if margin is None:
        return []
    from .margins import in_words

    return in_words(margin)


def _numbers(numbers: Sequence[float]) -> str:
    shown = ", ".join(map(in_full, numbers[:SHOWN]))
    return shown if len(numbers) <= SHOWN else f"{shown}, ... (--json gives all {len(numbers):,})"


def in_full(number: float) -> str:
    """With the digits that its type needs to be read back, which for a float32 are nine."""
    return f"{number:.9g}" if (math.frexp(number)[0] * 2**24).is_integer() else repr(number)
