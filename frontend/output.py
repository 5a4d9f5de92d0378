"""Write an answer: in plain words, as JSON, and in the formats of VNN-COMP and VNN-LIB 2.0."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from . import options
from .answer import Result, found
from .clock import Clock
from .errors import writing
from .terminal import counted, percent, say, tell

if TYPE_CHECKING:
    from .session import Session
    from .solver.formula import Property
    from .solver.query import Query
    from .solver.verdict import Verdict

UNEXPECTED = 3  # the exit status
SHOWN = 16  # numbers of a tensor, in plain words


def decide(args: Namespace, read: Callable[[], Query]) -> int:
    """What `force` and `verify` do."""
    clock, read = Clock.for_timeout(args.timeout), cache(read)
    if args.result_file:
        write_file(args.result_file, "error")  # until we know better; and a bad path costs no solve
    with options.session(args, clock) as session:
        result = session.answer(read, clock)
    if args.result_file:
        word = "timeout" if result.verdict == "timed-out" else result.verdict
        write_file(args.result_file, "\n".join([word, *_assignment(result, read)]))
    if getattr(args, "network", None) and not args.json:  # the standard allows nothing else on stdout
        publish(args, result, session, _assignment(result, read))
        if result.counterexample is None or result.counterexample.tolerance:
            tell(" ".join(_meaning(result, args.fresh)))
    else:
        publish(args, result, session, explain(result, args.fresh))
    return status(args, result.verdict)


def publish(args: Namespace, result: Result, session: Session, lines: Sequence[str], **more: Any) -> None:
    for warning in result.warnings:
        session.warn(warning)
    if args.json:
        say_json(as_json(result) | spending(session) | more)
    else:
        say("\n".join([result.verdict, *lines]))


def status(args: Namespace, verdict: str) -> int:
    if args.expect in (None, verdict):
        return 0
    tell(f"expected {args.expect}, but the answer is {verdict}")
    return UNEXPECTED


def explain(result: Result, fresh: bool = False) -> list[str]:
    return [*_meaning(result, fresh), *example(result), effort(result)]


def example(result: Result) -> list[str]:
    witness = found(result)
    return [] if witness is None else values(witness.inputs, witness.outputs)


def values(inputs: Sequence[float], outputs: Sequence[float]) -> list[str]:
    return [f"  inputs:  {_numbers(inputs)}", f"  outputs: {_numbers(outputs)}"]


def effort(result: Result) -> str:
    executed = counted(result.executed, "thunk")
    return f"{executed} executed and {result.cached:,} cached, in {result.seconds:.2f} s."


def tolerated(tolerance: float) -> list[str]:
    why = "an equality, or a range too thin for the input type, cannot be met exactly"
    return [f"It holds within a tolerance of {tolerance:.3g}: {why}."] if tolerance else []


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
        "closed": round(result.closed, 6),
    }


def spending(session: Session) -> dict[str, Any]:
    each = [vars(usage) for usage in session.usage]
    return {"lambda": {key: sum(usage[key] for usage in each) for key in each[0]}} if each else {}


def say_json(data: dict[str, Any]) -> None:
    import json

    say(json.dumps(data))


def write_file(path: str, text: str) -> None:
    with writing(path), open(path, "w", encoding="utf-8") as file:
        file.write(text + "\n")


def _meaning(result: Result, fresh: bool) -> list[str]:
    if result.verdict == "unsat":
        return ["Proved: no input in the region gives a forbidden output."]
    if result.counterexample is not None:
        refuted = "Refuted: this input gives a forbidden output, as a run of the original file confirms."
        return [refuted, *tolerated(result.counterexample.tolerance)]
    if result.verdict == "unknown":
        return [f"Neither proved nor refuted: {result.reason.removesuffix('.')}."]
    going_on = "The finished work is stored: run the same command again to go on."
    if fresh or not result.executed:
        going_on = "Run it again with a longer --timeout."
    return [f"The time ran out with about {percent(result.closed)} of the search closed.", going_on]


def _numbers(numbers: Sequence[float]) -> str:
    shown = ", ".join(map(_short, numbers[:SHOWN]))
    return shown if len(numbers) <= SHOWN else f"{shown}, ... (--json gives all {len(numbers):,})"


def _short(number: float) -> str:
    """With the digits that its type needs to be read back, which for a float32 are nine."""
    return f"{number:.9g}" if (math.frexp(number)[0] * 2**24).is_integer() else repr(number)


def _assignment(result: Result, read: Callable[[], Query]) -> list[str]:
    """The counterexample, in the format that goes with the property's version of VNN-LIB."""
    witness = found(result)
    if witness is None:
        return []
    from .solver.query import validate

    property = validate(read()).property
    if property.format == "VNN-LIB 2.0":
        return _by_declaration(witness, property)
    tensors = {"X": witness.inputs, "Y": witness.outputs}
    pairs = (f"({name}_{i} {_decimal(x)})" for name, tensor in tensors.items() for i, x in enumerate(tensor))
    return ["(" + "\n ".join(pairs) + ")"]


def _by_declaration(witness: Verdict, property: Property) -> list[str]:
    from .solver.formula import HIDDEN, INPUT, OUTPUT

    tensors = {INPUT: witness.inputs, OUTPUT: witness.outputs} | {HIDDEN + k: v for k, v in witness.hidden}
    lines = []
    for declared in property.declarations:
        lines.append(f"{declared.name} {declared.element_type} [{','.join(map(str, declared.shape))}]")
        lines += map(_decimal, tensors[declared.tensor][declared.start : declared.stop])
    return lines


def _decimal(number: float) -> str:
    """It reads back as the same number, and has no exponent, which not every checker takes."""
    import numpy as np

    return np.format_float_positional(number, trim="0")
