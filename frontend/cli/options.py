"""Flags that several commands share, and what they stand for."""

from __future__ import annotations

import os
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ..api.errors import InputError

if TYPE_CHECKING:
    from ..solver.queries.query import File, Query

_STRATEGY = {  # each field of `Strategy`: the name of its value, and its help
    "solver": (None, "branch and bound, or the paper's simplex"),
    "split": (None, "split input ranges or ReLUs"),
    "initial_splits": ("N0", "partition the query this many ways first"),
    "initial_timeout": ("T0", "seconds for each first solve; may be inf"),
    "splits": ("N", "split an unfinished solve this many ways"),
    "timeout_factor": ("F", "multiply the children's time by this"),
    "restart": (None, "throw an unfinished solve away, as the paper does"),
    "branching": (None, "how to choose a ReLU"),
    "polarity_candidates": ("K", "per cent of the unfixed ReLUs that polarity looks at"),
    "direction": (None, "which phase to try first"),
    "propagate": (None, "when to run iterative propagation"),
    "propagation_timeout": ("S", "seconds for each attempt to fix a ReLU"),
    "repair_threshold": ("T", "Reluplex splits a ReLU after this many repairs"),
    "symbolic_bounds": (None, "Reluplex tightens bounds symbolically"),
}


def add_files(parser: ArgumentParser, *more: tuple[str, str], property: str = "PROPERTY") -> None:
    """NETWORK PROPERTY and `more`, all in `args.files`. With `--network` the first is left out."""
    for name, meaning in (("NETWORK", "ONNX or .nnet"), (property, "VNN-LIB or Marabou's .txt"), *more):
        parser.add_argument("files", action="append", metavar=name, help=meaning).required = False
    parser.set_defaults(file_names=["NETWORK", property, *(name for name, _ in more)])
    parser.add_argument(
        "--network",
        action="append",
        metavar="NAME=FILE",
        help="in place of NETWORK: the model for each network that a VNN-LIB 2.0 query declares",
    )
    add_reading(parser)


def add_reading(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--as-real", action="store_true", help="read a floating-point query as real arithmetic"
    )
    add_raw_units(parser)


def add_raw_units(parser: ArgumentParser) -> None:
    parser.add_argument("--raw-units", action="store_true", help="apply a .nnet file's own normalisation")


def add_strategy(parser: ArgumentParser) -> None:
    from ..solver.search.presets import PRESETS
    from ..solver.search.strategy import WORDS, Strategy

    group = parser.add_argument_group("strategy (part of the query; the default suits every network)")
    group.add_argument("--preset", choices=PRESETS, help="one of the paper's configurations")
    for name, default in vars(Strategy()).items():
        metavar, meaning = _STRATEGY[name]
        kind: dict[str, Any] = {"type": type(default), "metavar": metavar, "choices": WORDS.get(name)}
        if isinstance(default, bool):
            kind, default = {"action": BooleanOptionalAction}, "yes" if default else "no"
        group.add_argument(f"--{name.replace('_', '-')}", help=f"{meaning} (default: {default})", **kind)


def add_store(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--store",
        metavar="WHERE",
        help="a folder or s3://bucket/prefix (default: $GGVNN_STORE, else your cache folder)",
    )


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def add_run(
    parser: ArgumentParser, timeout: str = "give up after this many seconds", expect: bool = True
) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="workers (default: one for each core)")
    parser.add_argument("--timeout", type=float, metavar="S", help=f"{timeout}; finished work is kept")
    add_store(parser)
    parser.add_argument(
        "--executor",
        action="append",
        metavar="URL",
        help="local, ssh://HOST?jobs=N, lambda://FUNCTION?jobs=N or dask://HOST:PORT; may be repeated",
    )
    parser.add_argument("--max-invocations", type=int, metavar="N", help="call Lambda at most this often")
    parser.add_argument(
        "--fresh", action="store_true", help="solve again, and compare with the stored verdict"
    )
    add_json(parser)
    if expect:
        parser.add_argument(
            "--expect", choices=("sat", "unsat"), help="exit with status 3 on any other answer"
        )
    parser.add_argument("--strict", action="store_true", help="exit with status 3 on any warning")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def add_result_file(parser: ArgumentParser) -> None:
    parser.add_argument("--proof", metavar="FILE", help="back unsat with a proof, for `ggvnn check`")
    parser.add_argument("--result-file", metavar="FILE", help="also write the answer in VNN-COMP's format")


def query_options(args: Namespace) -> dict[str, Any]:
    """Whichever of the reading and strategy flags the command has, as `solver.query.create` takes them."""
    return {
        name: getattr(args, name) for name in ("as_real", "raw_units", "preset", *_STRATEGY) if name in args
    }


def query(args: Namespace) -> Query:
    """Read the files that `add_files` asked for."""
    from ..solver.queries.query import create

    files, names = args.files or [], args.file_names[bool(args.network) :]
    if len(files) < len(names):
        if files and files[0].endswith(".ipq"):  # Marabou takes it alone
            from ..solver.base.source import read_source
            from ..solver.properties.reading import check_not_input_query

            check_not_input_query(read_source(files[0]))
        raise InputError(f"{names[len(files)]} is missing; see `ggvnn {args.command} --help`")
    if len(files) > len(names):
        raise InputError(f"{files[0]}: give either NETWORK or --network, not both")
    if args.network:
        return create(_named_networks(args.network), files[0], **query_options(args))
    return create(_networks_in(files[0]), files[1], **query_options(args))


def spare_inputs(output: str | None, *inputs: str | None) -> None:
    """Refuse to write over a file that the command reads."""
    for path in inputs:
        with suppress(OSError, ValueError):
            if output and path and os.path.samefile(output, path):
                raise InputError(f"{output}: this is one of the command's inputs; write to another file")


def input_files(args: Namespace) -> list[str]:
    return [*(args.files or ()), *_named_networks(args.network or []).values()]


def _networks_in(argument: str) -> File | Mapping[str, File]:
    """VNN-COMP's harness passes several networks in one argument, as its instances.csv has them."""
    if not argument.startswith("["):
        return argument
    from pathlib import Path

    from ..solver.queries.instances import networks_in

    return networks_in(argument, Path())


def _named_networks(pairs: list[str]) -> dict[str, str]:
    networks = {}
    for pair in pairs:
        name, _, path = pair.partition("=")
        if not name or not path:
            raise InputError(f"--network {pair}: write NAME=FILE, with the name that the query declares")
        if name in networks:
            raise InputError(f"--network {name} is given twice")
        networks[name] = path
    return networks
