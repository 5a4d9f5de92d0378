"""Read a number exactly, however it is spelled."""

from __future__ import annotations

import re
from decimal import Decimal

from . import limits
from .errors import Unsupported

# What programs write. It is within the limits, and `Decimal` reads it as it stands.
COMMON = r"[-+]?[0-9]{1,40}(?:\.[0-9]{0,80})?(?:[eE][-+]?[0-9]{1,2})?"
UNSIGNED = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?+"  # D is Fortran's exponent

_NUMBER = re.compile(f"[-+]?{UNSIGNED}")


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def read_number(text: str) -> Decimal:
    if not is_number(text):
        raise Unsupported(_why_not(text))
    if len(text) > limits.DIGITS.most:
        raise Unsupported(limits.DIGITS.cause)
    text = text.lower().replace("d", "e")
    if abs(int(text.partition("e")[2] or 0)) > limits.EXPONENT.most:
        raise Unsupported(f"{quoted(text)} is {limits.EXPONENT.cause}")
    return Decimal(text)


def quoted(text: str) -> str:
    """A piece of a user's file, short and printable enough for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def _why_not(text: str) -> str:
    if text.lower().lstrip("+-") in ("inf", "infinity", "nan"):
        return f"{quoted(text)} is not a finite number"
    if "," in text and is_number(text.replace(",", "").replace(".", "")):
        return f"the comma in {quoted(text)} is ambiguous; write a decimal point, and no separators"
    return f"{quoted(text)} is not a number"
