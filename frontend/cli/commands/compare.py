"""Decide whether two networks behave alike on every input of a region. unsat means that they do.

With --tolerance, no output may differ by more than T. With --same-class, wherever a class of A leads all
others by more than --margin, it must be the one largest score of B too. So a tie in A asks nothing, and a
tie in B counts as a difference. Two networks nearly always disagree on a decision boundary: give a margin.
It is taken before a final Softmax.

Examples:
  ggvnn compare model.onnx rounded.onnx region.vnnlib --tolerance 0.01
  ggvnn compare model.onnx pruned.onnx region.vnnlib --same-class --margin 0.5
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from ...api.clock import Clock
from ...api.result import found
from ...api.rounding import down, up
from .. import options
from ..asked import NORMALISED, asked, named
from ..output import effort, explain, tolerated, values

if TYPE_CHECKING:
    from ...api.comparing import Comparison, Difference
    from ...api.comparisons import Pair

_IDENTICAL = "A and B are the same network"


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s A B REGION (--tolerance T | --same-class) [options]"
    parser.add_argument("a", metavar="A", help="the original network: ONNX or .nnet")
    parser.add_argument("b", metavar="B", help="the other, with the same inputs and outputs")
    parser.add_argument("region", metavar="REGION", help="a property; only its constraints on inputs count")
    parser.add_argument("--tolerance", metavar="T", help="the most by which an output may differ")
    parser.add_argument("--same-class", action="store_true", help="B must pick the class that A picks")
    parser.add_argument("--margin", metavar="M", default=0, help="only where A's class leads by more than M")
    parser.add_argument("--output", metavar="NAME", help="A's tensor of classes, or its part: 'y[0,3,:]'")
    options.add_raw_units(parser)
    options.add_run(parser)
    options.add_strategy(parser)


def run(args: Namespace) -> int:
    clock = Clock.for_timeout(args.timeout)
    from ...api.comparing import answer
    from ...api.comparisons import likeness_of, read_pair
    from ..running import open_session, publish, status

    likeness = likeness_of(args.tolerance, args.same_class, args.margin, args.output)

    def read() -> Pair:
        return read_pair(args.a, args.b, args.region, likeness, options.query_options(args))

    with open_session(args, clock) as session:
        result, pair = answer(session, read, clock)
    lines = _in_words(result, pair, args.fresh)
    difference = result.difference and _as_json(result.difference)
    publish(args, result, session, lines, difference=difference, asked=pair and _asked(args, pair))
    return status(args, result.verdict, session)


def _in_words(result: Comparison, pair: Pair | None, fresh: bool) -> list[str]:
    lines = explain(result, fresh)
    if pair is None or result.vacuous:
        return lines
    units = [NORMALISED] * pair.normalised
    if (difference := result.difference) and (witness := found(result)):
        (inputs, a), (_, b) = (values(witness.inputs, y.tolist()) for y in (difference.a, difference.b))
        shown = [inputs, a.replace("outputs:", "A gives:"), b.replace("outputs:", "B gives:")]
        said = f"Different: on this input {_fault(difference, pair)}, as runs of the original files confirm."
        return [said, *tolerated(witness.tolerance), *shown, *units, effort(result)]
    if result.verdict == "unsat":
        claim = _IDENTICAL if pair.identical else _claim(pair)
        return [f"Alike: {claim}.", *units, effort(result)]
    if result.verdict == "unknown" and "margin" in result.reason:
        lines.insert(
            1, f"Here that means a larger --{'margin' if pair.likeness.tolerance is None else 'tolerance'}."
        )
    return lines


def _asked(args: Namespace, pair: Pair) -> dict[str, Any]:
    words = f"Whether, {_claim(pair)}. A is {args.a}, B is {args.b}, and the region is that of {args.region}."
    words += f" {_IDENTICAL}, which leaves nothing to forbid." * pair.identical
    return asked(pair.template, region=named(pair.template.property), question=words)


def _claim(pair: Pair) -> str:
    if (most := pair.likeness.tolerance) is not None:
        return f"in the region, no output of A and B differs by more than {up(most)}"
    if not (margin := pair.likeness.margin):
        return "in the region, wherever A picks a class without a tie, so does B, and the same"
    units = " before its Softmax" * bool(pair.scores[0].logits)
    return f"in the region, wherever a class of A leads by more than {up(margin)}{units}, B picks it too"


def _fault(difference: Difference, pair: Pair) -> str:
    if difference.classes is None:
        a, b = (Fraction(float(y[difference.output])) for y in (difference.a, difference.b))
        return f"output {difference.output} differs by {down(abs(a - b))}"
    (label, rival), scores = difference.classes, difference.b[pair.compared]
    other = "ties it with" if scores[rival] == scores[label] else "picks"
    return f"A picks class {label} and B {other} class {rival}"


def _as_json(difference: Difference) -> dict[str, Any]:
    return vars(difference) | {"a": difference.a.tolist(), "b": difference.b.tolist()}
