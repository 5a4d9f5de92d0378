"""Verify every row of an instances.csv (network,property,timeout) on one pool of workers.

Each row's line is printed and written as soon as it is known. A bad row is reported and the rest go on.

Example:
  ggvnn batch instances.csv -o results.csv --jobs 8
"""

from __future__ import annotations

import os
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ...api.clock import Clock
from ...api.errors import exit_status, writing
from .. import options
from ..output import UNEXPECTED, as_json, say_json, vacuity
from ..terminal import counted, one_line, say, tell

if TYPE_CHECKING:
    from ...api.batching import RowResult
    from ...api.session import Session
    from ...solver.queries.instances import Instance
    from ..results import Row


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s INSTANCES [options]"
    parser.add_argument("instances", metavar="INSTANCES", help="paths in it are taken from its own folder")
    parser.add_argument("-o", "--output", metavar="FILE", help="also write the results as CSV")
    parser.add_argument(
        "--proofs", metavar="FOLDER", help="back each unsat with a proof, named after its row"
    )
    options.add_run(parser, timeout="give no row more seconds than this")
    options.add_reading(parser)
    options.add_strategy(parser)


def run(args: Namespace) -> int:
    from ...api.batching import decide_all
    from ...solver.base.source import Source
    from ...solver.queries.instances import read_instances
    from ...solver.queries.query import create
    from ..running import open_session, spending, strict_status

    clock, limit, choices = Clock(), Clock.for_timeout(args.timeout).limit, options.query_options(args)
    create(Source("", b""), Source("", b""), **choices)  # a bad flag is refused once, not for every row
    instances = read_instances(args.instances)
    options.spare_inputs(args.output, args.instances, *_files(instances))
    if args.proofs is not None:
        with writing(args.proofs):
            os.makedirs(args.proofs, exist_ok=True)
    outcomes: list[RowResult] = []
    with open_session(args, clock, lambda: (len(outcomes), len(instances))) as session:
        session.start()
        with _results_file(args.output, outcomes) as write:
            for outcome in decide_all(session, instances, choices, limit, args.proofs):
                outcomes.append(outcome)
                write(_row(outcome))
                _announce(outcome, args, session, f"{len(outcomes)}/{len(instances)}")
    counts = Counter(_row(outcome).result for outcome in outcomes)
    if args.json:
        rows = [_json(outcome) for outcome in _in_order(outcomes)]
        say_json({"results": rows, "counts": counts, "seconds": round(clock.elapsed, 3)} | spending(session))
    else:
        tally = ", ".join(f"{count:,} {word}" for word, count in counts.most_common())
        if vacuous := sum(bool(outcome.result.vacuous) for outcome in outcomes):
            tally += f"; {vacuous:,} of them vacuous"
        say(f"{counted(len(outcomes), 'instance')} in {clock.elapsed:.2f} s: {tally}.")
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        return min(map(exit_status, errors))
    if args.expect and (others := len(outcomes) - counts[args.expect]):
        tell(f"expected {args.expect}, but {counted(others, 'row')} gave another answer")
        return UNEXPECTED
    return strict_status(args, session)


def _files(instances: list[Instance]) -> Iterator[str]:
    for instance in instances:
        named = instance.network if isinstance(instance.network, Mapping) else {"": instance.network}
        yield from map(str, (*named.values(), instance.property))


def _announce(outcome: RowResult, args: Namespace, session: Session, count: str) -> None:
    row, place = _row(outcome), f"{args.instances}, line {outcome.instance.line}"
    if outcome.error:
        tell(one_line(f"{place}: {outcome.error}"))
    for warning in outcome.result.warnings:
        session.warn(one_line(f"{place}: {warning}"))
    if not args.json:
        remark = f"  {vacuity(outcome.result.vacuous)}" if outcome.result.vacuous else ""
        say(one_line(f"{row.result:9} {row.seconds:7.2f} s  {count}  {row.network}  {row.property}{remark}"))


@contextmanager
def _results_file(path: str | None, outcomes: list[RowResult]) -> Iterator[Callable[[Row], None]]:
    """Rows are written as they come, so that a killed run keeps them, and put in order at the end."""
    import io

    from ...thunks.files import replacing
    from ..results import write_header, write_row

    if path is None:
        yield lambda row: None
        return
    with writing(path), open(path, "w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        write_header(file)
        yield lambda row: write_row(file, row)
    if os.path.isfile(path):  # and not a pipe
        text = io.StringIO()
        write_header(text)
        for outcome in _in_order(outcomes):
            write_row(text, _row(outcome))
        with replacing(path) as ordered:
            ordered.write(text.getvalue().encode(errors="backslashreplace"))


def _in_order(outcomes: list[RowResult]) -> list[RowResult]:
    return sorted(outcomes, key=lambda outcome: outcome.instance.line)


def _row(outcome: RowResult) -> Row:
    from ..results import Row

    result, word = outcome.result, "error" if outcome.error else outcome.result.verdict
    network, property, reason = map(one_line, (*outcome.instance.written, result.reason))
    work, warnings = (result.seconds, result.executed, result.cached), one_line(" | ".join(result.warnings))
    return Row(network, property, word, *work, result.root, reason, warnings)


def _json(outcome: RowResult) -> dict[str, Any]:
    network, property = outcome.instance.written
    return {
        "network": network,
        "property": property,
        **as_json(outcome.result),
        "result": _row(outcome).result,
    }
