"""Measures ggvnn. `scripts/benchmark FOLDER` is short for `scripts/benchmark suite FOLDER`."""

from __future__ import annotations

import argparse
import importlib
import sys

from .process import MeasurementFailed

# Each is a module of this package with `configure(parser)` and `run(options) -> exit status`.
MEASUREMENTS = {
    "suite": "solved, wrong, seconds and peak memory on a folder of instances, beside a peer",
    "proofs": "how many `unsat` answers of a suite get a valid proof, and what making and checking costs",
    "extremes": "`ggvnn bounds` against bisecting with `verify`",
    "accuracy": "certified accuracy against the solver's own time",
    "paper": "the paper's comparison of configurations, with the default beside them",
    "properties": "time and memory to read and encode properties, at one size and at ten times that",
    "startup": "`--help`, a first run and a cached rerun",
    "parallel": "two workers against one, and thunks against calling the solver directly",
    "engine": "the force loop's throughput on trivial thunks, and how its cost grows",
    "scaling": "a long proof on 4 to 1,000 simulated workers",
    "executors": "verdicts and times through SSH, Dask and Lambda on loopback, against the local executor",
    "progress": "what drawing the progress costs",
    "timeout": "how well `--timeout` is kept",
    "report": "`ggvnn report` on a search of 100,000 thunks",
    "networks": "how reading a network grows with its size, and what each limit costs",
}


def main(arguments: list[str]) -> int:
    if arguments and arguments[0] not in (*MEASUREMENTS, "-h", "--help"):
        arguments = ["suite", *arguments]
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    measurements = parser.add_subparsers(required=True, metavar="MEASUREMENT")
    for name, summary in MEASUREMENTS.items():
        chosen = measurements.add_parser(name, help=summary, formatter_class=argparse.RawTextHelpFormatter)
        if arguments[:1] == [name]:
            module = importlib.import_module(f".{name}", __package__)
            chosen.description = module.__doc__
            chosen.set_defaults(run=module.run)
            module.configure(chosen)
    options = parser.parse_args(arguments)
    try:
        return options.run(options)
    except (MeasurementFailed, OSError) as error:
        print(f"scripts/benchmark: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
