"""Finds where a cloud or a range sensor lies on the robot. Unlike a scanner, it may be tilted."""

from __future__ import annotations

import functools
import math

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.errors import quote
from reach_monitor.problem.robot_definition import SensorOptions
from reach_monitor.safety.obstacles.cloud import CloudMount
from reach_monitor.safety.obstacles.cone import ConeMount
from reach_monitor.safety.state.estimate import is_same_frame
from reach_monitor.safety.state.transforms import Transforms
from reach_monitor.safety.verdict import CannotCertify, Reason

_BODY_FRAMES = ("base_link", "base_footprint")
_AGREEMENT = 0.01
"""Metres, and about as many radians, within which the file's mount and tf's agree."""


def cloud_mount(
    options: SensorOptions, frame: str, base: str, transforms: Transforms, stamp: float
) -> CloudMount:
    """Places a cloud in the robot's frame `base`, at its stamp. Raises `CannotCertify`."""
    assert options.cloud
    matrix = _pose(options, _matrix(*options.cloud.pose), frame, base, transforms, stamp)
    sensor = None
    if options.cloud.sensor_frame:
        sensor = transforms.lookup(base, options.cloud.sensor_frame, stamp)[:3, 3]
    elif options.has_mount or _is_sensors_own(frame, base, transforms):
        sensor = matrix[:3, 3]
    elif not options.unknown_is_free or options.cloud.min_range:
        raise CannotCertify(
            Reason.WRONG_FRAME,
            f"The {options.title} is in the frame {quote(frame)}, which does not tell where it "
            f"was seen from. Set {options.key}.sensor_frame.",
        )
    return CloudMount(
        matrix=tuple(map(tuple, matrix.tolist())),
        sensor=None if sensor is None else (float(sensor[0]), float(sensor[1]), float(sensor[2])),
    )


def _is_sensors_own(frame: str, base: str, transforms: Transforms) -> bool:
    """False for a cloud that has been moved into the frame of the world, or of the whole robot."""
    is_body = is_same_frame(frame, base) or frame.rpartition("/")[2] in _BODY_FRAMES
    return not is_body and transforms.is_on_robot(frame, base)


def cone_mount(
    options: SensorOptions, frame: str, base: str, transforms: Transforms, stamp: float
) -> ConeMount:
    """Places a range sensor in the robot's frame `base`. Raises `CannotCertify`."""
    x, y, yaw = options.mount
    matrix = _pose(options, _matrix(x, y, 0.0, 0.0, 0.0, yaw), frame, base, transforms, stamp)
    ahead, left, up = matrix[:3, 0].tolist()
    return ConeMount(
        x=float(matrix[0, 3]),
        y=float(matrix[1, 3]),
        yaw=math.atan2(left, ahead),
        pitch=math.atan2(-up, math.hypot(ahead, left)),
    )


def _pose(
    options: SensorOptions, stated: Array, frame: str, base: str, tf: Transforms, stamp: float
) -> Array:
    """The 4 x 4 pose of `frame` in `base`: tf's, or else the one that the file has `stated`."""
    is_known = bool(frame and base) and tf.connects(base, frame)
    if options.has_mount and not is_known:
        return stated
    if not is_known:
        raise CannotCertify(
            Reason.WRONG_FRAME,
            f"No transform leads from {quote(frame)}, the frame of the {options.title}, to "
            f"{quote(base)}. Publish one, or set {options.key}.mount.",
        )
    found = tf.lookup(base, frame, stamp)
    # The mount of a range sensor states only its place and heading in the plane.
    difference = (found - stated) if options.cloud else (found - stated)[:2, [0, 3]]
    if options.has_mount and not np.abs(difference).max() <= _AGREEMENT:
        raise CannotCertify(
            Reason.WRONG_FRAME,
            f"tf's pose of {quote(frame)} in {quote(base)} contradicts {options.key}.mount. "
            "Remove that key, or correct the transform.",
        )
    return found


@functools.lru_cache(maxsize=64)
def _matrix(x: float, y: float, z: float, roll: float, pitch: float, yaw: float) -> Array:
    """The 4 x 4 matrix of a pose, whose angles turn about fixed axes as in a URDF. The array
    is shared, and must not be changed."""
    matrix = np.eye(4)
    for angle, (first, second) in ((roll, (1, 2)), (pitch, (2, 0)), (yaw, (0, 1))):
        cos, sin = math.cos(angle), math.sin(angle)
        matrix[[first, second]] = np.array([[cos, -sin], [sin, cos]]) @ matrix[[first, second]]
    matrix[:3, 3] = x, y, z
    return matrix
