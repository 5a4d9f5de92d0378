"""Tell a property's format from its content, and read it."""

from __future__ import annotations

import re

from ..base import limits
from ..base.errors import BadInput
from ..base.source import Source, decode_text
from .balls import with_ball
from .formula import Property

_COMMENT = r"(?:\s++|(?:;|//|#).*+)*+"
_OPENING = re.compile(_COMMENT + r"(.{0,200})")
_NNET_HEADER = r"[0-9]+\s*(?:,\s*[0-9]+\s*){3}"
_PROPERTY = r"\(\s*(?:declare-|define-|assert|vnnlib-|set-|$)|[-+\s0-9.]*[xyhXYH]_?[0-9].*[<>=]"
# Marabou's `saveQuery` writes four to seven counts, one a line, and then lines such as `0,17`.
_INPUT_QUERY = re.compile(rb"(?:[0-9]++ *+\r?\n){4,7}[0-9]++,-?[0-9]")


def read_property(source: Source, as_real: bool = False) -> Property:
    """With `as_real`, a VNN-LIB 2.0 query that is typed as floating point is read as one over the reals."""
    return with_ball(_read(source, as_real))


def _read(source: Source, as_real: bool) -> Property:
    check_not_input_query(source)
    if _is_network(source):
        raise BadInput(f"{source.name}: this is a network, where a property was expected")
    limits.TEXT_BYTES.check(len(source.data), source.name)
    text = decode_text(source)
    opening = _opening(text)
    if not opening:
        raise BadInput(f"{source.name}: the file holds only comments and blank lines; is it truncated?")
    if "(" not in opening and not text.lstrip().startswith(";"):
        from .marabou import read_marabou

        return read_marabou(source, text)
    if ("vnnlib-version" in text or "declare-network" in text) and re.search(
        r"(?m)^[^;\n]*(?:vnnlib-version|declare-network)", text
    ):
        from .vnnlib2 import read_vnnlib2

        return read_vnnlib2(source, text, as_real)
    from .vnnlib1 import read_vnnlib1

    return read_vnnlib1(source, text)


def check_not_input_query(source: Source) -> None:
    if _INPUT_QUERY.match(source.data):
        raise BadInput(
            f"{source.name}: this is a Marabou input query (.ipq), which ggvnn does not read; "
            "give the network that it was made from, as ONNX or .nnet, and a property"
        )


def check_not_swapped(network: Source, property: Source) -> None:
    if not _is_property(network):
        return
    if _is_property(property):
        raise BadInput(f"{network.name}: this is a property, where a network was expected")
    raise BadInput(
        f"{network.name}: this is a property, so the arguments seem to be swapped; "
        f"give the network first: {property.name} {network.name}"
    )


def _opening(text: str) -> str:
    """The beginning of the first line that is not a comment."""
    match = _OPENING.match(text)
    return re.split(r"//|#", match[1])[0] if match else ""


def _peek(source: Source) -> str:
    try:
        return _opening(decode_text(Source(source.name, source.data[: 2**16])))
    except BadInput:
        return ""


def _is_property(source: Source) -> bool:
    return re.match(_PROPERTY, _peek(source)) is not None


def _is_network(source: Source) -> bool:
    onnx = source.data.startswith(b"\x08")  # the tag of the field that every writer puts first
    return onnx or (_peek(source)[:1].isdigit() and re.match(_NNET_HEADER, _peek(source)) is not None)
