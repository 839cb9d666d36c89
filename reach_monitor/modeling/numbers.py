"""Writes numbers as text without losing a bit. A problem file's numbers are float64."""

from __future__ import annotations

import math
from fractions import Fraction

import sympy

from reach_monitor.problem.errors import Mistake

_LARGEST = Fraction(10) ** 308
_FINEST = 2**1074
"""No float64 has a larger denominator."""


def as_fraction(number: sympy.Rational | sympy.Float) -> Fraction:
    """Returns the exact value. That of a Float is its binary one, at whatever precision it has."""
    exact = sympy.Rational(number)
    value = Fraction(int(exact.p), int(exact.q))
    if abs(value.numerator) > _LARGEST or value.denominator > _FINEST:
        raise Mistake("a number is beyond the range of float64", "Scale the model, or round it.")
    return value


def is_float(value: Fraction) -> bool:
    return Fraction(float(value)) == value


def float_text(value: float) -> str:
    """Returns the shortest text that reads back as the same float64."""
    return repr(value).removesuffix(".0")


def as_floats(value: Fraction) -> list[float]:
    """Splits a number into floats whose sum is exactly that number. Its denominator must be a power
    of two."""
    parts = [float(value)]
    while rest := value - sum(map(Fraction, parts)):
        parts.append(float(rest))
    return parts


def exactly(expression: sympy.Expr) -> sympy.Expr:
    """Returns the expression with rationals for its Floats, so that sympy will not round."""
    return expression.xreplace({x: sympy.Rational(x) for x in expression.atoms(sympy.Float)})


def rounded(number: sympy.Expr, towards: float) -> float:
    """Rounds a real number to float64, towards plus or minus infinity."""
    if number.is_Rational:
        lower = upper = as_fraction(number)
    else:
        try:
            digits = number.evalf(40, strict=True)
        except ArithmeticError:
            digits = sympy.nan
        if not digits.is_Float:
            raise Mistake("this does not evaluate to a real number", "Simplify it, or give one.")
        value = as_fraction(digits)
        lower, upper = value - abs(value) / 10**30, value + abs(value) / 10**30
    bound = upper if towards > 0 else lower
    nearest = float(bound)
    is_short = Fraction(nearest) < bound if towards > 0 else Fraction(nearest) > bound
    return math.nextafter(nearest, towards) if is_short else nearest
