"""The time average of a form's error along a path through a swept region.

Most of a band's error on a long step comes from the motion itself, and changes sign on the way.
What a flow keeps is the error's integral, in which that part cancels: this gains an order.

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


class Motion(NamedTuple):
    """On each path, a quantity is level + (s - 1/2) change + w(s), with |w(s)| <= wobble."""

    level: Interval
    change: Interval
    wobble: float


@kernel
def _motion(forms: Forms, row: int, about: float, region: Region) -> Motion:
    """Of a row less `about`. The wobble takes up all rounding."""
    parts, used, slopes = gather(region, forms.gradients[row]), region.used, region.slopes
    sums, gaps = simd.zero(), simd.zero()
    for j in range(0, region.start.symbols[0], BLOCK):
        first = blocks.combination(region.start.generators, used, slopes, parts.terms, j)
        last = blocks.combination(region.end.generators, used, slopes, parts.terms, j)
        sums = simd.add(sums, simd.absolute(simd.add(first, last)))
        gaps = simd.add(gaps, simd.absolute(simd.subtract(last, first)))
    value, error = forms.scalars[row, fm.VALUE], forms.scalars[row, fm.ERROR]
    level = value - about + (parts.at_start + parts.at_end + parts.above - parts.below) / 2
    change, spread, gap = parts.at_end - parts.at_start, simd.total(sums) / 2, simd.total(gaps)
    wobble = error + (parts.above + parts.below) / 2
    wobble += 4 * parts.error + iv.rounding(4, abs(value) + abs(about) + wobble)
    return Motion((level - spread, level + spread), (change - gap, change + gap), wobble)


@kernel
def _norm(x: Motion) -> float:
    """The root mean square without the wobble, since (s - 1/2)^2 averages 1/12."""
    return math.sqrt(iv.absolute(x.level)[1] ** 2 + iv.absolute(x.change)[1] ** 2 / 12 + iv.TINY)


@kernel
def _mean_product(x: Motion, y: Motion, is_square: bool) -> Interval:
    """level * level + change * change / 12, as s - 1/2 averages 0. Cauchy-Schwarz bounds the
    wobbles' share."""
    levels = iv.square(x.level) if is_square else iv.multiply(x.level, y.level)
    changes = iv.square(x.change) if is_square else iv.multiply(x.change, y.change)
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
    """Of r(x) = f(x) - slope * x. On [a, b] = m +- R, r(x) is r's chord less
    f''(t) (R^2 - (x - m)^2) / 2 for some t, and the factor in brackets is not negative."""
    x, slope = fm.bounds(forms, operand), forms.planes[row, 0]
    left, right = el.value_at(function, parameter, x[0]), el.value_at(function, parameter, x[1])
    y = el.image_from_ends(function, parameter, x, left, right)
    curvature = el.curvature(function, parameter, x, y)
    if not iv.is_bounded(curvature):
        return iv.UNDEFINED
    middle, radius = (x[0] + x[1]) / 2, (x[1] - x[0]) / 2
    motion = _motion(forms, operand, middle, region)  # Its wobble covers the rounding of `middle`.
    squares, most = _mean_product(motion, motion, True), radius * radius
    if not iv.is_bounded(squares):
        return iv.UNDEFINED
    error = iv.rounding(4, most + squares[1])
    weight = max(most - squares[1] - error, 0.0) / 2, (most - max(squares[0], 0.0) + error) / 2
    chord = iv.hull(residual_at(slope, x[0], left), residual_at(slope, x[1], right))
    return iv.subtract(chord, iv.multiply(curvature, weight))


@kernel
def _mean_miss(tape: Tape, k: int, region: Region, forms: Forms) -> Interval:
    """The average of what instruction k's plane misses."""
    row, code, planes = tape.first + k, tape.instructions[k, tp.CODE], forms.planes
    left, right = tape.instructions[k, tp.LEFT], tape.instructions[k, tp.RIGHT]
    band = (-planes[row, 3], planes[row, 3])
    if band[1] <= 1e-12 * forms.scalars[row, fm.SIZE]:
        return band
    if code == tp.MULTIPLY:  # The slopes are y0 and x0, and the plane misses (x - x0) (y - y0).
        x = _motion(forms, left, planes[row, 1], region)
        y = _motion(forms, right, planes[row, 0], region)
        return iv.intersect(band, _mean_product(x, y, False))
    if code < tp.INTERVAL:
        residual = _mean_residual(code, tape.numbers[k, 0], row, left, region, forms)
        return iv.intersect(band, iv.subtract(residual, (planes[row, 2], planes[row, 2])))
    return band


@kernel
def average_errors(tape: Tape, region: Region, forms: Forms, means: Array) -> None:
    """After `linearize`, for paths that stay in its region: a row's function less its linear part
    averages means[row, 0] +- means[row, 1]. The region's ends and padding may have shrunk since."""
    scalars, planes = forms.scalars, forms.planes
    for row in range(tape.first + len(tape.instructions)):
        k, error = row - tape.first, scalars[row, fm.ERROR]
        means[row, 0], means[row, 1] = 0.0, error
        if k < 0 or tape.instructions[k, tp.CODE] == tp.INTERVAL or not fm.is_defined(forms, row):
            continue
        left, right = tape.instructions[k, tp.LEFT], tape.instructions[k, tp.RIGHT]
        a, b, (lower, upper) = planes[row, 0], planes[row, 1], _mean_miss(tape, k, region, forms)
        # As in `forms.combine`: the operands' errors, the plane's miss, and rounding.
        means[row, 0] = a * means[left, 0] + b * means[right, 0] + (lower + upper) / 2
        means[row, 1] = abs(a) * means[left, 1] + abs(b) * means[right, 1] + (upper - lower) / 2
        means[row, 1] += iv.rounding(12, scalars[row, fm.SIZE] + error + means[row, 1])
