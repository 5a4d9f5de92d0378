"""Draw what was asked, and its answer, as one HTML page that needs no other file and no network.

A query's page is made from what the store holds, so force the query first. It need not have finished.

Examples:
  ggvnn report query.thunk -o report.html
  ggvnn report results.csv -o batch.html
  ggvnn bounds model.onnx region.vnnlib --json > bounds.json; ggvnn report bounds.json -o bounds.html
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from ...api.errors import InputError
from .. import options
from ..terminal import say

if TYPE_CHECKING:
    from ..report.printed import Printed


def add_arguments(parser: ArgumentParser) -> None:
    subjects = "a .thunk file, a query's address, the .csv of `ggvnn batch`, or a .json that --json printed"
    parser.add_argument("subject", help=subjects)
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="where to write the page")
    options.add_store(parser)


def run(args: Namespace) -> int:
    from ...store import open_store
    from ...thunks.files import replacing

    options.spare_inputs(args.output, args.subject)
    subject = Path(args.subject)
    if subject.suffix.lower() == ".csv":
        from ..report.batch import batch_page
        from ..results import read

        html = batch_page(subject.name, read(subject), open_store(args.store))
    elif subject.suffix.lower() == ".json":
        html = _from_json(args)
    else:
        html = _from_store(args, args.subject, None)
    with replacing(args.output) as file:
        file.write(html.encode())
    say(f"Wrote {args.output}.")
    return 0


def _from_store(args: Namespace, query: str, printed: Printed | None) -> str:
    from ...api.bundles import find_bundle
    from ...store import open_store
    from ..report.query import query_page

    store = open_store(args.store)
    return query_page(Path(args.subject).name, store, find_bundle(query, store), printed)


def _from_json(args: Namespace) -> str:
    import json

    from ...api.bundles import is_address
    from ...solver.base.source import decode_text, read_source
    from ..report.accuracy import accuracy_page
    from ..report.bounds import bounds_page
    from ..report.printed import read_printed

    name, text = Path(args.subject).name, decode_text(read_source(args.subject))
    try:
        match printed := json.loads(text):
            case {"result": "timed-out", "root": None}:
                raise InputError(f"{args.subject}: its time ran out too early to leave anything to report")
            case {"bounds": _}:
                return bounds_page(name, printed)
            case {"counts": _, "rows": _}:
                return accuracy_page(name, printed)
            case {"root": str(root)} if is_address(root):
                said = read_printed(printed)
            case _:
                raise ValueError("it holds no bounds, no certified accuracy and no query's address")
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{args.subject}: not what --json prints for `bounds`, `robust` or a query: {cause}"
        ) from None
    return _from_store(args, root, said)
