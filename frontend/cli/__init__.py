"""The command line: choose a command, run it, and turn what goes wrong into an exit status."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import NoReturn

from .. import __version__
from ..api.errors import Error, InputError, exit_status, translated
from . import process
from .terminal import say, tell

COMMANDS = {
    "verify": "decide whether a network can do what a property forbids",
    "robust": "decide whether small changes of inputs can change their classes",
    "bounds": "find how low and how high each output can go",
    "compare": "decide whether two networks behave alike",
    "batch": "verify every row of an instances.csv",
    "create": "pack a network, a property and a strategy into a .thunk file",
    "force": "decide the query in a .thunk file",
    "describe": "say what a thunk is, and how far it has come",
    "check": "check a proof, or replay a counterexample",
    "report": "draw a query or a batch as one HTML page",
    "store": "inspect, check, clean, export or import a store",
    "demo": "prove and refute properties of a small controller",
    "supports": "list what ggvnn supports, as the VNN-LIB 2.0 standard asks",
    "worker": "run thunks for a coordinator at the other end of ssh",
}

INTERRUPTED = 130  # the exit status

_WIDTH = 110  # of help, in columns
_HELP = """\
usage: ggvnn COMMAND ...

Decide whether any input in a region drives a neural network to a forbidden output.
The answer is unsat (none does), sat (here is one), unknown or timed-out.

commands:
{commands}

options:
  -h, --help  show this help; `ggvnn COMMAND --help` shows a command's
  --version   print the version
  --name      print the name

Example:
  ggvnn verify model.onnx property.vnnlib --timeout 60"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the given arguments and return the exit status, or run the process's own and end it."""
    if argv is not None:
        return _run(argv, owns_process=False)
    process.configure()
    process.leave(_run(sys.argv[1:], owns_process=True))


def parser_for(name: str) -> argparse.ArgumentParser:
    command = import_module(f"ggvnn.cli.commands.{name}")
    # Asking the terminal for its width would import three compression libraries.
    formatter = partial(argparse.RawDescriptionHelpFormatter, width=_WIDTH, max_help_position=30)
    parser = _Parser(
        f"ggvnn {name}", description=command.__doc__, formatter_class=formatter, allow_abbrev=False
    )
    # Left alone, argparse takes -1e-3 and -inf for flags.
    vars(parser)["_negative_number_matcher"] = re.compile(r"-(\.?\d|inf$)")
    parser.set_defaults(command=name)
    command.add_arguments(parser)
    return parser


def _run(argv: Sequence[str], owns_process: bool) -> int:
    name, *rest = argv or ["--help"]
    try:
        if name not in COMMANDS:
            say(_about(name))
            return 0 if argv else exit_status(InputError())
        args = parser_for(name).parse_args(rest, argparse.Namespace(owns_process=owns_process))
        with translated():
            return import_module(f"ggvnn.cli.commands.{name}").run(args)
    except Error as error:
        tell(str(error))
        return exit_status(error)
    except KeyboardInterrupt:
        tell("interrupted. Run the same command again to go on from the stored work.")
        return INTERRUPTED


def _about(option: str) -> str:
    if option in ("-h", "--help"):
        return _HELP.format(commands="\n".join(f"  {name:10}  {job}" for name, job in COMMANDS.items()))
    if option in ("--name", "--version"):
        return "ggvnn" if option == "--name" else __version__
    from difflib import get_close_matches

    guesses = ["verify"] if os.path.isfile(option) else get_close_matches(option, COMMANDS, 1)
    advice = f"did you mean `ggvnn {guesses[0]}`?" if guesses else "see `ggvnn --help`"
    raise InputError(f"{option!r} is not a command; {advice}")
