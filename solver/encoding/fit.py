"""Hold a property against its model. One that does not fit is refused by its own names and lines."""

from __future__ import annotations

import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import NoReturn

from ..base.errors import BadInput
from ..networks.model import Model
from ..properties.formula import (
    HIDDEN,
    INPUT,
    OUTPUT,
    And,
    Atom,
    Declaration,
    Formula,
    Property,
    Variable,
    atoms,
    negative,
)

_NOUNS = {INPUT: "input", OUTPUT: "output"}
_HINT = "is it a property of another network?"


def check_declarations(model: Model, property: Property) -> None:
    for declared in property.declarations:
        if declared.tensor not in model.tensors:
            refuse_variable(model, property, (declared.tensor, 0), declared.line)
    for tensor in dict.fromkeys(declared.tensor for declared in property.declarations):
        parts = [declared for declared in property.declarations if declared.tensor == tensor]
        if property.format == "VNN-LIB 2.0":
            _check_shapes(property, parts, _shapes(model, tensor))
            continue
        last, size = parts[-1], len(model.tensors[tensor])
        if last.stop > size or (last.stop < size and tensor == INPUT):  # outputs may go undeclared
            raise BadInput(
                f"{property.place(last.line)}: the property declares {_count(last.stop, _NOUNS[tensor])}, "
                f"up to {last.name}, but the network has {size:,}; {_HINT}"
            )


def refuse_variable(model: Model, property: Property, variable: Variable, line: int) -> NoReturn:
    """Complain of a variable that the model lacks."""
    tensor, name = variable[0], property.spell(variable)
    if tensor not in model.tensors:
        cause = f"the network has no hidden tensor {tensor.removeprefix(HIDDEN)!r}"
    elif tensor in _NOUNS:
        cause = f"the network has {_count(len(model.tensors[tensor]), _NOUNS[tensor])}; {_HINT}"
    else:
        cause = f"that layer has {_count(len(model.tensors[tensor]), 'neuron')}"
    raise BadInput(f"{property.place(line)}: there is no {name}, as {cause}")


def needs_probabilities(model: Model, property: Property) -> bool:
    """A final Softmax keeps the order of its arguments, which may be all that the property asks about."""
    groups = {(OUTPUT, at): number for number, group in enumerate(model.softmax_groups) for at in group}
    if not groups or any(x in groups for own in property.products for terms, _ in own for x, _ in terms):
        return bool(groups)
    for atom in atoms(property.formula):
        within = [groups.get(variable) for variable, _ in atom.terms]
        compares = len(within) == 2 and within[0] == within[1] and not atom.bound
        if within.count(None) < len(within) and not (
            compares and atom.terms[0][1] == negative(atom.terms[1][1])
        ):
            return True
    return False


def with_limits(model: Model, property: Property) -> Formula:
    """The property, and the bounds that the model's file puts on its inputs."""
    limits = [
        Atom((((INPUT, position), sign),), "<=", Decimal.from_float(sign * limit))
        for sign, side in zip((-1, 1), model.input_limits or (), strict=False)
        for position, limit in enumerate(side.tolist())
        if math.isfinite(limit)
    ]
    return And((property.formula, *limits))


def out_of_range(atom: Atom, model: Model) -> bool:
    """Whether the atom fails on all values that the model's last operators can give."""
    if any(tensor not in model.ranges for (tensor, _), _ in atom.terms):
        return False
    for sign in (1, -1) if atom.relation == "=" else (1,):
        terms = [
            (sign * Fraction(weight), model.ranges[key], at) for (key, at), weight in atom.terms if weight
        ]
        ends = [(weight, sides[weight < 0][at]) for weight, sides, at in terms]
        if all(math.isfinite(end) for _, end in ends):
            excess = sum(weight * Fraction(end) for weight, end in ends) - sign * Fraction(atom.bound)
            if excess > 0 or (excess == 0 and atom.relation == "<"):
                return True
    return False


def _shapes(model: Model, tensor: str) -> Mapping[str, tuple[int, ...]]:
    if tensor in _NOUNS:
        return model.input_shapes if tensor == INPUT else model.output_shapes
    return {tensor.removeprefix(HIDDEN): model.hidden_shapes.get(tensor, (len(model.tensors[tensor]),))}


def _check_shapes(
    property: Property, parts: list[Declaration], shapes: Mapping[str, tuple[int, ...]]
) -> None:
    tensor = parts[0].tensor
    if tensor in _NOUNS and len(parts) != len(shapes):
        raise BadInput(
            f"{property.place(parts[0].line)}: the query declares "
            f"{_count(len(parts), _NOUNS[tensor] + ' tensor')}, but the network has {len(shapes)}; {_HINT}"
        )
    actual = list(shapes.items()) if tensor in _NOUNS else list(shapes.items()) * len(parts)
    for declared, (name, shape) in zip(parts, actual, strict=True):
        if not _alike(declared.shape, shape):
            raise BadInput(
                f"{property.place(declared.line)}: {declared.name} is declared with the shape "
                f"{list(declared.shape)}, but the network's {name!r} has {list(shape)}; {_HINT}"
            )


def _alike(one: tuple[int, ...], other: tuple[int, ...]) -> bool:
    """Axes of length one do not count, and a flat shape goes with any of its size."""
    first, second = ([size for size in shape if size != 1] for shape in (one, other))
    return first == second or (min(len(first), len(second)) == 1 and math.prod(first) == math.prod(second))


def _count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"
