"""Which of a scanner's beams make up each entry of `policy.beams`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arrays import Array
from reach_monitor.problem.beams import BeamVector

Indices = NDArray[np.intp]

_ON_THE_LINE = 0.01
"""A beam within this share of the spacing from a sector's edge is on it. A scan's angles are only
float32."""
_IDEAL_SPACING = math.radians(1)


class NoBeam(Exception):
    """The scanner has no beam at an angle, in radians, at which the named vector needs one."""

    def __init__(self, vector: str, angle: float) -> None:
        self.vector = vector
        self.angle = angle


@dataclass(frozen=True)
class Fan:
    """The rays that a policy reads. A ray is one use of a beam, and belongs to one entry."""

    beams: Indices
    """[ray]: its index in the scan."""
    angles: Array
    """[ray]: radians from the robot's heading."""
    longest: Array
    invalid: Array
    """[ray]: with `longest`, those of its `BeamVector`."""
    entries: Indices
    """[ray]: its entry. These rise."""
    ranks: Indices
    """[2, entry]: once the rays are sorted by entry and then by range, an entry is the mean of the
    rays at these two places."""

    def reduced(self, ranges: Array) -> Array:
        """The entries, [..., entry], for these ranges, [..., ray].

        No entry falls if a range rises, and adding a number to all its rays adds it to the entry.
        """
        if len(self.beams) == self.ranks.shape[1]:
            return ranges
        order = np.lexsort((ranges, np.broadcast_to(self.entries, ranges.shape)))
        first, second = (np.take_along_axis(ranges, order[..., k], -1) for k in self.ranks)
        return np.asarray((first + second) / 2)


def pick_beams(vectors: Sequence[BeamVector], angles: Array, spacing: float) -> Fan:
    """The fan of a scanner with beams at these angles from the heading. Raises `NoBeam`."""
    groups = [_groups(item, angles, spacing) for item in vectors]
    return _fan(vectors, groups, angles)


def ideal_fan(vectors: Sequence[BeamVector]) -> Fan:
    """The fan of a scanner with a beam at each angle that is asked for, and about one per degree in
    a sector."""
    angles: list[float] = []
    groups = []
    for item in vectors:
        own, each = item.angles, 1
        if item.reduce:
            each = max(round(abs(item.last - item.first) / item.count / _IDEAL_SPACING), 1)
            own = np.linspace(item.first, item.last, item.count * each, endpoint=False)
        groups.append(list(len(angles) + np.arange(len(own)).reshape(-1, each)))
        angles += own.tolist()
    return _fan(vectors, groups, np.array(angles))


def _groups(vector: BeamVector, angles: Array, spacing: float) -> list[Indices]:
    """The beams of each entry. A sector includes the edge at which it begins, and not the other."""
    if not vector.reduce:
        return [_nearest(vector, angle, angles, spacing) for angle in vector.angles.tolist()]
    width = (vector.last - vector.first) / vector.count
    along = ((angles - vector.first) * math.copysign(1, width) + _ON_THE_LINE * spacing) % math.tau
    sectors = along // abs(width)
    groups = [np.flatnonzero(sectors == k) for k in range(vector.count)]
    # A sector that is narrower than the spacing may fall between two beams.
    return [
        group if len(group) else _nearest(vector, vector.first + (k + 0.5) * width, angles, spacing)
        for k, group in enumerate(groups)
    ]


def _nearest(vector: BeamVector, angle: float, angles: Array, spacing: float) -> Indices:
    apart = np.abs((angles - angle + math.pi) % math.tau - math.pi)
    if apart.min() > 1.5 * spacing:
        raise NoBeam(vector.name, angle)
    return np.array([apart.argmin()])


def _fan(vectors: Sequence[BeamVector], groups: Sequence[list[Indices]], angles: Array) -> Fan:
    """`groups` has, for each vector, the beams of each of its entries."""
    owners = [item for item in vectors for _ in range(item.count)]
    members = [group for own in groups for group in own]
    sizes = np.array([len(group) for group in members])
    is_median = np.array([item.reduce == "median" for item in owners])
    beams = np.concatenate(members)
    return Fan(
        beams=beams,
        angles=angles[beams],
        longest=np.repeat([item.longest for item in owners], sizes),
        invalid=np.repeat([item.invalid for item in owners], sizes),
        entries=np.repeat(np.arange(len(owners)), sizes),
        ranks=np.cumsum(sizes) - sizes + is_median * np.array([(sizes - 1) // 2, sizes // 2]),
    )
