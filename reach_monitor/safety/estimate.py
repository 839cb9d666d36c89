"""Turns a state estimate into the set of states that the robot may be in."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from reach_monitor.problem.definition import ESTIMATE_FIELDS, Problem
from reach_monitor.problem.errors import quote
from reach_monitor.safety.verdict import Doubt, Reason

Array = NDArray[np.float64]

_CLOCKS_DIFFER = 10.0
"""An age above this many seconds suggests another clock, not a slow sensor."""


@dataclass(frozen=True)
class Estimate:
    """`values` and `covariance` follow `ESTIMATE_FIELDS`. Unused entries may hold anything."""

    stamp: float
    frame: str
    values: Array
    covariance: Array


def euler_angles(x: float, y: float, z: float, w: float) -> tuple[float, float, float]:
    """Roll, pitch and yaw of a quaternion, or NaN if it is far from unit length."""
    norm = math.hypot(x, y, z, w)
    if not 0.9 < norm < 1.1:
        return math.nan, math.nan, math.nan
    x, y, z, w = x / norm, y / norm, z / norm, w / norm
    return (
        math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x)))),
        math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )


def quaternion(roll: float, pitch: float, yaw: float) -> tuple[float, float, float, float]:
    """x, y, z, w"""
    cr, cp, cy = (math.cos(angle / 2) for angle in (roll, pitch, yaw))
    sr, sp, sy = (math.sin(angle / 2) for angle in (roll, pitch, yaw))
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )


class EstimateReader:
    """Keeps the newest estimate, and reads the problem's states from it or raises `Doubt`."""

    def __init__(self, problem: Problem, timeout: float) -> None:
        self._robot, self._period = problem.require_robot()
        self._states = problem.states
        self._timeout = timeout
        self._fields = [ESTIMATE_FIELDS.index(name) for name in self._robot.estimate]
        self._newest: Estimate | None = None

    def observe(self, estimate: Estimate, now: float) -> None:
        """An older message replaces a newer one only if that one is from the future: the clock
        has then jumped back, or the stamp was wrong."""
        newest = self._newest
        if newest is None or estimate.stamp >= newest.stamp or newest.stamp > now + self._period:
            self._newest = estimate

    def current(self, now: float) -> Estimate:
        estimate = self._newest
        if estimate is None:
            raise Doubt(Reason.NO_ESTIMATE, "No estimate has arrived. Check the odom topic.")
        age = now - estimate.stamp
        if not -self._period <= age <= self._timeout:
            text = f"The estimate is stamped {estimate.stamp:.3f} s at time {now:.3f} s. "
            advice = "Check that every node has the same use_sim_time"
            if 0 < age < _CLOCKS_DIFFER + self._timeout:
                raise Doubt(Reason.STALE_ESTIMATE, text + "Check that localization is running.")
            raise Doubt(Reason.CLOCK_MISMATCH, f"{text}{advice}, and that localization is running.")
        if estimate.frame.lstrip("/") != self._robot.frame.lstrip("/"):
            raise Doubt(
                Reason.WRONG_FRAME,
                f"The estimate is in the frame {quote(estimate.frame)}, but robot.frame is "
                f"{quote(self._robot.frame)}. Change one of them.",
            )
        return estimate

    def state(self, estimate: Estimate) -> Array:
        state = estimate.values[self._fields]
        for field, value in zip(self._robot.estimate, state, strict=True):
            if not math.isfinite(value):
                cause = "a unit quaternion" if field.startswith("orientation") else "a number"
                raise Doubt(Reason.INVALID_ESTIMATE, f"The estimate's {field} needs {cause}.")
        return state

    def half_widths(self, estimate: Estimate) -> Array:
        covariance = estimate.covariance[np.ix_(self._fields, self._fields)]
        if not _is_covariance(covariance):
            raise Doubt(
                Reason.INVALID_ESTIMATE,
                f"The covariance of {', '.join(self._robot.estimate)} is not finite and positive "
                "semidefinite. Check the localization's configuration.",
            )
        spread = self._robot.sigmas * np.sqrt(covariance.diagonal())
        widths: Array = np.maximum(spread, self._robot.floor)
        if not widths.all():
            raise Doubt(
                Reason.UNREPORTED_UNCERTAINTY,
                f"The estimate reports no variance for {quote(self._states[widths.argmin()])}. "
                "Give it a value under robot.uncertainty.floor.",
            )
        return widths


def _is_covariance(matrix: Array) -> bool:
    variances = matrix.diagonal()
    if not (np.abs(matrix) < 1e100).all() or (variances < 0).any():
        return False
    scale = np.sqrt(np.maximum(variances, 1e-12))
    correlation = (matrix + matrix.T) / 2 / np.outer(scale, scale)
    return bool(np.linalg.eigvalsh(correlation)[0] >= -1e-6)
