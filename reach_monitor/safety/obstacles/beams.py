"""A fan of beams in the plane: what one measurement of any sensor shows to be free."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arrays import Array

Points = NDArray[np.complex128]
"""Points or directions in the plane, as x + iy."""
Flags = NDArray[np.bool_]

FARTHEST = 1000.0
"""Metres to which a range is cut."""


class Timing(NamedTuple):
    """When the beams were measured, in seconds.

    Beam k was measured at stamp + k * increment + u, for some u between `earliest` and `latest`.
    """

    stamp: float
    increment: float = 0.0
    earliest: float = 0.0
    latest: float = 0.0
    sweep: float = 0.0
    """From the first beam in time to the last. 0 for a sensor that measures all at once."""

    def span(self, count: int) -> tuple[float, float]:
        """The first and last time at which one of so many beams may have been measured."""
        across = self.increment * (count - 1)
        start = self.stamp + (self.earliest + min(across, 0.0))
        return start, self.stamp + (self.latest + max(across, 0.0))


class Beams(NamedTuple):
    """Evenly spaced beams, each in the robot's frame at the time when it was measured."""

    timing: Timing
    origin: complex
    """Where the sensor is on the robot."""
    first_angle: float
    step: float
    """Radians from one beam to the next. Negative if they go clockwise."""
    ranges: Array
    """Per beam, the metres that are free for certain. NaN if nothing is known."""
    is_hit: Flags
    """Per beam, whether it ends on an obstacle rather than at the sensor's reach."""
    longest: float
    """The range of an unknown beam, if the file calls the unknown free."""
    advice: str = ""
    """A sentence on why beams are unknown, for a verdict that fails on them."""

    @property
    def directions(self) -> Points:
        return directions_of(self.first_angle, self.step, len(self.ranges))

    @property
    def span(self) -> tuple[float, float]:
        return self.timing.span(len(self.ranges))

    @property
    def is_full_turn(self) -> bool:
        return is_full_turn(self.step, len(self.ranges))


@lru_cache(maxsize=64)
def directions_of(first_angle: float, step: float, count: int) -> Points:
    """Of evenly spaced beams. The array is shared, and must not be changed."""
    return np.exp(1j * (first_angle + step * np.arange(count)))


def is_full_turn(step: float, count: int) -> bool:
    """Whether the last beam is the first one's neighbour, or overlaps it."""
    return abs(step) * (count + 0.5) >= math.tau
