"""Draw a query, or the results of a batch, as one HTML page that needs no other file and no network.

A query's page is made from what the store holds, so force the query first. It need not have finished.

Example:
  ggvnn report query.thunk -o report.html
  ggvnn report results.csv -o batch.html
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from .. import options
from ..terminal import say


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("subject", help="a .thunk file, a query's address, or the .csv of `ggvnn batch`")
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="where to write the page")
    options.add_store(parser)


def run(args: Namespace) -> int:
    from ...thunks.files import replacing

    options.spare_inputs(args.output, args.subject)
    subject = Path(args.subject)
    if subject.suffix.lower() == ".csv":
        from ..report.batch import batch_page
        from ..results import read

        html = batch_page(subject.name, read(subject))
    else:
        from ...api.bundles import find_bundle
        from ...store import open_store
        from ..report.query import query_page

        store = open_store(args.store)
        html = query_page(subject.name, store, find_bundle(args.subject, store))
    with replacing(args.output) as file:
        file.write(html.encode())
    say(f"Wrote {args.output}.")
    return 0
