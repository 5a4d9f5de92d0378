"""Decide the query in a .thunk file, which `ggvnn create` makes.

The first line of the answer is unsat, sat, unknown or timed-out.
Finished work is stored, so the same command goes on from where it stopped.

Example:
  ggvnn force query.thunk --jobs 8
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from .. import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s THUNK [options]"
    parser.add_argument("thunk", metavar="THUNK", help="a .thunk file")
    options.add_run(parser)
    options.add_result_file(parser)


def run(args: Namespace) -> int:
    from ...api.bundles import read_query
    from ..running import decide

    options.spare_inputs(args.result_file, args.thunk)
    options.spare_inputs(args.proof, args.thunk)
    return decide(args, lambda: read_query(args.thunk))
