"""Read VNN-LIB 2.0 through the official `vnnlib` package, which parses the query and checks its types.

The package reads only plain decimals, and lets some odd indices through, so the text is tidied first. We take
each number's digits from it, not its float, and so stay exact.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from itertools import accumulate
from typing import Any

from ..base import limits
from ..base.errors import BadInput, Unsupported
from ..base.numbers import quoted, read_number
from ..base.source import Source
from .formula import HIDDEN, INPUT, OUTPUT, And, Declaration, Formula, Or, Property
from .linear import Products, arithmetic, compare

_COMMENT = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|;.*')
_DECLARATION = re.compile(r"(\(\s*+declare-(?:input|hidden|output)\s++(\w++)\s++)(\w++)")
_PLAIN = (  # what the package takes as it stands
    r"[a-zA-Z][-a-zA-Z0-9_]*+",
    r"<[0-9]{1,4}\.[0-9]{1,4}>",
    r"[<>=!]=|[ \n)*<>]|\((?![\s=])|\(==|[-+](?![0-9.])",
    r'"(?:[^"\\\n]|\\.)*+"',
    r"\[(?:[0-9]{1,9}(?:, ?[0-9]{1,9})*+)?\]",
    r"-?[0-9]{1,40}\.[0-9]{1,80}(?=[\s)])",
)
_PIECE = re.compile(
    f"((?:{'|'.join(_PLAIN)})++)"
    r"|(?P<number>[-+0-9.][-+\w.,]*+)|(?P<open>\(\s*+(?:=(?!=))?)|(?P<indices>\[[^\[\]()]*+\])"
    r"|(?P<space>\s|,[^\S\n]*+(?=[,\n]|\Z))|(?s:.)"
)
_INDICES = re.compile(r"\[\s*+(?:[0-9]{1,9}\s*+(?:,\s*+[0-9]{1,9}\s*+)*+)?\]")
_SYNTAX_ERROR = re.compile(r"at line (\d+), column \d+: '(.*)'")
_FLOATING = re.compile(r"b?float\w*|double")

_ARITHMETIC = {"Plus": "+", "Minus": "-", "Negate": "-", "Multiply": "*"}
_COMPARISONS = {
    "LessEqual": "<=",
    "LessThan": "<",
    "GreaterEqual": ">=",
    "GreaterThan": ">",
    "Equal": "=",
    "NotEqual": "!=",
}


def read_vnnlib2(source: Source, text: str, as_real: bool) -> Property:
    text = _COMMENT.sub(r"\1", text)
    written = _types_and_lines(source, text, as_real)
    query = _parse(source, _tidied(source, _DECLARATION.sub(r"\1real", text)))
    declarations = tuple(_declarations(source, query.networks, written))
    by_name = {declared.name: declared for declared in declarations}
    products = Products()
    formula = And(
        tuple(_formula(source, assertion.expr, by_name, products) for assertion in query.assertions)
    )
    hidden = {d.tensor.removeprefix(HIDDEN): None for d in declarations if d.tensor.startswith(HIDDEN)}
    networks = tuple(network.name for network in query.networks)
    if len(set(networks)) < len(networks):
        raise BadInput(f"{source.name}: two networks are declared with one name")
    equal_to = tuple((network.name, network.equal_to) for network in query.networks if network.equal_to)
    return Property(
        source.name, "VNN-LIB 2.0", formula, declarations, tuple(hidden), networks, equal_to, products.made()
    )


def _types_and_lines(source: Source, text: str, as_real: bool) -> dict[str, tuple[str, int]]:
    written = {}
    line, position = 1, 0
    for match in _DECLARATION.finditer(text):
        _, name, element_type = match.groups()
        line, position = line + text.count("\n", position, match.start()), match.start()
        said = f"{source.place(line)}: {name[:40]} is typed as {element_type[:40]}"
        if element_type.lower() != "real" and not _FLOATING.fullmatch(element_type):
            raise BadInput(f"{said}, and only real and floating-point types are supported")
        if element_type.lower() != "real" and not as_real:
            raise BadInput(
                f"{said}, but our proofs are about real arithmetic, not floating point; "
                "declare it as real, or give --as-real to read the query so"
            )
        written[name] = (element_type, line)
    return written


def _tidied(source: Source, text: str) -> str:
    """The same query on the same lines, in the narrow spelling that the package reads."""
    depths = accumulate(1 if bracket == "(" else -1 for bracket in re.findall("[()]", text))
    limits.NESTING.check(max(depths, default=0), source.name)

    def respell(match: re.Match[str]) -> str:
        try:
            return match[1] or _respelled(match.lastgroup, match[0])
        except Unsupported as cause:
            line = text.count("\n", 0, match.start()) + 1
            raise BadInput(f"{source.place(line)}: {cause}") from None

    return _PIECE.sub(respell, text)


def _respelled(kind: str | None, piece: str) -> str:
    newlines = "\n" * piece.count("\n")
    if kind == "number":
        number = read_number(piece)
        if number and not 1e-307 < number.copy_abs() < 1e308:
            raise Unsupported(f"{quoted(piece)} is out of the range of float64")
        plain = f"{number:f}"
        return f" {plain}" if "." in plain else f" {plain}.0"
    if kind == "open":
        return newlines + ("(==" if piece.endswith("=") else "(")
    if kind == "indices" and _INDICES.fullmatch(piece):
        return "".join(piece.split()) + newlines
    if kind == "indices":
        raise Unsupported(f"{quoted(piece)} must list whole numbers of nine digits at most, as in [0,2]")
    if kind == "space":
        return " "
    raise Unsupported(f"{quoted(piece)} has no place here")


def _parse(source: Source, text: str) -> Any:
    try:
        import vnnlib
    except ImportError:
        raise BadInput(
            f"{source.name}: VNN-LIB 2.0 needs the package `vnnlib`, which is not installed. It is not "
            "made for every platform, and not for Linux on ARM. There, write the property in VNN-LIB 1.0."
        ) from None
    try:
        return vnnlib.parse_query_string(text)
    except vnnlib.VNNLibException as error:
        report = str(error)
    except (ValueError, IndexError, RuntimeError) as error:  # from the C++ library beneath it
        raise BadInput(f"{source.name}: the VNN-LIB parser refuses the query ({error})") from None
    if match := _SYNTAX_ERROR.search(report):
        found = quoted(match[2]) if match[2] else "the end of the file; is it truncated?"
        raise BadInput(f"{source.place(int(match[1]))}: not valid VNN-LIB 2.0 at {found}")
    try:
        first = json.loads(report)["errors"][0]
    except (ValueError, LookupError):
        raise BadInput(f"{source.name}: not valid VNN-LIB 2.0: {' '.join(report.split())[:200]}") from None
    place = source.place(first["line"]) if first.get("line", 0) > 0 else source.name
    raise BadInput(f"{place}: {first['message']}: {quoted(first['offendingSymbol'])}. {first['hint'][:200]}")


def _declarations(
    source: Source, networks: Any, written: Mapping[str, tuple[str, int]]
) -> Iterator[Declaration]:
    filled = {INPUT: 0, OUTPUT: 0}
    for number, network in enumerate(networks):
        prefix = f"{HIDDEN}{number}:" if len(networks) > 1 else HIDDEN
        tensors = [
            *((node, INPUT) for node in network.inputs),
            *((node, prefix + re.sub(r'\\(["\\])', r"\1", node.onnx_name[1:-1])) for node in network.hidden),
            *((node, OUTPUT) for node in network.outputs),
        ]
        for node, tensor in tensors:
            element_type, line = written.get(node.name, ("real", 1))
            shape, start = tuple(node.shape), filled.get(tensor, 0)
            for size in accumulate(shape, lambda product, length: product * length):
                limits.ELEMENTS.check(size, source.place(line))
            yield Declaration(node.name, line, tensor, start, shape, element_type, network.name)
            if tensor in filled:
                filled[tensor] += math.prod(shape)


def _formula(
    source: Source, root: Any, declarations: Mapping[str, Declaration], products: Products
) -> Formula:
    values: list[Any] = []
    pending = [(root, 0)]  # with how many of `values` are its arguments, once they have been read
    line = 0
    try:
        while pending:
            node, count = pending.pop()
            kind = type(node).__name__
            if count:
                values[-count:] = [_apply(kind, values[-count:], line, products)]
            elif kind == "Var":
                line = node.line
                values.append(_variable(declarations[node.name], node.indices))
            elif kind == "Float":
                line = node.line
                values.append(Decimal(node.lexeme))
            else:
                children = node.children()
                pending.append((node, len(children)))
                pending.extend((child, 0) for child in reversed(children))
    except Unsupported as cause:
        raise BadInput(f"{source.place(line)}: {cause}") from None
    return values[0]


def _variable(declared: Declaration, indices: list[int]) -> tuple[str, int]:
    position = 0
    if len(indices) != len(declared.shape):
        raise Unsupported(f"{declared.name} takes {len(declared.shape)} indices")
    for index, length in zip(indices, declared.shape, strict=True):
        if not 0 <= index < length:
            raise Unsupported(f"{declared.name}{indices} lies outside the shape {list(declared.shape)}")
        position = position * length + index
    return declared.tensor, declared.start + position


def _apply(kind: str, arguments: list[Any], line: int, products: Products) -> Any:
    if kind in _COMPARISONS:
        return compare(arguments[0], _COMPARISONS[kind], arguments[1], line)
    if kind in _ARITHMETIC:
        return arithmetic(_ARITHMETIC[kind], arguments, products)
    return {"And": And, "Or": Or}[kind](tuple(arguments))
