"""Runs a tape on linear forms."""

from __future__ import annotations

import math
from typing import NamedTuple

from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import tape as tp
from reach_monitor.arithmetic.compiled import inline_kernel, kernel
from reach_monitor.arithmetic.forms import Forms, Term
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.region import Region
from reach_monitor.arithmetic.relaxation import Band, relax, relax_kink
from reach_monitor.arithmetic.tape import Tape
from reach_monitor.arrays import Array


class Plane(NamedTuple):
    """States that |f(x, y) - (by_left x + by_right y + offset)| <= error, and that f lies in
    `image`."""

    by_left: float
    by_right: float
    offset: float
    error: float
    image: Interval


@kernel
def _product(x: Interval, y: Interval) -> Plane:
    """Returns a plane for x y, from x y = y0 x + x0 y - x0 y0 + (x - x0) (y - y0)."""
    (x0, x_radius), (y0, y_radius) = iv.middle_and_radius(x), iv.middle_and_radius(y)
    error = x_radius * y_radius
    error += iv.rounding(2, abs(x0 * y0) + error)
    return Plane(by_left=y0, by_right=x0, offset=-x0 * y0, error=error, image=iv.multiply(x, y))


@kernel
def _maximum(x: Interval, y: Interval, difference: Interval) -> Plane:
    """Returns a plane for max(x, y) = y + relu(x - y). The slope 1 - s is rounded, by at most
    EPSILON."""
    band = relax_kink(0.0, difference)
    error = iv.add_up(band.error, iv.rounding(1, iv.absolute(y)[1]))
    image = max(x[0], y[0]), max(x[1], y[1])
    return Plane(
        by_left=band.slope, by_right=1 - band.slope, offset=band.offset, error=error, image=image
    )


@kernel
def _angle(y: Interval, x: Interval) -> Plane:
    """Returns a plane for atan2: its tangent at the middle of the box, or a level one if that is
    tighter.

    The Hessian has the norm 1 / distance^2, so the tangent's remainder is at most
    (x_radius^2 + y_radius^2) / (2 least_distance^2).
    """
    image = el.atan2(y, x)
    middle, radius = iv.middle_and_radius(image)
    level = Plane(by_left=0.0, by_right=0.0, offset=middle, error=radius, image=image)
    nearest = iv.add(iv.square(x), iv.square(y))[0]
    if el.crosses_cut(y, x) or nearest < 1 / iv.LIMIT:
        return level
    (x0, x_radius), (y0, y_radius) = iv.middle_and_radius(x), iv.middle_and_radius(y)
    a, b = x0 / (x0 * x0 + y0 * y0), -y0 / (x0 * x0 + y0 * y0)
    error = (x_radius * x_radius + y_radius * y_radius) / (2 * nearest)
    # The exact slopes give a y0 + b x0 = 0. Rounding them, and atan2 itself, costs:
    size = abs(a) * iv.absolute(y)[1] + abs(b) * iv.absolute(x)[1] + math.pi
    error += iv.rounding(16, size + error)
    tangent = Plane(by_left=a, by_right=b, offset=math.atan2(y0, x0), error=error, image=image)
    return tangent if tangent.error < level.error else level


@kernel
def _direction(y: Interval, x: Interval) -> Plane:
    """Returns a plane for `elementary.direction`. Due west, that is atan2(-y, -x) + pi. Rounding pi
    and the sum costs two roundings of at most 2 pi."""
    if not el.is_due_west(y, x):
        return _angle(y, x)
    opposite = _angle(iv.negate(y), iv.negate(x))
    return Plane(
        by_left=-opposite.by_left,
        by_right=-opposite.by_right,
        offset=opposite.offset + math.pi,
        error=iv.add_up(opposite.error, iv.rounding(2, 2 * math.pi)),
        image=iv.add(opposite.image, el.PI_BOUNDS),
    )


@inline_kernel
def _linear(by_left: float, by_right: float, image: Interval) -> Plane:
    return Plane(by_left=by_left, by_right=by_right, offset=0.0, error=0.0, image=image)


@inline_kernel
def _remembered_band(function: int, parameter: float, x: Interval, memo: Array) -> Band:
    """Returns what `relax` does, but calls it only if its arguments differ from those in `memo`. A
    function of a held control has the same ones for a whole period."""
    if not (memo[0] == x[0] and memo[1] == x[1] and memo[2] == function and memo[3] == parameter):
        band = relax(function, parameter, x)
        memo[0], memo[1], memo[2], memo[3] = x[0], x[1], function, parameter
        memo[4], memo[5], memo[6] = band.slope, band.offset, band.error
        memo[7], memo[8] = band.image
    return Band(slope=memo[4], offset=memo[5], error=memo[6], image=(memo[7], memo[8]))


@inline_kernel
def _plane(
    code: int, parameter: float, x: Interval, y: Interval, difference: Interval, memo: Array
) -> Plane:
    """Returns a plane for any instruction, given bounds on its operands and on x - y."""
    if code == tp.ADD:
        return _linear(1.0, 1.0, iv.add(x, y))
    if code == tp.SUBTRACT:
        return _linear(1.0, -1.0, iv.subtract(x, y))
    if code == tp.NEGATE:
        return _linear(-1.0, 0.0, iv.negate(x))
    if code == tp.MULTIPLY:
        return _product(x, y)
    if code == tp.MAXIMUM:
        return _maximum(x, y, difference)
    if code == tp.MINIMUM:  # min(x, y) = -max(-x, -y)
        mirrored = _maximum(iv.negate(x), iv.negate(y), iv.negate(difference))
        return Plane(
            by_left=mirrored.by_left,
            by_right=mirrored.by_right,
            offset=-mirrored.offset,
            error=mirrored.error,
            image=iv.negate(mirrored.image),
        )
    if code == tp.ATAN2:
        return _angle(x, y)
    if code == tp.DIRECTION:
        return _direction(x, y)
    band = _remembered_band(code, parameter, x, memo)
    return Plane(
        by_left=band.slope, by_right=0.0, offset=band.offset, error=band.error, image=band.image
    )


@kernel
def linearize(tape: Tape, region: Region, forms: Forms) -> None:
    """Fills the tape's rows of `forms` from its argument rows. A row that depends on a domain error
    or an overflow is left undefined, and the other rows are still good."""
    instructions, planes = tape.instructions, forms.planes
    for k in range(len(instructions)):
        row = tape.first + k
        code = instructions[k, tp.CODE]
        if code == tp.INTERVAL:
            fm.set_interval(forms, row, (tape.numbers[k, 0], tape.numbers[k, 1]))
            continue
        left, right = instructions[k, tp.LEFT], instructions[k, tp.RIGHT]
        x, y = fm.bounds(forms, left), fm.bounds(forms, right)
        difference = fm.bounds(forms, instructions[k, tp.DIFFERENCE])
        if not (iv.is_bounded(x) and iv.is_bounded(y) and iv.is_bounded(difference)):
            fm.set_interval(forms, row, iv.UNDEFINED)
            continue
        plane = _plane(code, tape.numbers[k, 0], x, y, difference, forms.memos[row])
        planes[row, fm.BY_LEFT], planes[row, fm.BY_RIGHT] = plane.by_left, plane.by_right
        planes[row, fm.OFFSET], planes[row, fm.MISS] = plane.offset, plane.error
        first, second = Term(plane.by_left, left), Term(plane.by_right, right)
        fm.combine(forms, row, first, second, rest=(plane.offset, plane.error), known=plane.image)
        if instructions[k, tp.NEEDS_BOUNDS]:
            fm.tighten(forms, row, region)
