"""Reads VNN-LIB 1.0 and Marabou's `.txt` exactly, and multiplies them out into cases."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, combinations, groupby, pairwise, product
from typing import Any, NamedTuple

from .errors import Unsupported, place, require
from .files import DIGITS, number

Variable = tuple[str, int]  # such as ("X", 3), ("Y", 0) or ("h2", 7)
Sum = dict[Variable | None, Fraction]  # None has the constant

TOKEN = re.compile(
    r'\([^();"|\n]*\)?|[)\n]|[^\s();"|]+|;.*|"[^"]*"|\|[^|]*\||\S'
)  # "(" takes its first words
DECLARED = re.compile(r"[XY]_(0|[1-9][0-9]*)")
ADDEND = re.compile(rf"\s*([+-]?)\s*(?:({DIGITS})\s*\*?\s*)?(?:([xy])|h_([0-9]+)_)([0-9]+)\s*")
OPPOSITE = {"<=": ">", "<": ">=", ">=": "<", ">": "<=", "=": "!=", "!=": "="}
SPELLINGS = {"distinct": "!=", "==": "="} | {sign: sign for sign in OPPOSITE}
PASSED_OVER = ("set-logic", "set-info", "set-option", "check-sat", "get-model", "exit")
MOST_CASES = 100_000


class Constraint(NamedTuple):
    """The sum of the terms is at most the limit. The largest coefficient has size 1."""

    terms: tuple[tuple[Variable, Fraction | int], ...]
    limit: Fraction
    strict: bool


@dataclass(eq=False, slots=True)
class Block:
    """Constraints that hold together. Cases share blocks, so that a long list of bounds is read once."""

    constraints: list[Constraint]


Cases = list[tuple[Block, ...]]


def any_of(operands: list[Cases]) -> Cases:
    require(sum(map(len, operands)) <= MOST_CASES, f"it has more than {MOST_CASES:,} cases")
    return list(chain.from_iterable(operands))


def all_of(operands: list[Cases]) -> Cases:
    factors: list[Cases] = []
    count = 1
    for single, run in groupby(operands, lambda cases: len(cases) == 1):
        if single:
            factors.append([(Block([c for cases in run for block in cases[0] for c in block.constraints]),)])
        else:
            factors += run
    for cases in factors:
        count *= len(cases)
        require(count <= MOST_CASES, f"it has more than {MOST_CASES:,} cases")
    return [tuple(chain.from_iterable(choice)) for choice in product(*factors)]


def added(*addends: tuple[Fraction | int, Sum]) -> Sum:
    total: Sum = {None: Fraction(0)}
    for factor, addend in addends:
        for variable, value in addend.items():
            value = total[variable] = total.get(variable, 0) + factor * value
            require((value.numerator * value.denominator).bit_length() < 1 << 16, "a number is too long")
    return {variable: value for variable, value in total.items() if value or variable is None}


def compared(sign: str, left: Sum, right: Sum) -> Cases:
    if sign == "=":
        return all_of([compared("<=", left, right), compared(">=", left, right)])
    if sign == "!=":
        return compared("<", left, right) + compared(">", left, right)
    excess = added((1, left), (-1, right)) if sign[0] == "<" else added((-1, left), (1, right))
    terms = sorted((variable, value) for variable, value in excess.items() if variable)
    size = max((abs(value) for _, value in terms), default=1)
    scaled = tuple((variable, value / size) for variable, value in terms)
    return [(Block([Constraint(scaled, -excess[None] / size, "=" not in sign)]),)]


def bounded(sign: str, variable: Variable, value: Fraction) -> Constraint:
    """The same as `compared` of a variable and a number, which is nearly all of a large file."""
    side, limit = (1, value) if sign[0] == "<" else (-1, -value)
    return Constraint(((variable, side),), limit, "=" not in sign)


def term(node: Any, names: dict[str, Variable]) -> Sum:
    if isinstance(node, str):
        require(node in names or not DECLARED.fullmatch(node), f"{node[:40]} is not declared")
        return {names[node]: Fraction(1), None: Fraction(0)} if node in names else {None: number(node)}
    require(len(node) > 1 and node[0] in ("+", "-", "*", "/"), f"proofs do not cover {node!s:.40}")
    first, *rest = (term(operand, names) for operand in node[1:])
    if node[0] in "+-":
        sign = 1 if node[0] == "+" else -1
        return added((1 if rest else sign, first), *((sign, other) for other in rest))
    require(rest or node[0] == "*", "a division has no divisor")
    for other in rest:
        first, other = (other, first) if node[0] == "*" and len(other) > 1 else (first, other)
        require(len(other) == 1, "proofs do not cover products or quotients of variables")
        require(node[0] == "*" or other[None], "a divisor is zero")
        first = added((other[None] if node[0] == "*" else 1 / other[None], first))
    return first


def formula(node: Any, names: dict[str, Variable], holds: bool = True) -> Cases:
    """The cases in which the formula holds, or else those in which it does not."""
    if node in ("true", "false"):
        return compared("<=" if (node == "true") == holds else "<", {}, {})
    require(isinstance(node, list) and node and isinstance(node[0], str), "a formula is expected")
    head, *operands = node
    if head in SPELLINGS and len(operands) > 1:
        sign = SPELLINGS[head] if holds else OPPOSITE[SPELLINGS[head]]
        require(len(operands) < 1000, "a comparison has too many operands")
        sums = [term(operand, names) for operand in operands]
        pairs = combinations(sums, 2) if SPELLINGS[head] == "!=" else pairwise(sums)
        return (all_of if holds else any_of)([compared(sign, *pair) for pair in pairs])
    if head == "not" and len(operands) == 1:
        return formula(operands[0], names, not holds)
    require(head in ("and", "or", "=>") and len(operands) > (head == "=>"), f"{head!r:.40} is not covered")
    premises = len(operands) - 1 if head == "=>" else 0
    parts = [formula(operand, names, holds != (i < premises)) for i, operand in enumerate(operands)]
    return all_of(parts) if (head == "and") == holds else any_of(parts)


def commands(text: str) -> Iterator[tuple[int, list[Any]]]:
    """Each outermost list, and the line on which it ends."""
    stack: list[list[Any]] = []
    line = 1
    for token in TOKEN.findall(text):
        if token == "\n":
            line += 1
        elif token[0] == "(":
            stack.append(token.strip("()").split())
        elif token[0] != ";" and (token != ")" or not stack):
            require(stack and token not in '"|', f"line {line}: {token[:40]!r} is out of place")
            line += token.count("\n")
            stack[-1].append(token)
        if token[-1] == ")" and token[0] != ";":
            if len(stack) > 1:
                stack[-2].append(stack.pop())
            else:
                yield line, stack.pop()
    require(not stack, f"line {line}: a bracket is not closed")


def vnnlib(text: str) -> tuple[Cases, list[Variable]]:
    names: dict[str, Variable] = {}
    box, ended = Block([]), False
    asserted: list[Cases] = [[(box,)]]
    for line, command in commands(text):
        try:
            match command:
                case ["assert", _] if ended:
                    raise ValueError("an assertion follows `check-sat` or `exit`")
                case ["assert", ["<=" | ">=" as sign, str(x), str(word)]] if (
                    x[0] == "X" and x in names and word[0] not in "XY"
                ):
                    box.constraints.append(bounded(sign, names[x], number(word)))
                case ["assert", node]:
                    asserted.append(formula(node, names))
                case ["declare-const", str(name), "Real"] | ["declare-fun", str(name), [], "Real"]:
                    require(DECLARED.fullmatch(name), f"{name[:40]!r} is neither an X_i nor a Y_i")
                    names[name] = (name[0], int(name[2:]))
                case _:
                    require(command and command[0] in PASSED_OVER, f"proofs do not cover {command!s:.60}")
                    ended |= command[0] in ("check-sat", "exit")
        except (ValueError, RecursionError) as error:
            raise Unsupported(f"line {line}: {error}") from error
    return all_of(asserted), list(names.values())


def marabou(text: str) -> Cases:
    asserted: list[Cases] = []
    for count, line in enumerate(re.sub(r"//.*", "", text).split("\n"), 1):
        if not line.strip():
            continue
        with place(f"line {count}"):
            parts = re.split(r"(<=|>=|==|[<>=])", line)
            require(len(parts) == 3, "one comparison is expected")
            addends: list[tuple[Fraction | int, Sum]] = []
            at = 0
            while at < len(parts[0]) or not addends:
                if not (found := ADDEND.match(parts[0], at)) or (addends and not found[1]):
                    raise ValueError(f"{parts[0][at:][:40]!r} is not a term")
                variable = (found[3].upper() if found[3] else f"h{int(found[4])}", int(found[5]))
                addends.append((number(found[1] + (found[2] or "1")), {variable: Fraction(1)}))
                at = found.end()
            sign, value = SPELLINGS[parts[1]], number(parts[2].strip())
            if len(addends) == 1 and addends[0][0] == 1 and sign != "=":
                asserted.append([(Block([bounded(sign, variable, value)]),)])
            else:
                asserted.append(compared(sign, added(*addends), {None: value}))
    return all_of(asserted)


def read(text: str) -> tuple[Cases, list[Variable]]:
    """The cases, and the variables that are declared."""
    require(text.strip(), "it is empty")
    return vnnlib(text) if text.lstrip()[0] in "(;" else (marabou(text), [])
