"""Walk an ONNX graph, and put each node through its rule."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...base.arrays import Indices
from ...base.records import value_record
from ...properties.guide import NeedsGuide
from .. import affine
from ..affine import Affine
from ..builder import Builder
from . import fusing, graph, integers, operators, shapes, tensors
from .cases import Cases, Operand, as_affine, cases_of, for_each_case
from .inputs import Input
from .integers import REAL, WHOLE
from .node import MASKED, Node, NotConstant, Value
from .normalisation import softmax_groups

_MAY_BE_INFINITE = {*shapes.RULES, "Cast", "CastLike", "Clip", "Trilu", "Where"}
_MASKING = {"Add", "Attention", "Where"}
_EXACT = {"Equal", "Greater", "GreaterOrEqual", "Less", "LessOrEqual", "Not", "And", "Or", "Xor", "Where"}


@value_record
class Softmax:
    logits: str  # the tensor before it
    groups: Indices  # (groups, length): the flat positions that are normalised together


class Walk:
    """The value of every tensor met so far."""

    def __init__(
        self, net: Builder, opset: int, inputs: Mapping[str, Input], stored: Mapping[str, Any]
    ) -> None:
        self.net, self.opset = net, opset
        self.softmax: dict[str, Softmax] = {}  # the tensors that stand for a Softmax of their value here
        self._file, self._stored = net.place, stored
        self._values: dict[str, Value | Cases] = {}
        self._sorts: dict[str, str] = {}  # of those that vary and are not REAL
        self._chains: dict[str, fusing.Chain] = {}
        self._finite: set[str] = set()
        self._types = np.repeat(
            [x.type for x in inputs.values()], [math.prod(x.shape) for x in inputs.values()]
        )
        start = 0
        for name, (shape, dtype, value) in inputs.items():
            numbers = np.arange(start, start := start + math.prod(shape), dtype=np.int32)
            self._values[name] = affine.of_neurons(net, numbers.reshape(shape)) if value is None else value
            self._sorts[name] = REAL if dtype.startswith("float") else dtype

    def visit(self, proto: Any, hidden: Collection[str], final: bool) -> None:
        """A `final` Softmax passes its logits on."""
        self.net.place, self.net.node = graph.place(self._file, proto), graph.describe(proto)
        operator, attributes = operators.operator(proto), operators.attributes_of(self.net, proto)
        names = list(proto.input)
        if operator == "CastLike" and len(names) == 2:
            attributes["to"] = self._type_code(names.pop())
        operands = [self._operand(name, operator) if name else None for name in names]
        operands = self._with_fixed_inputs(operator, operands, attributes)
        varying = [self._sorts.get(name, REAL) for name, x in zip(names, operands, strict=True) if _varies(x)]
        whole = any(sort != REAL for sort in varying)
        sorts = [self._sort(name, x, whole) for name, x in zip(names, operands, strict=True) if name]
        node = Node(self.net, self.opset, sum(map(bool, proto.output)), tuple(sort != REAL for sort in sorts))
        results: Sequence[Value | Cases]
        if final and isinstance(logits := operands[0], Affine) and logits.size:
            results, self.softmax[proto.output[0]] = (
                [logits],
                Softmax(names[0], softmax_groups(node, logits, **attributes)),
            )
        elif not whole and (chained := self._chained(proto, operands, attributes)):
            results = [chained]
        else:
            results = self._applied(node, operator, names, operands, attributes, varying)
        if names and names[0] in self.softmax and operator not in ("Shape", "Size"):
            self.softmax[proto.output[0]] = self.softmax[names[0]]
        if varying:
            self._sorts |= zip(proto.output, integers.result_sorts(operator, sorts, attributes), strict=False)
        for name, result in zip(proto.output, results, strict=False):
            if name in self._values or name in self._stored:
                raise self.net.refusal(f"tensor {name!r} is computed twice")
            if name:
                self._values[name] = result
            if name in hidden and _varies(result):
                self._values[name] = affine.settle(self.variable(name))

    def variable(self, name: str) -> Affine:
        value = self.value(name)
        return value if isinstance(value, Affine) else affine.constant(self.net, self._checked(name, value))

    def value(self, name: str) -> Value:
        if isinstance(value := self._found(name), Cases):
            self._checked(name, *value.options)
            value = self._values[name] = as_affine(self.net, value)
        return value

    def _found(self, name: str) -> Value | Cases:
        if name not in self._values:
            if name not in self._stored:
                raise self.net.refusal(f"tensor {name!r} is missing, or is an output that is not supported")
            self._values[name] = tensors.array(self.net, self._stored[name])
        return self._values[name]

    def _operand(self, name: str, operator: str) -> Value | Cases:
        value = self._found(name)
        if _varies(value):
            return value
        assert isinstance(value, np.ndarray | np.generic)
        if operator in _MASKING and value.dtype.kind == "f" and (value < MASKED).any():
            return self._checked(name, np.maximum(value.astype(np.promote_types(value.dtype, "f4")), MASKED))
        return value if operator in _MAY_BE_INFINITE else self._checked(name, value)

    def _checked(self, name: str, *values: Any) -> Any:
        if name not in self._finite and not all(np.isfinite(value).all() for value in values):
            raise self.net.refusal(f"tensor {name!r} holds NaN or an infinite number")
        self._finite.add(name)
        return values[0]

    def _sort(self, name: str, operand: Operand, matters: bool) -> str:
        if _varies(operand):
            return self._sorts.get(name, REAL)
        return integers.sort_of(np.asarray(operand)) if matters else REAL

    def _type_code(self, name: str) -> int:
        """What varies and is not an integer is real, as far as we are concerned."""
        value, sort = self._found(name), self._sorts.get(name, REAL)
        own = (
            ("float64" if sort in (REAL, WHOLE) else sort) if _varies(value) else np.asarray(value).dtype.name
        )
        return next(code for code, (known, _) in tensors.TYPES.items() if known == own)

    def _with_fixed_inputs(
        self, operator: str, operands: list[Operand], attributes: Mapping[str, Any]
    ) -> list[Operand]:
        """What the property fixes to numbers of its own type is a constant, unless that would be rounded."""
        if not self.net.guided:
            return operands
        known, replaced = self.net.guided, list(operands)
        for at, x in enumerate(operands):
            if isinstance(x, Affine) and x.size and x.plain and (x.cols < self.net.inputs).all():
                values = known.lower[x.cols].reshape(x.shape)
                if (
                    known.exact[x.cols].all()
                    and ((typed := values.astype(self._types[x.cols[0, 0]])) == values).all()
                ):
                    replaced[at] = typed
        exact = operator in _EXACT or attributes.get("to", 1) not in tensors.FLOAT_TYPES
        if any(a is not b for a, b in zip(replaced, operands, strict=True)):
            integral = all(
                np.asarray(x).dtype.kind != "f" for x in replaced if not _varies(x) and x is not None
            )
            if (
                exact
                or integral
                or any(map(_varies, replaced))
                or (operands[0] is replaced[0] and operator in shapes.RULES)
            ):
                self.net.tailored = True
                return replaced
        return operands

    def _chained(self, proto: Any, operands: list[Operand], attributes: Mapping[str, Any]) -> Affine | None:
        """The node's result, if it ends a chain that is one function."""
        if not any(isinstance(x, Affine) for x in operands) or len(proto.output) != 1:
            return None
        operator = operators.operator(proto)
        starts = [fusing.Chain.of(x) for x in operands]
        chains = [
            self._chains.get(name) if _varies(x) and name in self._chains else start
            for name, x, start in zip(proto.input, operands, starts, strict=False)
        ]
        if operator == "Sign" and (result := fusing.sign_of_sign(chains[0])):
            return result.reshape(operands[0].shape)  # type: ignore[union-attr]
        chain = fusing.followed(operator, chains, attributes) or fusing.followed(operator, starts, attributes)
        if chain and operator == "Mul" and all(map(_varies, operands)) and (result := fusing.fused(chain)):
            return result.reshape(np.broadcast_shapes(*(x.shape for x in operands)))  # type: ignore[union-attr]
        if chain:
            self._chains[proto.output[0]] = chain
        return None

    def _applied(
        self,
        node: Node,
        operator: str,
        names: list[str],
        operands: list[Operand],
        attributes: Mapping[str, Any],
        varying: list[str],
    ) -> Sequence[Value | Cases]:
        def apply(values: Sequence[Any]) -> list[Value]:
            return operators.apply(node, operators.RULES[operator], values, attributes)

        refusal: Exception = self.net.refusal(
            "this operator is not supported on integers that depend on the input"
        )
        real = integers.is_real_arithmetic(operator, varying)
        if real and not any(isinstance(x, Cases) for x in operands):
            try:
                return apply(operands)
            except NotConstant as error:
                refusal = error
        if not self.net.guided:
            raise NeedsGuide
        tables = [self._as_cases(name, x) for name, x in zip(names, operands, strict=True)]
        if any(isinstance(x, Affine) for x in tables):
            if not real or not any(isinstance(x, Cases) for x in tables):
                raise refusal
            if operator not in shapes.RULES or operator == "Concat":
                with suppress(NotConstant):
                    return apply(
                        [
                            self.value(name) if isinstance(x, Cases) else x
                            for name, x in zip(names, operands, strict=True)
                        ]
                    )
        return for_each_case(self.net, tables, apply)

    def _as_cases(self, name: str, operand: Operand) -> Operand:
        if isinstance(operand, Affine) and (sort := self._sorts.get(name, REAL)) != REAL:
            return cases_of(operand, "float64" if sort == WHOLE else sort) or operand
        return operand


def _varies(operand: Operand) -> bool:
    return isinstance(operand, Affine | Cases)
