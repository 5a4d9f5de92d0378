"""Decide whether changing an input by at most epsilon can change the network's class.

The class is the largest output, and a tie counts as a change. For one input, unsat means robust, and sat
shows an input that is not; --radius looks for the largest certified epsilon and the smallest refuted one.

Many inputs, --labels or several epsilons give a row for each input, and the certified accuracy.

Examples:
  ggvnn robust model.onnx image.npy --epsilon 2/255 --range 0 1
  ggvnn robust model.onnx image.npy --radius --norm 2 --range 0 1 --timeout 60
  ggvnn robust model.onnx images/ --labels labels.csv --epsilon 1/255 2/255 --mean 0.13 --std 0.31
"""

from __future__ import annotations

import math
import sys
from argparse import Action, ArgumentError, ArgumentParser, ArgumentTypeError, Namespace
from contextlib import nullcontext
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias

from ...api.clock import Clock, OutOfTime
from ...api.errors import InputError
from ...api.result import Result
from ...api.rounding import down, exact, float_down, float_up, up
from .. import options
from ..asked import asked
from ..output import effort, example, explain, meaning, say_json
from ..terminal import say, tell

if TYPE_CHECKING:
    from ...api.certifying import Row
    from ...api.classifier import Classifier
    from ...api.robustness import Robustness
    from ...api.samples import Samples
    from ...api.session import Session

_Answer: TypeAlias = tuple[Result, list[str], dict[str, Any]]  # with its plain words, and its own JSON keys


class _Numbers(Action):
    """One number or more. The files may follow them."""

    def __call__(self, parser: ArgumentParser, args: Namespace, words: Any, flag: str | None = None) -> None:
        numbers = list[Fraction | float]()
        for word in words:
            try:
                numbers.append(_number(word))
            except ArgumentTypeError as error:
                if not numbers or not any(map(str.isalpha, word)):
                    raise ArgumentError(self, str(error)) from None
                args.files = [*(args.files or ()), *words[words.index(word) :]]
                break
        setattr(args, self.dest, numbers)


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL INPUTS (--epsilon E [E ...] | --radius) [options]"
    parser.add_argument("files", action="append", metavar="MODEL", help="ONNX or .nnet").required = False
    kinds = ".npy, .npz[:ARRAY], CSV, a list, PNG or JPEG files, or a folder of pictures"
    parser.add_argument("files", action="extend", nargs="+", metavar="INPUTS", help=kinds).required = False
    numbers: dict[str, Any] = {"action": _Numbers, "nargs": "+"}
    most = "with --radius: the most to try (default: across the range)"
    parser.add_argument("--epsilon", metavar="E", help=f"such as 0.01 or 2/255; {most}", **numbers)
    parser.add_argument(
        "--norm", choices=("inf", "2", "1"), default="inf", help="of the distance (default: inf)"
    )
    valid = "of valid inputs; a picture's black and white (default for pictures: 0 1)"
    parser.add_argument("--range", type=_number, nargs=2, metavar=("LOW", "HIGH"), help=valid)
    units = "the network is given (x - M) / S, while INPUTS, --epsilon and --range are in the units of x"
    parser.add_argument("--mean", metavar="M", default=[Fraction(0)], help=units, **numbers)
    parser.add_argument("--std", metavar="S", default=[Fraction(1)], help="one, or one a channel", **numbers)
    parser.add_argument("--output", metavar="NAME", help="the tensor of classes, or its part: 'y[0,3,:]'")
    right = parser.add_mutually_exclusive_group()
    right.add_argument("--label", type=int, metavar="K", help="the right class (default: the network's)")
    right.add_argument(
        "--labels", metavar="FILE", help="each input's; or `first` or `last`, a column of INPUTS"
    )
    parser.add_argument("--target", type=int, metavar="K", help="ask only whether this class can catch up")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--radius", action="store_true", help="search for the radius of robustness")
    mode.add_argument("--save-property", metavar="FILE", help="also write the property as VNN-LIB")
    mode.add_argument("--csv", metavar="FILE", help="also write a row for each input")
    options.add_raw_units(parser)
    options.add_run(parser, timeout="give no input more seconds than this")
    options.add_strategy(parser)


def run(args: Namespace) -> int:
    clock = Clock.for_timeout(args.timeout)
    model, *paths = args.files or [None]
    if not paths:
        raise InputError(f"{'INPUTS' if model else 'MODEL'} is missing; see `ggvnn robust --help`")
    if args.epsilon is None and not args.radius:
        raise InputError("give --epsilon, or --radius to search for it; see `ggvnn robust --help`")
    if not all(map(math.isfinite, args.mean + args.std)):
        raise InputError("--mean and --std must be finite")
    options.spare_inputs(args.save_property or args.csv, *args.files, args.labels)
    from ...api.classifier import read_classifier
    from ...api.robustness import around, checked_epsilons
    from ...api.samples import read_samples
    from ..running import open_session, publish, status

    epsilons, norm = checked_epsilons(args.epsilon or ()), float(args.norm)
    many = bool(args.labels is not None or args.csv or len(epsilons) > 1 or len(paths) > 1)
    notes = list[str]()

    def read() -> tuple[Classifier, Samples]:
        classifier = read_classifier(model, args.output, args.mean, args.std, options.query_options(args))
        return classifier, read_samples(classifier, paths, args.labels, args.range, tell, notes.append)

    with open_session(args, clock) as session:
        try:
            classifier, samples = (Clock() if many else clock).within(read)
            if many or not samples.single:
                return _certify(args, classifier, samples, epsilons, notes)
            centre, valid = samples.points[0], samples.valid
            question = clock.within(lambda: around(classifier, centre, valid, norm, args.label, args.target))
        except OutOfTime:
            result = Result("timed-out", seconds=clock.elapsed)
            lines, more = explain(result), dict[str, Any](asked=None)
        else:
            epsilon = epsilons[0] if epsilons else _across(question)
            result, lines, more = (_search if args.radius else _decide)(
                args, question, epsilon, session, clock
            )
            words = _in_words(question, None if args.radius else epsilon, samples.names[0])
            more["asked"] = _asked(args, classifier, samples, [epsilon]) | {"question": words}
            if result.counterexample and classifier.normalises:
                lines.insert(-1, "Those inputs are what the network is given: (x - mean) / std.")
    publish(args, replace(result, warnings=(*notes, *result.warnings)), session, lines, **more)
    return status(args, result.verdict, session)


def _certify(
    args: Namespace, classifier: Classifier, samples: Samples, epsilons: list[Fraction], notes: list[str]
) -> int:
    """In a session of its own, whose progress counts rows and whose clock has no limit."""
    from ...api.accuracy import Accuracy
    from ...api.certifying import certify
    from ...thunks.files import replacing
    from .. import accuracy as shown
    from ..running import open_session, spending, status

    flags = {
        "--radius": args.radius,
        "--target": args.target is not None,
        "--save-property": args.save_property,
    }
    if flag := next(filter(flags.get, flags), None):
        raise InputError(f"{flag} is for one input and one epsilon, without --labels or --csv")
    if args.label is not None:
        classifier.check_class(args.label, f"--label {args.label}")
        samples = replace(samples, labels=[args.label] * len(samples.names))
    clock, limit, norm = Clock(), args.timeout or math.inf, float(args.norm)
    rows: list[Row] = []
    with (
        replacing(args.csv)
        if args.csv
        else nullcontext() as file,  # first, so that a bad path costs no solve
        open_session(args, clock, lambda: (len(rows), len(samples.names))) as session,
    ):
        for note in notes:
            session.warn(note)
        for row in certify(session, classifier, samples, epsilons, norm, limit):
            rows.append(row)
            if not args.json:
                say(shown.line(row))
        accuracy = Accuracy(
            tuple(map(float, epsilons)), tuple(sorted(rows, key=lambda x: x.index)), clock.elapsed
        )
        if file:
            file.write(shown.as_csv(accuracy))
    if args.json:
        more = {"asked": _asked(args, classifier, samples, epsilons), "warnings": sorted(session.warned)}
        say_json(shown.as_json(accuracy) | more | spending(session))
    else:
        say("\n".join(shown.summary(accuracy, labelled=samples.labels is not None)))
    return status(args, shown.verdict(accuracy), session)


def _asked(
    args: Namespace, classifier: Classifier, samples: Samples, epsilons: list[Fraction]
) -> dict[str, Any]:
    return asked(classifier.template) | {
        "inputs": args.files[1:],
        "labels": args.labels if args.label is None else f"class {args.label}",
        "output": args.output,
        "epsilon": list(map(float, epsilons)),
        "norm": args.norm,
        "range": [float(end) if math.isfinite(end) else None for end in samples.valid],
        "mean": list(map(float, args.mean)),
        "std": list(map(float, args.std)),
    }


def _in_words(question: Robustness, epsilon: Fraction | None, name: str) -> str:
    near = f"of {name}{_in_norm(question) or ' in each element'}"
    if epsilon is None:
        return f"Within what distance {near} {question.claim}."
    return f"Whether, within {down(epsilon)} {near}, {question.claim}."


def _across(question: Robustness) -> Fraction:
    """A distance at which the ball holds all of the valid range, or else a box of width 1."""
    (low, high), diagonal = question.valid, math.ceil(len(question.centre) ** (1 / question.norm))
    return Fraction(diagonal * (high - low if diagonal * (high - low) <= sys.float_info.max else 1))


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


def _decide(
    args: Namespace, question: Robustness, epsilon: Fraction, session: Session, clock: Clock
) -> _Answer:
    if args.save_property:
        question.forbidden(epsilon).save(args.save_property)
    result = question.ask(epsilon, session, clock)
    lines, within, norm = explain(result, args.fresh), _shown(question, epsilon, result), _in_norm(question)
    if result.verdict == "sat":
        lines[0] = f"Not robust: within {within} of this input{norm}, {question.refutation(result)}."
    elif result.verdict == "unsat" and not result.vacuous:
        lines[0] = f"Robust: within {within} of this input{norm}, {question.claim}."
    return result, lines, {"label": question.label}


def _search(
    args: Namespace, question: Robustness, largest: Fraction, session: Session, clock: Clock
) -> _Answer:
    from ...api.radius import search

    most, tries = float(largest), dict[float | None, tuple[Fraction, Result]]()
    executed, cached, norm = 0, 0, _in_norm(question)

    def probe(radius: float, budget: float) -> str:
        nonlocal executed, cached
        epsilon = largest if radius == most else exact(radius)
        result = question.ask(epsilon, session, Clock(budget))
        tries[radius], executed, cached = (
            (epsilon, result),
            executed + result.executed,
            cached + result.cached,
        )
        if not args.quiet:
            answer = result.verdict + " (vacuous)" * bool(result.vacuous)
            tell(f"epsilon {_shown(question, epsilon, result)}: {answer}")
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
            f"Certified: within {down(lower)}{norm}, {question.claim}.",
            float_down(lower),
        )
    if refuted:
        lines[1] = f"Refuted: within {_shown(question, upper, result)}{norm}, {question.refutation(result)}."
        lines += [*meaning(result, args.fresh)[1:], *example(result)]
        radius["refuted"] = float_up(question.reach(upper, result))
    if not finished:
        lines.append("The time ran out. Run the same command again to narrow the gap.")
    return result, [*lines, effort(result)], {"label": question.label, "radius": radius}


def _shown(question: Robustness, epsilon: Fraction, result: Result) -> str:
    """A proof also holds for a smaller radius, and a refutation for a larger one."""
    return up(question.reach(epsilon, result)) if result.verdict == "sat" else down(epsilon)


def _in_norm(question: Robustness) -> str:
    return "" if question.norm == math.inf else f" in the L{question.norm:g} norm"
