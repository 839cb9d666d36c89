"""Runs a tape on linear forms."""

from __future__ import annotations

import math

from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import tape as tp
from reach_monitor.arithmetic.compiled import inline_kernel, kernel
from reach_monitor.arithmetic.forms import Forms, Term
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.region import Region
from reach_monitor.arithmetic.relaxation import relax, relax_kink
from reach_monitor.arithmetic.tape import Tape

Plane = tuple[float, float, tuple[float, float], Interval]
"""(a, b, (offset, error), image): |f(x, y) - (a x + b y + offset)| <= error, f in image."""


@kernel
def _product(x: Interval, y: Interval) -> Plane:
    """x y = y0 x + x0 y - x0 y0 + (x - x0) (y - y0)."""
    (x0, x_radius), (y0, y_radius) = iv.middle_and_radius(x), iv.middle_and_radius(y)
    error = x_radius * y_radius
    return y0, x0, (-x0 * y0, error + iv.rounding(2, abs(x0 * y0) + error)), iv.multiply(x, y)


@kernel
def _maximum(x: Interval, y: Interval, difference: Interval) -> Plane:
    """max(x, y) = y + relu(x - y). The slope 1 - s is rounded, by at most EPSILON."""
    band = relax_kink(0.0, difference)
    error = iv.add_up(band.error, iv.rounding(1, iv.absolute(y)[1]))
    return band.slope, 1 - band.slope, (band.offset, error), (max(x[0], y[0]), max(x[1], y[1]))


@kernel
def _angle(y: Interval, x: Interval) -> Plane:
    """atan2's tangent plane at the middle of the box. Its Hessian has norm 1 / distance^2, so
    the remainder is at most (x_radius^2 + y_radius^2) / (2 least_distance^2)."""
    image = el.atan2(y, x)
    level = (0.0, 0.0, iv.middle_and_radius(image), image)
    nearest = iv.add(iv.square(x), iv.square(y))[0]
    if el.crosses_cut(y, x) or nearest < 1 / iv.LIMIT:
        return level
    (x0, x_radius), (y0, y_radius) = iv.middle_and_radius(x), iv.middle_and_radius(y)
    a, b = x0 / (x0 * x0 + y0 * y0), -y0 / (x0 * x0 + y0 * y0)
    error = (x_radius * x_radius + y_radius * y_radius) / (2 * nearest)
    # The exact slopes give a y0 + b x0 = 0. Rounding them, and atan2 itself, costs:
    size = abs(a) * iv.absolute(y)[1] + abs(b) * iv.absolute(x)[1] + math.pi
    error += iv.rounding(16, size + error)
    return (a, b, (math.atan2(y0, x0), error), image) if error < level[2][1] else level


@inline_kernel
def _plane(code: int, parameter: float, x: Interval, y: Interval, difference: Interval) -> Plane:
    exact = (0.0, 0.0)
    if code == tp.ADD:
        return 1.0, 1.0, exact, iv.add(x, y)
    if code == tp.SUBTRACT:
        return 1.0, -1.0, exact, iv.subtract(x, y)
    if code == tp.NEGATE:
        return -1.0, 0.0, exact, iv.negate(x)
    if code == tp.MULTIPLY:
        return _product(x, y)
    if code == tp.MAXIMUM:
        return _maximum(x, y, difference)
    if code == tp.MINIMUM:  # min(x, y) = -max(-x, -y)
        a, b, rest, image = _maximum(iv.negate(x), iv.negate(y), iv.negate(difference))
        return a, b, (-rest[0], rest[1]), iv.negate(image)
    if code == tp.ATAN2:
        return _angle(x, y)
    band = relax(code, parameter, x)
    return band.slope, 0.0, (band.offset, band.error), band.image


@kernel
def linearize(tape: Tape, region: Region, forms: Forms) -> None:
    """Fills the tape's rows from its argument rows. What depends on a domain error or an
    overflow is left undefined; the other rows are still good."""
    instructions, planes = tape.instructions, forms.planes
    for k in range(len(instructions)):
        row, code = tape.first + k, instructions[k, tp.CODE]
        if code == tp.INTERVAL:
            fm.set_interval(forms, row, (tape.numbers[k, 0], tape.numbers[k, 1]))
            continue
        left, right = instructions[k, tp.LEFT], instructions[k, tp.RIGHT]
        x, y = fm.bounds(forms, left), fm.bounds(forms, right)
        difference = fm.bounds(forms, instructions[k, tp.DIFFERENCE])
        if not (iv.is_bounded(x) and iv.is_bounded(y) and iv.is_bounded(difference)):
            fm.set_interval(forms, row, iv.UNDEFINED)
            continue
        a, b, rest, image = _plane(code, tape.numbers[k, 0], x, y, difference)
        planes[row, 0], planes[row, 1], planes[row, 2], planes[row, 3] = a, b, rest[0], rest[1]
        fm.combine(forms, row, Term(a, left), Term(b, right), rest, image)
        if instructions[k, tp.NEEDS_BOUNDS]:
            fm.tighten(forms, row, region)
