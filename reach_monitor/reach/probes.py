"""What the monitor wants to know about each step besides its box: where in the plane the robot
is, and the ranges of a few expressions."""

from __future__ import annotations

import math
from dataclasses import dataclass

from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import Floats, driver, kernel
from reach_monitor.arithmetic.forms import Forms, Term
from reach_monitor.arithmetic.linearize import linearize
from reach_monitor.arithmetic.region import Region
from reach_monitor.arithmetic.tape import Tape
from reach_monitor.problem.expression import Expression

SIDES = 16
X, Y, HEADING, TURN, SUPPORTS = range(5)
OUTLINE = SUPPORTS + SIDES
"""An outline says that the yaw is within HEADING +- TURN, and that the position is at most
outline[SUPPORTS + k] from (X, Y) along the direction HEADING + 2 pi k / SIDES. The directions
are rounded, so users allow for an error of 1e-12 in each. X is NaN if nothing is known."""

SIDE_COS, SIDE_SIN = math.cos(2 * math.pi / SIDES), math.sin(2 * math.pi / SIDES)


@dataclass(frozen=True)
class Probes:
    poses: tuple[tuple[Expression, Expression, Expression], ...] = ()
    """Each (x, y, yaw) gets an outline per step."""
    watched: tuple[Expression, ...] = ()
    """Each gets a range per step."""

    def expressions(self) -> list[Expression]:
        return [*(part for pose in self.poses for part in pose), *self.watched]


NO_PROBES = Probes()


@kernel
def _outline(x: int, y: int, yaw: int, region: Region, forms: Forms, outline: Floats) -> None:
    """From three rows of `forms`. The table's last row is work space."""
    outline[X] = math.nan
    if not (fm.is_defined(forms, x) and fm.is_defined(forms, y) and fm.is_defined(forms, yaw)):
        return
    across, up, row = fm.bounds(forms, x), fm.bounds(forms, y), len(forms.scalars) - 1
    x0, y0 = (across[0] + across[1]) / 2, (up[0] + up[1]) / 2
    outline[HEADING], outline[TURN] = iv.middle_and_radius(fm.bounds(forms, yaw))
    cos, sin = math.cos(outline[HEADING]), math.sin(outline[HEADING])
    for k in range(SIDES // 2):
        on_box = iv.add(iv.scale(cos, across), iv.scale(sin, up))
        fm.combine(forms, row, Term(cos, x), Term(sin, y), (0.0, 0.0), on_box)
        if not fm.is_defined(forms, row):
            return
        fm.tighten(forms, row, region)
        center = iv.add(iv.scale(cos, (x0, x0)), iv.scale(sin, (y0, y0)))
        lower, upper = iv.subtract(fm.bounds(forms, row), center)
        outline[SUPPORTS + k], outline[SUPPORTS + k + SIDES // 2] = upper, -lower
        cos, sin = cos * SIDE_COS - sin * SIDE_SIN, sin * SIDE_COS + cos * SIDE_SIN
    outline[X], outline[Y] = x0, y0


@driver
def probe(tape: Tape, region: Region, forms: Forms, outlines: Floats, ranges: Floats) -> None:
    """Fills one step's outlines and ranges. A range that cannot be bounded is NaN."""
    results = tape.results
    if len(results) == 0:
        return
    fm.set_variables(forms, region)
    linearize(tape, region, forms)
    for k in range(len(outlines)):
        _outline(results[3 * k], results[3 * k + 1], results[3 * k + 2], region, forms, outlines[k])
    for k in range(len(ranges)):
        ranges[k, 0], ranges[k, 1] = fm.bounds(forms, results[3 * len(outlines) + k])
