"""Bounds the time average of a form's error along a path through a swept region.

On a long step, most of a band's error comes from the motion itself, and it changes sign on the way.
A flow keeps only the error's integral, in which that part cancels. So the average is one order
smaller than the worst case.

A path is (1 - s) start + s end + pad(s) for s in [0, 1], at fixed symbols and with any pad.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from reach_monitor.arithmetic import blocks, simd
from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import tape as tp
from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arithmetic.forms import Forms
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.region import Region, gather
from reach_monitor.arithmetic.relaxation import residual_at
from reach_monitor.arithmetic.simd import BLOCK
from reach_monitor.arithmetic.tape import Tape
from reach_monitor.arrays import Array


class AlongPath(NamedTuple):
    """How a quantity varies along each path: it is level + (s - 1/2) change + w(s), with
    |w(s)| <= wobble."""

    level: Interval
    change: Interval
    wobble: float


@kernel
def _along_path(forms: Forms, row: int, about: float, region: Region, slot: int) -> AlongPath:
    """Describes a row of `forms`, less the constant `about`, along the region's paths. The wobble
    includes all rounding. Twice the level's generators are left in the row `slot` of
    `region.scratch`."""
    parts = gather(region, forms.gradients[row])
    used = region.used
    slopes = region.slopes
    sums, gaps = simd.zero(), simd.zero()
    for j in range(0, region.start.symbols[0], BLOCK):
        first = blocks.combination(region.start.generators, used, slopes, parts.terms, j)
        last = blocks.combination(region.end.generators, used, slopes, parts.terms, j)
        both = simd.add(first, last)
        simd.store(both, region.scratch, slot, j)
        sums = simd.add(sums, simd.absolute(both))
        gaps = simd.add(gaps, simd.absolute(simd.subtract(last, first)))
    value, error = forms.scalars[row, fm.VALUE], forms.scalars[row, fm.ERROR]
    level = value - about + (parts.at_start + parts.at_end + parts.above - parts.below) / 2
    change = parts.at_end - parts.at_start
    spread = simd.total(sums) / 2
    gap = simd.total(gaps)
    wobble = error + (parts.above + parts.below) / 2
    wobble += 4 * parts.error + iv.rounding(4, abs(value) + abs(about) + wobble)
    return AlongPath(
        level=(level - spread, level + spread), change=(change - gap, change + gap), wobble=wobble
    )


@kernel
def _norm(x: AlongPath) -> float:
    """Returns the root mean square of x without its wobble. The term (s - 1/2)^2 averages 1/12."""
    return math.sqrt(iv.absolute(x.level)[1] ** 2 + iv.absolute(x.change)[1] ** 2 / 12 + iv.TINY)


@kernel
def _product_of_levels(x: Interval, y: Interval, region: Region) -> Interval:
    """Encloses the product of the two levels that `_along_path` left in the slots 0 and 1.

    For any k > 0, x y = ((x + k y)^2 - (x - k y)^2) / (4 k), and both brackets are affine in the
    symbols. Where x and y move together, one bracket is small, and the product keeps its sign.
    """
    plain = iv.multiply(x, y)
    x_size, y_size = iv.absolute(x)[1], iv.absolute(y)[1]
    if not (min(x_size, y_size) > 1 / iv.LIMIT and max(x_size, y_size) <= iv.LIMIT):
        return plain
    k, count = x_size / y_size, region.start.symbols[0]
    sums, gaps = simd.zero(), simd.zero()
    for j in range(0, count, BLOCK):
        first, second = simd.load(region.scratch, 0, j), simd.load(region.scratch, 1, j)
        sums = simd.add(sums, simd.absolute(simd.add_scaled(first, k, second)))
        gaps = simd.add(gaps, simd.absolute(simd.add_scaled(first, -k, second)))
    x_middle, y_middle = (x[0] + x[1]) / 2, (y[0] + y[1]) / 2
    most_sum = abs(x_middle + k * y_middle) + simd.total(sums) / 2
    most_gap = abs(x_middle - k * y_middle) + simd.total(gaps) / 2
    # Each bracket is at most 2 x_size, so each square over 4 k is at most x_size y_size.
    error = iv.rounding(2 * count + 12, 2 * x_size * y_size)
    return iv.intersect(plain, (-(most_gap**2) / (4 * k) - error, most_sum**2 / (4 * k) + error))


@kernel
def _mean_product(x: AlongPath, y: AlongPath, levels: Interval, changes: Interval) -> Interval:
    """Encloses the average of x y, given the products of their levels and of their changes.

    Without the wobbles it is levels + changes / 12, because s - 1/2 averages 0. The Cauchy-Schwarz
    inequality bounds what the wobbles add.
    """
    x_norm, y_norm = _norm(x), _norm(y)
    rest = x.wobble * y_norm + y.wobble * x_norm + x.wobble * y.wobble
    rest += iv.rounding(12, x_norm * y_norm + rest)
    if not rest <= iv.LIMIT:
        return iv.UNDEFINED
    return levels[0] + changes[0] / 12 - rest, levels[1] + changes[1] / 12 + rest


@kernel
def _mean_residual(
    function: int, parameter: float, row: int, operand: int, region: Region, forms: Forms
) -> Interval:
    """Encloses the average of r(x) = f(x) - slope * x, where x is the row `operand`.

    On [a, b] = m +- R, r(x) is r's chord less f''(t) (R^2 - (x - m)^2) / 2 for some t, and the
    factor in brackets is not negative.
    """
    x = fm.bounds(forms, operand)
    slope = forms.planes[row, fm.BY_LEFT]
    left, right = el.value_at(function, parameter, x[0]), el.value_at(function, parameter, x[1])
    y = el.image_from_ends(function, parameter, x, left, right)
    curvature = el.curvature(function, parameter, x, y)
    if not iv.is_bounded(curvature):
        return iv.UNDEFINED
    middle, radius = (x[0] + x[1]) / 2, (x[1] - x[0]) / 2
    # The wobble covers the rounding of `middle`.
    path = _along_path(forms, operand, middle, region, 0)
    squares = _mean_product(path, path, iv.square(path.level), iv.square(path.change))
    most = radius * radius
    if not iv.is_bounded(squares):
        return iv.UNDEFINED
    error = iv.rounding(4, most + squares[1])
    weight = max(most - squares[1] - error, 0.0) / 2, (most - max(squares[0], 0.0) + error) / 2
    chord = iv.hull(residual_at(slope, x[0], left), residual_at(slope, x[1], right))
    return iv.subtract(chord, iv.multiply(curvature, weight))


@kernel
def _mean_miss(tape: Tape, k: int, region: Region, forms: Forms) -> Interval:
    """Encloses the average amount by which instruction k's plane misses its operation."""
    row = tape.first + k
    code = tape.instructions[k, tp.CODE]
    planes = forms.planes
    left, right = tape.instructions[k, tp.LEFT], tape.instructions[k, tp.RIGHT]
    band = (-planes[row, fm.MISS], planes[row, fm.MISS])
    if band[1] <= 1e-12 * forms.scalars[row, fm.SIZE]:
        return band
    if code == tp.MULTIPLY:  # The slopes are y0 and x0, and the plane misses (x - x0) (y - y0).
        x = _along_path(forms, left, planes[row, fm.BY_RIGHT], region, 0)
        y = _along_path(forms, right, planes[row, fm.BY_LEFT], region, 1)
        levels = _product_of_levels(x.level, y.level, region)
        return iv.intersect(band, _mean_product(x, y, levels, iv.multiply(x.change, y.change)))
    if code < tp.INTERVAL:
        residual = _mean_residual(code, tape.numbers[k, 0], row, left, region, forms)
        return iv.intersect(
            band, iv.subtract(residual, (planes[row, fm.OFFSET], planes[row, fm.OFFSET]))
        )
    return band


@kernel
def average_errors(tape: Tape, region: Region, forms: Forms, means: Array) -> None:
    """Fills `means`, of shape (rows, 2), with each row's average error as a middle and a radius.

    Call it after `linearize`. On every path that stays in that call's region, a row's function less
    its linear part averages means[row, 0] +- means[row, 1]. The region's ends and padding may have
    shrunk since that call.
    """
    scalars, planes = forms.scalars, forms.planes
    for row in range(tape.first + len(tape.instructions)):
        k = row - tape.first
        error = scalars[row, fm.ERROR]
        means[row, 0] = 0.0
        means[row, 1] = error
        if k < 0 or tape.instructions[k, tp.CODE] == tp.INTERVAL or not fm.is_defined(forms, row):
            continue
        left, right = tape.instructions[k, tp.LEFT], tape.instructions[k, tp.RIGHT]
        a, b = planes[row, fm.BY_LEFT], planes[row, fm.BY_RIGHT]
        lower, upper = _mean_miss(tape, k, region, forms)
        # As in `forms.combine`: the operands' errors, the plane's miss, and rounding.
        means[row, 0] = a * means[left, 0] + b * means[right, 0] + (lower + upper) / 2
        means[row, 1] = abs(a) * means[left, 1] + abs(b) * means[right, 1] + (upper - lower) / 2
        means[row, 1] += iv.rounding(12, scalars[row, fm.SIZE] + error + means[row, 1])
