"""Decide whether changing each element of one input by at most epsilon can change the network's class.

The class is the largest output, and a tie counts as a change. unsat means robust; sat shows an input that
is not. --radius looks for the largest certified epsilon and the smallest refuted one, to three digits.

Examples:
  ggvnn robust model.onnx image.npy --epsilon 2/255 --range 0 1
  ggvnn robust model.onnx image.npy --radius --range 0 1 --timeout 60
"""

from __future__ import annotations

import math
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias

from ...api.clock import Clock, OutOfTime
from ...api.errors import InputError
from ...api.result import Result
from ...api.rounding import down, exact, float_down, float_up, up
from .. import options
from ..output import effort, example, explain, meaning
from ..terminal import tell

if TYPE_CHECKING:
    from ...api.robustness import Robustness
    from ...api.session import Session

_Answer: TypeAlias = tuple[Result, list[str], dict[str, Any]]  # with its plain words, and its own JSON keys


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL INPUT (--epsilon E | --radius) [options]"
    parser.add_argument("model", metavar="MODEL", help="ONNX or .nnet")
    parser.add_argument(
        "input", metavar="INPUT", help="one input, as .npy, CSV or a list, in the model's units"
    )
    parser.add_argument(
        "--epsilon",
        type=_number,
        metavar="E",
        help="with --radius: the most to try (default: the range, or 1)",
    )
    parser.add_argument("--range", type=_number, nargs=2, metavar=("LOW", "HIGH"), help="of valid inputs")
    parser.add_argument("--output", metavar="NAME", help="the tensor of classes, or its part: 'y[0,3,:]'")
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
        raise InputError(f"--range {float(low)} {float(high)}: LOW must be below HIGH")
    if args.epsilon is None and not args.radius:
        raise InputError("give --epsilon, or --radius to search for it; see `ggvnn robust --help`")
    if args.epsilon is None:
        args.epsilon = high - low if high - low <= sys.float_info.max else Fraction(1)
    if not 0 < float(args.epsilon) < math.inf:
        raise InputError(f"--epsilon must be a number above 0, not {float(args.epsilon):g}")
    options.spare_inputs(args.save_property, args.model, args.input)
    from ...api.robustness import read_robustness
    from ..running import open_session, publish, status

    def read() -> Robustness:
        return read_robustness(
            args.model,
            args.input,
            valid=(low, high),
            output=args.output,
            label=args.label,
            target=args.target,
            options=options.query_options(args),
            tell=tell,
        )

    with open_session(args, clock) as session:
        try:
            question = clock.within(read)
        except OutOfTime:
            result = Result("timed-out", seconds=clock.elapsed)
            lines, more = explain(result), dict[str, Any]()
        else:
            result, lines, more = (_search if args.radius else _decide)(args, question, session, clock)
    publish(args, result, session, lines, **more)
    return status(args, result.verdict, session)


def _number(text: str) -> Fraction | float:
    """A decimal or a fraction, exactly; or an infinity."""
    above, slash, below = text.partition("/")
    try:
        if not slash and math.isinf(float(text)):
            return float(text)
        number = exact(float(above)) / exact(float(below) if slash else 1)
        if abs(number) <= sys.float_info.max:
            return number
    except (ValueError, ZeroDivisionError):
        pass
    raise ArgumentTypeError(f"{text!r} is neither a number such as 0.01 nor a fraction such as 2/255")


def _decide(args: Namespace, question: Robustness, session: Session, clock: Clock) -> _Answer:
    if args.save_property:
        question.forbidden(args.epsilon).save(args.save_property)
    result = _ask(question, args.epsilon, session, clock)
    lines, within = explain(result, args.fresh), _shown(args.epsilon, result)
    if result.verdict == "sat":
        lines[0] = f"Not robust: within {within} of this input, {question.refutation(result)}."
    elif result.verdict == "unsat" and not result.vacuous:
        lines[0] = f"Robust: within {within} of this input, {question.claim}."
    return result, lines, {"label": question.label}


def _search(args: Namespace, question: Robustness, session: Session, clock: Clock) -> _Answer:
    from ...api.radius import search

    most, tries = float(args.epsilon), dict[float | None, tuple[Fraction, Result]]()
    executed = cached = 0

    def probe(radius: float, budget: float) -> str:
        nonlocal executed, cached
        epsilon = args.epsilon if radius == most else exact(radius)
        result = _ask(question, epsilon, session, Clock(budget))
        tries[radius], executed, cached = (
            (epsilon, result),
            executed + result.executed,
            cached + result.cached,
        )
        if not args.quiet:
            tell(f"epsilon {_shown(epsilon, result)}: {result.verdict}{' (vacuous)' * bool(result.vacuous)}")
        return result.verdict

    certified, refuted, finished = search(probe, most, clock)
    untried = (Fraction(0), Result("timed-out"))
    # The answer is the one for the largest radius, so that the first line means what it always does.
    (lower, proof), (upper, result) = tries.get(certified, untried), tries.get(refuted or most, untried)
    warnings = tuple(dict.fromkeys((*proof.warnings, *result.warnings)))
    result = replace(result, warnings=warnings, executed=executed, cached=cached, seconds=clock.elapsed)
    lines, radius = ["No radius is certified.", "None is refuted."], dict.fromkeys(("certified", "refuted"))
    if proof.vacuous:
        lines[0] = meaning(proof, args.fresh)[0]
    elif certified:
        lines[0], radius["certified"] = (
            f"Certified: within {down(lower)}, {question.claim}.",
            float_down(lower),
        )
    if refuted:
        lines[1] = f"Refuted: within {_shown(upper, result)}, {question.refutation(result)}."
        lines += [*meaning(result, args.fresh)[1:], *example(result)]
        radius["refuted"] = float_up(_reach(upper, result))
    if not finished:
        lines.append("The time ran out. Run the same command again to narrow the gap.")
    return result, [*lines, effort(result)], {"label": question.label, "radius": radius}


def _ask(question: Robustness, epsilon: Fraction, session: Session, clock: Clock) -> Result:
    result = session.answer(lambda: question.query(epsilon), clock)
    caveats = question.caveats(epsilon) if result.verdict == "unsat" else []
    return replace(result, warnings=(*result.warnings, *caveats))


def _shown(epsilon: Fraction, result: Result) -> str:
    """A proof also holds for a smaller radius, and a refutation for a larger one."""
    return up(_reach(epsilon, result)) if result.verdict == "sat" else down(epsilon)


def _reach(epsilon: Fraction, result: Result) -> Fraction:
    """A ball too thin for the input type is refuted by an input just outside it."""
    return epsilon + Fraction(result.counterexample.tolerance if result.counterexample else 0)
