"""Reads Odometry and TFMessage straight from their bytes, since most of a bag's messages are those.

The results equal those of `reading`. A general decoder builds a dozen objects on the way, which
takes several times as long. Only well-formed little-endian CDR is read here. For all else the
result is None, so the general decoder has the last word on what is damaged.
"""

from __future__ import annotations

import struct

import numpy as np

from reach_monitor.safety.state.estimate import Estimate, euler_angles
from reach_monitor.safety.state.transforms import Transform

_LITTLE_ENDIAN = b"\x00\x01"
_START = 4
"""Bytes before the first field. Each number is aligned to its own size, counting from there."""
_MOST_PADDING = 3
_COUNT = struct.Struct("<I")
_STAMP_AND_COUNT = struct.Struct("<iII")
_POSE = struct.Struct("<7d")
_POSE_AND_TWIST = struct.Struct("<7d288x6d288x")
"""Each is followed by its covariance, of 36 doubles."""


def from_raw_odometry(data: bytes) -> Estimate | None:
    if data[:2] != _LITTLE_ENDIAN:
        return None
    try:
        stamp, frame, child, at = _stamp_and_frames(data, _START)
        numbers = _POSE_AND_TWIST.unpack_from(data, at)
    except (struct.error, ValueError):
        return None
    if len(data) > at + _POSE_AND_TWIST.size + _MOST_PADDING:
        return None
    covariance = np.zeros((12, 12))
    covariance[:6, :6] = np.ndarray((6, 6), "<f8", data, at + 8 * 7)
    covariance[6:, 6:] = np.ndarray((6, 6), "<f8", data, at + 8 * (7 + 36 + 6))
    values = np.array(numbers[:3] + euler_angles(*numbers[3:7]) + numbers[7:])
    return Estimate(stamp, frame, values, covariance, child_frame=child)


def from_raw_tf(data: bytes) -> list[Transform] | None:
    if data[:2] != _LITTLE_ENDIAN:
        return None
    transforms = []
    at = _START + _COUNT.size
    try:
        for _ in range(*_COUNT.unpack_from(data, _START)):
            stamp, parent, child, at = _stamp_and_frames(data, at)
            pose = _POSE.unpack_from(data, at)
            transforms.append(Transform(stamp, parent, child, pose[:3], pose[3:]))
            at += _POSE.size
    except (struct.error, ValueError):
        return None
    return transforms if len(data) <= at + _MOST_PADDING else None


def _stamp_and_frames(data: bytes, at: int) -> tuple[float, str, str, int]:
    """Reads a header and a child_frame_id. The last result is where the next double begins."""
    seconds, nanoseconds, size = _STAMP_AND_COUNT.unpack_from(data, at)
    frame_at = at + _STAMP_AND_COUNT.size
    frame_end = frame_at + size
    child_at = frame_end + -frame_end % 4 + _COUNT.size
    (child_size,) = _COUNT.unpack_from(data, child_at - _COUNT.size)
    end = child_at + child_size
    if not (size and child_size) or end > len(data) or data[frame_end - 1] or data[end - 1]:
        raise ValueError("a string must end in a zero")
    frame, child = data[frame_at : frame_end - 1].decode(), data[child_at : end - 1].decode()
    return seconds + nanoseconds * 1e-9, frame, child, end + (_START - end) % 8
