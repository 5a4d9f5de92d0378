"""Get the bytes of a user's file, and its text however it was saved. This module must stay free of NumPy."""

from __future__ import annotations

import codecs
import io
import os
import zlib

from . import limits
from .errors import BadInput
from .records import value_record

_GZIP = b"\x1f\x8b"
_LFS_POINTER = b"version https://git-lfs"
_CHUNK = 2**20
_MARKS = {  # the longer first, because UTF-32's begins like UTF-16's
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_LOOKALIKES = {
    "\r\n": "\n",
    "\r": "\n",
    "\x85": "\n",
    "\u2028": "\n",
    "\u2029": "\n",
    "\ufeff": "",  # a byte-order mark, also where files were joined
    "\N{MINUS SIGN}": "-",
}


@value_record
class Source:
    name: str  # for messages only
    data: bytes  # unpacked

    def place(self, line: int) -> str:
        return f"{self.name}, line {line}"


def read_source(
    path: str | os.PathLike[str], limit: limits.Limit = limits.FILE_BYTES, unpack: bool = True
) -> Source:
    """Read a file, and unpack it if it is gzipped."""
    name = os.fspath(path)
    data = _read(name, limit)
    if unpack and data.startswith(_GZIP):
        data = _gunzip(name, data, limit)
    if not data:
        raise BadInput(f"{name}: the file is empty")
    if data.startswith(_LFS_POINTER):
        raise BadInput(
            f"{name}: this is a Git LFS pointer, not the file itself; run `git lfs pull` to get it"
        )
    return Source(name, data)


def decode_text(source: Source) -> str:
    """The file's text, with a plain newline at the end of each line. Split it on that character alone."""
    text = _decode(source)
    if "\0" in text:
        raise BadInput(f"{source.name}: this is not a text file")
    for lookalike, plain in _LOOKALIKES.items():
        if lookalike[0] in text:
            text = text.replace(lookalike, plain)
    return text.removesuffix("\x1a")  # the end-of-file mark of DOS


def _read(name: str, limit: limits.Limit) -> bytes:
    try:
        with open(name, "rb") as file:
            limit.check(os.fstat(file.fileno()).st_size, name)
            return _drain(file, name, limit)  # a pipe has no size
    except FileNotFoundError:
        hint = f"; did you mean {name}.gz?" if os.path.exists(f"{name}.gz") else ""
        raise BadInput(f"{name}: no such file{hint}") from None
    except IsADirectoryError:
        raise BadInput(f"{name}: this is a folder, not a file") from None
    except OSError as error:
        raise BadInput(f"{name}: cannot read the file: {error.strerror}") from None
    except ValueError:
        raise BadInput(f"{name!r} is not a file name") from None


def _gunzip(name: str, packed: bytes, limit: limits.Limit) -> bytes:
    import gzip

    try:
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as file:
            return _drain(file, name, limit)
    except EOFError:
        raise BadInput(f"{name}: the gzip file is truncated; copy or download it again") from None
    except (OSError, zlib.error) as error:
        raise BadInput(f"{name}: the gzip file is damaged ({error})") from None


def _drain(file: io.BufferedIOBase, name: str, limit: limits.Limit) -> bytes:
    content = io.BytesIO()
    while content.write(file.read(_CHUNK)):
        limit.check(content.tell(), name)
    return content.getvalue()


def _decode(source: Source) -> str:
    data = source.data
    if encoding := _wide_encoding(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            raise BadInput(f"{source.name}: this is not a text file, or it is truncated {encoding}") from None
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Our formats are ASCII outside their comments, so any legacy code page reads alike.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that comes with each ASCII character.
    even, odd = data[0:4096:2], data[1:4096:2]
    if 2 * odd.count(0) > len(odd):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) else None
