"""Write a bound with few digits, rounded to the side on which it stays true.

A float stands for the decimal that it prints as, so 0.3 is not lowered to 0.299999.
"""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction


def down(number: Fraction | float, digits: int = 6) -> str:
    return _rounded(number, digits, ROUND_FLOOR)


def up(number: Fraction | float, digits: int = 6) -> str:
    return _rounded(number, digits, ROUND_CEILING)


def float_down(number: Fraction) -> float:
    """With all the digits that JSON gives."""
    nearest = float(number)
    return nearest if exact(nearest) <= number else math.nextafter(nearest, -math.inf)


def float_up(number: Fraction) -> float:
    return 0.0 - float_down(-number)  # and never -0.0


def exact(number: Fraction | float) -> Fraction:
    return Fraction(str(number))


def _rounded(number: Fraction | float, digits: int, rounding: str) -> str:
    short = Context(digits, rounding).divide(*exact(number).as_integer_ratio())
    return f"{float(short):.{digits}g}"
