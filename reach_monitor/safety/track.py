"""The robot's recent motion, from odometry."""

from __future__ import annotations

import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from reach_monitor.problem.plant import Array
from reach_monitor.problem.robot_definition import TWIST_FIELDS, Robot
from reach_monitor.safety import estimate as es
from reach_monitor.safety.estimate import Estimate

_MEMORY = 5.0
_MAX_SAMPLES = 5000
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


class Track:
    """Assumes that between two messages the twist stays between theirs, give or take their
    uncertainty and the drift."""

    def __init__(self, robot: Robot) -> None:
        floors = dict(zip(robot.estimate, robot.floor, strict=True))
        self._floors = [floors.get(field) for field in TWIST_FIELDS]
        self._robot = robot
        self.twist = [0.0, 0.0, 0.0]
        self.samples: deque[Sample] = deque(maxlen=_MAX_SAMPLES)

    def add(self, odometry: Estimate) -> None:
        """In rising order of stamps. One with a NaN is skipped."""
        values, samples = odometry.values.tolist(), self.samples
        reported, twist = (values[es.X], values[es.Y], values[es.YAW]), [values[k] for k in _TWIST]
        widths = self._widths(odometry)
        if not all(abs(value) < 1e9 for value in (*reported, *twist, *widths)):
            return
        if not samples:
            samples.append(Sample(odometry.stamp, *(0.0,) * 7, reported))
        elif odometry.stamp > samples[-1].stamp:
            samples.append(self._next(odometry.stamp, twist, widths, reported))
        self.twist = twist
        while len(samples) > 2 and samples[1].stamp < odometry.stamp - _MEMORY:
            samples.popleft()

    def _widths(self, odometry: Estimate) -> list[float]:
        """Only the axes in use have a meaningful variance."""
        assert odometry.covariance is not None
        return [
            0.0
            if floor is None
            else max(self._robot.sigmas * math.sqrt(abs(odometry.covariance[k, k])), floor)
            for k, floor in zip(_TWIST, self._floors, strict=True)
        ]

    def _next(
        self,
        stamp: float,
        twist: list[float],
        widths: list[float],
        reported: tuple[float, float, float],
    ) -> Sample:
        last, drift = self.samples[-1], self._robot.drift
        step, pairs = stamp - last.stamp, list(zip(self.twist, twist, widths, strict=True))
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
            last.travelled + length,
            last.turned + abs(turn),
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
        return cos * x + sin * y, cos * y - sin * x, yaw, slip + twist * (travelled + slip), twist
