"""The functions that thunks may name. Importing a module registers its functions."""

from __future__ import annotations

from functools import cache

from .errors import SetupError
from .thunk import Function

_functions: dict[str, Function] = {}


def register(function: Function) -> Function:
    _functions[function.name] = function
    return function


def registered() -> list[Function]:
    return list(_functions.values())


def modules_of_workers() -> list[str]:
    """What a worker does well to import before its first task."""
    functions = [function for function in registered() if not function.on_coordinator]
    names = [name for function in functions for name in (function.run.__module__, *function.preload)]
    return [name for name in dict.fromkeys(names) if name != "__main__"]


def find(name: str) -> Function:
    if name not in _functions:
        load_entry_points()
    if name not in _functions:
        raise SetupError(f"no installed package provides the function {name!r}. Install the one that does.")
    return _functions[name]


@cache
def load_entry_points() -> None:
    """Import the modules that installed packages list. This is slow, so it waits for an unknown name."""
    from importlib.metadata import entry_points

    for entry in entry_points(group="ggvnn.functions"):
        try:
            entry.load()
        except ImportError as error:
            raise SetupError(f"the functions in {entry.value} cannot be loaded: {error}") from error
