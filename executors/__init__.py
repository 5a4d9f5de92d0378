"""Run one thunk somewhere. A new kind of executor is one module, and one line of the table here."""

from __future__ import annotations

from importlib import import_module
from typing import NamedTuple

from ..store import Store
from ..thunks.errors import Refusal
from ..thunks.executor import Executor

# Each module has `from_url(url: str, options: Options) -> Executor`, and is imported only if it is used.
_MODULES = {"local": ".local", "ssh": ".ssh", "lambda": ".aws_lambda", "dask": ".dask"}


class Options(NamedTuple):
    store: Store
    jobs: int | None = None  # for an executor whose URL does not say
    max_invocations: int | None = None
    may_fork: bool = False  # the process is ours, so workers may be copies of it


def open_executor(url: str, options: Options) -> Executor:
    module = _MODULES.get(url.partition("://")[0].partition("?")[0])
    if module is None:
        raise Refusal(f"{url}: an executor is local, ssh://HOST, lambda://FUNCTION or dask://HOST:PORT")
    return import_module(module, __name__).from_url(url, options)


def parameters(url: str, *known: str) -> dict[str, str]:
    """What follows the `?` of a URL. `jobs`, if it is there, is a positive whole number."""
    if "?" not in url:
        return {}
    from urllib.parse import unquote

    pairs = (pair.partition("=") for pair in url.partition("?")[2].split("&") if pair)
    found = {name: unquote(value) for name, _, value in pairs}
    for name in found.keys() - known:
        raise Refusal(f"{url}: unknown parameter {name!r}; this executor takes {', '.join(known) or 'none'}")
    jobs = found.get("jobs", "1")
    if not (jobs.isdecimal() and len(jobs) < 10 and int(jobs) > 0):
        raise Refusal(f"{url}: jobs must be a positive whole number")
    return found
