"""The robot's recent motion, from odometry."""

from __future__ import annotations

import cmath
import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import ESTIMATE_FIELDS, Robot
from reach_monitor.safety.state import estimate as es
from reach_monitor.safety.state.estimate import Estimate

_MEMORY = 5.0
_MAX_SAMPLES = 5000
_STILL = 0.01
"""Slower motion may be a parked robot's noise, so only its net amount counts."""
_TWIST = (es.FORWARD, es.SIDEWAYS, es.TURNING)


class Sample(NamedTuple):
    """The integral of the twist, with running totals. Unlike a reported pose, it never jumps."""

    stamp: float
    x: float
    y: float
    yaw: float
    travelled: float
    turned: float
    position_error: float
    yaw_error: float
    reported: tuple[float, float, float]


def _disagreement(first: Sample, last: Sample) -> tuple[float, float]:
    """Between the twist's integral and the change of the reported pose: distance and angle."""
    (x, y, yaw), (end_x, end_y, end_yaw) = first.reported, last.reported
    reported = complex(end_x - x, end_y - y) * cmath.exp(-1j * yaw)
    integrated = complex(last.x - first.x, last.y - first.y) * cmath.exp(-1j * first.yaw)
    return abs(reported - integrated), abs(
        math.remainder(end_yaw - yaw - last.yaw + first.yaw, math.tau)
    )


class OdometryBuffer:
    """Assumes that between two messages the twist stays between theirs, give or take their
    uncertainty and the drift."""

    def __init__(self, robot: Robot) -> None:
        fields = [] if robot.has_named_states else map(ESTIMATE_FIELDS.index, robot.estimate)
        self._floors = dict(zip(fields, robot.floor, strict=False))
        self._pose_noise = (0.0, 0.0)
        self._unmeasured_at = -math.inf
        """The stamp of the last message without a speed or a rate of turn."""
        self.jumped_at = -math.inf
        """When the reported pose last moved far more than the twist explains, as on a reset."""
        self._robot = robot
        self._twist, self._widths = [0.0] * 3, [0.0] * 3
        self.samples: deque[Sample] = deque(maxlen=_MAX_SAMPLES)

    def add(self, odometry: Estimate) -> None:
        """In rising order of stamps. One with a NaN in its pose or in a used speed is skipped."""
        assert odometry.covariance is not None
        values, variances, samples = (
            odometry.values.tolist(),
            odometry.covariance.diagonal().tolist(),
            self.samples,
        )
        reported = values[es.X], values[es.Y], values[es.YAW]
        twist = [
            values[k] if k in self._floors or math.isfinite(values[k]) else 0.0 for k in _TWIST
        ]
        widths = [self._width(k, variances[k]) for k in _TWIST]
        if not all(abs(value) < 1e9 for value in (*reported, *twist, *widths)):
            return
        if not samples:
            samples.append(Sample(odometry.stamp, *(0.0,) * 7, reported))
        elif odometry.stamp > samples[-1].stamp:
            samples.append(self._next(odometry.stamp, twist, widths, reported))
            moved, turned = _disagreement(samples[-2], samples[-1])
            step = odometry.stamp - samples[-2].stamp
            if moved > 0.25 + 2 * step or turned > 0.3 + 3 * step:
                self.jumped_at = odometry.stamp
        if not math.isfinite(values[es.FORWARD] + values[es.TURNING]):
            self._unmeasured_at = odometry.stamp
        self._twist, self._widths = twist, widths
        east, north, yaw = (self._width(k, variances[k]) for k in (es.X, es.Y, es.YAW))
        self._pose_noise = 2 * math.hypot(east, north), 2 * yaw
        while len(samples) > 2 and samples[1].stamp < odometry.stamp - _MEMORY:
            samples.popleft()

    def _width(self, field: int, variance: float) -> float:
        """On an axis that is no state, a variance of 1 or more only says that it is unused."""
        if field not in self._floors and not 0 <= variance < 1:
            return 0.0
        return max(self._robot.sigmas * math.sqrt(abs(variance)), self._floors.get(field, 0.0))

    def _next(
        self,
        stamp: float,
        twist: list[float],
        widths: list[float],
        reported: tuple[float, float, float],
    ) -> Sample:
        last, drift = self.samples[-1], self._robot.drift
        step, widest = stamp - last.stamp, map(max, self._widths, widths)
        pairs = list(zip(self._twist, twist, widest, strict=True))
        forward, sideways, turn = (step * (old + new) / 2 for old, new, _ in pairs)
        errors = [step * (abs(new - old) / 2 + width) for old, new, width in pairs]
        cos, sin = math.cos(last.yaw + turn / 2), math.sin(last.yaw + turn / 2)
        length = math.hypot(forward, sideways)
        # The heading is within |turn| / 2 of the one that the chord takes.
        slip = math.hypot(*errors[:2]) + length * (drift.distance + abs(turn) / 2)
        return Sample(
            stamp,
            last.x + cos * forward - sin * sideways,
            last.y + sin * forward + cos * sideways,
            last.yaw + turn,
            last.travelled + length * (length > _STILL * step),
            last.turned + abs(turn) * (abs(turn) > 2 * _STILL * step),
            last.position_error + slip,
            last.yaw_error + errors[2] + drift.angle * abs(turn) + drift.veer * length,
            reported,
        )

    def since(self, stamp: float) -> list[Sample]:
        """From the last sample at or before `stamp`, or from the first."""
        later = sum(
            1 for _ in itertools.takewhile(lambda s: s.stamp > stamp, reversed(self.samples))
        )
        return list(itertools.islice(reversed(self.samples), later + 1))[::-1]

    def poses_seen_from_the_last(self, stamps: Array) -> tuple[Array, Array, Array, float, float]:
        """x, y and yaw at rising stamps that the samples cover; and how far off the robot's last
        position and yaw may be, seen from any of them."""
        samples = self.since(float(stamps[0]))
        last, table = samples[-1], np.array([sample[:-1] for sample in samples]).T
        x, y, yaw = (np.interp(stamps, table[0], table[k] - last[k]) for k in (1, 2, 3))
        cos, sin = math.cos(last.yaw), math.sin(last.yaw)
        travelled, _, slip, twist = (table[4:, -1] - table[4:, 0]).tolist()
        # What the reported pose refutes of the twist, beyond its own noise, is error too.
        noise = self._pose_noise if table[1:4].std(axis=1).any() else (0.0, 0.0)
        if len(samples) > 1 and self._unmeasured_at >= samples[0].stamp:
            # Only the pose shows the motion then, so its noise is no excuse but more error.
            noise = (-self._pose_noise[0] - self._pose_noise[1] * travelled, -self._pose_noise[1])
        moved, turned = _disagreement(samples[0], last)
        slip, twist = max(slip, moved - noise[0]), max(twist, turned - noise[1])
        return cos * x + sin * y, cos * y - sin * x, yaw, slip + twist * (travelled + slip), twist
