"""The functions of one argument: their ranges, and the ranges of their derivatives.

A function is a code and one parameter: the exponent of POWER, or an activation's alpha, which is
positive for ELU. The C library's functions are assumed to be within 8 units in the last place. For
those used here, glibc documents at most 3.
"""

from __future__ import annotations

import math

import numpy as np

from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arithmetic.interval import ONE, UNDEFINED, Interval

IDENTITY, RELU, ABS, SQUARE, POWER, RECIPROCAL, SQRT, EXP, LOG = range(9)
SIN, COS, TAN, ATAN, TANH, SIGMOID = range(9, 15)
LEAKY_RELU, ELU, SOFTPLUS, SWISH = range(15, 19)
WRAP, ROUND, IS_POSITIVE = range(40, 43)
"""These jump. WRAP takes an angle to [-pi, pi], and IS_POSITIVE is 1 above 0 and 0 elsewhere."""

PI_BOUNDS = (math.pi, math.nextafter(math.pi, 4))
_LIBRARY_ERROR = 16 * iv.EPSILON
_UNIT = (-1.0, 1.0)


@kernel
def library_value(y: float) -> Interval:
    """Encloses the exact value of a library function that returned `y`."""
    error = abs(y) * _LIBRARY_ERROR + iv.TINY
    return y - error, y + error


@kernel
def _may_hit(x: Interval, phase: float, period: float) -> bool:
    """Whether x may contain phase + k * period for a whole k. It errs towards yes, by far more than
    rounding."""
    slack = 1e-14 * (1 + abs(x[0]) + abs(x[1]))
    return bool(np.floor((x[1] - phase) / period + slack) >= (x[0] - phase) / period - slack)


@kernel
def may_wrap(x: Interval) -> bool:
    """Whether x may contain an odd multiple of pi, where WRAP jumps."""
    return _may_hit(x, math.pi, 2 * math.pi)


@kernel
def _wrapped(x: float) -> Interval:
    """Encloses x less the nearest whole number of turns. Rounding pi, the product and the
    difference each cost a rounding of at most |x| + pi."""
    if may_wrap((x, x)):
        return -PI_BOUNDS[1], PI_BOUNDS[1]
    turns = np.rint(x / (2 * math.pi))
    error = iv.rounding(3, abs(x) + math.pi) if turns else 0.0
    return iv.around(x - 2 * math.pi * turns, error)


@kernel
def value_at(function: int, parameter: float, x: float) -> Interval:
    """Encloses f(x) for x in f's domain."""
    if function == IDENTITY:
        return x, x
    if function == RELU:
        return max(x, 0.0), max(x, 0.0)
    if function == ABS:
        return abs(x), abs(x)
    if function == WRAP:
        return _wrapped(x)
    if function in (ROUND, IS_POSITIVE):
        level = np.rint(x) if function == ROUND else 1.0 if x > 0 else 0.0
        return level, level
    if function in (LEAKY_RELU, ELU) and x >= 0:
        return x, x
    if function == LEAKY_RELU:
        y = parameter * x
    elif function == ELU:
        y = parameter * math.expm1(x)
    elif function == SOFTPLUS:
        y = max(x, 0.0) + math.log1p(math.exp(-abs(x)))
    elif function == SWISH:
        y = x / (1 + math.exp(-x))
    elif function == SQUARE:
        y = x * x
    elif function == POWER:
        y = math.pow(x, parameter)
    elif function == RECIPROCAL:
        y = 1 / x
    elif function == SQRT:
        y = math.sqrt(x)
    elif function == EXP:
        y = math.exp(x)
    elif function == LOG:
        y = math.log(x)
    elif function == SIN:
        y = math.sin(x)
    elif function == COS:
        y = math.cos(x)
    elif function == TAN:
        y = math.tan(x)
    elif function == ATAN:
        y = math.atan(x)
    elif function == TANH:
        y = math.tanh(x)
    else:
        y = 1 / (1 + math.exp(-x))
    return (y, y) if x == 0 and y == 0 else library_value(y)


@kernel
def _in_domain(function: int, parameter: float, x: Interval) -> bool:
    has_zero = x[0] <= 0 <= x[1]
    if function == POWER:
        return (parameter % 1 == 0 or x[0] >= 0) and not (parameter < 0 and has_zero)
    if function == RECIPROCAL:
        return not has_zero
    if function == SQRT:
        return x[0] >= 0
    if function == LOG:
        return x[0] > 0
    return not (function == TAN and _may_hit(x, math.pi / 2, math.pi))


@kernel
def image_from_ends(
    function: int, parameter: float, x: Interval, left: Interval, right: Interval
) -> Interval:
    """Encloses f over x, given f at both ends: an extreme is at an end or at a turning point."""
    if not (iv.is_bounded(left) and iv.is_bounded(right) and _in_domain(function, parameter, x)):
        return UNDEFINED
    lower, upper = iv.hull(left, right)
    if function in (SIN, COS):
        peak = math.pi / 2 if function == SIN else 0.0
        lower = -1.0 if _may_hit(x, peak + math.pi, 2 * math.pi) else max(lower, -1.0)
        upper = 1.0 if _may_hit(x, peak, 2 * math.pi) else min(upper, 1.0)
    elif function in (ABS, SQUARE) or (function == POWER and parameter % 2 == 0):
        lower = 0.0 if x[0] <= 0 <= x[1] else max(lower, 0.0)
    elif function == LEAKY_RELU and x[0] <= 0 <= x[1]:
        lower = min(lower, 0.0)
    elif function == SWISH and x[0] <= -1.2784 and x[1] >= -1.2785:  # Its only turning point.
        lower = -0.2784645428
    elif function in (SQRT, EXP, SOFTPLUS) or (function == POWER and x[0] >= 0):
        lower = max(lower, 0.0)
    elif function == WRAP and may_wrap(x):
        return -PI_BOUNDS[1], PI_BOUNDS[1]
    elif function == TANH:
        return iv.intersect((lower, upper), _UNIT)
    elif function == SIGMOID:
        return iv.intersect((lower, upper), (0.0, 1.0))
    return lower, upper


@kernel
def image(function: int, parameter: float, x: Interval) -> Interval:
    """Encloses f over x, or is UNDEFINED if x leaves f's domain."""
    left, right = value_at(function, parameter, x[0]), value_at(function, parameter, x[1])
    return image_from_ends(function, parameter, x, left, right)


@kernel
def _checked_product(x: Interval, y: Interval) -> Interval:
    """Multiplies two intervals. The result is UNDEFINED unless both are bounded."""
    return iv.multiply(x, y) if iv.is_bounded(x) and iv.is_bounded(y) else UNDEFINED


@kernel
def curvature(function: int, parameter: float, x: Interval, y: Interval) -> Interval:
    """Encloses f'' over x, where f lies in y. UNDEFINED where f' jumps or f'' is unbounded."""
    if function in (SIN, COS):
        return iv.negate(y)
    if function == SQUARE:
        return 2.0, 2.0
    if function == EXP:
        return y
    if function == TANH:  # -2 y (1 - y^2)
        return _checked_product(iv.scale(-2.0, y), iv.subtract(ONE, iv.square(y)))
    if function == TAN:  # 2 y (1 + y^2)
        return _checked_product(iv.scale(2.0, y), iv.add(ONE, iv.square(y)))
    if function in (SOFTPLUS, SWISH):  # s (1 - s), and that times 2 + x (1 - 2 s), for s = sigmoid
        s = image(SIGMOID, 0.0, x)
        bell = iv.intersect(iv.multiply(s, iv.subtract(ONE, s)), (0.0, 0.25))
        tilt = iv.add((2.0, 2.0), iv.multiply(x, iv.subtract(ONE, iv.scale(2.0, s))))
        return bell if function == SOFTPLUS else _checked_product(bell, tilt)
    if function == ELU and x[1] <= 0:
        return iv.add(y, (parameter, parameter))
    if function == ELU and parameter == 1:  # f' is continuous, and f'' jumps from 1 to 0.
        return 0.0, 1.0
    if function == ATAN:  # -2 x / (1 + x^2)^2
        return _checked_product(
            iv.scale(-2.0, x), iv.square(iv.reciprocal(iv.add(ONE, iv.square(x))))
        )
    if function == RECIPROCAL:  # 2 y^3
        return _checked_product(iv.scale(2.0, y), iv.square(y))
    if function == POWER:  # p (p - 1) x^(p - 2)
        factor = iv.scale(parameter, iv.subtract((parameter, parameter), ONE))
        if parameter % 1 == 0 and abs(parameter) < 2.0**52:
            return _checked_product(factor, image(POWER, parameter - 2, x))
        return _checked_product(factor, _checked_product(y, iv.reciprocal(iv.square(x))))
    if function == SQRT:  # -y / (4 x^2)
        return _checked_product(iv.scale(-0.25, y), iv.reciprocal(iv.square(x)))
    if function == LOG:  # -1 / x^2
        return iv.negate(iv.reciprocal(iv.square(x)))
    return UNDEFINED


@kernel
def derivative(function: int, parameter: float, x: Interval, y: Interval) -> Interval:
    """Encloses every difference quotient of f over x, where f lies in y.

    It knows the functions that expressions can contain. If the quotients are unbounded, so is the
    result.
    """
    if function == ABS:
        return ONE if x[0] >= 0 else (-1.0, -1.0) if x[1] <= 0 else _UNIT
    if function == SQUARE:
        return iv.scale(2.0, x)
    if function == POWER and parameter % 1 == 0 and abs(parameter) < 2.0**52:
        return _checked_product((parameter, parameter), image(POWER, parameter - 1, x))
    if function == POWER:
        return _checked_product(iv.scale(parameter, y), iv.reciprocal(x))
    if function == RECIPROCAL:
        return iv.negate(iv.square(y))
    if function == SQRT:
        return iv.reciprocal(iv.scale(2.0, y))
    if function == EXP:
        return y
    if function == LOG:
        return iv.reciprocal(x)
    if function == SIN:
        return image(COS, 0.0, x)
    if function == COS:
        return iv.negate(image(SIN, 0.0, x))
    if function == TAN:
        return iv.add(ONE, iv.square(y))
    if function == ATAN:
        return iv.reciprocal(iv.add(ONE, iv.square(x)))
    if function == TANH:
        return iv.subtract(ONE, iv.square(y))
    if function == WRAP and not may_wrap(x):
        return ONE
    if function in (ROUND, IS_POSITIVE) and y[0] == y[1]:
        return iv.ZERO
    return UNDEFINED


@kernel
def crosses_cut(y: Interval, x: Interval) -> bool:
    """Whether the box touches the origin or the negative x axis, where atan2 jumps."""
    return x[0] <= 0 and y[0] <= 0 <= y[1]


@kernel
def atan2(y: Interval, x: Interval) -> Interval:
    """Encloses atan2(y, x) over a box, in radians. Away from the cut, its extremes are at the
    corners."""
    if crosses_cut(y, x):
        return -PI_BOUNDS[1], PI_BOUNDS[1]
    a, b = math.atan2(y[0], x[0]), math.atan2(y[0], x[1])
    c, d = math.atan2(y[1], x[0]), math.atan2(y[1], x[1])
    return library_value(min(a, b, c, d))[0], library_value(max(a, b, c, d))[1]


@kernel
def is_due_west(y: Interval, x: Interval) -> bool:
    """Whether the box touches the negative x axis, but not the origin."""
    return x[1] < 0 and y[0] <= 0 <= y[1]


@kernel
def direction(y: Interval, x: Interval) -> Interval:
    """Encloses the angle of (x, y) over a box, give or take whole turns. Due west it takes
    atan2(-y, -x) + pi, which does not jump there."""
    if is_due_west(y, x):
        return iv.add(atan2(iv.negate(y), iv.negate(x)), PI_BOUNDS)
    return atan2(y, x)
