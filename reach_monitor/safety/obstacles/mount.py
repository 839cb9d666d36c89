"""Finds where a sensor is on the robot: from the problem file, from tf, or from both."""

from __future__ import annotations

import math

from reach_monitor.problem.errors import quote
from reach_monitor.problem.robot_definition import SensorOptions
from reach_monitor.safety.state.estimate import is_same_frame
from reach_monitor.safety.state.transforms import PlanarPose, Transforms
from reach_monitor.safety.verdict import CannotCertify, Reason

_SAME_POSITION, _SAME_YAW = 0.01, 0.01
"""Metres and radians within which the file's mount and tf's agree."""


def planar_mount(
    options: SensorOptions, frame: str, base: str, transforms: Transforms, stamp: float
) -> PlanarPose:
    """The pose of the sensor's `frame` in the robot's frame `base`, at the stamp.

    Raises `CannotCertify` if tf lacks it and the file does too, or if the two disagree.
    """
    stated = PlanarPose(*options.mount)
    needs_tf = transforms.is_expected and not options.has_mount
    if needs_tf and not frame:
        raise CannotCertify(
            Reason.WRONG_FRAME,
            f"The {options.title} has no frame_id, so tf cannot place it. Give it one, or set "
            f"{options.key}.mount.",
        )
    if needs_tf and not base:
        raise CannotCertify(
            Reason.WRONG_FRAME,
            f"The odometry has no child_frame_id, so tf cannot place {quote(frame)}, the frame of "
            f"the {options.title}. Set robot.base_frame, or {options.key}.mount.",
        )
    if not (frame and base) or (options.has_mount and is_same_frame(frame, base)):
        return stated
    if not transforms.connects(base, frame):
        if not needs_tf:
            return stated
        raise CannotCertify(
            Reason.WRONG_FRAME,
            f"No transform leads from {quote(frame)}, the frame of the {options.title}, to "
            f"{quote(base)}. Publish one, or set {options.key}.mount.",
        )
    found = transforms.planar(base, frame, stamp)
    if options.has_mount and not _agree(stated, found):
        side = ", upside down" if found.is_upside_down else ""
        raise CannotCertify(
            Reason.WRONG_FRAME,
            f"tf puts {quote(frame)} at [{found.x:.3f}, {found.y:.3f}, {found.yaw:.3f}] in "
            f"{quote(base)}{side}, which contradicts {options.key}.mount. Remove that key, or "
            "correct the transform.",
        )
    return found


def is_assumed(options: SensorOptions, frame: str, base: str, transforms: Transforms) -> bool:
    """Whether nothing says where the sensor is, on a robot without tf. It is then at the origin."""
    has_own_frame = bool(frame and base) and not is_same_frame(frame, base)
    return has_own_frame and not (options.has_mount or transforms.is_expected)


def _agree(stated: PlanarPose, found: PlanarPose) -> bool:
    distance = math.hypot(found.x - stated.x, found.y - stated.y)
    angle = abs(math.remainder(found.yaw - stated.yaw, math.tau))
    return distance <= _SAME_POSITION and angle <= _SAME_YAW and not found.is_upside_down
