"""Decide whether any input that the property allows drives the network to an output that it forbids.

The first line of the answer is unsat (none does), sat (here is one), unknown or timed-out.
Finished work is stored, so the same command goes on from where it stopped.

Examples:
  ggvnn verify model.onnx property.vnnlib --timeout 60
  ggvnn verify query.vnnlib --network f=model.onnx       (as the VNN-LIB 2.0 standard has it)
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from .. import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s NETWORK PROPERTY [options]"
    options.add_files(parser)
    options.add_run(parser)
    options.add_result_file(parser)
    options.add_strategy(parser)


def run(args: Namespace) -> int:
    from ..running import decide

    options.spare_inputs(args.result_file, *options.input_files(args))
    options.spare_inputs(args.proof, *options.input_files(args))
    return decide(args, lambda: options.query(args))
