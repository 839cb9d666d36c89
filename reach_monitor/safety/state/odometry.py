"""The robot's recent motion from odometry, with bounds on its error."""

from __future__ import annotations

import cmath
import math
from collections import deque
from typing import NamedTuple

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import ESTIMATE_FIELDS, Robot
from reach_monitor.safety.state import estimate as es
from reach_monitor.safety.state.estimate import Estimate

_MEMORY = 5.0
"""Seconds of samples that are kept."""
_MAX_SAMPLES = 5000
_STILL = 0.01
"""m/s. Slower motion may be a parked robot's noise, so only its net amount counts."""
_UNKNOWN = 1e9
"""Stands for an error without a bound. Sums and products of it stay finite."""
_TWIST = (es.FORWARD, es.SIDEWAYS, es.TURNING)
_PLANAR = (*_TWIST, es.X, es.Y, es.YAW)

_Pose = tuple[float, float, float]
"""x, y and yaw."""


class Sample(NamedTuple):
    """One odometry message, with totals since the first. Lengths are metres, and angles radians."""

    stamp: float
    x: float
    y: float
    yaw: float
    """With x and y, the integral of the twist. Unlike a reported pose, it never jumps."""
    travelled: float
    turned: float
    position_error: float
    yaw_error: float
    """With `position_error`, the sum of the bounds on each step of that integral."""
    position_jumps: float
    yaw_jumps: float
    """With `position_jumps`, the sum of what the reported pose moved beyond twist and noise."""
    swing: float
    """The sum, over all steps, of the step's length times the yaw's drift up to its end."""
    position_noise: float
    yaw_noise: float
    """With `position_noise`, the error of the message's pose, by its covariance and floors."""
    reported: _Pose
    """The message's own x, y and yaw."""


class PoseError(NamedTuple):
    """A point p in the robot's present frame is at most position + yaw * |p| from where the nominal
    motion puts it in an earlier frame."""

    position: float
    yaw: float


def _disagreement(first: Sample, integral: _Pose, reported: _Pose) -> tuple[float, float]:
    """The distance and the angle between the twist's integral and the reported pose's change."""
    x, y, yaw = first.reported
    by_pose = complex(reported[0] - x, reported[1] - y) * cmath.exp(-1j * yaw)
    by_twist = complex(integral[0] - first.x, integral[1] - first.y) * cmath.exp(-1j * first.yaw)
    angle = math.remainder(reported[2] - yaw - integral[2] + first.yaw, math.tau)
    return abs(by_pose - by_twist), abs(angle)


class OdometryBuffer:
    """Keeps the last seconds of odometry. The robot's present frame is that of the last sample.

    It assumes that between two messages the twist stays between theirs, give or take their
    uncertainty and the drift.
    """

    def __init__(self, robot: Robot) -> None:
        fields = [] if robot.has_named_states else map(ESTIMATE_FIELDS.index, robot.estimate)
        self._robot = robot
        self.drift = robot.drift
        self._floors = dict(zip(fields, robot.floor, strict=False))
        x, y, yaw = (self._floors.get(field, 0.0) for field in (es.X, es.Y, es.YAW))
        self.floor_noise = PoseError(2 * math.hypot(x, y), 2 * yaw)
        """What the floors allow between two reported poses."""
        self.pose_noise = PoseError(0.0, 0.0)
        """The same, with the newest covariance too."""
        self.unmeasured_at = -math.inf
        """The stamp of the last message without a speed or a rate of turn, or with one whose lag
        has no bound because it is no state."""
        self._twist = [0.0] * 3
        self._widths = [0.0] * 3
        self._variances: list[float] = []
        self._spreads: list[float] = []
        """What `_width` gives for those variances, in the order of `_PLANAR`."""
        self.jumped_at = -math.inf
        """When the reported pose last moved far more than the twist explains, as on a reset."""
        self.samples: deque[Sample] = deque(maxlen=_MAX_SAMPLES)

    def add(self, odometry: Estimate, lags: Array | None = None) -> None:
        """Takes messages in the order of their stamps. It skips one with a NaN in its pose or in a
        speed that is a state. `lags`, [field], bounds how far a filtered twist is behind."""
        assert odometry.covariance is not None
        values = odometry.values.tolist()
        variances = odometry.covariance.diagonal().tolist()
        if variances != self._variances:  # Most drivers always send the same.
            self._variances = variances
            self._spreads = [self._width(k, variances[k]) for k in _PLANAR]
        samples = self.samples
        reported = values[es.X], values[es.Y], values[es.YAW]
        twist = [
            values[k] if k in self._floors or math.isfinite(values[k]) else 0.0 for k in _TWIST
        ]
        *widths, east, north, yaw = self._spreads
        if lags is not None:
            widths = [width + float(lags[k]) for width, k in zip(widths, _TWIST, strict=True)]
        if not math.hypot(*reported, *twist, *widths) < _UNKNOWN:
            return
        # A width of 0 is one that nobody has stated.
        noise = math.hypot(east or _UNKNOWN, north or _UNKNOWN), yaw or _UNKNOWN
        if not samples:
            samples.append(Sample(odometry.stamp, *(0.0,) * 10, *noise, reported))
        elif odometry.stamp > samples[-1].stamp:
            samples.append(self._next(odometry.stamp, twist, widths, reported, noise))
        is_lag_unknown = lags is not None and not {es.FORWARD, es.TURNING} <= self._floors.keys()
        if is_lag_unknown or not math.isfinite(values[es.FORWARD] + values[es.TURNING]):
            self.unmeasured_at = odometry.stamp
        self._twist = twist
        self._widths = widths
        self.pose_noise = PoseError(2 * math.hypot(east, north), 2 * yaw)
        while len(samples) > 2 and samples[1].stamp < odometry.stamp - _MEMORY:
            samples.popleft()

    def _width(self, field: int, variance: float) -> float:
        """A bound on a field's error. On an axis that is no state, a variance of 1 or more only
        says that the axis is unused."""
        if field not in self._floors and not 0 <= variance < 1:
            return 0.0
        width = self._robot.sigmas * math.sqrt(abs(variance))
        return max(width, self._floors.get(field, 0.0)) if width < _UNKNOWN else _UNKNOWN

    def _next(
        self,
        stamp: float,
        twist: list[float],
        widths: list[float],
        reported: _Pose,
        own_noise: tuple[float, float],
    ) -> Sample:
        """The sample after the last one."""
        last, drift, noise = self.samples[-1], self.drift, self.floor_noise
        step = stamp - last.stamp
        (forward, sideways, turn), errors = self._integrated(step, twist, widths)
        cos, sin = math.cos(last.yaw + turn / 2), math.sin(last.yaw + turn / 2)
        x = last.x + cos * forward - sin * sideways
        y = last.y + sin * forward + cos * sideways
        yaw = last.yaw + turn
        length, angle = math.hypot(forward, sideways), abs(turn)
        travelled = last.travelled + length * (length > _STILL * step)
        turned = last.turned + angle * (angle > 2 * _STILL * step)
        # The heading is within |turn| / 2 of the one that the chord takes.
        slip = math.hypot(errors[0], errors[1]) + length * (drift.distance + angle / 2)
        yaw_slip = errors[2] + drift.angle * angle + drift.veer * length

        shift, yaw_shift = _disagreement(last, (x, y, yaw), reported)
        if shift > 0.25 + 2 * step or yaw_shift > 0.3 + 3 * step:
            self.jumped_at = stamp
        yaw_jumps = last.yaw_jumps + yaw_shift * (yaw_shift > yaw_slip + noise.yaw)
        yaw_drift = self._yaw_drift(turned, travelled, yaw_jumps)
        return Sample(
            stamp=stamp,
            x=x,
            y=y,
            yaw=yaw,
            travelled=travelled,
            turned=turned,
            position_error=last.position_error + slip,
            yaw_error=last.yaw_error + yaw_slip,
            position_jumps=last.position_jumps + shift * (shift > slip + noise.position),
            yaw_jumps=yaw_jumps,
            swing=last.swing + (travelled - last.travelled) * yaw_drift,
            position_noise=own_noise[0],
            yaw_noise=own_noise[1],
            reported=reported,
        )

    def _integrated(
        self, step: float, twist: list[float], widths: list[float]
    ) -> tuple[list[float], list[float]]:
        """Each speed's integral since the last sample, by the trapezoid rule, and its error. A
        speed that stays between two values is within half their difference of their mean."""
        integrals, errors = [], []
        for old, new, old_width, width in zip(
            self._twist, twist, self._widths, widths, strict=True
        ):
            integrals.append(step * (old + new) / 2)
            errors.append(step * (abs(new - old) / 2 + max(old_width, width)))
        return integrals, errors

    def _yaw_drift(self, turned: float, travelled: float, jumps: float) -> float:
        """How far the reported yaw may have drifted since the first sample."""
        return self.drift.angle * turned + self.drift.veer * travelled + jumps

    def since(self, stamp: float) -> list[Sample]:
        """The samples from the last one at or before `stamp`, or else all of them."""
        found = []
        for sample in reversed(self.samples):
            found.append(sample)
            if not sample.stamp > stamp:
                break
        return found[::-1]
