"""The command line: choose a command, run it, and turn what goes wrong into an exit status."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from . import __version__
from .errors import Error, InputError
from .terminal import tell

COMMANDS = {
    "report": "draw a query or a batch as one HTML page",
    "store": "inspect, check, clean, export or import a store",
}


def main(argv: Sequence[str] | None = None) -> int:
    name, *rest = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    if name not in COMMANDS:
        parser = argparse.ArgumentParser(prog="ggvnn")
        parser.add_argument("--version", action="version", version=__version__)
        parser.add_argument("command", choices=COMMANDS)
        parser.parse_args([name])
    command = import_module(f"ggvnn.commands.{name}")
    parser = argparse.ArgumentParser(
        f"ggvnn {name}", description=command.__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    command.add_arguments(parser)
    try:
        return command.run(parser.parse_args(rest))
    except Error as error:
        tell(str(error))
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 130
