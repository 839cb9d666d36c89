"""The tf tree: where one frame is in another, at a given time."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.errors import quote
from reach_monitor.safety.verdict import CannotCertify, Reason

MOST_TILT = 0.035
"""Radians by which a frame's z axis may lean and still count as vertical: two degrees."""
_MEMORY = 10.0
"""Seconds of each moving transform that are kept, as in tf2."""


class Transform(NamedTuple):
    """One TransformStamped: the pose of the frame `child` in the frame `parent`."""

    stamp: float
    parent: str
    child: str
    translation: tuple[float, float, float]
    rotation: tuple[float, float, float, float]
    """A quaternion as x, y, z, w."""


class PlanarPose(NamedTuple):
    """The pose of a level frame, seen from above."""

    x: float
    y: float
    yaw: float
    is_upside_down: bool = False


@dataclass
class _Link:
    parent: str
    is_static: bool
    history: list[Transform] = field(default_factory=list)


class Transforms:
    """Keeps what was published on /tf and /tf_static, and looks frames up in it."""

    def __init__(self, timeout: float) -> None:
        """A moving transform is stale `timeout` seconds after its newest stamp."""
        self._timeout = timeout
        self._links: dict[str, _Link] = {}
        self.is_expected = False
        """Whether this robot has tf, so that a missing transform is a fault."""

    def observe(self, transforms: Iterable[Transform], is_static: bool) -> None:
        for transform in transforms:
            self.is_expected = True
            parent, child = transform.parent.lstrip("/"), transform.child.lstrip("/")
            link = self._links.get(child)
            if link is None or is_static or link.is_static or link.parent != parent:
                link = self._links[child] = _Link(parent, is_static)
            bisect.insort(link.history, transform, key=lambda item: item.stamp)
            while link.history[0].stamp < link.history[-1].stamp - _MEMORY:
                del link.history[0]

    def forget(self) -> None:
        """Drops the moving transforms. Static ones stay, since they are published only once."""
        self._links = {child: link for child, link in self._links.items() if link.is_static}

    def connects(self, target: str, source: str) -> bool:
        """Whether the two frames are in one tree. Raises `CannotCertify` for a loop."""
        return not set(self._ancestors(target)).isdisjoint(self._ancestors(source))

    def lookup(self, target: str, source: str, stamp: float) -> Array:
        """The 4 x 4 matrix that takes points in the frame `source` to the frame `target`.

        Raises `CannotCertify`, naming the frames, if tf does not give it for that time.
        """
        above_target, above_source = self._ancestors(target), self._ancestors(source)
        common = next((frame for frame in above_source if frame in above_target), None)
        if common is None:
            raise CannotCertify(
                Reason.WRONG_FRAME,
                f"No transform leads from {quote(source)} to {quote(target)}. "
                "Check /tf and /tf_static.",
            )
        poses = []
        for frames in (above_target, above_source):
            pose = np.eye(4)
            for child in frames[: frames.index(common)]:
                pose = self._matrix(child, stamp) @ pose
            poses.append(pose)
        return np.linalg.inv(poses[0]) @ poses[1]

    def planar(self, target: str, source: str, stamp: float) -> PlanarPose:
        """The pose of `source` in `target`. Also raises `CannotCertify` if it is tilted."""
        matrix = self.lookup(target, source, stamp)
        tilt = math.acos(min(abs(matrix[2, 2]), 1.0))
        if tilt > MOST_TILT:
            raise CannotCertify(
                Reason.INVALID_TRANSFORM,
                f"The frame {quote(source)} is tilted by {math.degrees(tilt):.1f} degrees in "
                f"{quote(target)}. It must be level.",
            )
        yaw = math.atan2(matrix[1, 0], matrix[0, 0])
        return PlanarPose(float(matrix[0, 3]), float(matrix[1, 3]), yaw, bool(matrix[2, 2] < 0))

    def _ancestors(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root."""
        frames = [frame.lstrip("/")]
        while link := self._links.get(frames[-1]):
            if link.parent in frames:
                loop = ", ".join(map(quote, frames[frames.index(link.parent) :]))
                raise CannotCertify(
                    Reason.INVALID_TRANSFORM, f"tf has a loop through {loop}. Remove one link."
                )
            frames.append(link.parent)
        return frames

    def _matrix(self, child: str, stamp: float) -> Array:
        """Of the child in its parent: the newest at or before the stamp."""
        link = self._links[child]
        names = f"from {quote(child)} to {quote(link.parent)}"
        place = bisect.bisect(link.history, stamp, key=lambda item: item.stamp)
        transform = link.history[max(place - 1, 0)]
        if not (link.is_static or abs(stamp - transform.stamp) <= self._timeout):
            raise CannotCertify(
                Reason.STALE_TRANSFORM,
                f"The transform {names} is stamped {transform.stamp:.3f} s, and is needed at "
                f"{stamp:.3f} s. Check that its publisher is running.",
            )
        norm = math.hypot(*transform.rotation)
        if not (0.9 < norm < 1.1 and math.hypot(*transform.translation) < 1e8):
            raise CannotCertify(
                Reason.INVALID_TRANSFORM,
                f"The transform {names} needs a finite translation and a unit quaternion.",
            )
        x, y, z, w = (part / norm for part in transform.rotation)
        cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        matrix = np.eye(4)
        matrix[:3, :3] += 2 * w * cross + 2 * cross @ cross
        matrix[:3, 3] = transform.translation
        return matrix
