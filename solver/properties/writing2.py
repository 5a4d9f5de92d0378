"""Write a formula over named copies of a network as VNN-LIB 2.0, exactly, and within the standard.

That has no division, no absolute value and no word for truth. So each comparison is multiplied by its
denominators, and split into a case for each sign of an absolute value.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache
from itertools import product
from typing import NamedTuple, TypeAlias

from ..base.errors import Unsupported
from .formula import INPUT, OUTPUT, And, Atom, Formula, Linear, Or, Variable, flattened, fold
from .linear import Rational, rational
from .writing import HEADING, UNNUMBERED, Compound, atom_text, formula_text, sum_text

INNER = "H"
MOST_SIGNS = 10  # absolute values in one comparison
MOST_PARTS = 4_000_000  # of a formula, in which one part may stand in many places

Shape: TypeAlias = tuple[int, ...]

_TRUTH = ("(< 0.0 0.0)", "(<= 0.0 0.0)")


class Tensors(NamedTuple):
    """Of one network, in its order."""

    inputs: Sequence[Shape]
    outputs: Sequence[Shape]
    hidden: tuple[str, int] | None = None  # the ONNX name and the size of one more, which is called INNER


def of_copy(tensor: str, name: str) -> str:
    """The tensor of a `Variable` that is one copy's INPUT or OUTPUT."""
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or name in ("and", "or", "initialized"):
        raise Unsupported(f"{name!r} cannot name a network in VNN-LIB; take a name such as 'a' or 'net_2'")
    return f"{tensor}_{name}"


def write_vnnlib2(formula: Formula, networks: Mapping[str, Tensors]) -> str:
    """Each network gets a file of its own, until `as_one_network` says otherwise."""
    lines, elements = [HEADING, "(vnnlib-version <2.0>)"], dict[str, list[str]]()

    def declare(network: str, tensor: str, kind: str, shapes: Sequence[Shape], source: str = "") -> None:
        for number, shape in enumerate(shapes):
            name = of_copy(f"{tensor}{number}" if shapes[1:] else tensor, network)
            lines.append(f"  (declare-{kind} {name} real [{','.join(map(str, shape))}]{source})")
            elements.setdefault(of_copy(tensor, network), []).extend(_elements(name, shape))

    for network, tensors in networks.items():
        lines.append(f"(declare-network {network}")
        declare(network, INPUT, "input", tensors.inputs)
        if tensors.hidden:
            source, size = tensors.hidden
            declare(network, INNER, "hidden", [(size,)], ' "' + re.sub(r'["\\]', r"\\\g<0>", source) + '"')
        declare(network, OUTPUT, "output", tensors.outputs)
        lines.append(")")

    @cache
    def spelt(variable: Variable) -> tuple[str, int]:
        """The text of a multiple of the variable, and which multiple."""
        tensor, position = variable
        if not isinstance(tensor, Compound):
            return elements[tensor][position], 1
        if tensor.operator == "abs":
            raise Unsupported("VNN-LIB 2.0 cannot state an absolute value within a product")
        (a, first), (b, second) = map(in_decimals, tensor.operands)
        return f"(* {sum_text(a)} {sum_text(b)})", first * second

    def in_decimals(whole: Linear) -> tuple[Linear, int]:
        terms = [(spelt(variable), weight) for variable, weight in whole[0]]
        weights = [weight if times == 1 else Fraction(weight, times) for (_, times), weight in terms]
        scale = math.lcm(*(_odd_part(number.denominator) for number in (*weights, whole[1])))
        names = ((text, UNNUMBERED) for (text, _), _ in terms)
        return (tuple(zip(names, (scale * w for w in weights), strict=True)), scale * whole[1]), scale

    def comparison(atom: Atom) -> str:
        (terms, bound), _ = in_decimals(_sides(atom))
        return atom_text(Atom(terms, atom.relation, bound)).replace("(= ", "(== ")

    plain = fold(formula, _without_abs, lambda parts: And((*parts,)), lambda parts: Or((*parts,)))
    if fold(plain, lambda _: 1, _with_itself, _with_itself) > MOST_PARTS:
        raise Unsupported(f"written out as VNN-LIB 2.0, it would have more than {MOST_PARTS:,} parts")
    try:
        texts = [formula_text(part, comparison, _TRUTH) for part in flattened(plain, And) or [plain]]
    except RecursionError:
        raise Unsupported("its products lie too deep within each other") from None
    return "\n".join([*lines, "", *(f"(assert {text})" for text in texts), ""])


def as_one_network(text: str, first: str) -> str:
    """Declare every other network to be the first."""
    return re.sub(rf"(?m)^\(declare-network (?!{first}$)\w+$", rf"\g<0> (equal-to {first})", text)


def as_several_networks(text: str) -> str:
    return re.sub(r" \(equal-to \w+\)", "", text)


def _elements(name: str, shape: Shape) -> Iterator[str]:
    for index in product(*map(range, shape)):
        yield f"{name}[{','.join(map(str, index))}]" if shape else name


def _with_itself(counts: list[int]) -> int:
    return 1 + sum(counts)


def _sides(atom: Atom) -> Linear:
    return tuple((variable, rational(weight)) for variable, weight in atom.terms), rational(atom.bound)


def _odd_part(denominator: int) -> int:
    """What of it no decimal can divide by."""
    return denominator // math.gcd(denominator, 10 ** denominator.bit_length())


def _without_abs(atom: Atom, done: int = 0) -> Formula:
    """|t| is the larger of t and -t: a sum is small with both if it adds that, and with either if not."""
    found = [
        (x, name) for x, _ in atom.terms if isinstance(name := x[0], Compound) and name.operator == "abs"
    ]
    if not found:
        return atom
    if done + len(found) > MOST_SIGNS:
        raise Unsupported(
            f"VNN-LIB 2.0 has no absolute value, so a comparison about several networks may hold only "
            f"{MOST_SIGNS} of them; an L1 ball has one for each element"
        )
    (terms, bound), (variable, size) = _sides(atom), found[0]
    if atom.relation == "=":
        halves = Atom(terms, "<=", bound), Atom(tuple((x, -w) for x, w in terms), "<=", -bound)
        return And(tuple(_without_abs(half, done) for half in halves))
    rest, ((inner, constant),) = dict(terms), size.operands
    weight, cases = rest.pop(variable), []
    for factor in (weight, -weight):
        weights: dict[Variable, Rational] = dict(rest)
        for other, share in inner:
            weights[other] = weights.get(other, 0) + factor * share
        cases.append(
            _without_abs(Atom(tuple(weights.items()), atom.relation, bound - factor * constant), done + 1)
        )
    return (And if weight > 0 else Or)(tuple(cases))
