"""What the monitor wants to know about each step besides its box: where in the plane the robot
is, and the ranges of a few expressions."""

from __future__ import annotations

import math
from dataclasses import dataclass

from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import kernel, pasted_kernel
from reach_monitor.arithmetic.forms import Forms
from reach_monitor.arithmetic.linearize import linearize
from reach_monitor.arithmetic.region import Region
from reach_monitor.arithmetic.simd import BLOCK
from reach_monitor.arithmetic.supports import supports
from reach_monitor.arithmetic.tape import Tape
from reach_monitor.arrays import Array
from reach_monitor.problem.expression import Expression

OUTLINE_SIDES = 2 * BLOCK
X, Y, HEADING, HEADING_RADIUS, SUPPORTS = range(5)
OUTLINE = SUPPORTS + OUTLINE_SIDES
"""The length of an outline: a polygon around the robot's position during one step.

The yaw is within HEADING +- HEADING_RADIUS radians. Side k has the direction
HEADING + 2 pi k / OUTLINE_SIDES, and along it the position is at most outline[SUPPORTS + k] metres
from (X, Y). The directions are rounded, so users allow for an error of 1e-12 in each. X is NaN if
nothing is known.
"""

SIDE_COS, SIDE_SIN = math.cos(2 * math.pi / OUTLINE_SIDES), math.sin(2 * math.pi / OUTLINE_SIDES)


@dataclass(frozen=True)
class Probes:
    """Expressions to bound over each step of a tube."""

    poses: tuple[tuple[Expression, Expression, Expression], ...] = ()
    """Each (x, y, yaw) gets an outline per step."""
    watched: tuple[Expression, ...] = ()
    """Each gets a range per step."""

    def expressions(self) -> list[Expression]:
        return [*(part for pose in self.poses for part in pose), *self.watched]


NO_PROBES = Probes()


@kernel
def _supports_along(x: int, y: int, region: Region, forms: Forms) -> None:
    """Bounds the linear part of cos * x + sin * y for each of `region.directions`, and leaves the
    results in `region.extents`."""
    cosines, sines = region.directions[0], region.directions[1]
    terms = 0
    for i in range(len(region.origin)):
        by_x, by_y = forms.gradients[x, i], forms.gradients[y, i]
        if by_x != 0 or by_y != 0:
            for k in range(BLOCK):
                region.gradients[terms, k] = cosines[k] * by_x + sines[k] * by_y
            region.used[terms] = i
            terms += 1
    supports(region, region.used[:terms], region.gradients, 0, region.extents)


@kernel
def _outline(x: int, y: int, yaw: int, region: Region, forms: Forms, outline: Array) -> None:
    """Fills one outline from the rows x, y and yaw of `forms`. Each side is the tighter of two
    bounds: one from the forms, and one from their box."""
    outline[X] = math.nan
    if not (fm.is_defined(forms, x) and fm.is_defined(forms, y) and fm.is_defined(forms, yaw)):
        return
    outline[X], x_radius = iv.middle_and_radius(fm.bounds(forms, x))
    outline[Y], y_radius = iv.middle_and_radius(fm.bounds(forms, y))
    outline[HEADING], outline[HEADING_RADIUS] = iv.middle_and_radius(fm.bounds(forms, yaw))
    sides = outline[SUPPORTS:]
    across, up = forms.scalars[x], forms.scalars[y]
    cosines, sines = region.directions[0], region.directions[1]
    cos, sin = math.cos(outline[HEADING]), math.sin(outline[HEADING])
    for k in range(BLOCK):  # Side BLOCK + k is opposite side k, so half the directions do.
        cosines[k], sines[k] = cos, sin
        cos, sin = cos * SIDE_COS - sin * SIDE_SIN, sin * SIDE_COS + cos * SIDE_SIN
    _supports_along(x, y, region, forms)
    # Every term below is at most `size`, which also covers rounding the gradients.
    size = across[fm.SIZE] + across[fm.ERROR] + up[fm.SIZE] + up[fm.ERROR]
    rounding = iv.rounding(8, size + abs(outline[X]) + abs(outline[Y]) + x_radius + y_radius)
    for k in range(BLOCK):
        cos, sin = cosines[k], sines[k]
        shift = cos * (across[fm.VALUE] - outline[X]) + sin * (up[fm.VALUE] - outline[Y])
        error = abs(cos) * across[fm.ERROR] + abs(sin) * up[fm.ERROR]
        on_box = abs(cos) * x_radius + abs(sin) * y_radius
        sides[k] = min(on_box, region.extents[1, k] + error + shift) + rounding
        sides[BLOCK + k] = min(on_box, region.extents[0, k] + error - shift) + rounding


@pasted_kernel
def probe(tape: Tape, region: Region, forms: Forms, outlines: Array, ranges: Array) -> None:
    """Fills one step's outlines, of shape (poses, OUTLINE), and its ranges, of shape (watched, 2).
    A range that cannot be bounded is NaN."""
    results = tape.results
    if len(results) == 0:
        return
    fm.set_variables(forms, region)
    linearize(tape, region, forms)
    for k in range(len(outlines)):
        _outline(results[3 * k], results[3 * k + 1], results[3 * k + 2], region, forms, outlines[k])
    for k in range(len(ranges)):
        ranges[k, 0], ranges[k, 1] = fm.bounds(forms, results[3 * len(outlines) + k])
