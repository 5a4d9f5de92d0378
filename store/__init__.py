"""Keep bytes by hash, and remember what each thunk reduced to."""

from __future__ import annotations

import os
import sys

from .folder import FolderStore
from .interface import Entry, Kind, Store, StoreError, Unavailable, Unreadable, Unwritable

__all__ = ["Entry", "Kind", "Store", "StoreError", "Unavailable", "Unreadable", "Unwritable", "open_store"]


def open_store(where: str | os.PathLike[str] | None = None) -> Store:
    """Open a folder or an `s3://` URL; by default `GGVNN_STORE`, or else the user's cache.

    Nothing is written, or made, until something is stored, and no network is asked until it is used.
    """
    where = os.fspath(where or os.environ.get("GGVNN_STORE") or _default_folder())
    if where.startswith("s3://"):
        from .s3 import S3Store

        return S3Store(where)
    if "://" in where:
        raise StoreError(f"{where}: a store is a folder or s3://bucket/prefix")
    return FolderStore(where)


def _default_folder() -> str:
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return os.path.join(os.environ.get("XDG_CACHE_HOME") or usual, "ggvnn")
