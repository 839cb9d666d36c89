"""Measures how well pairs of scans agree, once odometry has placed them.

A wrong mount or a wrong time for the beams makes the walls of one scan miss those of the next.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from reach_monitor.arrays import Array
from reach_monitor.calibration.drive import Indices, Mask
from reach_monitor.safety.obstacles.beams import Points
from reach_monitor.safety.obstacles.measurements import Scan

_APART = 0.6
"""Seconds between the two scans of a pair."""
_MOST_PAIRS = 30
_MOST_BEAMS = 180
_LEAST_MOTION = 0.05
_FARTHEST = 6.0
_UNMATCHED = 0.3
"""Metres from the other scan beyond which a point is taken to be of something else."""


class Odometry(NamedTuple):
    """The robot's path. Each array is [message]."""

    times: Array
    positions: Points
    yaws: Array
    """Unwrapped."""

    def at(self, times: Array) -> tuple[Points, Array]:
        return np.interp(times, self.times, self.positions), np.interp(times, self.times, self.yaws)


class Guess(NamedTuple):
    """Where the scanner is, in metres and radians, and when it measures, in seconds."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    is_upside_down: bool = False
    middle: float = 0.0
    """The middle beam's time, after the stamp."""
    across: float = 0.0
    """The last beam's time, after the first's. Negative for the reverse order."""


def valid_ranges(scans: Sequence[Scan]) -> Array:
    """[scan, beam], with NaN for all that is no hit. The scans have the same beams."""
    ranges = np.array([scan.ranges for scan in scans], np.float64)
    is_hit = (ranges > max(scans[0].range_min, 0)) & (ranges < scans[0].range_max)
    return np.where(is_hit, ranges, np.nan)


class Matcher:
    """Picks the pairs of scans that say most, and scores guesses on them."""

    def __init__(self, scans: Sequence[Scan], odometry: Odometry, is_ignored: Mask) -> None:
        # Times count from the first scan, since a small change of 1.7e9 would be rounded away.
        stamps = np.array([scan.stamp - scans[0].stamp for scan in scans])
        self._odometry = odometry = odometry._replace(times=odometry.times - scans[0].stamp)
        pairs = _pairs(stamps, odometry)
        self.pairs = pairs.shape[1]
        count = len(scans[0].ranges)
        beams = np.arange(0, count, -(-count // _MOST_BEAMS))
        ranges = np.where(is_ignored, np.nan, valid_ranges(scans))[:, beams]
        self._ranges = np.where(ranges < _FARTHEST, ranges, np.nan)[pairs]
        """[earlier or later, pair, beam]"""
        self._stamps = stamps[pairs][:, :, None]
        self._angles = scans[0].angle_min + scans[0].angle_increment * beams
        self._shares = beams / (count - 1) - 0.5

    def misses(self, guess: Guess) -> Array:
        """The metres from each point of a later scan to the wall that the earlier one shows."""
        positions, yaws = self._odometry.at(
            self._stamps + guess.middle + guess.across * self._shares
        )
        angles = guess.yaw + self._angles * (-1 if guess.is_upside_down else 1)
        on_robot = complex(guess.x, guess.y) + self._ranges * np.exp(1j * angles)
        points = positions - positions[:1, :, :1] + on_robot * np.exp(1j * yaws)
        earlier, later = points + 100 * np.arange(self.pairs)[:, None]  # All pairs in one tree.
        along = np.roll(earlier, -1, axis=1) - np.roll(earlier, 1, axis=1)
        is_wall = (np.abs(along) < 2 * _UNMATCHED) & (np.abs(along) > 0) & np.isfinite(earlier)
        later = later[np.isfinite(later)]
        if not is_wall.any():
            return np.full(max(len(later), 1), _UNMATCHED)
        walls, along = earlier[is_wall], along[is_wall]
        tree = KDTree(np.column_stack([walls.real, walls.imag]), balanced_tree=False)
        distances, nearest = tree.query(np.column_stack([later.real, later.imag]))
        aside = ((later - walls[nearest]) / along[nearest] * np.abs(along[nearest])).imag
        return np.where(distances < _UNMATCHED, aside, _UNMATCHED)

    def cost(self, guess: Guess, scale: float = 0.02) -> float:
        """The mean of the squared misses in units of `scale` metres, each capped smoothly at 1."""
        squares = (self.misses(guess) / scale) ** 2
        return float((squares / (1 + squares)).mean())


def _pairs(stamps: Array, odometry: Odometry) -> Indices:
    """Indices of scans, [earlier or later, pair]. Half are where the twist changes most, which
    shows the timing. The others are spread over the time in motion, which shows the mount."""
    first = np.arange(len(stamps))
    second = np.searchsorted(stamps, stamps + _APART).clip(max=len(stamps) - 1)
    positions, yaws = odometry.at(stamps + np.array([[-0.1], [0.0], [0.1]]))
    speeds, rates = (positions[2] - positions[0]) / 0.2, (yaws[2] - yaws[0]) / 0.2
    motion = np.abs(positions[1, second] - positions[1]) + np.abs(yaws[1, second] - yaws[1])
    is_fit = (motion > _LEAST_MOTION) & (motion < 1.5) & (stamps[second] - stamps < 2 * _APART)
    is_fit &= (stamps > odometry.times[0] + _APART) & (stamps[second] < odometry.times[-1] - _APART)
    first = first[is_fit]
    change = np.abs(speeds[second] - speeds) + 2 * np.abs(rates[second] - rates)
    changing = first[np.argsort(-change[first])[: _MOST_PAIRS // 2]]
    first = np.union1d(changing, first[:: max(2 * len(first) // _MOST_PAIRS, 1)])
    return np.array([first, second[first]])
