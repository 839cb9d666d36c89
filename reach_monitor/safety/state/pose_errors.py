"""Bounds on the error of the robot's motion from one odometry sample to a later one.

Positions are x + iy. Kernels get a `Sample` as a row of SAMPLE floats, in the order of its fields.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arrays import Array
from reach_monitor.safety.state.odometry import OdometryBuffer, PoseError, Sample

SAMPLE = 16


class Trust(NamedTuple):
    """What kernels need of an `OdometryBuffer`, which explains the fields, besides its samples."""

    pose_noise: PoseError
    floor_noise: PoseError
    unmeasured_at: float
    distance_drift: float
    angle_drift: float
    veer: float


Trusted = tuple[float, ...]
"""The numbers of a `Trust`, as Python passes them to a kernel."""


def rows_of(samples: list[Sample]) -> Array:
    return np.array([sample[:-1] + sample.reported for sample in samples], np.float64)


def trust_of(odometry: OdometryBuffer) -> Trusted:
    drift, unmeasured_at = odometry.drift, float(odometry.unmeasured_at)
    noises = (*odometry.pose_noise, *odometry.floor_noise)
    return (*noises, unmeasured_at, drift.distance, drift.angle, drift.veer)


@kernel
def _trust(numbers: Trusted) -> Trust:
    return Trust(
        pose_noise=PoseError(numbers[0], numbers[1]),
        floor_noise=PoseError(numbers[2], numbers[3]),
        unmeasured_at=numbers[4],
        distance_drift=numbers[5],
        angle_drift=numbers[6],
        veer=numbers[7],
    )


@kernel
def sample_of(row: Array) -> Sample:
    return Sample(
        stamp=row[0],
        x=row[1],
        y=row[2],
        yaw=row[3],
        travelled=row[4],
        turned=row[5],
        position_error=row[6],
        yaw_error=row[7],
        position_jumps=row[8],
        yaw_jumps=row[9],
        swing=row[10],
        position_noise=row[11],
        yaw_noise=row[12],
        reported=(row[13], row[14], row[15]),
    )


@kernel
def turn_by(angle: float) -> complex:
    """The factor that turns a point by this angle."""
    return complex(math.cos(angle), math.sin(angle))


@kernel
def _wrapped(angle: float) -> float:
    return float(angle - math.tau * np.rint(angle / math.tau))


@kernel
def by_twist(sample: Sample, base: Sample) -> tuple[complex, float]:
    """A sample's pose in the frame of another, by the twist's integral."""
    return complex(sample.x - base.x, sample.y - base.y) * turn_by(-base.yaw), sample.yaw - base.yaw


@kernel
def _by_report(sample: Sample, base: Sample) -> tuple[complex, float]:
    """The same by the reported poses."""
    (x, y, yaw), (base_x, base_y, base_yaw) = sample.reported, base.reported
    return complex(x - base_x, y - base_y) * turn_by(-base_yaw), _wrapped(yaw - base_yaw)


@kernel
def _disagreement(first: Sample, last: Sample) -> tuple[float, float]:
    """The distance and the angle between the twist's integral and the reported pose's change."""
    integrated, integrated_yaw = by_twist(last, first)
    reported, reported_yaw = _by_report(last, first)
    return abs(reported - integrated), abs(_wrapped(reported_yaw - integrated_yaw))


@kernel
def _is_apart(first: Sample, last: Sample) -> bool:
    return first.x != last.x or first.y != last.y or first.yaw != last.yaw


@kernel
def _twist_error(first: Sample, last: Sample, has_moved: bool, trust: Trust) -> PoseError:
    """Of the twist's integral from one sample to the last."""
    travelled = last.travelled - first.travelled
    # What the reported pose refutes of the twist, beyond its own noise, is error too.
    noise = trust.pose_noise if has_moved else PoseError(0.0, 0.0)
    if first.stamp < last.stamp and trust.unmeasured_at >= first.stamp:
        # Only the pose shows the motion then, so its noise is no excuse but more error.
        position, yaw = trust.pose_noise
        noise = PoseError(-position - yaw * travelled, -yaw)
    moved, turned = _disagreement(first, last)
    slip = max(last.position_error - first.position_error, moved - noise.position)
    yaw_error = max(last.yaw_error - first.yaw_error, turned - noise.yaw)
    return PoseError(slip + yaw_error * (travelled + slip), yaw_error)


@kernel
def _yaw_drift(sample: Sample, trust: Trust) -> float:
    """How far the reported yaw may have drifted since the first sample, as `Sample.swing` sums."""
    return trust.angle_drift * sample.turned + trust.veer * sample.travelled + sample.yaw_jumps


@kernel
def _pose_error(
    first: Sample, last: Sample, distance: float, turn: float, noise: PoseError, trust: Trust
) -> PoseError:
    """Of the reported pose's change from one sample to the last, which is of this size. `noise` is
    what the errors of the two poses add up to."""
    travelled = last.travelled - first.travelled
    # The totals leave out very slow motion, so the net change may be more than they are.
    more_travel = max(distance - travelled, 0.0)
    more_turn = max(turn - (last.turned - first.turned), 0.0)
    more_drift = trust.angle_drift * more_turn + trust.veer * more_travel
    yaw_error = noise.yaw + _yaw_drift(last, trust) - _yaw_drift(first, trust) + more_drift
    slip = noise.position + trust.distance_drift * (travelled + more_travel)
    slip += last.position_jumps - first.position_jumps
    # Each step is turned by the drift up to then, and the whole way by the first yaw's noise.
    swing = last.swing - first.swing - travelled * _yaw_drift(first, trust)
    swing += more_drift * travelled + noise.yaw * distance + yaw_error * (more_travel + slip)
    return PoseError(slip + swing, yaw_error)


@kernel
def _error_by_poses(samples: Array, trust: Trust) -> PoseError:
    """A second bound on the error of the twist's path through these samples, from the reported
    poses. It is the tighter one where the twist is rough, or lags.

    At a sample, the path is off by at most its disagreement with the reported pose's change, plus
    the error of that change. Within a step, the error changes by at most the step's own bound s.
    So between the errors a and b at the step's ends, it stays below (a + b + s) / 2.
    """
    last = sample_of(samples[-1])
    worst = at_end = PoseError(0.0, 0.0)
    for k in range(len(samples) - 2, -1, -1):
        start, end = sample_of(samples[k]), sample_of(samples[k + 1])
        position, yaw = _by_report(start, last)
        noise = PoseError(
            start.position_noise + last.position_noise, start.yaw_noise + last.yaw_noise
        )
        own = _pose_error(start, last, abs(position), abs(yaw), noise, trust)
        moved, turned = _disagreement(start, last)
        at_start = PoseError(own.position + moved, own.yaw + turned)
        step_yaw = end.yaw_error - start.yaw_error
        # A wrong rate of turn swings the present position round the earlier one.
        lever = math.hypot(start.x - last.x, start.y - last.y)
        lever = max(lever, math.hypot(end.x - last.x, end.y - last.y))
        step = end.position_error - start.position_error + step_yaw * lever
        between = PoseError(
            (at_start.position + at_end.position + step) / 2,
            (at_start.yaw + at_end.yaw + step_yaw) / 2,
        )
        worst, at_end = _worse(worst, _worse(at_start, between)), at_start
    return worst


@kernel
def _worse(first: PoseError, second: PoseError) -> PoseError:
    return PoseError(max(first.position, second.position), max(first.yaw, second.yaw))


@kernel
def path_error(samples: Array, trusted: Trusted) -> PoseError:
    """Of the twist's path at any time from the first sample to the last: [sample, SAMPLE]."""
    trust = _trust(trusted)
    first, last, has_moved = sample_of(samples[0]), sample_of(samples[-1]), False
    for row in samples:
        has_moved |= _is_apart(sample_of(row), last)
    error, noise = _twist_error(first, last, has_moved, trust), trust.pose_noise
    if trust.unmeasured_at >= first.stamp:
        # Where only the pose shows the motion, a later sample may be off by more than the first.
        for row in samples:
            error = _worse(error, _twist_error(sample_of(row), last, has_moved, trust))
    elif min(noise) > 0 and (noise.position < error.position or noise.yaw < error.yaw):
        other = _error_by_poses(samples, trust)
        error = PoseError(min(error.position, other.position), min(error.yaw, other.yaw))
    return error


@kernel
def pose_of_row(
    row: Array, present: Array, trusted: Trusted
) -> tuple[complex, float, float, float]:
    """A sample's position and yaw in the frame of the `present` one, and the parts of their error.

    The twist's error grows with time, even at rest. That of the reported pose grows only with
    motion, but starts from its noise. So this takes whichever is less.
    """
    sample, last, trust = sample_of(row), sample_of(present), _trust(trusted)
    of_twist = _twist_error(sample, last, _is_apart(sample, last), trust)
    position, yaw = _by_report(sample, last)
    error = _pose_error(sample, last, abs(position), abs(yaw), trust.floor_noise, trust)
    if not error.position + error.yaw < of_twist.position + of_twist.yaw:
        (position, yaw), error = by_twist(sample, last), of_twist
    return position, yaw, error.position, error.yaw
