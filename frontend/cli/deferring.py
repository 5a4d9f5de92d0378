"""Modules that our dependencies import and hardly ever use. Each runs only once something is read from it."""

from __future__ import annotations

import sys
from _thread import RLock
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# With each, what may be read from it meanwhile. A name that a later release drops or uses does no harm.
DEFERRED: dict[str, dict[str, Any]] = {
    "ast": {},
    "asyncio.sslproto": {},
    "asyncio.staggered": {},
    "calendar": {},
    "google.protobuf.descriptor_database": {},
    "google.protobuf.descriptor_pb2": {},
    "google.protobuf.internal.python_message": {},  # the fallback for protobuf's compiled code
    "google.protobuf.text_encoding": {},
    "linecache": {},
    "locale": {},
    "numpy._core._add_newdocs": {},  # docstrings
    "numpy._core._add_newdocs_scalars": {},
    "numpy._typing": {"NDArray": list},  # only annotations use it, so anything that takes a subscript will do
    "numpy.typing": {"NDArray": list},
    "pickle": {},
    "textwrap": {},
    "tokenize": {},
    "traceback": {},
}


def install() -> None:
    sys.meta_path.insert(0, _Finder())


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in DEFERRED else None
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        spec.loader = _Loader(name, spec.loader.path)
        return spec


class _Loader(SourceFileLoader):
    """The standard `LazyLoader` will not do: a second `import` of its module counts as a use."""

    def exec_module(self, module: ModuleType) -> None:
        lock, waiting = RLock(), [super().exec_module]

        def first_use(name: str) -> Any:
            with lock:
                if waiting:
                    waiting.pop()(module)
            if vars(module)["__getattr__"] is first_use and name not in vars(module):
                raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
            return getattr(module, name)

        vars(module).update(DEFERRED[self.name], __getattr__=first_use)
