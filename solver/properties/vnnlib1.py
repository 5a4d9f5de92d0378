"""Read VNN-LIB 1.0: the SMT-LIB declarations and assertions over X_i and Y_i.

One pass with a stack of open parentheses, each of which is evaluated as it closes. A name that `let` or
`define-fun` binds stands for its value, which is shared and not copied. A function with parameters keeps its
words, and they are read again for each distinct call.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from decimal import Decimal
from itertools import filterfalse
from typing import Any, NamedTuple

from ..base import limits
from ..base.errors import BadInput, Unsupported
from ..base.numbers import COMMON, is_number, quoted, read_number
from ..base.source import Source
from .cases import Cases
from .formula import HELPER, INPUT, OUTPUT, And, Atom, Declaration, Formula, Property, Variable
from .helpers import without_helpers
from .linear import Products, arithmetic, linear, rational, shortened
from .operators import OPERATORS, Value, evaluate
from .rewriting import FALSE, TRUE, Budget, mapped

# Nearly every line of a large file is one of these, or an `and` of such comparisons.
_BOUND = re.compile(rf"\(assert \(([<>])= (\w+) ({COMMON})\)\)\s*")
_COMPARISON = re.compile(rf"([<>])= (\w+) ({COMMON})")
_DECLARATION = re.compile(r"\(declare-const (([XY])_([0-9]{1,9})) Real\)\s*")
# And a ball is a sum of these: (abs (- X_0 0.5)), or its square, where a centre of 0 may be left out.
_DISTANCE = re.compile(rf"\((?:abs|(\*)) ((\(- )?(X_[0-9]+)(?(3) ({COMMON})\)))(?(1) \2)\)")
_NAME = re.compile(r"([XY])_([0-9]{1,9})")
_SLIP = re.compile(r"(?:y_|Y)([0-9]{1,9})")  # one character away from an output's name
_QUOTED = re.compile(r';.*|"[^"]*"|\|[^|]*\|')
_SPECIAL = re.compile(r"[\s();%]")

_DECLARE = {"declare-const", "declare-fun"}
_DEFINE = {"define-fun", "define-const"}
_IGNORED = {"set-logic", "set-info", "set-option", "check-sat", "get-model", "exit"}  # they assert nothing
_COMMANDS = {"assert", *_DECLARE, *_DEFINE, *_IGNORED}
_BINDINGS, _BINDING = "(bindings)", "(binding)"  # the operators of the parentheses within a `let`
_LET = "a let reads (let ((NAME VALUE) ...) BODY)"
_DEFINITION = re.compile(r"([^\s()]+) \( ((?:\( [^\s()]+ [^\s()]+ \) )*)\) ([^\s()]+) (.+)")
DEEPEST_CALL = 100


@dataclass(slots=True)
class _Open:
    """A parenthesis that is not closed yet."""

    line: int
    operator: str
    arguments: list[Any]


class _Function(NamedTuple):
    parameters: list[tuple[str, str]]  # (name, sort)
    sort: str
    body: list[str]
    line: int
    results: dict[object, tuple[Value, list[Value]]]  # with the arguments, whose `id` may be in the key


def read_vnnlib1(source: Source, text: str) -> Property:
    reader = _Reader(Cases(Products(), Budget(len(text))))
    try:
        for reader.line, content in enumerate(_unquoted(text).split("\n"), 1):
            if content:
                reader.read_line(content)
    except Unsupported as cause:
        raise BadInput(f"{source.place(reader.line)}: {cause}") from None
    if reader.stack:
        raise BadInput(
            f"{source.place(reader.stack[0].line)}: the parenthesis that opens here is never closed; "
            "is the file truncated?"
        )
    if name := reader.misnamed():
        raise BadInput(
            f"{source.place(reader.declared_on[name])}: the name {quoted(name)} is neither an input, X_i, "
            "nor an output, Y_i"
        )
    if not reader.assertions:
        raise BadInput(f"{source.name}: the file asserts nothing; is it truncated?")
    if reader.exit and len(reader.assertions) > reader.exit[1]:
        raise BadInput(f"{source.place(reader.exit[0])}: assertions follow this exit; remove it, or them")
    try:
        formula = reader.formula()
    except Unsupported as cause:
        raise BadInput(f"{source.place(reader.cases.line or reader.line)}: {cause}") from None
    products = reader.cases.products.made()
    return Property(source.name, "VNN-LIB 1.0", formula, reader.last_declarations(), products=products)


class _Reader:
    def __init__(self, cases: Cases) -> None:
        self.line, self.cases = 0, cases
        self.stack: list[_Open] = []
        self.variables: dict[str, Variable] = {}
        self.declared_on: dict[str, int] = {}
        self.helpers: list[str] = []
        self.constants: dict[str, Value] = {"true": TRUE, "false": FALSE}
        self.functions: dict[str, _Function] = {}
        self.local: dict[str, list[Value]] = {}  # each name's bindings, the innermost last
        self.calls = 0  # that are under way
        self.words: list[str] | None = None  # of a command that is not evaluated as it is read
        self.depth = 0  # of the parentheses within that command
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
        content, start = content.partition(";")[0], 0
        for match in _DISTANCE.finditer(content) if "(abs " in content or "(* " in content else ():
            self._read(_words(content[start : match.start()]))
            start = match.end() if self._read_distance(match) else match.start()
        self._read(_words(content[start:]))

    def formula(self) -> Formula:
        """Of the inputs and the outputs alone."""
        formula = self.cases.without_ites(And(tuple(self.assertions)))
        if self.helpers:
            formula = without_helpers(formula, self.cases, self.helpers)
        if self.cases.products.factors:
            formula = mapped(formula, self.cases.opened)
        return formula if isinstance(formula, And) else And((formula,))

    def misnamed(self) -> str | None:
        """A helper that was surely meant for an input or an output that the file does not declare."""
        tensors = {tensor for tensor, _ in self.variables.values()} if self.helpers else {INPUT}
        if INPUT not in tensors:
            return self.helpers[0]
        if OUTPUT not in tensors:
            return next((name for name in self.helpers if name.lower().startswith(("y", "out"))), None)
        slips = filter(None, map(_SLIP.fullmatch, self.helpers))
        return next((slip[0] for slip in slips if f"Y_{slip[1]}" not in self.variables), None)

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
        if top.operator != "or" or self.local or (content[:6], content[-2:]) != ("(and (", "))"):
            return False
        texts = content[6:-2].split(") (")
        for text in filterfalse(self.atoms.__contains__, texts):
            if not (match := _COMPARISON.fullmatch(text)) or not (variable := self.variables.get(match[2])):
                return False
            self.atoms[text] = _bound(match, variable, self.line)
        top.arguments.append(And(tuple(map(self.atoms.__getitem__, texts))))
        return True

    def _read_distance(self, match: re.Match[str]) -> bool:
        """Take a term of a ball."""
        if self.local or self.words is not None or not self.stack or self.stack[-1].operator != "+":
            return False
        if match[4] not in self.variables or (not match[1] and "abs" in self.functions):
            return False
        offset = ((self.variables[match[4]], 1),), rational(Decimal(match[5] or 0).copy_negate())
        self.stack[-1].arguments.append(
            self.cases.products.variable((offset, offset) if match[1] else (offset,))
        )
        return True

    def _read(self, words: list[str]) -> None:
        for word in words:
            if self.words is not None:
                self._keep(word, self.words)
            elif word == "(":
                self._open()
            elif word == ")":
                self._close()
            else:
                self._read_word(word)

    def _open(self) -> None:
        if len(self.stack) >= limits.NESTING.most:
            raise Unsupported(limits.NESTING.cause)
        operator = ""
        if self.stack and (top := self.stack[-1]).operator in ("let", _BINDINGS, _BINDING):
            if top.operator == _BINDING and not top.arguments:
                raise Unsupported(_LET)
            operator = _BINDING if top.operator == _BINDINGS else "" if top.arguments else _BINDINGS
        self.stack.append(_Open(self.line, operator, []))

    def _read_word(self, word: str) -> None:
        if not self.stack:
            if word.strip(","):
                raise Unsupported(f"{quoted(word)} stands outside parentheses; a comment starts with ';'")
            return
        top = self.stack[-1]
        if top.operator or top.arguments:
            if top.operator == _BINDINGS or (top.operator == "let" and not top.arguments):
                raise Unsupported(_LET)
            naming = top.operator == _BINDING and not top.arguments
            top.arguments.append(_name(word) if naming else self._value(word))
        elif len(self.stack) == 1:
            if word not in _COMMANDS:
                raise Unsupported(f"the command {quoted(word)} is not supported")
            top.operator, self.words = word, None if word == "assert" else []
        elif word in OPERATORS or word == "let" or word in self.functions:
            top.operator = word
        elif word in _COMMANDS:
            self.line = self.stack[0].line
            raise Unsupported(f"the parenthesis that opens here is not closed before the next {word}")
        elif (
            word in self.variables
            or word in self.local
            or word in self.constants
            or word[0] in "+-.0123456789"
        ):
            top.arguments.append(self._value(word))  # needless parentheses, as in (-0.5)
        else:
            raise Unsupported(f"the operator {quoted(word)} is not supported")

    def _value(self, word: str) -> Value:
        if word in self.local:
            return self.local[word][-1]
        if word in self.variables:
            return self.variables[word]
        if word in self.constants:
            return self.constants[word]
        if word[0] == "-" and word[1:] in self.variables and word[1:] not in self.local:
            return arithmetic("-", [self.variables[word[1:]]], self.cases.products)
        if word in self.functions:
            raise Unsupported(f"the function {quoted(word)} needs arguments")
        if (word[0].isalpha() or word[0] in "_?$|") and word.lower() not in ("inf", "infinity", "nan"):
            raise Unsupported(f"{quoted(word)} is not declared")
        return read_number(word)

    def _close(self) -> None:
        if not self.stack:
            raise Unsupported("this closing parenthesis has no opening one")
        closed = self.stack.pop()
        if self.stack:
            self.stack[-1].arguments.append(self._result(closed))
        elif closed.operator == "assert":
            self.assertions.append(self._result(closed))
        else:
            raise Unsupported("expected a command, such as assert or declare-const, after the parenthesis")

    def _result(self, closed: _Open) -> Any:
        operator, arguments = closed.operator, closed.arguments
        if operator in self.functions:
            return self._call(operator, self.functions[operator], arguments)
        if operator == _BINDINGS:  # only now, so that no value sees the names beside it
            if len(dict(arguments)) < len(arguments):
                raise Unsupported("this let binds one name twice")
            for name, value in arguments:
                self.local.setdefault(name, []).append(_named(value))
            return arguments
        if operator not in ("let", _BINDING):
            return evaluate(operator, arguments, closed.line, self.cases)
        if len(arguments) != 2:
            raise Unsupported(_LET)
        if operator == _BINDING:
            return arguments
        for name, _ in arguments[0]:
            self.local[name].pop()
            if not self.local[name]:
                del self.local[name]
        return arguments[1]

    def _call(self, name: str, function: _Function, arguments: list[Value]) -> Value:
        if len(arguments) != len(function.parameters):
            raise Unsupported(f"{name} has {len(arguments)} arguments, and takes {len(function.parameters)}")
        key = tuple(id(value) if isinstance(value, Formula) else linear(value) for value in arguments)
        if key in function.results:
            return function.results[key][0]
        if self.calls >= DEEPEST_CALL:
            raise Unsupported(
                f"calls of {name} nest more than {DEEPEST_CALL} deep; no function may call itself"
            )
        self.cases.budget.spend(len(function.body) // 2, "expanding its functions")
        outer, self.local, self.calls = (self.local, self.line), {}, self.calls + 1
        for (parameter, sort), value in zip(function.parameters, arguments, strict=True):
            self.local[parameter] = [_of_sort(value, sort, f"the argument {parameter} of {name}")]
        self.line = function.line
        self.stack += [_Open(self.line, "assert", [])] * 2  # so that the body stands within a command
        self._read(function.body)
        results = self.stack[-1].arguments
        del self.stack[-2:]
        if len(results) != 1:
            raise Unsupported(f"the body of {name} must be one expression")
        function.results[key] = _named(_of_sort(results[0], function.sort, f"the body of {name}")), arguments
        (self.local, self.line), self.calls = outer, self.calls - 1
        return function.results[key][0]

    def _keep(self, word: str, words: list[str]) -> None:
        self.depth += (word == "(") - (word == ")")
        if self.depth >= 0:
            words.append(word)
            return
        command, self.words, self.depth = self.stack.pop(), None, 0
        if command.operator in _DECLARE:
            self._declare(words[:1] + words[3:] if words[1:3] == ["(", ")"] else words)
        elif command.operator in _DEFINE:
            self._define(words if command.operator == "define-fun" else [*words[:1], "(", ")", *words[1:]])
        elif command.operator == "exit":
            self.exit = self.exit or (command.line, len(self.assertions))

    def _define(self, words: list[str]) -> None:
        if not (match := _DEFINITION.fullmatch(" ".join(words))):
            raise Unsupported("a definition reads (define-fun NAME ((PARAMETER Real) ...) Real BODY)")
        name, listed = self._new_name(match[1]), match[2].split()
        parameters = list(zip(map(_name, listed[1::4]), listed[2::4], strict=True))
        if len(dict(parameters)) < len(parameters):
            raise Unsupported(f"two parameters of {name} have one name")
        for sort in (match[3], *listed[2::4]):
            if sort.lower() not in ("real", "bool"):
                raise Unsupported(
                    f"{name} uses the sort {quoted(sort)}, and only Real and Bool are supported"
                )
        if name == "abs" and any(name in earlier.body for earlier in self.functions.values()):
            raise Unsupported("abs is defined here, after a function has used it; define it first")
        function = _Function(parameters, match[3], match[4].split(), self.line, {})
        if parameters:
            self.functions[name] = function
        else:
            self.constants[name] = self._call(name, function, [])

    def _declare(self, words: list[str]) -> None:
        if len(words) != 2 or "(" in words:
            raise Unsupported("a declaration reads (declare-const X_0 Real)")
        name, sort = words
        if sort.lower() != "real":
            raise Unsupported(f"{name} is declared as {quoted(sort)}, and only Real is supported")
        if match := _NAME.fullmatch(name):
            self._add_variable(name, *match.groups())
        else:
            self._add_variable(self._new_name(name), HELPER, str(len(self.helpers)))
            self.helpers.append(name)

    def _new_name(self, word: str) -> str:
        if any(word in names for names in (self.variables, self.constants, self.functions)):
            raise Unsupported(f"the name {quoted(word)} is taken already")
        if _NAME.fullmatch(word):
            raise Unsupported(f"{word} is the name of an input or an output, and cannot be defined")
        return _name(word)

    def _add_variable(self, name: str, tensor: str, position: str) -> None:
        self.variables[name] = (tensor, int(position))
        self.declared_on[name] = self.line


def _bound(match: re.Match[str], variable: Variable, line: int) -> Atom:
    if match[1] == "<":
        return Atom(((variable, 1),), "<=", Decimal(match[3]), line)
    return Atom(((variable, -1),), "<=", Decimal(match[3]).copy_negate(), line)


def _unquoted(text: str) -> str:
    """With each string and each |symbol| as one word. In SMT-LIB, |Y_0| is Y_0."""

    def word(match: re.Match[str]) -> str:
        if (whole := match[0])[0] == ";":
            return whole
        plain = _SPECIAL.sub(lambda special: f"%{ord(special[0]):04x}", whole)
        is_simple = whole[0] == "|" and plain == whole and whole[1].isidentifier()
        return f" {whole[1:-1] if is_simple else plain} " + "\n" * whole.count("\n")

    return _QUOTED.sub(word, text) if '"' in text or "|" in text else text


def _words(text: str) -> list[str]:
    return text.replace("(", " ( ").replace(")", " ) ").split()


def _name(word: str) -> str:
    """A file may define its own `abs`, which SMT-LIB has only for integers."""
    if is_number(word) or word in ("let", "assert", "true", "false") or (word in OPERATORS and word != "abs"):
        raise Unsupported(f"{quoted(word)} cannot be used as a name")
    return word


def _named(value: Value) -> Value:
    return value if isinstance(value, Formula) else shortened(value)


def _of_sort(value: Value, sort: str, what: str) -> Value:
    if isinstance(value, Formula) != (sort.lower() == "bool"):
        raise Unsupported(f"{what} must be {sort}")
    return value
