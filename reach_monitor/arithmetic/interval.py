"""Interval arithmetic in float64, rounded outward.

An interval is a pair (lower, upper). Operands must be `is_bounded`; callers check the result.
"""

from __future__ import annotations

import math

from reach_monitor.arithmetic.compiled import inline_kernel, kernel

Interval = tuple[float, float]

EPSILON = 2.0**-52
"""Twice the unit roundoff."""
LIMIT = 1e100
"""Larger magnitudes count as overflow, so a product of two bounded values is finite."""
TINY = 1e-120
"""Covers underflow: far above 2**-1074 * LIMIT, and its square is still a normal number."""
ZERO = (0.0, 0.0)
ONE = (1.0, 1.0)
UNDEFINED = (math.nan, math.nan)


@kernel
def is_bounded(x: Interval) -> bool:
    """Whether both ends are within LIMIT. An interval with a NaN is not bounded."""
    return x[0] >= -LIMIT and x[1] <= LIMIT


@kernel
def rounding(operations: int, size: float) -> float:
    """Bounds the rounding error of a sum of products, taken in any order.

    The terms' absolute values sum to `size`, and no term passes through more than `operations`
    roundings. The exact bound is n u / (1 - n u) * size, for n operations and the unit roundoff u.
    This is more than twice that, which also pays for `size` itself being a rounded sum.
    """
    return (operations + 4) * EPSILON * size + TINY


@kernel
def raised(operations: int, size: float) -> float:
    """Returns an upper bound on a sum of non-negative products that was computed as `size`."""
    return size + rounding(operations, size)


@kernel
def down(x: float) -> float:
    """Returns a lower bound on every real number that rounds to `x`. It is at most the float below
    `x`."""
    return x - (abs(x) * EPSILON + TINY)


@kernel
def up(x: float) -> float:
    """Returns an upper bound on every real number that rounds to `x`."""
    return -down(-x)


@kernel
def add_down(a: float, b: float) -> float:
    """Returns a lower bound on a + b. Knuth's two-sum gives the rounding error exactly, so an exact
    sum is not widened."""
    total = a + b
    part = total - a
    error = (a - (total - part)) + (b - part)
    # This is `down` unless error >= 0. A branch on that sign would be mispredicted half the time.
    return total - (not error >= 0) * (abs(total) * EPSILON + TINY)


@kernel
def add_up(a: float, b: float) -> float:
    return -add_down(-a, -b)


@kernel
def multiply_down(a: float, b: float) -> float:
    """Returns a lower bound on a * b, which is not negative unless the exact product is."""
    if a == 0 or b == 0:
        return 0.0
    product = down(a * b)
    return 0.0 if product < 0 and (a > 0) == (b > 0) else product


@kernel
def multiply_up(a: float, b: float) -> float:
    return -multiply_down(-a, b)


@kernel
def negate(x: Interval) -> Interval:
    return -x[1], -x[0]


@kernel
def add(x: Interval, y: Interval) -> Interval:
    return add_down(x[0], y[0]), add_up(x[1], y[1])


@kernel
def subtract(x: Interval, y: Interval) -> Interval:
    return add(x, negate(y))


@kernel
def scale(factor: float, x: Interval) -> Interval:
    if factor >= 0:
        return multiply_down(factor, x[0]), multiply_up(factor, x[1])
    return multiply_down(factor, x[1]), multiply_up(factor, x[0])


@kernel
def hull(x: Interval, y: Interval) -> Interval:
    return min(x[0], y[0]), max(x[1], y[1])


@kernel
def intersect(x: Interval, y: Interval) -> Interval:
    """Intersects two enclosures of one value. A NaN in `y` is ignored, and one in `x` is kept."""
    return y[0] if y[0] > x[0] else x[0], y[1] if y[1] < x[1] else x[1]


@kernel
def _multiply_near_zero(x: Interval, y: Interval) -> Interval:
    """Encloses x * y, and keeps an end at 0 on its side of 0."""
    return hull(scale(x[0], y), scale(x[1], y))


@inline_kernel
def multiply(x: Interval, y: Interval) -> Interval:
    """Encloses x * y. Rounding keeps order, so the least rounded product is the rounded least
    one."""
    a, b, c, d = x[0] * y[0], x[0] * y[1], x[1] * y[0], x[1] * y[1]
    lower, upper = min(min(a, b), min(c, d)), max(max(a, b), max(c, d))
    if abs(lower) > 2 * TINY and abs(upper) > 2 * TINY:  # Far enough from 0 to keep their signs.
        return down(lower), up(upper)
    return _multiply_near_zero(x, y)


@kernel
def absolute(x: Interval) -> Interval:
    return max(x[0], -x[1], 0.0), max(-x[0], x[1])


@kernel
def square(x: Interval) -> Interval:
    least, most = absolute(x)
    return multiply_down(least, least), multiply_up(most, most)


@kernel
def reciprocal(x: Interval) -> Interval:
    """Encloses 1 / x. The result is UNDEFINED if x contains 0."""
    if x[0] > 0 or x[1] < 0:
        return down(1 / x[1]), up(1 / x[0])
    return UNDEFINED


@kernel
def middle_and_radius(x: Interval) -> tuple[float, float]:
    """Returns (middle, radius) such that x lies within middle +- radius. A point has the radius
    0."""
    middle = (x[0] + x[1]) / 2
    return middle, max(add_up(x[1], -middle), add_up(middle, -x[0]))


@kernel
def around(middle: float, radius: float) -> Interval:
    """Encloses middle +- radius."""
    return add_down(middle, -radius), add_up(middle, radius)
