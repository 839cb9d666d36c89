"""A state estimate, free of any message type."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import ESTIMATE_FIELDS

X, Y, Z, YAW, FORWARD, SIDEWAYS, TURNING = 0, 1, 2, 5, 6, 7, 11
"""Places in `ESTIMATE_FIELDS`."""


@dataclass(frozen=True)
class Estimate:
    """A state at one time, with its uncertainty. The arrays follow `names`, and unused entries
    may hold anything."""

    stamp: float
    frame: str
    values: Array
    covariance: Array | None
    bounds: Array | None = None
    """Half-widths of a bounded error, on top of the one that the covariance describes."""
    names: tuple[str, ...] = ESTIMATE_FIELDS
    child_frame: str = ""
    """The frame whose pose and twist these are. Empty if the message names none."""


def without_placeholders(estimate: Estimate, placeholders: dict[str, float]) -> Estimate:
    """The estimate, with each variance that is its field's placeholder set to 0: unreported."""
    covariance = estimate.covariance
    if not placeholders or covariance is None or covariance.shape != (len(estimate.names),) * 2:
        return estimate
    covariance = covariance.astype(np.float64)  # A copy.
    for k, name in enumerate(estimate.names):
        made_up = placeholders.get(name)
        if made_up is not None and abs(covariance.item(k, k) - made_up) <= 1e-5 * abs(made_up):
            covariance[k] = covariance[:, k] = 0.0
    return replace(estimate, covariance=covariance)


def wrapped(angle: float) -> float:
    """The angle in [-pi, pi], up to whole turns. NaN if it is not finite."""
    return (angle + math.pi) % math.tau - math.pi


def is_same_frame(first: str, second: str) -> bool:
    return first == second or first.lstrip("/") == second.lstrip("/")


def without_round_off(covariance: Array, distance: float = 0.0) -> Array:
    """The covariance with 0 for each entry that is only round-off.

    A filter that takes E[x^2] - E[x]^2 over thousands of equal particles gets some 1e-13 of x^2,
    with either sign. `distance` is that of the pose from its frame's origin, in metres.
    """
    noise = 1e-12 * (100 + min(distance, 1e3) ** 2)
    return np.where(np.abs(covariance) < noise, 0.0, covariance)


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
    """The quaternion of these angles, as x, y, z, w."""
    cr, cp, cy = (math.cos(angle / 2) for angle in (roll, pitch, yaw))
    sr, sp, sy = (math.sin(angle / 2) for angle in (roll, pitch, yaw))
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )
