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
from . import fusing, graph, integers, masks, normalisation, operators, shapes, tensors
from .cases import Cases, Operand, as_affine, cases_of, for_each_case
from .inputs import Input
from .integers import REAL, WHOLE
from .node import Constant, Node, NotConstant, Value

_EXACT = {*integers.TRUTHS, "Where"}  # these round nothing
_IN_STAGES = {"Mean", "Sum", *normalisation.RULES} - {"Attention"}  # would compute on the constants alone
_MAY_BE_INFINITE = {*shapes.RULES, "Cast", "CastLike", "Clip", "Shape", "Size", "Trilu"}
_AMONG_CONSTANTS = {*_EXACT, "Add", "IsInf", "IsNaN"}  # and so may theirs, as in making a mask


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
        self._masked: dict[str, int] = {}  # scores on their way to a Softmax, and how often they were scaled
        self._types: list[tuple[int, str]] = []  # of each input, after where its neurons stop
        start = 0
        for name, (shape, dtype, value) in inputs.items():
            numbers = np.arange(start, start := start + math.prod(shape), dtype=np.int32)
            self._values[name] = affine.of_neurons(net, numbers.reshape(shape)) if value is None else value
            self._types.append((start, dtype))
            self._sorts[name] = REAL if dtype.startswith("float") else dtype

    def visit(self, proto: Any, hidden: Collection[str], final: bool) -> None:
        """A `final` Softmax passes its logits on."""
        self.net.place, self.net.node = graph.place(self._file, proto), graph.describe(proto)
        operator, attributes = operators.operator(proto), operators.attributes_of(self.net, proto)
        names = list(proto.input)
        if operator == "CastLike" and len(names) == 2:
            attributes["to"] = self._type_code(names.pop())
        to_float = attributes.get("to", 1) in tensors.FLOAT_TYPES
        operands = self._with_fixed_inputs(operator, names, to_float)
        operands, masked = self._with_masks(operator, names, operands, to_float)
        varying = [self.sort(name) for name, x in zip(names, operands, strict=True) if _varies(x)]
        whole = any(sort != REAL for sort in varying)
        sorts = [
            self.sort(name) if _varies(x) else integers.sort_of(np.asarray(x), whole)
            for name, x in zip(names, operands, strict=True)
            if name
        ]
        node = Node(self.net, self.opset, sum(map(bool, proto.output)), tuple(sort != REAL for sort in sorts))
        # The sign of a whole number needs no chain, which would only make a tie of its zero.
        fusible = set(varying) <= {REAL, WHOLE} and not (whole and operator == "Sign")
        results: Sequence[Value | Cases]
        if final and not masked and operands and isinstance(logits := operands[0], Affine) and logits.size:
            results = [logits]
            self.softmax[proto.output[0]] = Softmax(
                names[0], normalisation.softmax_groups(node, logits, **attributes)
            )
        elif fusible and (chained := self._chained(proto, operands, attributes)):
            results = [chained]
        else:
            results = self._applied(node, operator, names, operands, attributes, varying)
        if names and names[0] in self.softmax and operator not in ("Shape", "Size"):
            self.softmax[proto.output[0]] = self.softmax[names[0]]
        if masked and operator not in masks.ENDING:
            scalings = max(self._masked.get(name, 0) for name in names) + (operator in ("Mul", "Div"))
            if scalings > masks.MOST_SCALINGS:
                raise self.net.refusal(
                    "scores with an infinite mask are scaled too often before their Softmax"
                )
            self._masked |= dict.fromkeys(proto.output, scalings)
        if any(map(_varies, results)):
            self._sorts |= zip(proto.output, integers.result_sorts(operator, sorts, attributes), strict=False)
        for name, result in zip(proto.output, results, strict=False):
            if name in self._values or name in self._stored:
                raise self.net.refusal(f"tensor {name!r} is computed twice")
            if name:
                self._values[name] = result
            if isinstance(result, Cases) and result.options[0].dtype.kind != "f":
                self._sorts[name] = result.options[0].dtype.name
            if name in hidden and _varies(result):
                self._values[name] = affine.settle(self.variable(name))

    def variable(self, name: str) -> Affine:
        if name in self._masked:
            raise self.net.refusal(f"tensor {name!r} holds an infinite number, or the least of its type")
        value = self.value(name)
        self._check(name, value)
        return value if isinstance(value, Affine) else affine.constant(self.net, value)

    def value(self, name: str) -> Value:
        if isinstance(value := self._found(name), Cases):
            self._check(name, value)
            value = self._values[name] = as_affine(self.net, value)
        return value

    def sort(self, name: str) -> str:
        """Of a tensor that varies."""
        return self._sorts.get(name, REAL)

    def _found(self, name: str) -> Value | Cases:
        if name not in self._values:
            if name not in self._stored:
                raise self.net.refusal(f"tensor {name!r} is missing, or is an output that is not supported")
            self._values[name] = tensors.array(self.net, self._stored[name])
        return self._values[name]

    def _check(self, name: str, value: Operand) -> None:
        if value is None or isinstance(value, Affine) or name in self._finite:
            return
        if not all(np.isfinite(x).all() for x in (value.options if isinstance(value, Cases) else [value])):
            raise self.net.refusal(f"tensor {name!r} holds NaN or an infinite number")
        self._finite.add(name)

    def _type_code(self, name: str) -> int:
        """What varies and is not an integer is real, as far as we are concerned."""
        value = self._found(name)
        own = integers.type_of(self.sort(name)) if _varies(value) else np.asarray(value).dtype.name
        return next(code for code, (known, _) in tensors.TYPES.items() if known == own)

    def _with_fixed_inputs(self, operator: str, names: list[str], to_float: bool) -> list[Operand]:
        """The operands. What the property fixes is a constant, unless the node would then round it."""
        operands: list[Operand] = [self._found(name) if name else None for name in names]
        fixed = [self._fixed(name, x) for name, x in zip(names, operands, strict=True)]
        if all(x is None for x in fixed):
            return operands
        replaced = [x if value is None else value for x, value in zip(operands, fixed, strict=True)]
        exact = operator in _EXACT or not to_float or (operator in shapes.RULES and fixed[0] is None)
        integral = all(x.dtype.kind != "f" for x in replaced if isinstance(x, np.ndarray))
        if exact or integral or (any(map(_varies, replaced)) and operator not in _IN_STAGES):
            self.net.tailored = True
            return replaced
        return operands

    def _fixed(self, name: str, x: Operand) -> Constant | None:
        """Its value, if it is made of inputs that the property fixes to numbers of their own type."""
        known = self.net.guided
        if not (known and isinstance(x, Affine) and x.size and x.is_input):
            return None
        if not known.exact[x.cols].all():
            return None
        values = known.lower[x.cols].reshape(x.shape)
        typed = values.astype(next(dtype for stop, dtype in self._types if x.cols[0, 0] < stop))
        if (typed != values).any():
            return None
        real = self.sort(name) == REAL and typed.dtype.kind == "f"
        return typed if real else typed.astype(integers.type_of(self.sort(name)))

    def _with_masks(
        self, operator: str, names: list[str], operands: list[Operand], to_float: bool
    ) -> tuple[list[Operand], bool]:
        """The operands, and whether any is masked. Little else may be infinite."""
        replaced, masked = list(operands), [name for name in names if name in self._masked]
        if masked and operator == "Attention":
            raise self.net.refusal(f"tensor {masked[0]!r} holds an infinite number")
        tolerant = operator in _AMONG_CONSTANTS and not any(map(_varies, operands))
        for at, name in enumerate(names):
            if (mask := masks.stand_in(operator, at, operands)) is not None and np.isfinite(mask).all():
                replaced[at] = mask
                masked.append(name)
            elif not (tolerant or operator in _MAY_BE_INFINITE):
                self._check(name, operands[at])
        if masked and not (operator in masks.ENDING or masks.are_kept(operator, replaced, to_float)):
            raise self.net.refusal(
                f"tensor {masked[0]!r} holds an infinite number, or the least of its type, "
                "which only a constant mask before a Softmax may"
            )
        return replaced, bool(masked)

    def _chained(self, proto: Any, operands: list[Operand], attributes: Mapping[str, Any]) -> Affine | None:
        """The node's result, if it ends a chain that is one function."""
        varying = [x.shape for x in operands if isinstance(x, Affine)]
        if not varying or len(proto.output) != 1:
            return None
        operator, starts = operators.operator(proto), [fusing.Chain.of(x) for x in operands]
        chains = [
            self._chains.get(name, start) if isinstance(x, Affine) else start
            for name, x, start in zip(proto.input, operands, starts, strict=False)
        ]
        if result := fusing.ended(operator, chains):
            return result.reshape(np.broadcast_shapes(*varying))
        chain = fusing.followed(operator, chains, attributes) or fusing.followed(operator, starts, attributes)
        if chain:
            self._chains[proto.output[0]] = chain
        if chain and operator == "Mul" and len(varying) == 2 and (result := fusing.fused(chain)):
            del self._chains[proto.output[0]]
            return result.reshape(np.broadcast_shapes(*varying))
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
                lifted = [
                    self.value(name) if isinstance(x, Cases) else x
                    for name, x in zip(names, operands, strict=True)
                ]
                with suppress(NotConstant):
                    return apply(lifted)
        elif not any(isinstance(x, Cases) for x in tables):
            raise refusal
        return for_each_case(self.net, tables, apply)

    def _as_cases(self, name: str, operand: Operand) -> Operand:
        if isinstance(operand, Affine) and (sort := self.sort(name)) != REAL:
            return cases_of(operand, integers.type_of(sort)) or operand
        return operand


def _varies(operand: Operand) -> bool:
    return isinstance(operand, Affine | Cases)
