"""Encloses a function over an interval between two parallel lines."""

from __future__ import annotations

import math
from typing import NamedTuple

from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import inline_kernel, kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arrays import Array

BAND_ROWS = 7
_PIECES = 6
_LOOSE = 0.1
"""A band thicker than this share of the function's range is worth computing in pieces."""


class Band(NamedTuple):
    """Two parallel lines around a function: |f(x) - (slope * x + offset)| <= error. Also, f(x) lies
    in `image`."""

    slope: float
    offset: float
    error: float
    image: Interval


@kernel
def _band(slope: float, residual: Interval, image: Interval) -> Band:
    offset, error = iv.middle_and_radius(residual)
    return Band(slope, offset, error, image)


@kernel
def residual_at(slope: float, x: float, y: Interval) -> Interval:
    """Encloses f(x) - slope * x at a point x, where f(x) lies in y."""
    return iv.subtract(y, iv.scale(slope, (x, x)))


@kernel
def relax_kink(left_slope: float, x: Interval) -> Band:
    """Returns a band for the function that is x above 0, and left_slope * x below. The residual of
    any slope is piecewise linear, so its extremes are at the ends and at 0."""
    if x[0] >= 0:
        return Band(slope=1.0, offset=0.0, error=0.0, image=x)
    if x[1] <= 0:
        return Band(slope=left_slope, offset=0.0, error=0.0, image=iv.scale(left_slope, x))
    left, right = iv.scale(left_slope, (x[0], x[0])), (x[1], x[1])
    slope = (x[1] - left[0]) / (x[1] - x[0])
    ends = iv.hull(residual_at(slope, x[0], left), residual_at(slope, x[1], right))
    return _band(slope, iv.hull(ends, (0.0, 0.0)), iv.hull(iv.hull(left, right), (0.0, 0.0)))


@inline_kernel
def _tanh(x: float) -> float:
    """Returns tanh(x) within 20 EPSILON, by arithmetic alone, so that loops over it vectorise.

    Lambert's continued fraction gives tanh(x / 64) as a fraction, within 1e-18 and 10 roundings.
    Then tanh(2 t) = 2 tanh(t) / (1 + tanh(t)^2), six times. That never magnifies a relative error,
    and adds three roundings. Beyond 20, tanh is within 1e-17 of 1.
    """
    t = min(max(x, -20.0), 20.0) / 64
    square = t * t
    above = t * (1 + square * (5 / 39 + square * (2 / 715 + square * (1 / 135135))))
    below = 1 + square * (6 / 13 + square * (10 / 429 + square * (4 / 19305)))
    for _ in range(6):
        above, below = 2 * above * below, above * above + below * below
    return above / below


@inline_kernel
def _tanh_peak(slope: float, root: float) -> float:
    """Bounds root - slope * atanh(root) from above, within 40 EPSILON, for root^2 = 1 - slope.

    exp(atanh(root)) = (1 + root) / sqrt(slope). Its fourth root gives z = tanh(atanh(root) / 8),
    and any part of the series of atanh(z) is too small. Where that matters, the slope is tiny.
    """
    fourth_root = math.sqrt(math.sqrt((1 + root) / math.sqrt(slope)))
    z = (fourth_root - 1) / (fourth_root + 1)
    series = 0.0
    for power in range(21, 0, -2):
        series = series * (z * z) + 1 / power
    return root - slope * 8 * z * series


@inline_kernel
def relax_tanh(x: Interval) -> Band:
    """Returns a band for tanh over x.

    The residual tanh(t) - slope * t turns only where tanh(t) = +-root, for root = sqrt(1 - slope).
    There it is +-(root - slope * atanh(root)). So its extremes are there or at the ends. A turn
    that lies just outside x may be counted too.
    """
    left, right = _tanh(x[0]), _tanh(x[1])
    slope = (right - left) / (x[1] - x[0]) if x[1] - x[0] > 1e-6 else 1 - left * right
    slope = min(max(slope, iv.TINY), 1.0)
    root = math.sqrt(1 - slope)
    peak = _tanh_peak(slope, root)
    lowest, highest = left - iv.rounding(20, 1.0), right + iv.rounding(20, 1.0)
    at_left, at_right = left - slope * x[0], right - slope * x[1]
    lower, upper = min(at_left, at_right), max(at_left, at_right)
    lower = min(lower, -peak if (lowest <= -root) & (-root <= highest) else lower)
    upper = max(upper, peak if (lowest <= root) & (root <= highest) else upper)
    error = (upper - lower) / 2 + iv.rounding(20, 2 + slope * max(-x[0], x[1]))
    signs = (0.0 if x[0] >= 0 else -1.0, 0.0 if x[1] <= 0 else 1.0)
    image = iv.intersect((lowest, highest), signs)
    return Band(slope=slope, offset=(lower + upper) / 2, error=error, image=image)


@kernel
def relax_tanh_columns(table: Array, count: int) -> None:
    """Relaxes tanh over many intervals at once. `table` has BAND_ROWS rows. Each of its first
    `count` columns holds an interval in the first two, and receives its band for `band_in`."""
    for k in range(count):
        band = relax_tanh((table[0, k], table[1, k]))
        table[2, k], table[3, k], table[4, k] = band.slope, band.offset, band.error
        table[5, k], table[6, k] = band.image


@inline_kernel
def band_in(table: Array, k: int) -> Band:
    """Reads the column k of a table that `relax_tanh_columns` has filled."""
    image = table[5, k], table[6, k]
    return Band(slope=table[2, k], offset=table[3, k], error=table[4, k], image=image)


@kernel
def relax_sigmoid(x: Interval) -> Band:
    """Returns a band for the sigmoid, from sigmoid(t) = (1 + tanh(t / 2)) / 2."""
    tanh = relax_tanh((iv.down(x[0] / 2), iv.up(x[1] / 2)))
    image = iv.add_down(1.0, tanh.image[0]) / 2, iv.add_up(1.0, tanh.image[1]) / 2
    error = tanh.error / 2 + iv.rounding(0, 1 + tanh.error)
    return Band(slope=tanh.slope / 4, offset=(1 + tanh.offset) / 2, error=error, image=image)


@kernel
def _relax_square(x: Interval) -> Band:
    """Returns a band for t^2 = 2 m t - m^2 + (t - m)^2. The last term lies in [0, radius^2]."""
    middle, radius = iv.middle_and_radius(x)
    half, center = radius * radius / 2, middle * middle
    error = half + iv.rounding(2, half + center)
    return Band(slope=2 * middle, offset=half - center, error=error, image=iv.square(x))


@kernel
def _residual(
    function: int,
    parameter: float,
    slope: float,
    x: Interval,
    y: Interval,
    left: Interval,
    right: Interval,
) -> Interval:
    """Encloses r(t) = f(t) - slope * t over x = [a, b], given f's range y and f at both ends.

    r(t) = (r's chord at t) - f''(s) (t - a) (b - t) / 2 for some s in x, and the last factor
    lies in [0, (b - a)^2 / 8].
    """
    natural = iv.subtract(y, iv.scale(slope, x))
    curvature = el.curvature(function, parameter, x, y)
    if not iv.is_bounded(curvature):
        return natural
    bulge = iv.multiply(curvature, (0.0, iv.raised(4, (x[1] - x[0]) ** 2 / 8)))
    chord = iv.hull(residual_at(slope, x[0], left), residual_at(slope, x[1], right))
    return iv.intersect(natural, iv.subtract(chord, bulge))


@kernel
def _residual_in_pieces(
    function: int, parameter: float, slope: float, x: Interval, left: Interval, right: Interval
) -> Interval:
    """Encloses the same as `_residual`, more tightly, by cutting x into pieces."""
    residual = (math.inf, -math.inf)
    start = x[0]
    at_start = left
    for piece in range(1, _PIECES + 1):
        end = x[1]
        at_end = right
        if piece < _PIECES:
            end = min(x[0] + (x[1] - x[0]) * piece / _PIECES, x[1])
            at_end = el.value_at(function, parameter, end)
        y = el.image_from_ends(function, parameter, (start, end), at_start, at_end)
        part = _residual(function, parameter, slope, (start, end), y, at_start, at_end)
        if not iv.is_bounded(part):
            return iv.UNDEFINED
        residual = iv.hull(residual, part)
        start, at_start = end, at_end
    return residual


@kernel
def _relax_by_curvature(function: int, parameter: float, x: Interval) -> Band:
    """Returns a band along f's chord, or a level one if that is thinner."""
    left, right = el.value_at(function, parameter, x[0]), el.value_at(function, parameter, x[1])
    y = el.image_from_ends(function, parameter, x, left, right)
    slope = (right[0] - left[0]) / (x[1] - x[0])
    if not (iv.is_bounded(y) and abs(slope) <= iv.LIMIT):
        return _band(0.0, y, y)
    residual = _residual(function, parameter, slope, x, y, left, right)
    height = y[1] - y[0]
    if residual[1] - residual[0] > _LOOSE * height:
        finer = _residual_in_pieces(function, parameter, slope, x, left, right)
        residual = iv.intersect(residual, finer)
    if residual[1] - residual[0] < height:
        return _band(slope, residual, y)
    return _band(0.0, y, y)


@kernel
def _relax_jumps(function: int, x: Interval) -> Band:
    """Returns a band for WRAP, ROUND or IS_POSITIVE. Between two jumps, wrap(t) - t is constant,
    and |round(t) - t| <= 1/2 everywhere. In any other case the band is level."""
    y = el.image(function, 0.0, x)
    if function == el.WRAP and not el.may_wrap(x):
        return _band(1.0, residual_at(1.0, x[0], el.value_at(function, 0.0, x[0])), y)
    if function == el.ROUND and y[1] - y[0] > 1:
        return Band(slope=1.0, offset=0.0, error=0.5, image=y)
    return _band(0.0, y, y)


@kernel
def relax(function: int, parameter: float, x: Interval) -> Band:
    """Returns a band for any function of `elementary` over x. It holds only if its `image` is
    bounded, which the caller checks."""
    if function == el.IDENTITY or (function == el.ELU and x[0] >= 0):
        return Band(slope=1.0, offset=0.0, error=0.0, image=x)
    if function in (el.RELU, el.ABS):
        return relax_kink(0.0 if function == el.RELU else -1.0, x)
    if function == el.LEAKY_RELU:
        return relax_kink(parameter, x)
    if function == el.TANH:
        return relax_tanh(x)
    if function == el.SIGMOID:
        return relax_sigmoid(x)
    if function == el.SQUARE:
        return _relax_square(x)
    if function in (el.WRAP, el.ROUND, el.IS_POSITIVE):
        return _relax_jumps(function, x)
    return _relax_by_curvature(function, parameter, x)
