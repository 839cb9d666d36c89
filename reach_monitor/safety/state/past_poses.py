"""Where the robot was at earlier times, in its present frame, with bounds on the error."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arrays import Array
from reach_monitor.safety.state.odometry import OdometryBuffer, PoseError, Sample
from reach_monitor.safety.state.pose_errors import (
    Trusted,
    by_twist,
    path_error,
    pose_of_row,
    rows_of,
    sample_of,
    trust_of,
)

_STAMP, _X, _Y, _YAW, _POSE = range(5)


class Track(NamedTuple):
    """The robot's path by the twist, from the start of a span of time to the present."""

    poses: Array
    """[sample, stamp or x or y or yaw], for `pose_at`."""
    error: PoseError
    """Of the pose at any time from the start of the span to the present."""
    speed: float
    turn_rate: float
    """With `speed`, the greatest on this path within the span."""
    last: Sample
    present: Array
    """The same sample, as a row."""
    trust: Trusted


class PastPoses(NamedTuple):
    """Where the robot was at some earlier times, in its present frame."""

    positions: NDArray[np.complex128]
    yaws: Array
    error: PoseError


def track_of(odometry: OdometryBuffer, start: float, end: float) -> Track:
    """For a span of time that the samples cover."""
    samples, trust = rows_of(odometry.since(start)), trust_of(odometry)
    poses = np.empty((len(samples), _POSE))
    position, yaw, speed, turn_rate = _survey(samples, trust, float(end), poses)
    error, last = PoseError(position, yaw), odometry.samples[-1]
    return Track(poses, error, speed, turn_rate, last, samples[-1], trust)


def top_rates(odometry: OdometryBuffer, start: float, end: float) -> tuple[float, float]:
    """The greatest speed and rate of turn between two times, on the path of `past_poses`."""
    track = track_of(odometry, start, end)
    return track.speed, track.turn_rate


def past_poses(odometry: OdometryBuffer, stamps: Array, since: float = math.inf) -> PastPoses:
    """The poses at stamps that the samples cover, by the twist, in arrays of the same shape.
    The error holds for every time from the first stamp, or from `since`, to the present."""
    start = min(float(stamps.min()), since)
    track = track_of(odometry, start, start)
    positions, yaws = np.empty(stamps.shape, np.complex128), np.empty(stamps.shape)
    _poses_at(track.poses, stamps.ravel(), positions.ravel(), yaws.ravel())
    return PastPoses(positions, yaws, track.error)


def pose_of(odometry: OdometryBuffer, sample: Sample) -> tuple[complex, float, PoseError]:
    """The position and yaw of a sample of any age in the present frame, and their error."""
    first, last = rows_of([sample, odometry.samples[-1]])
    position, yaw, position_error, yaw_error = pose_of_row(first, last, trust_of(odometry))
    return position, yaw, PoseError(position_error, yaw_error)


@kernel
def _survey(
    samples: Array, trust: Trusted, end: float, poses: Array
) -> tuple[float, float, float, float]:
    """Writes a `Track`'s poses. Returns the two parts of its error, its speed and its turn rate."""
    last = sample_of(samples[-1])
    speed = turn_rate = 0.0
    for k in range(len(samples)):
        sample, before = sample_of(samples[k]), sample_of(samples[max(k - 1, 0)])
        position, poses[k, _YAW] = by_twist(sample, last)
        poses[k, _STAMP], poses[k, _X], poses[k, _Y] = sample.stamp, position.real, position.imag
        if k and before.stamp < end:
            seconds = sample.stamp - before.stamp
            speed = max(speed, math.hypot(sample.x - before.x, sample.y - before.y) / seconds)
            turn_rate = max(turn_rate, abs(sample.yaw - before.yaw) / seconds)
    error = path_error(samples, trust)
    return error.position, error.yaw, speed, turn_rate


@kernel
def pose_at(poses: Array, stamp: float) -> tuple[complex, float]:
    """The position and yaw at a time, between a `Track`'s poses. Beyond them, it is the nearest."""
    first, last = 0, len(poses) - 1
    while last - first > 1:
        middle = (first + last) // 2
        first, last = (middle, last) if poses[middle, _STAMP] <= stamp else (first, middle)
    before, after = poses[first], poses[last]
    share = 0.0
    if stamp > before[_STAMP]:
        share = min((stamp - before[_STAMP]) / (after[_STAMP] - before[_STAMP]), 1.0)
    x = before[_X] + share * (after[_X] - before[_X])
    y = before[_Y] + share * (after[_Y] - before[_Y])
    return complex(x, y), before[_YAW] + share * (after[_YAW] - before[_YAW])


@kernel
def _poses_at(poses: Array, stamps: Array, positions: NDArray[np.complex128], yaws: Array) -> None:
    for k in range(len(stamps)):
        positions[k], yaws[k] = pose_at(poses, stamps[k])
