"""Find how low and how high each output can go, on the inputs that REGION allows.

REGION is a property file, of which only the constraints on inputs count. Each end gets a certified bound, and
a value that an input reaches in a run of the original file. One search narrows them until they are within
--gap. The first line of the answer is bounded, timed-out (with the bounds so far), unknown or empty.
Finished work is stored, so the same command goes on from where it stopped.

Example:
  ggvnn bounds model.onnx region.vnnlib --gap 1e-4 --outputs 0,2-4 --timeout 60
"""

from __future__ import annotations

import re
from argparse import ArgumentParser, Namespace

from ...api.errors import InputError
from ...solver.extremes.question import GAP, Question, checked_gap
from .. import options

_MOST_OUTPUTS = 10**6


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s NETWORK REGION [options]"
    options.add_files(parser, property="REGION")
    parser.add_argument(
        "--gap",
        type=float,
        default=GAP,
        metavar="G",
        help="stop once each bound is this near to a reached value (default: %(default)g)",
    )
    parser.add_argument("--outputs", metavar="LIST", help="only these, by flat position, such as 0,2-4")
    parser.add_argument("--split", choices=("auto", "input", "relu"), help="split input ranges or ReLUs")
    options.add_run(parser, expect=False)


def run(args: Namespace) -> int:
    from ...api.bounding import find_bounds
    from ...api.clock import Clock
    from ...solver.properties.formula import OUTPUT
    from ..extremes import as_json, explain
    from ..output import say_json
    from ..running import open_session, spending, strict_status
    from ..terminal import say

    clock, gap, outputs = Clock.for_timeout(args.timeout), checked_gap(args.gap), _outputs(args.outputs)
    objectives = None if outputs is None else tuple(((((OUTPUT, at), 1),), 0) for at in outputs)
    questions: list[Question] = []  # none, if the time runs out first

    def read() -> Question:
        questions.append(Question(options.query(args), objectives, gap))
        return questions[0]

    with open_session(args, clock) as session:
        answer = find_bounds(session, read, gap, clock)
    query = questions[0].query if questions else None
    if args.json:
        say_json(as_json(answer, outputs, query) | spending(session))
    else:
        say("\n".join(explain(answer, outputs, query, args.fresh)))
    return strict_status(args, session)


def _outputs(listed: str | None) -> list[int] | None:
    if listed is None:
        return None
    chosen: set[int] = set()
    for part in listed.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,18})\s*(?:-\s*([0-9]{1,18})\s*)?", part)
        run = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(run) <= _MOST_OUTPUTS - len(chosen):
            raise InputError(f"--outputs {listed}: write positions and rising ranges of them, such as 0,2-4")
        chosen.update(run)
    return sorted(chosen)
