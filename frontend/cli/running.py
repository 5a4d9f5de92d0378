"""What the commands that solve have in common: from the run flags to a printed answer and an exit status."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

from ..api.clock import Clock
from ..api.errors import InputError, writing
from ..api.result import Result, found
from ..api.session import Session
from ..solver.queries.query import Query
from .asked import asked, named
from .output import UNEXPECTED, as_json, explain, meaning, say_json
from .progress import Rows, showing
from .terminal import say, tell


def decide(args: Namespace, read: Callable[[], Query]) -> int:
    """What `force` and `verify` do."""
    clock, read, path = Clock.for_timeout(args.timeout), cache(read), args.result_file
    if path and args.proof and os.path.realpath(path) == os.path.realpath(args.proof):
        raise InputError(f"{path}: --proof and --result-file each need a file of their own")
    if path and (os.path.isfile(path) or not os.path.exists(path)):  # a pipe cannot take a word back
        _write_file(path, ["error"])  # until we know better; and a bad path costs no solve
    with open_session(args, clock) as session:
        result = session.answer(read, clock, args.proof)
    if path:
        _write_file(path, _for_the_scorer(result, read))
    if args.json and args.command == "verify":  # a .thunk file keeps no names
        files = asked(read(), property=named(read().property)) if result.root else None
        publish(args, result, session, [], asked=files)
    elif getattr(args, "network", None):  # the standard allows nothing else on stdout
        publish(args, result, session, _assignment(result, read))
        if result.counterexample is None or result.counterexample.tolerance:
            tell(" ".join(meaning(result, args.fresh)))
    else:
        publish(args, result, session, explain(result, args.fresh))
    return status(args, result.verdict, session)


@contextmanager
def open_session(args: Namespace, clock: Clock, rows: Rows | None = None) -> Iterator[Session]:
    """Open what `options.add_run` asked for."""
    session = Session(
        store=args.store,
        executors=args.executor or (),
        jobs=args.jobs,
        max_invocations=args.max_invocations,
        fresh=args.fresh,
        warn=lambda message: tell(f"warning: {message}"),
        owns_process=args.owns_process,
    )
    try:
        with session, nullcontext() if args.quiet else showing(session, clock, rows):
            yield session
    finally:
        for usage in session.usage:
            tell(str(usage))


def publish(args: Namespace, result: Result, session: Session, lines: Sequence[str], **more: Any) -> None:
    for warning in result.warnings:
        session.warn(warning)
    if args.json:
        say_json(as_json(result) | spending(session) | more)
    else:
        say("\n".join([result.verdict, *lines]))


def status(args: Namespace, verdict: str, session: Session) -> int:
    if args.expect in (None, verdict):
        return strict_status(args, session)
    tell(f"expected {args.expect}, but the answer is {verdict}")
    return UNEXPECTED


def strict_status(args: Namespace, session: Session) -> int:
    if not (args.strict and session.warned):
        return 0
    tell(f"--strict allows no warning, and this run gave {len(session.warned):,}")
    return UNEXPECTED


def spending(session: Session) -> dict[str, Any]:
    each = [vars(usage) for usage in session.usage]
    return {"lambda": {key: sum(usage[key] for usage in each) for key in each[0]}} if each else {}


def _for_the_scorer(result: Result, read: Callable[[], Query]) -> list[str]:
    if (witness := found(result)) and witness.fragile:
        tell("the result file says unknown, since VNN-COMP's scorer would reject this counterexample")
        return ["unknown"]
    return ["timeout" if result.verdict == "timed-out" else result.verdict, *_assignment(result, read)]


def _assignment(result: Result, read: Callable[[], Query]) -> list[str]:
    if (witness := found(result)) is None:
        return []
    from ..solver.queries.parsing import parse_sample
    from .assignments import assignment

    return assignment(witness, parse_sample(read()).property)


def _write_file(path: str, lines: Sequence[str]) -> None:
    with writing(path), open(path, "w", encoding="utf-8") as file:
        file.write("\n".join(lines) + "\n")
