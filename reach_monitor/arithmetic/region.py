"""The sets that functions are linearised over: a zonotope swept along a chord, and padded."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import rows, zonotope
from reach_monitor.arithmetic.compiled import Floats, Integers, kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.zonotope import Zonotope, new_zonotope


class Region(NamedTuple):
    """The points (1 - s) start + s end + pad with s in [0, 1], both zonotopes at the same
    symbols, and pad in [-below, above], that also lie in the box [lower, upper].

    Call `measure` after changing a zonotope or the padding.
    """

    start: Zonotope
    end: Zonotope
    ends: Integers
    """2, or 1 if the region is `start` alone."""
    below: Floats
    above: Floats
    lower: Floats
    upper: Floats
    origin: Floats
    """The point that linear forms are written about."""
    reach: Floats
    """Bounds |variable - origin| over the padded chord, without the box."""
    scratch: Floats


def new_region(variables: int, capacity: int) -> Region:
    below, above, lower, upper, origin, reach = np.zeros((6, variables))
    start, end = new_zonotope(variables, capacity), new_zonotope(variables, capacity)
    ends, scratch = np.ones(1, np.int64), np.zeros((2, capacity))
    return Region(start, end, ends, below, above, lower, upper, origin, reach, scratch)


@kernel
def measure(region: Region, is_swept: bool) -> bool:
    """Computes the box, the origin and the reach. False if the region has overflowed."""
    region.ends[0] = 2 if is_swept else 1
    start, end = region.start, region.end
    for i in range(len(region.origin)):
        extent = iv.around(start.center[i], zonotope.radius(start, i))
        known = (start.lower[i], start.upper[i])
        if is_swept:
            at_end = iv.around(end.center[i], zonotope.radius(end, i))
            if not iv.is_bounded(at_end):
                return False
            extent, known = iv.hull(extent, at_end), iv.hull(known, (end.lower[i], end.upper[i]))
        pad = (-region.below[i], region.above[i])
        extent = iv.add(extent, pad)
        if not iv.is_bounded(extent):
            return False
        region.lower[i], region.upper[i] = iv.intersect(extent, iv.add(known, pad))
        region.origin[i], region.reach[i] = iv.middle_and_radius(extent)
    return True


@kernel
def focus_on_start(region: Region) -> bool:
    """Makes the region `start` alone, without padding."""
    rows.fill(region.below, 0.0, len(region.below))
    rows.fill(region.above, 0.0, len(region.above))
    return measure(region, False)


@kernel
def set_box(region: Region, box: Floats, first: int) -> bool:
    """For a region without symbols: sets the variables from `first` on to a box of shape (n, 2)."""
    for i in range(len(box)):
        middle, radius = iv.middle_and_radius((box[i, 0], box[i, 1]))
        j = first + i
        region.start.center[j] = region.start.lower[j] = region.start.upper[j] = middle
        region.origin[j], region.reach[j] = middle, radius
        region.below[j] = region.above[j] = radius
        region.lower[j], region.upper[j] = box[i, 0], box[i, 1]
        if not iv.is_bounded((box[i, 0], box[i, 1])):
            return False
    return True


@kernel
def support(region: Region, gradient: Floats) -> Interval:
    """Encloses gradient . (z - origin) over the region. A linear function has its extremes on
    a chord at the ends, and on a zonotope at centre +- the 1-norm of its generators."""
    count, variables = region.start.symbols[0], len(region.origin)
    projected = region.scratch[0]
    lower, upper = math.inf, -math.inf
    for side in range(region.ends[0]):
        end = region.end if side else region.start
        rows.fill(projected, 0.0, count)
        center = 0.0
        for i in range(variables):
            if gradient[i] != 0:
                center += gradient[i] * (end.center[i] - region.origin[i])
                rows.add_scaled(projected, gradient[i], end.generators[i], count)
        radius = rows.absolute_sum(projected, count)
        lower, upper = min(lower, center - radius), max(upper, center + radius)
    size = 0.0
    for i in range(variables):
        slope = gradient[i]
        lower -= abs(slope) * (region.below[i] if slope > 0 else region.above[i])
        upper += abs(slope) * (region.above[i] if slope > 0 else region.below[i])
        size += abs(slope) * (region.reach[i] + region.below[i] + region.above[i])
    error = iv.rounding(count + 2 * variables, size)
    return (lower - error, upper + error) if size <= iv.LIMIT else (-math.inf, math.inf)
