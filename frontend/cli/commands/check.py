"""Check a proof or a counterexample. The first line is valid, or else invalid with exit status 3.

A proof, from --proof, goes to a small checker that shares no code with the solver.

A counterexample is run through the original network, and the property is judged in exact arithmetic. It may
be a VNN-COMP result file, a VNN-LIB 2.0 assignment, or the output of --json. The outputs that it claims are
not trusted.

Examples:
  ggvnn check model.onnx property.vnnlib model.proof
  ggvnn check model.onnx property.vnnlib result.txt
"""

from __future__ import annotations

import math
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from ...api.errors import InputError
from .. import options
from ..output import UNEXPECTED, say_json, tolerated, values
from ..terminal import counted, one_line, say, tell

if TYPE_CHECKING:
    from ...solver.base.source import Source
    from ...solver.queries.query import Query

_AGREEMENT = 1e-3  # claimed outputs that are further off than this, absolutely and relatively, get a warning


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s NETWORK PROPERTY FILE [options]"
    options.add_files(parser, ("FILE", "a proof or a counterexample"))
    options.add_json(parser)


def run(args: Namespace) -> int:
    from ...api.checking import BEGINNING, is_proof, read_proof
    from ...solver.base import limits
    from ...solver.base.source import read_source

    query = options.query(args)
    path = args.files[-1]
    if is_proof(path):
        return _proof(args, query, read_proof(path))
    source = read_source(path, limits.TEXT_BYTES)
    if source.data.startswith(BEGINNING):  # it was gzipped, or has come through a pipe
        return _proof(args, query, source.data)
    return _counterexample(args, query, source)


def _proof(args: Namespace, query: Query, proof: bytes) -> int:
    from ...api.checking import check_proof

    checked = check_proof(query, proof)
    if checked.warning:
        tell(f"warning: {checked.warning}")
    if args.json:
        say_json(checked._asdict())
    elif checked:
        say(f"valid\nNo input in the region gives a forbidden output ({counted(checked.steps, 'step')}).")
    else:
        say(f"invalid\nThis is no proof of the property: {one_line(checked.reason).removesuffix('.')}.")
    return 0 if checked else UNEXPECTED


def _counterexample(args: Namespace, query: Query, source: Source) -> int:
    from ...solver.base.errors import BadInput
    from ...solver.properties.counterexample import read_counterexample
    from ...solver.queries.parsing import parse_sample
    from ...solver.queries.replay import check

    declarations = parse_sample(query).property.declarations
    inputs, claimed = read_counterexample(source, declarations)
    try:
        replay = check(parse_sample(query, inputs), inputs)
    except BadInput as error:
        raise InputError(f"{source.name}: {error}") from None
    if claimed and not _agree(claimed, replay.outputs):
        tell(f"warning: {source.name}: the outputs that it claims are not those that the network computes")
    if args.json:
        tensors = {"inputs": _finite(replay.inputs), "outputs": _finite(replay.outputs)}
        say_json({"valid": replay.meets, "reason": replay.reason, **tensors, "tolerance": replay.tolerance})
    elif replay.meets:
        meaning = [
            "This input lies in the region and gives a forbidden output.",
            *tolerated(replay.tolerance),
        ]
        say("\n".join(["valid", *meaning, *values(replay.inputs, replay.outputs)]))
    else:
        meaning = [f"This is no counterexample: {replay.reason}."]
        say("\n".join(["invalid", *meaning, *values(replay.inputs, replay.outputs)]))
    return 0 if replay.meets else UNEXPECTED


def _agree(claimed: list[float], computed: list[float]) -> bool:
    return len(claimed) == len(computed) and all(
        math.isclose(a, b, rel_tol=_AGREEMENT, abs_tol=_AGREEMENT)
        for a, b in zip(claimed, computed, strict=True)
    )


def _finite(numbers: list[float]) -> list[float | None]:
    """JSON has no infinity and no NaN."""
    return [number if math.isfinite(number) else None for number in numbers]
