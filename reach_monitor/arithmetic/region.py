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
    """A set that a zonotope sweeps on its way from `start` to `end`.

    It holds the points (1 - s) start + s end + pad that also lie in the box [lower, upper]. Here s
    is in [0, 1], both zonotopes are taken at the same symbols, and pad is in [-below, above].
    `below` to `radius` have the shape (variables,).

    Call `measure` after changing a zonotope or the padding.
    """

    start: Zonotope
    end: Zonotope
    ends: Integers
    """(1,): holds 2, or 1 if the region is `start` alone."""
    below: Array
    above: Array
    lower: Array
    upper: Array
    origin: Array
    """The point that linear forms are written about."""
    radius: Array
    """Bounds |variable - origin| over the padded chord, without the box."""
    scratch: Array
    """(3, capacity): work space with an entry per symbol, as for `zonotope.make_room`."""
    new_symbols: Array
    """(variables,): work space for the sizes of symbols that are about to be added."""
    used: Integers
    """(variables,): work space for the variables on which a gradient is not 0."""
    slopes: Array
    """(variables,): work space for the gradient's entries at `used`."""
    directions: Array
    """(2, BLOCK): work space for the cosines and the sines of a block of directions."""
    gradients: Array
    """(variables, BLOCK): work space for the gradients that `supports` reads."""
    extents: Array
    """(2, BLOCK): work space for the results of `supports`."""


class Gathered(NamedTuple):
    """The parts of gradient . (z - origin), other than the generators' part.

    `at_start` and `at_end` are its values at the two centres. The padding adds [-below, above].
    """

    terms: int
    """How many entries of `Region.used` and `Region.slopes` are filled."""
    at_start: float
    at_end: float
    below: float
    above: float
    error: float
    """Bounds the rounding in any one sum over these and the generators. May be infinite."""


def new_region(variables: int, capacity: int) -> Region:
    """Allocates a region whose zonotopes have room for `capacity` symbols."""
    return Region(
        start=new_zonotope(variables, capacity),
        end=new_zonotope(variables, capacity),
        ends=np.ones(1, np.int64),
        below=np.zeros(variables),
        above=np.zeros(variables),
        lower=np.zeros(variables),
        upper=np.zeros(variables),
        origin=np.zeros(variables),
        radius=np.zeros(variables),
        scratch=zonotope.new_scratch(max(capacity, variables)),
        new_symbols=np.zeros(variables),
        used=np.zeros(variables, np.int64),
        slopes=np.zeros(variables),
        directions=new_table(2, BLOCK),
        gradients=new_table(variables, BLOCK),
        extents=new_table(2, BLOCK),
    )


@kernel
def measure(region: Region, is_swept: bool) -> bool:
    """Computes the region's box, origin and radius. Unless `is_swept`, `end` is ignored. Returns
    False if the region has overflowed."""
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
        region.origin[i], region.radius[i] = iv.middle_and_radius(extent)
    return True


@kernel
def focus_on_start(region: Region) -> bool:
    """Makes the region `start` alone, without padding."""
    rows.fill(region.below, 0.0, len(region.below))
    rows.fill(region.above, 0.0, len(region.above))
    return measure(region, is_swept=False)


@kernel
def set_box(region: Region, box: Array, first: int) -> bool:
    """Sets the variables from `first` on to a box of shape (n, 2), in a region without symbols.
    Returns False if the box is not bounded."""
    for i in range(len(box)):
        middle, radius = iv.middle_and_radius((box[i, 0], box[i, 1]))
        j = first + i
        region.start.center[j] = region.start.lower[j] = region.start.upper[j] = middle
        region.origin[j], region.radius[j] = middle, radius
        region.below[j] = region.above[j] = radius
        region.lower[j], region.upper[j] = box[i, 0], box[i, 1]
        if not iv.is_bounded((box[i, 0], box[i, 1])):
            return False
    return True


@inline_kernel
def gather(region: Region, gradient: Array) -> Gathered:
    """Prepares the product with a gradient of shape (variables,). Its non-zero entries go to
    `region.used` and `region.slopes`, and the parts that need no generators are returned."""
    terms = 0
    at_start = at_end = below = above = size = 0.0
    for i in range(len(region.origin)):
        slope = gradient[i]
        if slope != 0:
            region.used[np.uint64(terms)], region.slopes[np.uint64(terms)] = i, slope
            terms += 1
            at_start += slope * (region.start.center[i] - region.origin[i])
            at_end += slope * (region.end.center[i] - region.origin[i])
            below += max(slope * region.below[i], -slope * region.above[i])
            above += max(slope * region.above[i], -slope * region.below[i])
            size += abs(slope) * (region.radius[i] + region.below[i] + region.above[i])
    error = iv.rounding(region.start.symbols[0] + 2 * terms + 4, size)
    return Gathered(
        terms=terms,
        at_start=at_start,
        at_end=at_end,
        below=below,
        above=above,
        error=error if size <= iv.LIMIT else math.inf,
    )


@inline_kernel
def _generator_norm(region: Region, generators: Array, terms: int) -> float:
    """Returns the 1-norm of gradient @ generators, for the gradient that was last gathered."""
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
    radius = _generator_norm(region, region.start.generators, parts.terms)
    lower, upper = parts.at_start - radius, parts.at_start + radius
    if region.ends[0] == 2:
        radius = _generator_norm(region, region.end.generators, parts.terms)
        lower, upper = min(lower, parts.at_end - radius), max(upper, parts.at_end + radius)
    return lower - parts.below - parts.error, upper + parts.above + parts.error
