"""Decide whether changing each element of one input by at most epsilon can change the network's class.

The class is the largest output, and a tie counts as a change. unsat means robust; sat shows an input that
is not. --radius looks for the largest certified epsilon and the smallest refuted one, to three digits.

Examples:
  ggvnn robust model.onnx image.npy --epsilon 0.01 --range 0 1
  ggvnn robust model.onnx image.npy --radius --range 0 1 --timeout 60
"""

from __future__ import annotations

import math
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from ...api.clock import Clock, OutOfTime
from ...api.errors import InputError
from ...api.result import Result
from .. import options
from ..output import effort, example, explain
from ..terminal import tell

if TYPE_CHECKING:
    from ...api.robustness import Robustness
    from ...api.session import Session

_Answer: TypeAlias = tuple[Result, list[str], dict[str, Any]]  # with its plain words, and its own JSON keys


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL INPUT (--epsilon E | --radius) [options]"
    parser.add_argument("model", metavar="MODEL", help="ONNX or .nnet")
    parser.add_argument("input", metavar="INPUT", help="one input, as .npy or CSV, in the model's own units")
    parser.add_argument(
        "--epsilon", type=float, metavar="E", help="with --radius: the most to try (default: the range, or 1)"
    )
    parser.add_argument("--range", type=float, nargs=2, metavar=("LOW", "HIGH"), help="of valid inputs")
    parser.add_argument("--label", type=int, metavar="K", help="the right class (default: the network's)")
    parser.add_argument("--target", type=int, metavar="K", help="ask only whether this class can catch up")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--radius", action="store_true", help="search for the radius of robustness")
    mode.add_argument("--save-property", metavar="FILE", help="also write the property as VNN-LIB")
    options.add_raw_units(parser)
    options.add_run(parser)
    options.add_strategy(parser)


def run(args: Namespace) -> int:
    clock = Clock.for_timeout(args.timeout)
    low, high = args.range or (-math.inf, math.inf)
    if not low < high:
        raise InputError(f"--range {low:g} {high:g}: LOW must be below HIGH")
    if args.epsilon is None and not args.radius:
        raise InputError("give --epsilon, or --radius to search for it; see `ggvnn robust --help`")
    if args.epsilon is None:
        args.epsilon = high - low if math.isfinite(high - low) else 1.0
    if not 0 < args.epsilon < math.inf:
        raise InputError(f"--epsilon must be a number above 0, not {args.epsilon:g}")
    options.spare_inputs(args.save_property, args.model, args.input)
    from ...api.robustness import read_robustness
    from ..running import open_session, publish, status

    choices = options.query_options(args)
    with open_session(args, clock) as session:
        try:
            question = clock.within(
                lambda: read_robustness(args.model, args.input, (low, high), args.label, args.target, choices)
            )
        except OutOfTime:
            result = Result("timed-out", seconds=clock.elapsed)
            lines, more = explain(result), dict[str, Any]()
        else:
            result, lines, more = (_search if args.radius else _decide)(args, question, session, clock)
    publish(args, result, session, lines, **more)
    return status(args, result.verdict)


def _decide(args: Namespace, question: Robustness, session: Session, clock: Clock) -> _Answer:
    if args.save_property:
        question.forbidden(args.epsilon).save(args.save_property)
    result = session.answer(lambda: question.query(args.epsilon), clock)
    meanings = {
        "unsat": f"Robust: within {args.epsilon:g} of this input, {question.claim}.",
        "sat": f"Not robust: within {args.epsilon:g} of this input, {question.refutation(result)}.",
    }
    lines = explain(result, args.fresh)
    return result, [meanings.get(result.verdict, lines[0]), *lines[1:]], {"label": question.label}


def _search(args: Namespace, question: Robustness, session: Session, clock: Clock) -> _Answer:
    from ...api.radius import search

    tries: dict[float, Result] = {}
    executed = cached = 0

    def probe(radius: float, budget: float) -> str:
        nonlocal executed, cached
        result = session.answer(lambda: question.query(radius), Clock(budget))
        tries[radius], executed, cached = result, executed + result.executed, cached + result.cached
        if not args.quiet:
            tell(f"epsilon {radius:g}: {result.verdict}")
        return result.verdict

    certified, refuted, finished = search(probe, args.epsilon, clock)
    # The answer is the one for the largest radius, so that the first line means what it always does.
    result = tries.get(refuted or args.epsilon, Result("timed-out"))
    result = replace(result, executed=executed, cached=cached, seconds=clock.elapsed)
    lines = [
        f"Certified: within {certified:g}, {question.claim}." if certified else "No radius is certified.",
        f"Refuted: within {refuted:g}, {question.refutation(result)}." if refuted else "None is refuted.",
        *example(result),
        *["The time ran out. Run the same command again to narrow the gap."] * (not finished),
        effort(result),
    ]
    return result, lines, {"label": question.label, "radius": {"certified": certified, "refuted": refuted}}
