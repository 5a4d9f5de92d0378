"""Recognise a comparison that keeps inputs within an L1 or an L2 ball, however its sum is spelt.

Each input may have a weight of its own, so the ball may be stretched along the axes.
"""

from __future__ import annotations

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Literal, TypeAlias

from .formula import INPUT, PRODUCT, And, Atom, Formula, Property, StatedBall, flattened
from .linear import Rational, rational
from .rewriting import FALSE, both, mapped

OUTWARDS = 2.0**-48  # of a centre and a semi-axis: more than their rounding, and that of their sum
ORDINARY = 1e100

_Terms: TypeAlias = dict[int, tuple[Rational, Rational]]  # by input: weight * |x - centre| ** norm


def with_ball(property: Property) -> Property:
    """Beside each ball, the box around it. The largest ball that always holds becomes the property's own."""
    if not property.products:
        return property
    balls: dict[int, StatedBall] = {}

    def boxed(atom: Atom) -> Formula:
        if (found := _recognised(atom, property)) is None:
            return atom
        norm, terms, room = found
        if room < 0 or (room == 0 and atom.relation == "<"):
            return FALSE
        if room == 0:
            return both(
                *(Atom((((INPUT, at), 1),), "=", centre, atom.line) for at, (_, centre) in terms.items())
            )
        try:
            centres = [float(centre) for _, centre in terms.values()]
            axes = [(float(room) / float(weight)) ** (1 / norm) for weight, _ in terms.values()]
        except (OverflowError, ZeroDivisionError):
            return atom
        sizes = [float(room), *axes, *(1 + abs(centre) for centre in centres)]
        if not all(1 / ORDINARY < size < ORDINARY for size in sizes):
            return atom
        balls[id(atom)] = ball = StatedBall(atom, norm, tuple(terms), tuple(centres), tuple(axes))
        return And((atom, *_box(ball)))

    parts = flattened(mapped(property.formula, boxed), And)
    always = [balls[id(part)] for part in parts if id(part) in balls]
    return replace(
        property, formula=And(tuple(parts)), ball=max(always, key=lambda x: len(x.inputs), default=None)
    )


def _box(ball: StatedBall) -> list[Atom]:
    return [
        Atom(
            (((INPUT, at), sign),),
            "<=",
            Decimal(sign * centre + axis + OUTWARDS * (abs(centre) + axis)),
            ball.atom.line,
        )
        for at, centre, axis in zip(ball.inputs, ball.centres, ball.axes, strict=True)
        for sign in (-1, 1)
    ]


def _recognised(atom: Atom, property: Property) -> tuple[Literal[1, 2], _Terms, Rational] | None:
    """The norm, the terms, and the most that they may add up to."""
    if atom.relation == "=" or not any(key == PRODUCT for (key, _), _ in atom.terms):
        return None
    norms, room, terms = set(), rational(atom.bound), dict[int, tuple[Rational, Rational]]()
    slopes: dict[int, Rational] = {}
    for (key, at), number in atom.terms:
        if not (weight := rational(number)):
            continue
        if key == INPUT:
            slopes[at] = weight
            continue
        factors = property.products[at] if key == PRODUCT else ()
        if not factors or any(len(own) != 1 or own[0] != factors[0][0][0] for own, _ in factors):
            return None
        (tensor, at), unit = factors[0][0][0]
        if tensor != INPUT or unit != 1 or weight < 0 or at in terms:
            return None
        norms.add(len(factors))
        centre = -factors[0][1]
        if factors[0] != factors[-1]:  # (x - a)(x - b) = (x - m)^2 - (a - m)^2, with m between them
            centre = Fraction(centre - factors[-1][1], 2)
            room += weight * (centre + factors[0][1]) ** 2
        terms[at] = weight, centre
    if len(norms) != 1 or not slopes.keys() <= (terms.keys() if norms == {2} else set()):
        return None
    for at, slope in slopes.items():  # complete the square
        weight, centre = terms[at]
        terms[at] = weight, (moved := centre - Fraction(slope) / (2 * weight))
        room += weight * (moved**2 - centre**2)
    return 1 if norms == {1} else 2, terms, room
