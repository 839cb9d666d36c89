"""Keep-out polygons from a topic: which of them hold now, and where they are."""

from __future__ import annotations

import cmath
import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from reach_monitor.problem.errors import quote
from reach_monitor.problem.robot_definition import KeepOutOptions, Robot
from reach_monitor.safety.clock import check_age
from reach_monitor.safety.obstacles import bodies as bd
from reach_monitor.safety.obstacles.beams import Points
from reach_monitor.safety.obstacles.boundary import Boundary
from reach_monitor.safety.obstacles.measurements import Polygon
from reach_monitor.safety.obstacles.placed import placed
from reach_monitor.safety.obstacles.polygons import GrownPolygon, PolygonsBoundary
from reach_monitor.safety.obstacles.sensor import Whereabouts
from reach_monitor.safety.state.estimate import is_same_frame
from reach_monitor.safety.state.frames import Frames
from reach_monitor.safety.state.odometry import PoseError, Sample
from reach_monitor.safety.state.past_poses import past_poses, pose_of
from reach_monitor.safety.verdict import CannotCertify, Reason

MAX_POLYGONS, MAX_CORNERS = 256, 500
_VERSIONS = 32
"""Messages per id that may wait for odometry."""
_FARTHEST = 1e8
_FLOAT32_ROUNDING = 2.0**-23
"""A Point32 is within this share of its distance from the origin of the point that was meant."""


@dataclass
class _Version:
    """One message of an id."""

    polygon: Polygon
    fault: str
    """Why it cannot be used, or empty."""
    anchored: _Anchored | None = None

    def stands_in_for(self, later: Polygon) -> bool:
        """Whether it may be used while a later polygon of its id waits for odometry."""
        is_usable = bool(len(self.polygon.corners)) and not self.fault
        return is_usable and self.polygon.frame == later.frame


@dataclass(frozen=True)
class _Anchored:
    """A polygon that was given on the robot, tied to one odometry sample."""

    sample: Sample
    corners: Points
    """In the robot's frame at that sample."""
    error: float
    """Metres by which any of them may be off."""


class KeepOuts:
    """A polygon holds until its id is replaced or withdrawn. With a time-out, it also ends once the
    topic has gone on for that long without it. Silence ends none: it stops the robot."""

    def __init__(self, options: KeepOutOptions, robot: Robot, timeout: float) -> None:
        """`timeout` is used unless the options have their own."""
        self._options = options
        self._robot = robot
        self._timeout = timeout if options.timeout is None else options.timeout
        self.clear()

    def clear(self) -> None:
        self._versions: dict[int, deque[_Version]] = {}
        self._heard_at = -math.inf
        self._newest = -math.inf
        """The latest stamp on the topic."""
        self._overflowed_at: float | None = None

    def forget(self) -> None:
        """For a new clock. Without a time-out the polygons stay, as they may never come again."""
        if self._timeout:
            self.clear()
        for key, versions in self._versions.items():
            kept = _Version(replace(versions[-1].polygon, stamp=-math.inf), versions[-1].fault)
            self._versions[key] = deque([kept])

    def observe(self, polygon: Polygon, now: float) -> None:
        """A polygon without a stamp gets `now`. An older one replaces a newer one only if that one
        is from the future."""
        if math.isnan(polygon.stamp):
            polygon = replace(polygon, stamp=now)
        latest = now + self._robot.cycle
        self._heard_at = now
        if polygon.stamp > self._newest or self._newest > latest:
            self._newest = polygon.stamp
        if polygon.id not in self._versions and not self._make_room():
            if len(polygon.corners):
                self._overflowed_at = polygon.stamp
            return
        versions = self._versions.setdefault(polygon.id, deque())
        while versions and versions[-1].polygon.stamp > latest:
            versions.pop()
        if versions and polygon.stamp < versions[-1].polygon.stamp:
            return
        if fault := _fault_of(polygon):  # However many corners it has, it takes no room.
            polygon = replace(polygon, corners=np.zeros((1, 3)))
        if versions and not versions[-1].stands_in_for(polygon):
            versions.clear()
        if len(versions) == _VERSIONS:
            versions.pop()
        versions.append(_Version(polygon, fault))

    def _has_ended(self, stamp: float) -> bool:
        """Whether the topic has gone on for longer than the time-out since this stamp."""
        return 0 < self._timeout < self._newest - stamp

    def _make_room(self) -> bool:
        """Whether there is room for another id, after dropping ended and withdrawn ones."""
        if len(self._versions) >= MAX_POLYGONS:
            self._versions = {
                key: versions
                for key, versions in self._versions.items()
                if len((last := versions[-1].polygon).corners) and not self._has_ended(last.stamp)
            }
        return len(self._versions) < MAX_POLYGONS

    def boundaries(self, where: Whereabouts, frames: Frames, now: float) -> list[Boundary]:
        """One for each frame in use, and at least one. Raises `CannotCertify` unless every polygon
        that holds can be placed."""
        self._check_topic(now)
        in_frames: dict[str, list[GrownPolygon]] = {}
        near_robot: list[tuple[GrownPolygon, PoseError]] = []
        for key, versions in self._versions.items():
            polygon = versions[-1].polygon
            if self._has_ended(polygon.stamp) or not len(polygon.corners):
                continue
            if versions[-1].fault:
                text = f"The polygon {key} of {quote(self._options.name)} {versions[-1].fault}."
                raise CannotCertify(Reason.INVALID_KEEP_OUT, text)
            if not self._is_on_robot(polygon.frame, where):
                corners = polygon.corners[:, 0] + 1j * polygon.corners[:, 1]
                grown = self._grown(polygon, corners, 0.0, now)
                in_frames.setdefault(polygon.frame, []).append(grown)
            else:
                near_robot.append(self._near_robot(versions, where, now))
        name, speed = self._options.name, self._options.obstacle_speed
        title = f"A polygon of {quote(name)}"
        boundaries = [
            placed(PolygonsBoundary(name, polygons, speed), frames.placement(frame, title))
            for frame, polygons in in_frames.items()
        ]
        if near_robot:
            polygons, errors = zip(*near_robot, strict=True)
            frame = bd.Frame(
                position_error=max(error.position for error in errors),
                yaw_error=max(error.yaw for error in errors),
            )
            boundaries.append(PolygonsBoundary(name, polygons, speed, relative=frame))
        return boundaries or [PolygonsBoundary(name, [], speed)]

    def _check_topic(self, now: float) -> None:
        options = self._options
        title = f"keep-out source {quote(options.name)}"
        if not self._versions:
            raise CannotCertify(
                Reason.NO_KEEP_OUT,
                f"Nothing has arrived from the {title}. Publish a PolygonStamped or a "
                f"PolygonInstanceStamped on {options.topic}; one without points keeps nothing out.",
            )
        if self._timeout:
            limits = (self._robot.cycle, self._timeout)
            try:
                check_age(title, self._newest, now, limits, Reason.NO_KEEP_OUT, self._heard_at)
            except CannotCertify as refusal:
                advice = f"If it is latched, set {options.key}.timeout to 0."
                raise CannotCertify(refusal.reason, f"{refusal.text} {advice}") from None
        if self._overflowed_at is not None and not self._has_ended(self._overflowed_at):
            text = f"The {title} has more than {MAX_POLYGONS} polygons at once. Merge some."
            raise CannotCertify(Reason.INVALID_KEEP_OUT, text)

    def _is_on_robot(self, frame: str, where: Whereabouts) -> bool:
        if is_same_frame(frame, self._robot.frame) or not where.base:
            return False
        return where.transforms.is_on_robot(frame, where.base)

    def _grown(self, polygon: Polygon, corners: Points, error: float, now: float) -> GrownPolygon:
        speed = self._options.obstacle_speed
        growth = speed * max(now - polygon.stamp, 0.0) if speed else 0.0
        rounding = _FLOAT32_ROUNDING * float(np.abs(polygon.corners).max())
        return GrownPolygon(corners, error + growth + rounding)

    def _near_robot(
        self, versions: deque[_Version], where: Whereabouts, now: float
    ) -> tuple[GrownPolygon, PoseError]:
        """The newest version that odometry covers, in the robot's present frame, and the error of
        that frame. The polygon stays where it was in the world at its stamp."""
        odometry = where.odometry
        last = odometry.samples[-1]
        while len(versions) > 1 and versions[1].polygon.stamp <= last.stamp:
            versions.popleft()
        version = versions[0]
        anchored = version.anchored or self._anchored(version.polygon, where, now)
        # A new polygon may be ahead of odometry. Until that has caught up, a rough place is
        # better than none.
        if version.polygon.stamp <= last.stamp:
            version.anchored = anchored
        position, yaw, error = pose_of(odometry, anchored.sample)
        corners = position + cmath.exp(1j * yaw) * anchored.corners
        return self._grown(version.polygon, corners, anchored.error, now), error

    def _anchored(self, polygon: Polygon, where: Whereabouts, now: float) -> _Anchored:
        odometry = where.odometry
        if not odometry.samples[0].stamp <= polygon.stamp <= now + self._robot.cycle:
            raise CannotCertify(
                Reason.NO_KEEP_OUT,
                f"The polygon {polygon.id} of {quote(self._options.name)} is in the robot's frame "
                f"{quote(polygon.frame)}, and odometry does not cover its stamp. "
                f"Publish it again, or in {quote(self._robot.frame)}.",
            )
        matrix = where.transforms.lookup(where.base, polygon.frame, polygon.stamp)
        x, y = matrix[:2, :3] @ polygon.corners.T + matrix[:2, 3:]
        past = past_poses(odometry, np.array([polygon.stamp]))
        corners = past.positions[0] + np.exp(1j * past.yaws[0]) * (x + 1j * y)
        # The error e at a true point p is at most position + yaw * |p|, and |p| <= |corner| + e.
        error = past.error.position + past.error.yaw * float(np.abs(corners).max())
        return _Anchored(odometry.samples[-1], corners, error / max(1 - past.error.yaw, 1e-9))


def _fault_of(polygon: Polygon) -> str:
    if len(polygon.corners) > MAX_CORNERS:
        return f"has {len(polygon.corners)} points, and the limit is {MAX_CORNERS}"
    if not (np.abs(polygon.corners) < _FARTHEST).all():
        return "has a point that is not finite, or not in metres"
    if len(polygon.corners) and not polygon.frame:
        return "has no frame_id"
    return ""
