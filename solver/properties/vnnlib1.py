"""Read VNN-LIB 1.0: the SMT-LIB declarations and assertions over X_i and Y_i.

One pass with a stack of open parentheses. Each knows whether it stands under a negation, so `not` is pushed
down to the comparisons as they are read.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from decimal import Decimal
from itertools import filterfalse, pairwise
from typing import Any

from ..base import limits
from ..base.errors import BadInput, Unsupported
from ..base.numbers import COMMON, quoted, read_number
from ..base.source import Source
from .formula import INPUT, OUTPUT, And, Atom, Declaration, Formula, Or, Property, Variable
from .linear import OPPOSITE, Products, Term, arithmetic, compare

# Nearly every line of a large file is one of these, or an `and` of such comparisons.
_BOUND = re.compile(rf"\(assert \(([<>])= (\w+) ({COMMON})\)\)\s*")
_COMPARISON = re.compile(rf"([<>])= (\w+) ({COMMON})")
_DECLARATION = re.compile(r"\(declare-const (([XY])_([0-9]{1,9})) Real\)\s*")
_NAME = re.compile(r"([XY])_([0-9]{1,9})")

_COMPARISONS = {**{name: name for name in OPPOSITE}, "==": "=", "distinct": "!="}
_ARITHMETIC = {"+", "-", "*", "/"}
_CONNECTIVES = {"and", "or", "not", "=>"}
_OPERATORS = {*_COMPARISONS, *_ARITHMETIC, *_CONNECTIVES}
_DECLARE = {"declare-const", "declare-fun"}
_IGNORED = {"set-logic", "set-info", "set-option", "check-sat", "get-model", "exit"}  # they assert nothing
_COMMANDS = {"assert", *_DECLARE, *_IGNORED}
_ARITY = {"assert": 1, "not": 1, "=>": 2, "distinct": 2, "!=": 2}


@dataclass(slots=True)
class _Open:
    """A parenthesis that is not closed yet."""

    line: int
    negated: bool
    verbatim: bool  # its arguments are words, not expressions
    operator: str
    arguments: list[Any]

    def negates_next(self) -> bool:
        return self.negated != (self.operator == "not" or (self.operator == "=>" and not self.arguments))


def read_vnnlib1(source: Source, text: str) -> Property:
    reader = _Reader()
    try:
        for reader.line, content in enumerate(text.split("\n"), 1):
            if content:
                reader.read_line(content)
    except Unsupported as cause:
        raise BadInput(f"{source.place(reader.line)}: {cause}") from None
    if reader.stack:
        raise BadInput(
            f"{source.place(reader.stack[0].line)}: the parenthesis that opens here is never closed; "
            "is the file truncated?"
        )
    if not reader.assertions:
        raise BadInput(f"{source.name}: the file asserts nothing; is it truncated?")
    if reader.exit and len(reader.assertions) > reader.exit[1]:
        raise BadInput(f"{source.place(reader.exit[0])}: assertions follow this exit; remove it, or them")
    return Property(
        source.name,
        "VNN-LIB 1.0",
        And(tuple(reader.assertions)),
        reader.last_declarations(),
        products=reader.products.made(),
    )


class _Reader:
    def __init__(self) -> None:
        self.line, self.products = 0, Products()
        self.stack: list[_Open] = []
        self.variables: dict[str, Variable] = {}
        self.declared_on: dict[str, int] = {}
        self.atoms: dict[str, Atom] = {}  # by their text
        self.assertions: list[Formula] = []
        self.exit: tuple[int, int] | None = None  # the first one's line, and the assertions before it

    def read_line(self, content: str) -> None:
        if not self.stack:
            if (match := _BOUND.fullmatch(content)) and (variable := self.variables.get(match[2])):
                self.assertions.append(_bound(match, variable, self.line))
                return
            if match := _DECLARATION.fullmatch(content):
                self._add_variable(*match.groups())
                return
        elif self._read_box(content.strip()):
            return
        for word in content.partition(";")[0].replace("(", " ( ").replace(")", " ) ").split():
            if word == "(":
                self._open()
            elif word == ")":
                self._close()
            else:
                self._read_word(word)

    def last_declarations(self) -> tuple[Declaration, ...]:
        found = []
        for tensor in (INPUT, OUTPUT):
            if named := [(at, name) for name, (kind, at) in self.variables.items() if kind == tensor]:
                position, name = max(named)
                found.append(Declaration(name, self.declared_on[name], tensor, position, ()))
        return tuple(found)

    def _read_box(self, content: str) -> bool:
        """Take a line that is one plain option of a disjunction. Such lines repeat most of their atoms."""
        top = self.stack[-1]
        if top.operator != "or" or top.negated or (content[:6], content[-2:]) != ("(and (", "))"):
            return False
        texts = content[6:-2].split(") (")
        for text in filterfalse(self.atoms.__contains__, texts):
            if not (match := _COMPARISON.fullmatch(text)) or not (variable := self.variables.get(match[2])):
                return False
            self.atoms[text] = _bound(match, variable, self.line)
        top.arguments.append(And(tuple(map(self.atoms.__getitem__, texts))))
        return True

    def _open(self) -> None:
        if len(self.stack) >= limits.NESTING.most:
            raise Unsupported(limits.NESTING.cause)
        if not self.stack:
            self.stack.append(_Open(self.line, False, False, "", []))
        else:
            outer = self.stack[-1]
            self.stack.append(_Open(self.line, outer.negates_next(), outer.verbatim, "", []))

    def _read_word(self, word: str) -> None:
        if not self.stack:
            if word.strip(","):
                raise Unsupported(f"{quoted(word)} stands outside parentheses; a comment starts with ';'")
            return
        top = self.stack[-1]
        if top.verbatim:
            top.arguments.append(word)
        elif top.operator or top.arguments:
            top.arguments.append(self._value(word, top))
        elif word in (_OPERATORS if len(self.stack) > 1 else _COMMANDS):
            top.operator, top.verbatim = word, word in _DECLARE or word in _IGNORED
        elif word in _COMMANDS:
            self.line = self.stack[0].line
            raise Unsupported(f"the parenthesis that opens here is not closed before the next {word}")
        elif len(self.stack) == 1:
            raise Unsupported(f"the command {quoted(word)} is not supported")
        elif word in self.variables or word[0] in "+-.0123456789":
            top.arguments.append(self._value(word, top))  # needless parentheses, as in (-0.5)
        else:
            raise Unsupported(f"the operator {quoted(word)} is not supported")

    def _value(self, word: str, within: _Open) -> Term | Formula:
        if word in self.variables:
            return self.variables[word]
        if word in ("true", "false"):
            return And(()) if (word == "true") != within.negates_next() else Or(())
        if word[0] == "-" and word[1:] in self.variables:
            return arithmetic("-", [self.variables[word[1:]]], self.products)
        if word[0].isalpha() and word.lower() not in ("inf", "infinity", "nan"):
            raise Unsupported(f"{quoted(word)} is not declared")
        return read_number(word)

    def _close(self) -> None:
        if not self.stack:
            raise Unsupported("this closing parenthesis has no opening one")
        closed = self.stack.pop()
        if closed.verbatim:
            if closed.operator in _DECLARE:
                self._declare(closed)
            elif closed.operator == "exit":
                self.exit = self.exit or (closed.line, len(self.assertions))
            elif self.stack:
                self.stack[-1].arguments.append(f"({len(closed.arguments)})")
        elif self.stack:
            self.stack[-1].arguments.append(_evaluate(closed, self.products))
        elif closed.operator == "assert":
            self.assertions.append(_evaluate(closed, self.products))
        else:
            raise Unsupported("expected a command, such as assert or declare-const, after the parenthesis")

    def _declare(self, command: _Open) -> None:
        words = command.arguments
        if command.operator == "declare-fun" and words[1:2] == ["(0)"]:
            del words[1]
        if len(words) != 2:
            raise Unsupported("a declaration reads (declare-const X_0 Real)")
        name, sort = words
        if not (match := _NAME.fullmatch(name)):
            raise Unsupported(f"the name {quoted(name)} is neither an input, X_i, nor an output, Y_i")
        if sort.lower() != "real":
            raise Unsupported(f"{name} is declared as {quoted(sort)}, and only Real is supported")
        self._add_variable(name, *match.groups())

    def _add_variable(self, name: str, tensor: str, position: str) -> None:
        self.variables[name] = (tensor, int(position))
        self.declared_on[name] = self.line


def _bound(match: re.Match[str], variable: Variable, line: int) -> Atom:
    if match[1] == "<":
        return Atom(((variable, 1),), "<=", Decimal(match[3]), line)
    return Atom(((variable, -1),), "<=", Decimal(match[3]).copy_negate(), line)


def _evaluate(closed: _Open, products: Products) -> Any:
    operator, arguments = closed.operator, closed.arguments
    if not operator:
        if len(arguments) != 1:
            raise Unsupported("expected an operator after the parenthesis, as in (<= X_0 1.5)")
        return arguments[0]
    if len(arguments) != _ARITY.get(operator, len(arguments)):
        raise Unsupported(f"{operator} has {len(arguments)} arguments, and takes {_ARITY[operator]}")
    logical = operator in _CONNECTIVES or operator == "assert"
    for argument in arguments:
        if isinstance(argument, Formula) != logical:
            raise Unsupported(f"the arguments of {operator} must be {'comparisons' if logical else 'terms'}")
    if logical:
        return _connect(operator == "and", arguments, closed.negated)
    if len(arguments) < (1 if operator in ("+", "-", "*") else 2):
        raise Unsupported(f"{operator} has too few arguments")
    if operator in _ARITHMETIC:
        return arithmetic(operator, arguments, products)
    relation = OPPOSITE[_COMPARISONS[operator]] if closed.negated else _COMPARISONS[operator]
    links = [compare(left, relation, right, closed.line) for left, right in pairwise(arguments)]
    return _connect(True, links, closed.negated)


def _connect(every: bool, parts: list[Formula], negated: bool) -> Formula:
    """The parts are negated already, where they should be."""
    if len(parts) == 1:
        return parts[0]
    return And(tuple(parts)) if every != negated else Or(tuple(parts))
