"""Propagates a localizer's last pose, its fix, forward with odometry."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np

from reach_monitor.problem.robot_definition import POSE_FIELDS, Robot
from reach_monitor.safety.settings import Settings
from reach_monitor.safety.state import estimate as es
from reach_monitor.safety.state.estimate import Estimate, without_round_off, wrapped
from reach_monitor.safety.state.odometry import OdometryBuffer, Sample
from reach_monitor.safety.state.odometry_check import OdometryCheck
from reach_monitor.safety.state.transforms import Transforms, flattened
from reach_monitor.safety.verdict import CannotCertify, Reason

_MAX_WAITING = 200
_POSE = slice(0, 6)
_LONGEST_STEP = 2.0
"""Seconds between two odometry messages beyond which their twists say little about the motion."""


class FixPropagator:
    """Ties each fix to its anchor, the odometry at the fix's stamp, and moves it on from there.

    A fix is loose if the odometry since then has not all been seen: it was latched before the node
    started, or the odometry has a gap, as after a step of the clock. tf may then supply the anchor.
    """

    def __init__(
        self,
        robot: Robot,
        settings: Settings,
        buffer: OdometryBuffer,
        transforms: Transforms,
        check: OdometryCheck,
    ) -> None:
        self._robot = robot
        self._settings = settings
        self._buffer = buffer
        self._transforms = transforms
        self._check = check
        # AMCL publishes once |dx| or |dy| in odom exceeds update_min_d. Until then,
        # hypot(dx, dy) <= sqrt(2) * update_min_d.
        self._silent_travel = math.sqrt(2) * settings.fix_travel
        self._is_loose = False
        self._gap_ended_at = -math.inf
        floors = dict(zip(robot.estimate, robot.floor, strict=True))
        *self._position_floors, self._yaw_floor = (floors.get(name, 0.0) for name in POSE_FIELDS)
        self._waiting: deque[Estimate] = deque(maxlen=_MAX_WAITING)
        self._fix: Estimate | None = None
        self._anchor: Sample | None = None
        self._unseen = (0.0, 0.0)
        """How far the robot may have moved and turned between the fix and its anchor."""

    @property
    def wants_fix(self) -> bool:
        """Whether odometry is there, but no fix that it can be relied on to carry."""
        if self._fix is None:
            return bool(self._buffer.samples)
        return self._is_loose or self._buffer.jumped_at > self._fix.stamp

    def observe(self, fix: Estimate) -> None:
        if self._fix is None or fix.stamp > self._fix.stamp:
            assert fix.covariance is not None
            covariance = without_round_off(fix.covariance, math.hypot(*fix.values[:2]))
            self._waiting.append(replace(fix, covariance=covariance))
            self.catch_up()

    def catch_up(self) -> None:
        """Ties the newest waiting fix that the odometry has reached to it."""
        samples = self._buffer.samples
        has_gap = len(samples) > 1 and samples[-1].stamp - samples[-2].stamp > _LONGEST_STEP
        if has_gap and samples[-1].stamp > self._gap_ended_at:
            self._gap_ended_at, self._is_loose = samples[-1].stamp, True
        reached = [fix for fix in self._waiting if samples and fix.stamp <= samples[-1].stamp]
        if not reached:
            return
        fix = max(reached, key=lambda item: item.stamp)
        self._waiting = deque((x for x in self._waiting if x.stamp > fix.stamp), _MAX_WAITING)
        before, after = [*self._buffer.since(fix.stamp), samples[-1]][:2]
        if before.stamp > fix.stamp:
            travel, turn = self._silent_travel, self._settings.fix_turn
            self._anchor, self._unseen = before, (travel + before.travelled, turn + before.turned)
        else:
            self._anchor, self._unseen = _between(before, after, fix.stamp)
        self._fix = fix
        self._is_loose = fix.stamp < max(before.stamp, self._gap_ended_at)

    def _anchor_by_tf(self, fix: Estimate, odometry: Estimate) -> None:
        """Ties a loose fix to the odometry, if tf allows.

        AMCL's map -> odom is the fix, less the odometry at that moment, and it is repeated with
        every scan. So the fix, expressed in odom, is its own anchor.
        """
        frames = odometry.frame, fix.frame
        settings = self._settings
        if odometry.stamp - fix.stamp <= settings.transform_timeout:  # tf may not have it yet.
            return
        try:
            if self._transforms.is_static(*frames):  # Then it is not the localizer's.
                return
            matrix = self._transforms.lookup(*frames, odometry.stamp, newest=True)
            seen_from_above = flattened(matrix, *frames)
            mismatch = self._check.mismatch()
        except CannotCertify:
            return
        x, y = (matrix @ (*fix.values[:3], 1.0))[:2].tolist()
        yaw = float(fix.values[es.YAW]) + seen_from_above.yaw
        last = self._buffer.samples[-1]
        last_x, last_y, last_yaw = last.reported
        # Any farther away, AMCL would have published again. The transform is then another's.
        is_near = math.hypot(last_x - x, last_y - y) <= self._silent_travel
        if is_near and abs(math.remainder(last_yaw - yaw, math.tau)) <= settings.fix_turn:
            # The way from there is not known, so odometry drifts as if over the longest.
            self._anchor = last._replace(
                reported=(x, y, yaw),
                travelled=last.travelled - self._silent_travel,
                turned=last.turned - settings.fix_turn,
            )
            self._unseen, self._is_loose = mismatch, False

    def propagated(self, odometry: Estimate) -> Estimate:
        """The fix's pose, moved as the odometry has moved since, and the odometry's twist."""
        if self._fix and self._is_loose:
            self._anchor_by_tf(self._fix, odometry)
        fix, anchor = self._fix, self._anchor
        if fix is None or anchor is None:
            if (
                self._waiting
                and self._waiting[-1].stamp > odometry.stamp + self._settings.estimate_timeout
            ):
                raise CannotCertify(
                    Reason.CLOCK_MISMATCH, "The pose is from the future. Check use_sim_time."
                )
            raise CannotCertify(
                Reason.NO_ESTIMATE, "No pose has arrived. Check the amcl_pose topic."
            )
        if self._buffer.jumped_at > fix.stamp:
            raise CannotCertify(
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
        values[es.YAW] = wrapped(odometry.values[es.YAW] + angle)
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
        # What a floor adds to the fix's own spread comes on top of the swing, not instead of it.
        spreads = self._robot.sigmas * np.sqrt(np.abs(fix.covariance.diagonal()))
        swings = np.abs((y, x)) * spreads[es.YAW]
        bounds[:2] += np.minimum(self._position_floors - spreads[:2], swings).clip(min=0)
        return replace(
            odometry, frame=fix.frame, values=values, covariance=covariance, bounds=bounds
        )

    def _growth(self, anchor: Sample, distance: float, yaw_variance: float) -> tuple[float, float]:
        """The position's and the yaw's error that the covariance leaves out."""
        last, drift = self._buffer.samples[-1], self._robot.drift
        travelled = max(last.travelled - anchor.travelled, distance)
        net_turn = abs(math.remainder(last.reported[2] - anchor.reported[2], math.tau))
        turned = max(last.turned - anchor.turned, net_turn)
        yaw_error = self._unseen[1] + drift.angle * turned + drift.veer * travelled
        # A jump too small to be taken for a reset has still moved the pose, and not the robot.
        yaw_error += last.yaw_jumps - anchor.yaw_jumps
        shift = self._unseen[0] + last.position_jumps - anchor.position_jumps
        spread = self._robot.sigmas * math.sqrt(abs(yaw_variance))
        width = max(spread, self._yaw_floor)
        # A rotation by a differs from its linear part by at most a^2 / 2.
        swing = distance * (width - spread + width * width / 2)
        return shift + swing + travelled * (drift.distance + yaw_error), yaw_error


def _between(before: Sample, after: Sample, stamp: float) -> tuple[Sample, tuple[float, float]]:
    """With the totals of `before`, which count more motion since; and how far off its position and
    yaw may be. If a step's twist keeps its error within e, the path is within 2 s (1 - s) e of the
    chord at the share s. Twice that allows for the turning of the axes."""
    share = (stamp - before.stamp) / (after.stamp - before.stamp) if stamp > before.stamp else 0.0
    (x, y, yaw), (end_x, end_y, end_yaw) = before.reported, after.reported
    turn, sag = math.remainder(end_yaw - yaw, math.tau), 4 * share * (1 - share)
    pose = (x + share * (end_x - x), y + share * (end_y - y), yaw + share * turn)
    errors = after.position_error - before.position_error, after.yaw_error - before.yaw_error
    return before._replace(reported=pose), (sag * errors[0], sag * errors[1])
