"""Which inputs and outputs a term is about: those of the one network, or those of named copies."""

from __future__ import annotations

import math
import os
import sys
import traceback
import warnings
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

from ..solver.properties.formula import INPUT, OUTPUT
from ..solver.properties.linear import Term, linear
from ..solver.properties.writing2 import Shape, Tensors, of_copy
from .errors import InputError

_NOUNS = {INPUT: "inputs", OUTPUT: "outputs"}


class Declared(NamedTuple):
    shape: Shape
    copy: str  # its name, if it has one
    calls: frozenset[object]  # a token for each call of `inputs` or `outputs` that it came from


Scope: TypeAlias = Mapping[str, Declared]  # by the tensor of a `Variable`


def sizes(scope: Scope) -> dict[str, int]:
    return {tensor: math.prod(declared.shape) for tensor, declared in scope.items()}


def merged(one: Scope, other: Scope) -> Scope:
    both = {**other, **one}
    for tensor in one.keys() & other.keys():
        if math.prod(one[tensor].shape) != math.prod(other[tensor].shape):
            raise InputError("a property mixes two sets of inputs, or of outputs, of different sizes")
        both[tensor] = one[tensor]._replace(calls=one[tensor].calls | other[tensor].calls)
    if len({bool(declared.copy) for declared in both.values()}) > 1:
        raise InputError(
            "a property mixes named and unnamed variables; "
            'give every call of inputs and outputs the name of its copy, as in ggvnn.outputs(1, "a")'
        )
    return both


def copies(scope: Scope) -> dict[str, Tensors]:
    """By name. A copy whose inputs or outputs go unused has those of another."""
    names = sorted({declared.copy for declared in scope.values()} - {""})

    def shapes(tensor: str, name: str) -> list[Shape]:
        for key in (of_copy(tensor, each) for each in (name, *names)):
            if key in scope:
                return [scope[key].shape]
        raise InputError(f"a property over named copies says nothing of their {_NOUNS[tensor]}")

    return {name: Tensors(shapes(INPUT, name), shapes(OUTPUT, name)) for name in names}


def check_region(scope: Scope) -> None:
    """Of a property only the constraints on inputs count, but no part of a bare region may be dropped."""
    if any(tensor.startswith(OUTPUT) for tensor in scope):
        raise InputError("a region is a condition on inputs alone, and this one names outputs")


def warn_of_two_runs(scope: Scope) -> None:
    """Whoever declares both the inputs and the outputs twice means two runs of the network."""
    if all(tensor in scope and len(scope[tensor].calls) > 1 for tensor in _NOUNS):
        _warn("inputs", "so this property is about one run")


def warn_of_aliases(one: Scope, other: Scope, pairs: Iterable[tuple[Term, Term]]) -> None:
    """Whoever sets a variable against itself, from two calls, has taken them for two variables."""
    apart = {x for x in _NOUNS.keys() & one.keys() & other.keys() if not one[x].calls & other[x].calls}
    for left, right in pairs if apart else ():
        if shared := apart & {x for x, _ in dict(linear(left)[0]).keys() & dict(linear(right)[0]).keys()}:
            _warn(_NOUNS[min(shared)], "so this sets each against itself")
            return


def _warn(noun: str, effect: str) -> None:
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe()))
    ours = next(n for n, file in enumerate(files) if os.path.dirname(file) != os.path.dirname(__file__))
    warnings.warn(
        f"ggvnn: two calls of ggvnn.{noun} without a name give the SAME variables, {effect}. "
        f'For two runs of a network, name them: ggvnn.{noun}(n, "a") and ggvnn.{noun}(n, "b")',
        RuntimeWarning,
        stacklevel=ours + 1,
    )
