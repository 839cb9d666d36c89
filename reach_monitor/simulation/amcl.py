"""A localizer that behaves as AMCL does, and the wheel odometry beside it."""

from __future__ import annotations

import cmath
import math
from dataclasses import replace

import numpy as np

from reach_monitor.problem.robot_definition import Robot
from reach_monitor.safety.settings import Settings
from reach_monitor.safety.state import estimate as es
from reach_monitor.safety.state.estimate import Estimate

_ODOMETRY_FRAME = "wheel_odom"
_LATCHED_AGE = 10.0
_NO_MOTION_UPDATE = 1.0
"""Seconds after which the monitor's node asks for a new fix in place of a latched one."""
_INSIDE = 0.999
"""Keeps a motion below AMCL's threshold, and a drift within its bound."""


class Amcl:
    """Publishes a fix only after enough motion along one axis of odom, or enough turning.

    In half of the runs the first fix is a latched one, and the robot has since moved as far as it
    can without a new one. Odometry has a frame of its own, and its distances drift at their bound.
    """

    def __init__(self, robot: Robot, random: np.random.Generator) -> None:
        self._settings = Settings()
        self._turn = random.uniform(-math.pi, math.pi)
        """From the map's axes to those of odom."""
        self._scale = 1 + _INSIDE * robot.drift.distance * random.choice([-1, 1])
        silent = _INSIDE * self._settings.fix_travel * complex(*random.choice([-1, 1], 2))
        self._unseen = silent if random.random() < 0.5 else 0j
        """The motion in odom between the first fix and the start."""
        self._published: tuple[complex, float] | None = None
        """The odometry's position and yaw at the last fix."""
        self._asked_at = math.inf

    def messages(self, estimate: Estimate, truth: Estimate) -> tuple[Estimate, Estimate | None]:
        """The odometry, and a fix if one is due. Both have the errors of `estimate`: the odometry
        in its twist, and the fix in its pose."""
        to_odom = cmath.rect(self._scale, self._turn)
        position = to_odom * complex(*truth.values[:2])
        yaw = math.remainder(truth.values[es.YAW] + self._turn, math.tau)
        values = estimate.values.copy()
        values[[es.X, es.Y, es.YAW]] = position.real, position.imag, yaw
        odometry = replace(estimate, frame=_ODOMETRY_FRAME, values=values)
        if self._published is None and self._unseen:
            self._published = position - self._unseen, yaw
            self._asked_at = estimate.stamp + _NO_MOTION_UPDATE
            back = self._unseen / cmath.rect(1, self._turn)
            earlier = estimate.values.copy()
            earlier[:2] -= back.real, back.imag
            return odometry, replace(estimate, stamp=estimate.stamp - _LATCHED_AGE, values=earlier)
        if estimate.stamp < self._asked_at and not self._is_due(position, yaw):
            return odometry, None
        self._published = position, yaw
        self._asked_at = math.inf
        return odometry, estimate

    def _is_due(self, position: complex, yaw: float) -> bool:
        if self._published is None:
            return True
        last_position, last_yaw = self._published
        moved = position - last_position
        return (
            max(abs(moved.real), abs(moved.imag)) > self._settings.fix_travel
            or abs(math.remainder(yaw - last_yaw, math.tau)) > self._settings.fix_turn
        )
