"""Gathers the short steps of a planar tube into sweeps, and writes those to the record."""

from __future__ import annotations

import math
from typing import NamedTuple

from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import Integers, kernel, pasted_kernel
from reach_monitor.arithmetic.forms import Forms
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.natural import get, put
from reach_monitor.arithmetic.region import Region, set_box
from reach_monitor.arithmetic.simd import BLOCK
from reach_monitor.arrays import Array
from reach_monitor.reach import probes
from reach_monitor.reach import record as rec
from reach_monitor.reach.conditions import check_step
from reach_monitor.reach.loop import Loop
from reach_monitor.reach.probes import OUTLINE_SIDES, SIDE_COS, SIDE_SIN
from reach_monitor.reach.record import Record
from reach_monitor.safety.proof.planar import velocities
from reach_monitor.safety.proof.planar.sectors import Sectors, support, supports_both_ways
from reach_monitor.safety.proof.planar.velocities import Velocities


class Work(NamedTuple):
    """The present set, the sweep that is being gathered, and all work space.

    The pose is kept in several frames: one for each outline, and then the world if that has none.
    """

    pose: Integers
    """The indices of x, y and yaw among the states."""
    world: int
    """The world's place among the frames."""
    resting: Integers
    """The indices of `rest.states`."""
    velocities: Velocities
    centers: Array
    """[frame, x or y]. The position is this plus the sum of the `sectors`."""
    sectors: Sectors
    yaws: Array
    """[frame, lower or upper]: the yaw now."""
    swept_yaws: Array
    """[frame, lower or upper]: the yaw during the sweep."""
    first_sectors: Integers
    """[frame]: how many sectors there were when the sweep began."""
    swept: Array
    """[variable, lower or upper]: all variables during the sweep."""
    centripetal: Array
    """(1,): the last step's speed times its turn rate, which limits the next one's length."""
    instant: Array
    """[lower or upper, state]"""
    sides: Array
    """[2, BLOCK]: the table of `supports_both_ways`."""
    region: Region
    forms: Forms
    margins: Array


@kernel
def _extent(work: Work, frame: int, since: int, axis: int) -> Interval:
    """Bounds x (axis 0) or y (axis 1) in a frame. `since` is as for `support`."""
    x, y = 1.0 - axis, 1.0 * axis
    below = support(work.sectors, frame, since, -x, -y)
    above = support(work.sectors, frame, since, x, y)
    return iv.add((work.centers[frame, axis], work.centers[frame, axis]), (-below, above))


@kernel
def begin_sweep(time: float, work: Work, record: Record) -> None:
    """Records the present set at `time`, and starts a sweep from it."""
    world = work.world
    for frame in range(len(work.yaws)):
        put(work.swept_yaws, frame, get(work.yaws, frame))
        work.first_sectors[frame] = work.sectors.counts[frame]
    for axis in range(2):
        put(work.swept, work.pose[axis], _extent(work, world, work.first_sectors[world], axis))
    put(work.swept, work.pose[2], get(work.yaws, world))
    for k, state in enumerate(work.velocities.states):
        put(work.swept, state, velocities.present(work.velocities, k))
    for state in range(work.instant.shape[1]):
        work.instant[0, state], work.instant[1, state] = get(work.swept, state)
    rec.add_instant(record, time, work.instant[0], work.instant[1])


@kernel
def _write_outline(work: Work, frame: int, outline: Array) -> None:
    """Fills the sweep's outline in one frame. Its centre is the middle of the sweep's extent along
    and across the heading."""
    heading, spread = iv.middle_and_radius(get(work.swept_yaws, frame))
    outline[probes.HEADING], outline[probes.HEADING_RADIUS] = heading, spread
    sides = outline[probes.SUPPORTS :]
    cos, sin = math.cos(heading), math.sin(heading)
    x, y = cos, sin
    for k in range(BLOCK):  # Side BLOCK + k is opposite side k.
        work.sides[0, k], work.sides[1, k] = x, y
        x, y = x * SIDE_COS - y * SIDE_SIN, y * SIDE_COS + x * SIDE_SIN
    supports_both_ways(work.sectors, frame, work.first_sectors[frame], work.sides)
    for k in range(BLOCK):
        sides[k], sides[BLOCK + k] = work.sides[0, k], work.sides[1, k]
    quarter = OUTLINE_SIDES // 4
    ahead, left = (sides[0] - sides[2 * quarter]) / 2, (sides[quarter] - sides[3 * quarter]) / 2
    east, north = cos * ahead - sin * left, sin * ahead + cos * left
    outline[probes.X] = work.centers[frame, 0] + east
    outline[probes.Y] = work.centers[frame, 1] + north
    size = abs(outline[probes.X]) + abs(outline[probes.Y]) + abs(east) + abs(north)
    x, y = cos, sin
    for k in range(OUTLINE_SIDES):
        sides[k] += iv.rounding(8, size + abs(sides[k])) - (x * east + y * north)
        x, y = x * SIDE_COS - y * SIDE_SIN, y * SIDE_COS + x * SIDE_SIN


@kernel
def _least_on_sweep(work: Work, row: int) -> float:
    """A lower bound on a form of the sweep's box, that knows where in the box the position is.

    The form is value + gradient . (z - origin) +- error. For the position p, with the slopes g,
    g . (p - origin) >= g . (center - origin) - |g| * (the support along -g).
    """
    region, world = work.region, work.world
    scalars, gradient = work.forms.scalars[row], work.forms.gradients[row]
    x, y = work.pose[0], work.pose[1]
    slope = math.hypot(gradient[x], gradient[y])
    if not slope > 1e-100:
        return -math.inf
    since = work.first_sectors[world]
    lost = slope * support(work.sectors, world, since, -gradient[x] / slope, -gradient[y] / slope)
    size = scalars[fm.SIZE] + scalars[fm.ERROR] + abs(lost)
    for i in range(len(region.origin)):
        if i in (x, y):
            part = gradient[i] * (region.origin[i] - work.centers[world, 0 if i == x else 1])
        else:
            part = abs(gradient[i]) * region.radius[i]
        lost += part
        size += abs(part)
    return scalars[fm.VALUE] - scalars[fm.ERROR] - lost - iv.rounding(len(region.origin) + 8, size)


@pasted_kernel
def _check_conditions(loop: Loop, end: float, work: Work, record: Record) -> bool:
    """Records the conditions' margins on the sweep. Returns False if it has overflowed."""
    if not set_box(work.region, work.swept, 0):
        return False
    start = rec.now(record)
    check_step(loop, start, end, work.region, work.forms, work.margins)
    for k, row in enumerate(loop.conditions.results):
        if fm.is_defined(work.forms, row):
            work.margins[k] = max(work.margins[k], _least_on_sweep(work, row))
    rec.add_margins(record, start, work.margins)
    return True


@kernel
def bound_rest_rates(work: Work) -> float:
    """Returns a bound on the size of the rates of `rest.states` during the sweep so far, which is
    NaN if there is none. Their ranges are left in `Velocities.values`."""
    faces = work.velocities
    put(faces.values, work.pose[2], get(work.swept_yaws, work.world))
    for state in faces.states:
        put(faces.values, state, get(work.swept, state))
    fastest = 0.0
    for state in work.resting:
        rate = velocities.result(faces, state)
        if not iv.is_bounded(rate):
            return math.nan
        fastest = max(fastest, iv.absolute(rate)[1])
    return fastest


@pasted_kernel
def write_sweep(loop: Loop, end: float, work: Work, record: Record) -> float:
    """Records the sweep that ends at the time `end`. Returns its `bound_rest_rates`, or NaN if
    the model is undefined somewhere in it."""
    step, world = record.length[0] - 1, work.world
    for axis in range(2):
        put(work.swept, work.pose[axis], _extent(work, world, work.first_sectors[world], axis))
    put(work.swept, work.pose[2], get(work.swept_yaws, world))
    if not _check_conditions(loop, end, work, record):
        return math.nan
    for frame in range(record.outlines.shape[1]):
        _write_outline(work, frame, record.outlines[step, frame])
    for i in range(len(work.swept)):
        put(record.sweeps[step], i, get(work.swept, i))
    faces = work.velocities
    fastest = bound_rest_rates(work)
    for k, state in enumerate(work.resting):
        put(record.ranges[step], k, get(faces.values, faces.tape.results[state]))
    return fastest if velocities.are_rates_defined(faces) else math.nan
