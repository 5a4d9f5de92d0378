"""A store in a folder. Every file is written aside, then linked or renamed into place."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import get_args

from .interface import (
    MARKER,
    MARKER_NAME,
    Entry,
    Kind,
    Store,
    StoreError,
    Unreadable,
    Unwritable,
    check_marker,
    is_name,
)

_KINDS: tuple[Kind, ...] = get_args(Kind)
_NO_HARD_LINKS = (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS)


class FolderStore(Store):
    remote = False

    def __init__(self, where: str) -> None:
        self.where = os.path.abspath(os.path.expanduser(where))
        self._marker = os.path.join(self.where, MARKER_NAME)
        try:
            names = os.listdir(self.where)
        except FileNotFoundError:
            names = []
        except OSError as error:
            raise StoreError(f"{where}: cannot be used as a store: {error.strerror}") from None
        if MARKER_NAME in names:
            check_marker(where, self._read_marker())
        elif any(name not in (*_KINDS, "lost+found") and name[0] != "." for name in names):
            raise StoreError(f"{where}: not a ggvnn store, and not empty. Name a new or an empty folder.")
        self._marked = False

    def exists(self) -> bool:
        return os.path.exists(self._marker)

    def read(self, kind: Kind, name: str) -> bytes | None:
        return _read(self._path(kind, name))

    def write(self, kind: Kind, name: str, data: bytes, *, replace: bool) -> bool:
        if not is_name(kind, name):
            raise ValueError(f"{name!r} cannot name one of a store's {kind}")
        try:
            if not self._marked and self._read_marker() != MARKER:
                self._place(self._marker, MARKER, replace=True)
            self._marked = True
            return self._place(self._path(kind, name), data, replace)
        except OSError as error:
            raise Unwritable(f"{self.where}: cannot write to the store: {error.strerror}") from None

    def delete(self, kind: Kind, name: str) -> None:
        try:
            with suppress(FileNotFoundError):
                os.unlink(self._path(kind, name))
        except OSError as error:
            raise Unwritable(f"{self.where}: cannot delete from the store: {error.strerror}") from None

    def entries(self) -> Iterator[Entry]:
        for kind in _KINDS:
            for folder, _, names in os.walk(os.path.join(self.where, kind), onerror=_unless_absent):
                for name in names:
                    path = os.path.join(folder, name)
                    if is_name(kind, name) and path == self._path(kind, name):
                        try:
                            status = os.lstat(path)
                        except OSError as error:
                            _unless_absent(error)  # another run may be at work
                        else:
                            yield Entry(kind, name, status.st_size, status.st_mtime)

    def flush(self, keys: Sequence[str]) -> None:
        files = [self._path("reductions", key) for key in keys]
        for path in dict.fromkeys([*files, *map(os.path.dirname, files)]):
            with suppress(OSError):  # what is lost is a cache miss
                descriptor = os.open(path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)

    def _read_marker(self) -> bytes:
        try:
            return _read(self._marker) or b""
        except Unreadable:
            return MARKER  # so it is left as it is; each record names its format too

    def _path(self, kind: Kind, name: str) -> str:
        return f"{self.where}/tmp/{name}" if kind == "tmp" else f"{self.where}/{kind}/{name[:2]}/{name}"

    def _place(self, path: str, data: bytes, replace: bool) -> bool:
        try:
            return self._write_aside_and_move(path, data, replace)
        except FileNotFoundError:
            os.makedirs(f"{self.where}/tmp", exist_ok=True)
            os.makedirs(os.path.dirname(path), exist_ok=True)
            return self._write_aside_and_move(path, data, replace)

    def _write_aside_and_move(self, path: str, data: bytes, replace: bool) -> bool:
        aside = self._path("tmp", os.urandom(32).hex() + ".part")
        moved = False
        try:
            _create(aside, data)
            if not replace:
                return _claim(aside, path)
            os.replace(aside, path)
            moved = True
            return True
        finally:
            if not moved:
                with suppress(OSError):
                    os.unlink(aside)


def _create(path: str, data: bytes) -> None:
    """`open` would make twice as many system calls."""
    descriptor, rest = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666), memoryview(data)
    try:
        while rest:
            rest = rest[os.write(descriptor, rest) :]
    finally:
        os.close(descriptor)


def _claim(aside: str, path: str) -> bool:
    """Give a file a name, unless that name is taken. A hard link does so in one step."""
    try:
        os.link(aside, path)
    except FileExistsError:
        return False
    except OSError as error:
        if error.errno not in _NO_HARD_LINKS:
            raise
        if os.path.exists(path):
            return False
        os.replace(aside, path)  # two racing runs may now follow different reductions, both right
    return True


def _read(path: str) -> bytes | None:
    try:
        with open(path, "rb", buffering=0) as file:
            return file.readall()
    except OSError as error:
        _unless_absent(error, path)
        return None


def _unless_absent(error: OSError, path: str = "") -> None:
    if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.EISDIR):
        raise Unreadable(f"{path or error.filename}: cannot be read: {error.strerror}") from None
