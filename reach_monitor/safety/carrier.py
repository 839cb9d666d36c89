"""Carries a localizer's last pose, its fix, forward with odometry."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from reach_monitor.problem.robot_definition import Robot
from reach_monitor.safety import estimate as es
from reach_monitor.safety.estimate import Estimate
from reach_monitor.safety.settings import Settings
from reach_monitor.safety.track import Sample, Track
from reach_monitor.safety.verdict import Doubt, Reason

_MAX_WAITING = 200
_POSE = slice(0, 6)


class Carrier:
    def __init__(self, robot: Robot, settings: Settings, track: Track) -> None:
        self._robot, self._settings, self._track = robot, settings, track
        self._yaw_floor = dict(zip(robot.estimate, robot.floor, strict=True)).get(
            "orientation.yaw", 0.0
        )
        self._waiting: deque[Estimate] = deque(maxlen=_MAX_WAITING)
        self._fix: Estimate | None = None
        self._anchor: Sample | None = None
        self._unseen = (0.0, 0.0)
        """How far the robot may have moved and turned between the fix and its anchor."""

    def observe(self, fix: Estimate) -> None:
        if self._fix is None or fix.stamp > self._fix.stamp:
            self._waiting.append(fix)
            self.catch_up()

    def catch_up(self) -> None:
        """Ties the newest waiting fix that the odometry has reached to it."""
        samples = self._track.samples
        reached = [fix for fix in self._waiting if samples and fix.stamp <= samples[-1].stamp]
        if not reached:
            return
        fix = max(reached, key=lambda item: item.stamp)
        self._waiting = deque((x for x in self._waiting if x.stamp > fix.stamp), _MAX_WAITING)
        before, after = [*self._track.since(fix.stamp), samples[-1]][:2]
        if before.stamp > fix.stamp:
            # AMCL publishes after every so much motion, so a latched pose is off by at most that.
            self._anchor, self._unseen = (
                before,
                (self._settings.fix_travel, self._settings.fix_turn),
            )
            self._unseen = (self._unseen[0] + before.travelled, self._unseen[1] + before.turned)
            if before.stamp - fix.stamp <= self._settings.estimate_timeout:
                self._unseen = self._motion_before(before.stamp - fix.stamp)
        else:
            self._anchor, self._unseen = _between(before, after, fix.stamp), (0.0, 0.0)
        self._fix = fix

    def _motion_before(self, seconds: float) -> tuple[float, float]:
        """Just before the first odometry: at twice the speed that it reports."""
        forward, sideways, turning = self._track.twist
        return 2 * seconds * math.hypot(forward, sideways), 2 * seconds * abs(turning)

    def carried(self, odometry: Estimate) -> Estimate:
        """The fix's pose, moved as the odometry has moved since, and the odometry's twist."""
        fix, anchor = self._fix, self._anchor
        if fix is None or anchor is None:
            if (
                self._waiting
                and self._waiting[-1].stamp > odometry.stamp + self._settings.estimate_timeout
            ):
                raise Doubt(
                    Reason.CLOCK_MISMATCH, "The pose is from the future. Check use_sim_time."
                )
            raise Doubt(Reason.NO_ESTIMATE, "No pose has arrived. Check the amcl_pose topic.")
        if self._track.jumped_at > fix.stamp:
            raise Doubt(
                Reason.NO_ESTIMATE, "The odometry has jumped. Make AMCL publish a new pose."
            )
        assert fix.covariance is not None
        assert odometry.covariance is not None
        angle = float(fix.values[es.YAW]) - anchor.reported[2]
        east, north = (odometry.values[:2] - anchor.reported[:2]).tolist()
        cos, sin = math.cos(angle), math.sin(angle)
        x, y = cos * east - sin * north, sin * east + cos * north

        values, covariance = odometry.values.copy(), np.zeros((12, 12))
        values[_POSE] = fix.values[_POSE]
        values[:2] += x, y
        values[es.YAW] = (odometry.values[es.YAW] + angle + math.pi) % math.tau - math.pi
        covariance[_POSE, _POSE], covariance[6:, 6:] = (
            fix.covariance[_POSE, _POSE],
            odometry.covariance[6:, 6:],
        )
        for side in (covariance, covariance.T):  # The fix's yaw error swings the way since.
            side[:2] += np.outer((-y, x), side[es.YAW])
        bounds = np.zeros(12)
        bounds[:2], bounds[es.YAW] = self._growth(
            anchor, math.hypot(x, y), fix.covariance[es.YAW, es.YAW]
        )
        return Estimate(odometry.stamp, fix.frame, values, covariance, bounds)

    def _growth(self, anchor: Sample, distance: float, yaw_variance: float) -> tuple[float, float]:
        """The position's and the yaw's error that the covariance leaves out."""
        last, drift = self._track.samples[-1], self._robot.drift
        travelled = max(last.travelled - anchor.travelled, distance)
        net_turn = abs(math.remainder(last.reported[2] - anchor.reported[2], math.tau))
        turned = max(last.turned - anchor.turned, net_turn)
        yaw_error = self._unseen[1] + drift.angle * turned + drift.veer * travelled
        spread = self._robot.sigmas * math.sqrt(abs(yaw_variance))
        width = max(spread, self._yaw_floor)
        # A rotation by a differs from its linear part by at most a^2 / 2.
        swing = distance * (width - spread + width * width / 2)
        return self._unseen[0] + swing + travelled * (drift.distance + yaw_error), yaw_error


def _between(before: Sample, after: Sample, stamp: float) -> Sample:
    """With the totals of `before`, which count more motion since."""
    share = (stamp - before.stamp) / (after.stamp - before.stamp) if stamp > before.stamp else 0.0
    (x, y, yaw), (end_x, end_y, end_yaw) = before.reported, after.reported
    turn = math.remainder(end_yaw - yaw, math.tau)
    return before._replace(
        reported=(x + share * (end_x - x), y + share * (end_y - y), yaw + share * turn)
    )
