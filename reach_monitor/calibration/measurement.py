"""What the estimates say about themselves: their noise, their filter, and their covariance.

The pose and the twist measure one motion twice, so they can be compared without any model.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.calibration.drive import Drive, Mask, integral, is_pose
from reach_monitor.problem.definition import Problem, robot_of

BASELINE = 0.5
"""Seconds over which the pose's change is compared with the twist's integral."""
_WINDOWS = np.arange(0.0, 0.61, 0.01)
_SHORTEST_WINDOW = 0.05
"""A shorter filter is left to the floors."""
_CLEAR_GAIN = 0.85
"""A filter has to cut the disagreement of pose and twist to this share."""
_NORMAL_QUARTILE = 0.6745


@dataclass(frozen=True)
class _Pair:
    """A twist, and the way along its axis that the pose shows, [estimate]."""

    twist: int
    poses: list[int]
    way: Array


class Measurement:
    """Compares the pose of a drive with its twist."""

    def __init__(self, problem: Problem, drive: Drive) -> None:
        self._times = drive.times
        self._states = drive.states
        self._is_pose = is_pose(problem)
        self._pairs = _pairs(robot_of(problem).estimate, drive.states)
        self._later = np.searchsorted(drive.times, drive.times + BASELINE).clip(
            max=len(drive.times) - 1
        )
        self.is_compared = np.isin(
            np.arange(len(problem.states)), [k for pair in self._pairs for k in pair.poses]
        )
        """For each state, whether it is a part of the pose that has a twist."""

    def _spans(self, drive: Drive) -> Mask:
        """Whether the baseline from each estimate lies in one stretch, with room for a filter."""
        ends = drive.stretch_ends()
        return drive.is_used & (self._times + BASELINE + _WINDOWS[-1] / 2 <= self._times[ends])

    def disagreement(self, drive: Drive, window: float) -> Array:
        """By how much the pose's change over the baseline from each estimate differs from the
        twist's integral, [estimate, state]. A mean over `window` seconds lags by half of that."""
        result = np.zeros_like(self._states)
        for pair in self._pairs:
            sums = integral(self._times, self._states[:, pair.twist])
            gap = pair.way - np.interp(self._times + window / 2, self._times, sums)
            result[:, pair.poses] = np.abs(gap[self._later] - gap)[:, None]
        return result * self._spans(drive)[:, None]

    def twist_window(self, drive: Drive) -> float:
        """The seconds over which the twist is averaged, or 0 if no filter shows."""
        if not self._pairs:
            return 0.0
        columns = [pair.poses[0] for pair in self._pairs]
        unfiltered = self.disagreement(drive, 0.0)[:, columns]
        # A jump of the pose counts for no more than the usual lag does.
        scale = np.quantile(unfiltered, 0.95, axis=0) + 2e-3
        costs = np.array(
            [
                (np.minimum(self.disagreement(drive, window)[:, columns] / scale, 2) ** 2).sum()
                for window in _WINDOWS
            ]
        )
        best = float(_WINDOWS[costs.argmin()].round(2))
        return best if best >= _SHORTEST_WINDOW and costs.min() < _CLEAR_GAIN * costs[0] else 0.0

    def noise(self, drive: Drive, window: float) -> Array:
        """A bound on the noise that shows in each state, [state].

        Two poses disagree with the twist by at most twice their noise. For any other state it is
        three standard deviations, from the median of its second differences. White noise gives
        those a variance of 6 sigma^2, and smooth motion next to none.
        """
        is_whole = drive.stretch_ends()[:-2] >= np.arange(2, len(self._times))
        bends = np.abs(np.diff(self._states, 2, axis=0))[is_whole]
        bounds = np.zeros(self._states.shape[1])
        for k, column in enumerate(bends.T):
            if np.count_nonzero(column) >= len(column) / 10 > 0:  # Encoders are exact at rest.
                bounds[k] = 3 * np.median(column[column > 0]) / _NORMAL_QUARTILE / np.sqrt(6)
        return np.where(self.is_compared, self.disagreement(drive, window).max(axis=0) / 2, bounds)


def _pairs(fields: tuple[str, ...], states: Array) -> list[_Pair]:
    place = {field: k for k, field in enumerate(fields)}
    if "orientation.yaw" not in place:
        return []
    yaws = states[:, place["orientation.yaw"]]
    pairs = []
    if "angular.z" in place:
        pairs.append(_Pair(place["angular.z"], [place["orientation.yaw"]], yaws))
    if {"position.x", "position.y", "linear.x"} <= place.keys():
        x, y = place["position.x"], place["position.y"]
        steps = np.diff(states[:, x] + 1j * states[:, y]) * np.exp(-0.5j * (yaws[1:] + yaws[:-1]))
        pairs.append(_Pair(place["linear.x"], [x, y], np.append(0.0, np.cumsum(steps.real))))
    return pairs
