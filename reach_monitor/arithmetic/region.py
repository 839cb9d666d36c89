"""The sets that functions are linearised over: a zonotope swept along a chord, and padded."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import blocks, rows, simd, zonotope
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.compiled import Integers, inline_kernel, kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.simd import BLOCK, new_table
from reach_monitor.arithmetic.zonotope import Zonotope, new_zonotope
from reach_monitor.arrays import Array


class Region(NamedTuple):
    """The points (1 - s) start + s end + pad with s in [0, 1], both zonotopes at the same
    symbols, and pad in [-below, above], that also lie in the box [lower, upper].

    Call `measure` after changing a zonotope or the padding.
    """

    start: Zonotope
    end: Zonotope
    ends: Integers
    """2, or 1 if the region is `start` alone."""
    below: Array
    above: Array
    lower: Array
    upper: Array
    origin: Array
    """The point that linear forms are written about."""
    reach: Array
    """Bounds |variable - origin| over the padded chord, without the box."""
    scratch: Array
    used: Integers
    slopes: Array
    """With `used`: work space for a gradient's non-zero entries."""
    bundle: Array
    """Work space for a block of gradients, and two more rows."""


class Gathered(NamedTuple):
    """What gradient . (z - origin) is made of, besides the generators."""

    terms: int
    """How many entries of `Region.used` and `Region.slopes` are filled."""
    at_start: float
    at_end: float
    below: float
    above: float
    error: float
    """Bounds the rounding in any one sum over these and the generators. May be infinite."""


def new_region(variables: int, capacity: int) -> Region:
    below, above, lower, upper, origin, reach, slopes = np.zeros((7, variables))
    start, end = new_zonotope(variables, capacity), new_zonotope(variables, capacity)
    ends, used = np.ones(1, np.int64), np.zeros(variables, np.int64)
    scratch, bundle = new_table(2, max(capacity, variables)), new_table(variables + 2, BLOCK)
    return Region(
        start, end, ends, below, above, lower, upper, origin, reach, scratch, used, slopes, bundle
    )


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
def set_box(region: Region, box: Array, first: int) -> bool:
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


@inline_kernel
def gather(region: Region, gradient: Array) -> Gathered:
    terms, at_start, at_end, below, above, size = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(region.origin)):
        slope = gradient[i]
        if slope != 0:
            region.used[np.uint64(terms)], region.slopes[np.uint64(terms)] = i, slope
            terms += 1
            at_start += slope * (region.start.center[i] - region.origin[i])
            at_end += slope * (region.end.center[i] - region.origin[i])
            below += max(slope * region.below[i], -slope * region.above[i])
            above += max(slope * region.above[i], -slope * region.below[i])
            size += abs(slope) * (region.reach[i] + region.below[i] + region.above[i])
    error = iv.rounding(region.start.symbols[0] + 2 * terms + 4, size)
    return Gathered(terms, at_start, at_end, below, above, error if size <= iv.LIMIT else math.inf)


@inline_kernel
def _radius(region: Region, generators: Array, terms: int) -> float:
    total = simd.zero()
    for j in range(0, region.start.symbols[0], BLOCK):
        block = blocks.combination(generators, region.used, region.slopes, terms, j)
        total = simd.add(total, simd.absolute(block))
    return simd.total(total)


@kernel
def support(region: Region, gradient: Array) -> Interval:
    """Encloses gradient . (z - origin) over the region. A linear function has its extremes on
    a chord at the ends, and on a zonotope at centre +- the 1-norm of its generators."""
    parts = gather(region, gradient)
    if parts.error == math.inf:
        return -math.inf, math.inf
    radius = _radius(region, region.start.generators, parts.terms)
    lower, upper = parts.at_start - radius, parts.at_start + radius
    if region.ends[0] == 2:
        radius = _radius(region, region.end.generators, parts.terms)
        lower, upper = min(lower, parts.at_end - radius), max(upper, parts.at_end + radius)
    return lower - parts.below - parts.error, upper + parts.above + parts.error
