"""The interaction-based inclusion function: the paper's Theorem 3."""

from __future__ import annotations

import math

from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arithmetic.expansion import expand
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.natural import Cone, get, put
from reach_monitor.arithmetic.tape import Tape
from reach_monitor.reach.boxes.work import Field


@kernel
def _from_corner(cone: Cone, corner: int, side: int, at_corner: Interval, field: Field) -> float:
    """Bounds one side of a rate over `field.face`, by expanding it about a corner c.

    There z - c has a known sign, so one end of each Jacobian entry gives a linear bound
    f(c) + J (z - c). That is the near end at a lower corner, and the far end at an upper one.

    The controls' lines then take the place of the controls, so the box is only multiplied by the
    sum J_x + J_u C. On a linear plant this is the paper's Corollary 1.
    """
    face, lines, slopes, work = field.face, field.controls, field.slopes, field.expansion
    for j in range(field.first_control):
        put(slopes, j, (0.0, 0.0))
    joined = apart = at_corner
    for j in cone.arguments:
        is_control = j >= field.first_control
        slope = work.jacobian[j, side ^ field.corners[corner, int(is_control)]]
        point = (work.point[j], work.point[j])
        apart = iv.add(apart, iv.scale(slope, iv.subtract(get(face, j), point)))
        joined = iv.subtract(joined, iv.scale(slope, point))
        if not is_control:
            put(slopes, j, (slope, slope))
            continue
        line = side if slope >= 0 else 1 - side
        k = j - field.first_control
        joined = iv.add(joined, iv.scale(slope, (lines.offsets[line, k], lines.offsets[line, k])))
        for i in range(field.first_control):
            gain = lines.slopes[line, k, i]
            if gain != 0:
                put(slopes, i, iv.add(get(slopes, i), iv.scale(slope, (gain, gain))))
    for j in range(field.first_control):
        if not iv.is_bounded(get(slopes, j)):
            return apart[side]
        if get(slopes, j) != (0.0, 0.0):
            joined = iv.add(joined, iv.multiply(get(slopes, j), get(face, j)))
    # `apart` takes the controls' box, which is the tighter one where they saturate.
    return iv.intersect(apart, joined)[side]


@kernel
def interaction_bound(dynamics: Tape, cone: Cone, side: int, field: Field) -> float:
    """Returns the best bound that the corners give on one side of a rate, over `field.face`."""
    best = math.inf if side else -math.inf
    has_controls = len(cone.arguments) > 0 and cone.arguments[-1] >= field.first_control
    sides_done = 0
    for corner in range(len(field.corners)):
        state_side = field.corners[corner, 0]
        if not has_controls and sides_done & (1 << state_side):
            continue
        sides_done |= 1 << state_side
        for j in cone.arguments:
            corner_side = field.corners[corner, int(j >= field.first_control)]
            field.expansion.point[j] = field.face[j, corner_side]
        at_corner = expand(dynamics, cone, field.face, field.is_mixed, field.expansion)
        if iv.is_bounded(at_corner):
            bound = _from_corner(cone, corner, side, at_corner, field)
            best = bound if (bound < best if side else bound > best) else best
    return best
