"""From bytes to text, and from text to exact numbers."""

import gzip
import io
import json
import math
import re
import sys
from decimal import Decimal
from fractions import Fraction

from .errors import require

GIB = 1 << 30
DIGITS = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?0*[0-9]{1,4})?"
NUMBER = re.compile(r"[+-]?" + DIGITS)


def unzipped(data: bytes) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(GIB + 1)
        require(len(data) <= GIB, "it unpacks to more than 1 GiB")
    return data


def decoded(data: bytes) -> str:
    text = data.decode(json.detect_encoding(data), errors="replace")
    for mark in "\x85\u2028\u2029":  # it would be in doubt where a comment ends
        require(mark not in text, f"it holds U+{ord(mark):04X}, which only some take for the end of a line")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def number(word: str) -> Fraction:
    if len(word) > 2000 or not NUMBER.fullmatch(word):
        raise ValueError(f"{word[:40]!r} is not a number")
    return Fraction(*Decimal(word.lower().replace("d", "e")).as_integer_ratio())


def rounded_up(value: Fraction) -> float:
    top, bottom = value.as_integer_ratio()
    try:
        near = top / bottom
    except OverflowError:
        return math.inf if top > 0 else -sys.float_info.max
    near_top, near_bottom = near.as_integer_ratio()
    return near if near_top * bottom >= top * near_bottom else math.nextafter(near, math.inf)


def nearest(value: Fraction) -> float:
    """The value after one rounding, whose error is relative to its size."""
    require(not value or sys.float_info.min <= abs(value) <= sys.float_info.max, "a number is beyond float64")
    return float(value)
