"""Read a counterexample: VNN-COMP's list of pairs, VNN-LIB 2.0's assignment, or our own JSON."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Sequence

from ..base import limits
from ..base.errors import BadInput, Unsupported
from ..base.numbers import quoted, read_number
from ..base.source import Source, decode_text
from .formula import INPUT, OUTPUT, Declaration

_VERDICT = re.compile(r"\s*+(sat|violated|unsat|holds|unknown|timeout|timed-out|error)\b", re.IGNORECASE)
_PAIR = re.compile(r"([XY])_([0-9]{1,9})[\s=:]++(\(\s*+-\s++)?([^\s()]++)|[^\s(),]++")
_TENSOR = re.compile(r"([a-zA-Z]\w*+)\s++\w++\s*+\[[0-9,\s]*+\]")


def read_counterexample(
    source: Source, declarations: Sequence[Declaration] = ()
) -> tuple[list[float], list[float]]:
    """The flat inputs, and the outputs if it gives them. An assignment needs the query's `declarations`."""
    limits.TEXT_BYTES.check(len(source.data), source.name)
    text = decode_text(source)
    if text.lstrip().startswith("{"):
        return _from_json(source, text)
    if verdict := _VERDICT.match(text):
        if verdict[1].lower() not in ("sat", "violated"):
            raise BadInput(f"{source.name}: the result is {verdict[1]}, so there is no counterexample")
        text = "\n" * verdict[0].count("\n") + text[verdict.end() :]
    values: dict[str, dict[int, float]] = {INPUT: {}, OUTPUT: {}}
    entries = (
        _assignment(source, text, declarations) if _TENSOR.match(text.lstrip()) else _pairs(source, text)
    )
    for tensor, position, word, line in entries:
        if position in values[tensor]:
            raise BadInput(f"{source.place(line)}: {tensor}_{position} is given twice")
        values[tensor][position] = _value(word, source.place(line))
    if not values[INPUT]:
        raise BadInput(f"{source.name}: the file gives no input, such as (X_0 0.5)")
    return _in_order(source, INPUT, values[INPUT]), _in_order(source, OUTPUT, values[OUTPUT])


def _pairs(source: Source, text: str) -> Iterator[tuple[str, int, str, int]]:
    for line, content in enumerate(text.split("\n"), 1):
        for match in _PAIR.finditer(content.partition(";")[0]):
            tensor, position, minus, word = match.groups()
            if not tensor:
                raise BadInput(
                    f"{source.place(line)}: expected a pair such as (X_0 0.5) at {quoted(match[0])}"
                )
            yield tensor, int(position), f"-{word}" if minus else word, line
    if text.count("(") > text.count(")"):
        raise BadInput(f"{source.name}: a parenthesis is never closed; is the file truncated?")


def _assignment(
    source: Source, text: str, declarations: Sequence[Declaration]
) -> Iterator[tuple[str, int, str, int]]:
    by_name = {declared.name: declared for declared in declarations}
    blocks: list[tuple[Declaration, int, list[tuple[str, int]]]] = []
    for line, content in enumerate(text.split("\n"), 1):
        if (heading := _TENSOR.fullmatch(content.strip())) and heading[1] in by_name:
            blocks.append((by_name[heading[1]], line, []))
        elif heading or (content.strip() and not blocks):
            raise BadInput(f"{source.place(line)}: the property declares no tensor {quoted(content.strip())}")
        elif blocks:
            blocks[-1][2].extend((word, line) for word in content.split())
    for declared, line, words in blocks:
        if len(words) != (size := declared.stop - declared.start):
            raise BadInput(f"{source.place(line)}: {declared.name} has {len(words)} values, and takes {size}")
        if declared.tensor in (INPUT, OUTPUT):
            yield from ((declared.tensor, at, *word) for at, word in enumerate(words, declared.start))


def _from_json(source: Source, text: str) -> tuple[list[float], list[float]]:
    try:
        found = json.loads(text)["counterexample"]
        sides = found["inputs"], found.get("outputs", [])
        inputs, outputs = ([_value(repr(number), source.name) for number in side] for side in sides)
    except (ValueError, LookupError, TypeError, RecursionError):
        raise BadInput(f"{source.name}: this JSON holds no counterexample as --json writes one") from None
    return inputs, outputs


def _value(word: str, place: str) -> float:
    try:
        value = float(read_number(word.rstrip(",")))
    except Unsupported as cause:
        raise BadInput(f"{place}: {cause}") from None
    if math.isinf(value):
        raise BadInput(f"{place}: {quoted(word)} is too large for float64")
    return value


def _in_order(source: Source, tensor: str, values: dict[int, float]) -> list[float]:
    if missing := [position for position in range(len(values)) if position not in values]:
        raise BadInput(f"{source.name}: {tensor}_{missing[0]} has no value")
    return [values[position] for position in range(len(values))]
