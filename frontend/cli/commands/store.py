"""Look after a store, the cache of everything that ggvnn has worked out.

Example:
  ggvnn store info
  ggvnn store gc --max-size 2G --max-age 30d --dry-run
  ggvnn store export query.thunk -o proof.export
"""

from __future__ import annotations

import math
import re
import time
from argparse import ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from ...api.errors import InputError
from .. import options
from ..terminal import counted, say

if TYPE_CHECKING:
    from ...store import Entry, Store

_BYTES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_SECONDS = {"s": 1, "h": 3600, "d": 86400, "w": 7 * 86400}
_MOST_LISTED = 10


def add_arguments(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")

    def add(name: str, act: Callable[[Store, Namespace], int], summary: str, example: str) -> ArgumentParser:
        action = actions.add_parser(
            name,
            help=summary,
            description=f"{act.__doc__}\n\nExample:\n  ggvnn store {name} {example}",
            formatter_class=RawDescriptionHelpFormatter,
        )
        action.set_defaults(act=act)
        options.add_store(action)
        return action

    add("info", _info, "say what the store holds", "--store ./cache")
    fsck = add("fsck", _fsck, "check every entry", "--repair")
    fsck.add_argument("--repair", action="store_true", help="delete what is damaged")
    gc = add("gc", _gc, "delete the oldest queries", "--max-size 2G --dry-run")
    gc.add_argument("--max-size", type=_size, default=math.inf, metavar="SIZE", help="such as 500M or 2G")
    gc.add_argument("--max-age", type=_age, default=math.inf, metavar="AGE", help="such as 12h, 30d or 8w")
    gc.add_argument("--dry-run", action="store_true", help="say what would go, and delete nothing")
    export = add(
        "export", _export, "write one query and its results to a file", "query.thunk -o proof.export"
    )
    export.add_argument("query", help="a .thunk file, or a query's address")
    export.add_argument("-o", "--output", required=True, metavar="FILE", help="where to write the export")
    load = add("import", _import, "add an export to the store", "proof.export")
    load.add_argument("file", help="what `ggvnn store export` wrote")


def run(args: Namespace) -> int:
    from ...store import open_store

    return args.act(open_store(args.store), args)


def _info(store: Store, args: Namespace) -> int:
    """Print the store's size, and its latest queries."""
    from ...thunks.upkeep import holdings

    entries = _listing(store)
    queries = holdings(store, entries)
    say(f"{store.where}: {_amount(entries)}")
    for kind, meaning in {"objects": "objects", "reductions": "results", "tmp": "half-written"}.items():
        if part := [entry for entry in entries if entry.kind == kind]:
            say(f"  {meaning}: {_amount(part)}")
    say(f"Queries: {len(queries):,}" + (", of which the latest are" if len(queries) > _MOST_LISTED else ""))
    for query in queries[:_MOST_LISTED]:
        when = time.strftime("%Y-%m-%d %H:%M", time.localtime(query.modified))
        state = "finished  " if query.finished else "unfinished"
        say(f"  {query.root.address}  {when}  {state}  {_amount(query.entries)}")
    return 0


def _fsck(store: Store, args: Namespace) -> int:
    """Check every entry against its hash. The exit status is 1 if any is left damaged, or cannot be read."""
    from ...thunks.upkeep import check, remove

    entries = _listing(store)
    broken, unreadable = check(store, entries)
    for entry in broken:
        say(f"damaged: {entry.kind} {entry.name}")
    for error in unreadable:
        say(str(error))
    if unreadable:
        say(f"Could not check {counted(len(unreadable), 'file')}. What cannot be read is never deleted.")
    elif not broken:
        say(f"{store.where} is clean: checked {_amount(entries)}.")
    if broken and args.repair:
        remove(store, broken)
        say(f"Deleted {_amount(broken)}. A run that needs them will work them out again.")
    elif broken:
        say(f"Found damage in {_amount(broken)}. Runs ignore them, and --repair deletes them.")
    return int(bool(unreadable or (broken and not args.repair)))


def _gc(store: Store, args: Namespace) -> int:
    """Delete whole queries, the oldest first, until the store is within the limits. Jobs may be running."""
    from ...thunks.upkeep import garbage, remove, size_of

    entries = _listing(store)
    doomed = garbage(store, entries, time.time(), args.max_age, args.max_size)
    kept = list(set(entries) - set(doomed))
    if args.dry_run:
        say(f"Would delete {_amount(doomed)} and keep {_amount(kept)}.")
    else:
        remove(store, doomed)
        say(f"Deleted {_amount(doomed)} and kept {_amount(kept)}.")
    if size_of(kept) > args.max_size:
        say("What is kept is unfinished work from the last hour, which a running job may be using.")
    elif args.max_size == args.max_age == math.inf:
        say("To delete queries too, give --max-size or --max-age.")
    return 0


def _export(store: Store, args: Namespace) -> int:
    """Write one query, its files and all its results, finished or not, to one file."""
    from ...api.bundles import find_bundle
    from ...thunks.export import write_export
    from ...thunks.files import replacing

    options.spare_inputs(args.output, args.query)
    bundle = find_bundle(args.query, store)
    with replacing(args.output) as file:
        contents = write_export(store, bundle, file)
        if not contents.reductions:
            raise InputError(f"{args.query}: {store.where} has no results for this query. Force it first.")
    say(f"Wrote {contents.root} with {counted(contents.reductions, 'result')} to {args.output}.")
    return 0


def _import(store: Store, args: Namespace) -> int:
    """Check an export and add it to the store. Its results are then believed, so trust whoever made it."""
    from ...thunks.export import import_export

    try:
        with open(args.file, "rb") as file:
            contents = import_export(store, file, args.file)
    except OSError as error:
        raise InputError(f"{args.file}: {error.strerror}") from None
    say(f"Imported {contents.root} with {counted(contents.reductions, 'result')}.")
    return 0


def _listing(store: Store) -> list[Entry]:
    if not store.exists():
        raise InputError(f"{store.where}: there is no ggvnn store here")
    return list(store.entries())


def _amount(entries: Sequence[Entry]) -> str:
    size = sum(entry.size for entry in entries)
    prefix = max((prefix for prefix in _BYTES if _BYTES[prefix] <= max(size, 1)), key=_BYTES.__getitem__)
    return f"{counted(len(entries), 'file')} ({round(size / _BYTES[prefix], 1):g} {prefix.upper()}B)"


def _size(text: str) -> float:
    return _quantity(text.lower().removesuffix("b"), _BYTES, f"{text!r} is not a size such as 500M or 2G")


def _age(text: str) -> float:
    return _quantity(text.lower(), _SECONDS, f"{text!r} is not an age such as 90s, 12h, 30d or 8w")


def _quantity(text: str, units: dict[str, int], complaint: str) -> float:
    found = re.fullmatch(r"(\d+\.?\d*) ?([a-z]?)", text)
    if not found or found[2] not in units:
        raise ArgumentTypeError(complaint)
    return float(found[1]) * units[found[2]]
