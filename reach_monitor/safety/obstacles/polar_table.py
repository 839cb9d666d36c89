"""A measurement as memory keeps it, and what it says about a disc.

A table is polar around its sensor, [ROWS, BINS]: for each of BINS equal sectors, the range up to
which all of it was free, and the nearest hit in it.
"""

from __future__ import annotations

import math

import numpy as np

from reach_monitor.arithmetic.compiled import inline_kernel, kernel
from reach_monitor.arrays import Array
from reach_monitor.safety.obstacles.beams import Flags

BINS = 360
_FREE, _HIT, _LEAST_FREE, _LEAST_HIT, ROWS = range(5)
_RUN = 8
"""The rows _LEAST_FREE and _LEAST_HIT have the least of so many sectors, from each one on."""

BIN = math.tau / BINS
_COSINES, _SINES = np.cos(BIN * np.arange(BINS + 1)), np.sin(BIN * np.arange(BINS + 1))
_HALF_A_SECTOR = complex(math.cos(BIN / 2), math.sin(BIN / 2))
_SHARES = _COSINES / (np.abs(_COSINES) + np.abs(_SINES))
_STARTS = np.append(np.where(_SINES < 0, 3 + _SHARES, 1 - _SHARES)[:BINS], math.inf)
"""The diamond angle at which each sector starts. See `_sector`."""
_PARTS = 256
_SECTORS = np.searchsorted(_STARTS, np.arange(4 * _PARTS + 1) / _PARTS, side="right") - 1
"""The sector at each multiple of 1 / _PARTS of a diamond angle. No part holds two starts."""


@inline_kernel
def length(vector: complex) -> float:
    """Quicker than abs, which guards against overflow."""
    return math.sqrt(vector.real * vector.real + vector.imag * vector.imag)


@inline_kernel
def _sector(point: complex) -> int:
    """The sector of a point, by its diamond angle. That rises from 0 to 4 as its bearing goes from
    0 to 2 pi, and costs far less."""
    share = point.real / (abs(point.real) + abs(point.imag) + 1e-300)
    angle = max(0.0, 3 + share if point.imag < 0 else 1 - share)
    sector = _SECTORS[int(angle * _PARTS)]
    return int(sector + (angle >= _STARTS[sector + 1]))


@kernel
def fill_table(
    ranges: Array,
    is_hit: Flags,
    first: float,
    step: float,
    is_full_turn: bool,
    has_seam: bool,
    table: Array,
) -> float:
    """From the fields of `Beams`. With `has_seam`, the first and the last beam show nothing free.
    Returns the range of the nearest hit.

    Between two beams, the lesser range holds, less their spacing for a corner that sticks out
    between them. The step that closes the turn may be of any size.
    """
    table[:] = math.inf
    count, kept = len(ranges), max(1 - abs(step), 0.0)
    nearest = math.inf
    for k in range(count):
        start, near, far = first + k * step, ranges[k], ranges[k + 1 if k + 1 < count else 0]
        end = start + step if k + 1 < count else first + math.copysign(math.tau, step)
        is_known = near >= 0 and far >= 0 and (k + 1 < count or is_full_turn)
        is_known &= not (has_seam and (k == 0 or k + 2 >= count))
        free = min(near, far) * kept if is_known else 0.0
        lowest, highest = min(start, end) * (1 / BIN), max(start, end) * (1 / BIN)
        for sector in range(math.floor(lowest - 1e-6), math.floor(highest + 1e-6) + 1):
            table[_FREE, sector % BINS] = min(table[_FREE, sector % BINS], free)
        if is_hit[k]:
            sector = math.floor(start / BIN) % BINS
            table[_HIT, sector] = min(table[_HIT, sector], near)
            nearest = min(nearest, near)
    _least_of_runs(table[_FREE], table[_LEAST_FREE])
    _least_of_runs(table[_HIT], table[_LEAST_HIT])
    return nearest


@kernel
def _least_of_runs(values: Array, least: Array) -> None:
    for ahead in range(_RUN):
        later, earlier = values[ahead:], least[BINS - ahead :]
        for sector in range(len(later)):
            least[sector] = min(least[sector], later[sector])
        for sector in range(len(earlier)):
            earlier[sector] = min(earlier[sector], values[sector])


@inline_kernel
def _wrapped(sector: int) -> np.uint64:
    """A sector that may lie up to a turn out of range. This is much quicker than `% BINS`, and an
    unsigned index is not tested for counting from the end."""
    return np.uint64(sector + BINS if sector < 0 else sector - BINS if sector >= BINS else sector)


@inline_kernel
def holds(table: Array, center: complex, radius: float) -> bool:
    """Whether a disc, in the table's own axes, lies in the free space.

    At the angle a from its centre's bearing, it reaches
    distance * cos(a) + sqrt(radius^2 - (distance * sin(a))^2), which falls as a grows.
    """
    distance, middle, away = length(center), _sector(center), 0
    if not distance + radius < table[_FREE, _wrapped(middle)]:
        return False
    while away <= BINS // 2:
        least = _wrapped(max(away - 1, 0))  # The centre is anywhere in its own sector.
        aside, along = distance * _SINES[least], distance * _COSINES[least]
        if radius < distance and aside > radius:
            return True
        reach = along + math.sqrt(max(radius * radius - aside * aside, 0.0))
        left, right = _wrapped(middle + away), _wrapped(middle - away)
        run_to_right = _wrapped(middle - away - (_RUN - 1))
        if reach < min(table[_LEAST_FREE, left], table[_LEAST_FREE, run_to_right]):
            away += _RUN
        elif reach < min(table[_FREE, left], table[_FREE, right]):
            away += 1
        else:
            return False
    return True


@kernel
def hit_within(table: Array, center: complex, radius: float) -> tuple[bool, complex]:
    """Whether a disc has one of the table's hits in it, and where, all in the table's own axes."""
    distance, middle = length(center), _sector(center)
    is_far = math.inf > distance > 2 * radius  # Not for NaN, so that every sector stays in range.
    spread = int(1.1 / BIN * radius / distance) if is_far else BINS // 2
    following = middle - spread - 1
    while following <= middle + spread + 1:
        sector = _wrapped(following)
        if table[_LEAST_HIT, sector] > distance + radius:
            following += _RUN
            continue
        following += 1
        hit = table[_HIT, sector]
        if abs(hit - distance) <= radius:
            point = complex(hit * _COSINES[sector], hit * _SINES[sector]) * _HALF_A_SECTOR
            apart = point - center
            if apart.real**2 + apart.imag**2 <= (radius + hit * BIN / 2) ** 2:
                return True, point
    return False, 0j
