"""Check a network and a property, and pack them with a strategy into one .thunk file.

The file needs nothing else, so it can be forced on another machine. Its address is printed.

Example:
  ggvnn create model.onnx property.vnnlib -o query.thunk
"""

from __future__ import annotations

from argparse import SUPPRESS, ArgumentParser, Namespace

from .. import options
from ..terminal import say, tell


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s NETWORK PROPERTY -o FILE [options]"
    options.add_files(parser)
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="the .thunk file to write")
    parser.add_argument("--store", help=SUPPRESS)  # unused, so that a script can give it to every command
    options.add_strategy(parser)


def run(args: Namespace) -> int:
    from ...api.bundles import bundle_of
    from ...solver.queries.parsing import parse_sample
    from ...thunks.bundle import write_bundle

    options.spare_inputs(args.output, *options.input_files(args))
    query = options.query(args)
    for warning in parse_sample(query).warnings:
        tell(f"warning: {warning}")
    bundle = bundle_of(query)
    write_bundle(args.output, bundle)
    say(bundle.root.address)
    return 0
