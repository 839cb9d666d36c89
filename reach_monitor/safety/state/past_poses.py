"""Where the robot was at earlier times, in its present frame, with bounds on the error."""

from __future__ import annotations

import cmath
import itertools
import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.safety.state.odometry import OdometryBuffer, PoseError, Sample, disagreement


class PastPoses(NamedTuple):
    """Where the robot was at some earlier times, in its present frame."""

    positions: np.ndarray[tuple[int, ...], np.dtype[np.complex128]]
    """As x + iy."""
    yaws: Array
    error: PoseError


def top_rates(odometry: OdometryBuffer, start: float, end: float) -> tuple[float, float]:
    """The greatest speed and rate of turn between two times, on the path of `past_poses`."""
    speed = turn_rate = 0.0
    for first, last in itertools.pairwise(odometry.since(start)):
        if first.stamp < end:
            seconds = last.stamp - first.stamp
            speed = max(speed, math.hypot(last.x - first.x, last.y - first.y) / seconds)
            turn_rate = max(turn_rate, abs(last.yaw - first.yaw) / seconds)
    return speed, turn_rate


def past_poses(odometry: OdometryBuffer, stamps: Array, since: float = math.inf) -> PastPoses:
    """The poses at stamps that the samples cover, by the twist, in arrays of the same shape.
    The error holds for every time from the first stamp, or from `since`, to the present."""
    samples = odometry.since(min(float(stamps.min()), since))
    last, table = samples[-1], np.array([sample[:4] for sample in samples]).T
    x, y, yaws = (np.interp(stamps, table[0], table[k] - last[k]) for k in (1, 2, 3))
    positions = (x + 1j * y) * cmath.exp(-1j * last.yaw)
    has_moved = bool(np.ptp(table[1:], axis=1).any())
    if odometry.unmeasured_at >= samples[0].stamp:
        # Where only the pose shows the motion, a later sample may be off by more than the first.
        errors = [_twist_error(odometry, first, has_moved) for first in samples]
        return PastPoses(positions, yaws, PoseError(*map(max, zip(*errors, strict=True))))
    error, noise = _twist_error(odometry, samples[0], has_moved), odometry.pose_noise
    if min(noise) > 0 and (noise.position < error.position or noise.yaw < error.yaw):
        error = PoseError(*map(min, error, _error_by_poses(odometry, samples)))
    return PastPoses(positions, yaws, error)


def _error_by_poses(odometry: OdometryBuffer, samples: list[Sample]) -> PoseError:
    """A second bound on the error of the twist's path through these samples, from the reported
    poses. It is the tighter one where the twist is rough, or lags.

    At a sample, the path is off by at most its disagreement with the reported pose's change, plus
    the error of that change. Within a step, the error changes by at most the step's own bound s.
    So between the errors a and b at the step's ends, it stays below (a + b + s) / 2.
    """
    last = samples[-1]
    last_x, last_y, last_yaw = last.reported
    at_samples = []
    for sample in samples[:-1]:
        x, y, yaw = sample.reported
        distance = math.hypot(x - last_x, y - last_y)
        turn = abs(math.remainder(yaw - last_yaw, math.tau))
        own = _pose_error(odometry, sample, distance, turn, odometry.pose_noise)
        moved, turned = disagreement(sample, last)
        at_samples.append(PoseError(own.position + moved, own.yaw + turned))
    at_samples.append(PoseError(0.0, 0.0))
    errors = list(at_samples)
    for k, (start, end) in enumerate(itertools.pairwise(samples)):
        step_yaw = end.yaw_error - start.yaw_error
        # A wrong rate of turn swings the present position round the earlier one.
        lever = max(math.hypot(item.x - last.x, item.y - last.y) for item in (start, end))
        step = PoseError(end.position_error - start.position_error + step_yaw * lever, step_yaw)
        parts = zip(at_samples[k], at_samples[k + 1], step, strict=True)
        errors.append(PoseError(*(sum(part) / 2 for part in parts)))
    return PoseError(*map(max, zip(*errors, strict=True)))


def _twist_error(odometry: OdometryBuffer, first: Sample, has_moved: bool) -> PoseError:
    """Of the twist's integral from that sample to the last."""
    last = odometry.samples[-1]
    travelled = last.travelled - first.travelled
    # What the reported pose refutes of the twist, beyond its own noise, is error too.
    noise = odometry.pose_noise if has_moved else PoseError(0.0, 0.0)
    if first.stamp < last.stamp and odometry.unmeasured_at >= first.stamp:
        # Only the pose shows the motion then, so its noise is no excuse but more error.
        position, yaw = odometry.pose_noise
        noise = PoseError(-position - yaw * travelled, -yaw)
    moved, turned = disagreement(first, last)
    slip = max(last.position_error - first.position_error, moved - noise.position)
    yaw_error = max(last.yaw_error - first.yaw_error, turned - noise.yaw)
    return PoseError(slip + yaw_error * (travelled + slip), yaw_error)


def pose_of(odometry: OdometryBuffer, sample: Sample) -> tuple[complex, float, PoseError]:
    """The position and yaw of a sample of any age in the present frame, and their error.

    The twist's error grows with time, even at rest. That of the reported pose grows only with
    motion, but starts from its noise. So this takes whichever is less.
    """
    last = odometry.samples[-1]
    by_twist = _twist_error(odometry, sample, has_moved=sample[1:4] != last[1:4])
    (x, y, yaw), (last_x, last_y, last_yaw) = sample.reported, last.reported
    position = complex(x - last_x, y - last_y) * cmath.exp(-1j * last_yaw)
    turn = math.remainder(yaw - last_yaw, math.tau)
    by_pose = _pose_error(odometry, sample, abs(position), abs(turn), odometry.floor_noise)
    if sum(by_pose) < sum(by_twist):
        return position, turn, by_pose
    position = complex(sample.x - last.x, sample.y - last.y) * cmath.exp(-1j * last.yaw)
    return position, sample.yaw - last.yaw, by_twist


def _pose_error(
    odometry: OdometryBuffer, first: Sample, distance: float, turn: float, noise: PoseError
) -> PoseError:
    """Of the reported pose's change from that sample to the last, which is of this size. `noise` is
    what the errors of the two poses add up to."""
    last, drift = odometry.samples[-1], odometry.drift
    travelled = last.travelled - first.travelled
    # The totals leave out very slow motion, so the net change may be more than they are.
    more_travel = max(distance - travelled, 0.0)
    more_turn = max(turn - (last.turned - first.turned), 0.0)
    more_drift = drift.angle * more_turn + drift.veer * more_travel
    yaw_error = noise.yaw + odometry.yaw_drift(last) - odometry.yaw_drift(first) + more_drift
    slip = noise.position + drift.distance * (travelled + more_travel)
    slip += last.position_jumps - first.position_jumps
    # Each step is turned by the drift up to then, and the whole way by the first yaw's noise.
    swing = last.swing - first.swing - travelled * odometry.yaw_drift(first)
    swing += more_drift * travelled + noise.yaw * distance + yaw_error * (more_travel + slip)
    return PoseError(slip + swing, yaw_error)
