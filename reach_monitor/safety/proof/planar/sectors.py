"""A set of positions as a sum of circular sectors.

A sector holds the vectors length * exp(i angle), for a length and an angle in two intervals. While
a velocity stays in a sector, the robot moves by a vector in the convex hull of that sector times
the duration. The support of a set in a direction is how far it reaches that way. A hull has the
same supports as its set, and the supports of a sum are the sums of its parts' supports.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import simd
from reach_monitor.arithmetic.compiled import Integers, dense_kernel, inline_kernel, kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.simd import Block, full, if_at_most
from reach_monitor.arrays import Array

_SHORTEST, _LONGEST, _COS, _SIN, _SPREAD_COS, _SPREAD_SIN, _COLUMNS = range(7)
_ALLOWANCE = 1e-11
"""Covers all rounding, as a share of the sum of the lengths. It is enough for 10,000 sectors."""


class Sectors(NamedTuple):
    """One sum of sectors for each frame in which the position is wanted."""

    table: Array
    """[frame, column, sector]. A sector is its lengths, the middle of its angles, and by how much
    they spread to either side."""
    counts: Integers
    """[frame]: how many sectors are in use."""
    rounding: Array
    """[frame]: the metres by which a support may be rounded."""


def new_sectors(frames: int, capacity: int) -> Sectors:
    return Sectors(
        table=np.zeros((frames, _COLUMNS, capacity)),
        counts=np.zeros(frames, np.int64),
        rounding=np.zeros(frames),
    )


@kernel
def clear(sectors: Sectors, frame: int) -> None:
    sectors.counts[frame] = 0
    sectors.rounding[frame] = iv.TINY


@kernel
def has_room(sectors: Sectors, count: int) -> bool:
    """Whether so many more sectors fit into each frame."""
    fits = True
    for used in sectors.counts:
        fits &= used + count <= sectors.table.shape[2]
    return fits


@kernel
def _append(
    sectors: Sectors,
    frame: int,
    lengths: Interval,
    direction: tuple[float, float],
    spread: tuple[float, float],
) -> None:
    """`direction` and `spread` are each a cosine and a sine. The caller has checked for room."""
    table, k = sectors.table[frame], sectors.counts[frame]
    table[_SHORTEST, k], table[_LONGEST, k] = lengths
    table[_COS, k], table[_SIN, k] = direction
    table[_SPREAD_COS, k], table[_SPREAD_SIN, k] = spread
    sectors.counts[frame] += 1
    sectors.rounding[frame] += _ALLOWANCE * iv.absolute(lengths)[1]


@kernel
def add_sector(sectors: Sectors, frame: int, lengths: Interval, angles: Interval) -> None:
    """Adds a sector, from bounded intervals of metres and radians. Lengths may be negative."""
    middle, spread = iv.middle_and_radius(angles)
    spread = min(spread, math.pi)
    direction = math.cos(middle), math.sin(middle)
    _append(sectors, frame, lengths, direction, (math.cos(spread), math.sin(spread)))


@kernel
def add_segment(sectors: Sectors, frame: int, x: float, y: float) -> None:
    """Adds the segment from -(x, y) to (x, y), such as a zonotope's generator."""
    length = math.hypot(x, y)
    if length < 1e-12:
        sectors.rounding[frame] += 2 * length
    else:
        _append(sectors, frame, (-length, length), (x / length, y / length), (1.0, 0.0))


@dense_kernel
def _sum_of_supports(
    table: Array, first: int, last: int, x: float, y: float, least: float
) -> float:
    """Sums the supports of the sectors from `first` to before `last` along the unit vector (x, y).
    Each counts as at least `least`.

    At an angle d from the middle, with a spread of s, the cosine ranges from cos(min(|d| + s, pi))
    to cos(max(|d| - s, 0)). Length times cosine is greatest at an end of each.
    """
    total = 0.0
    for k in range(np.uint64(first), np.uint64(last)):
        along = x * table[_COS, k] + y * table[_SIN, k]
        across = abs(x * table[_SIN, k] - y * table[_COS, k])
        cos, sin = table[_SPREAD_COS, k], table[_SPREAD_SIN, k]
        highest = 1.0 if along >= cos else along * cos + across * sin
        lowest = -1.0 if -along >= cos else along * cos - across * sin
        shortest, longest = table[_SHORTEST, k], table[_LONGEST, k]
        support = max(longest * highest, longest * lowest)
        total += max(max(support, least), max(shortest * highest, shortest * lowest))
    return total


@kernel
def support(sectors: Sectors, frame: int, since: int, x: float, y: float) -> float:
    """Bounds how far the sum reaches along the unit vector (x, y), at any moment since it had
    `since` sectors. The robot may have covered any part of a later one, so none takes off."""
    table = sectors.table[frame]
    earlier = _sum_of_supports(table, 0, since, x, y, -math.inf)
    later = _sum_of_supports(table, since, sectors.counts[frame], x, y, 0.0)
    return earlier + later + sectors.rounding[frame]


@inline_kernel
def _larger(a: Block, b: Block) -> Block:
    return if_at_most(a, b, b, a)


@inline_kernel
def _longest(shortest: float, longest: float, cosines: Block) -> Block:
    """The most that a length in this range times each cosine can be."""
    return simd.multiply(if_at_most(simd.zero(), cosines, full(longest), full(shortest)), cosines)


@kernel
def supports_both_ways(sectors: Sectors, frame: int, since: int, table: Array) -> None:
    """As `support`, for a block of unit vectors and for their opposites. `table` is [2, BLOCK]. It
    holds their x and y, and receives the supports along them and against them.

    The cosines are those of `_sum_of_supports`. For the opposite vector, they change their sign.
    """
    own, zero = sectors.table[frame], simd.zero()
    x, y = simd.load(table, 0, 0), simd.load(table, 1, 0)
    forward = backward = full(sectors.rounding[frame])
    for k in range(np.uint64(sectors.counts[frame])):
        along = simd.add_scaled(simd.multiply(full(own[_COS, k]), x), own[_SIN, k], y)
        across = simd.add_scaled(simd.multiply(full(own[_SIN, k]), x), -own[_COS, k], y)
        cos, sin = own[_SPREAD_COS, k], own[_SPREAD_SIN, k]
        middle, across = simd.multiply(full(cos), along), simd.absolute(across)
        highest = if_at_most(full(cos), along, full(1.0), simd.add_scaled(middle, sin, across))
        lowest = if_at_most(along, full(-cos), full(-1.0), simd.add_scaled(middle, -sin, across))
        low, high = own[_SHORTEST, k], own[_LONGEST, k]
        ahead = _larger(_longest(low, high, highest), _longest(low, high, lowest))
        behind = _larger(_longest(-high, -low, highest), _longest(-high, -low, lowest))
        if k >= since:
            ahead, behind = _larger(ahead, zero), _larger(behind, zero)
        forward, backward = simd.add(forward, ahead), simd.add(backward, behind)
    simd.store(forward, table, 0, 0)
    simd.store(backward, table, 1, 0)
