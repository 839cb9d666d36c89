"""Reads a bag once, and keeps of each topic what describes the robot."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.bags.reader import Bag
from reach_monitor.messages import reading
from reach_monitor.problem.errors import quote
from reach_monitor.problem.sensors import TOPIC
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.state.estimate import euler_angles
from reach_monitor.safety.state.transforms import Transform

ODOMETRY = "nav_msgs/msg/Odometry"
TWISTS = ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped")
DRIVES = ("ackermann_msgs/msg/AckermannDrive", "ackermann_msgs/msg/AckermannDriveStamped")
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
SCAN = "sensor_msgs/msg/LaserScan"
CLOUD = "sensor_msgs/msg/PointCloud2"
RANGE = "sensor_msgs/msg/Range"
GRID = "nav_msgs/msg/OccupancyGrid"
POLYGONS = ("geometry_msgs/msg/PolygonStamped", "geometry_msgs/msg/PolygonInstanceStamped")
TF = "tf2_msgs/msg/TFMessage"
CLOCK = "rosgraph_msgs/msg/Clock"
_READ = (ODOMETRY, *TWISTS, *DRIVES, POSE, SCAN, CLOUD, RANGE, GRID, *POLYGONS, TF)
_SCANS_KEPT = 64
_WIDTH = 8


@dataclass
class Track:
    """The messages of one topic, or of one link of tf.

    Each has a record time, a stamp, a pose and a twist. What its type lacks is 0.
    """

    name: str
    type_name: str
    frame: str = ""
    child_frame: str = ""
    scans: list[Scan] = field(default_factory=list)
    """Some of them, evenly spread."""
    transform: Transform | None = None
    """A link's last."""
    _numbers: array[float] = field(default_factory=lambda: array("d"))
    _stride: int = 1

    def __len__(self) -> int:
        return len(self._numbers) // _WIDTH

    def add(
        self, recorded: float, stamp: float, pose: Iterable[float], twist: Iterable[float]
    ) -> None:
        """Takes a message, unless one of its numbers is not finite."""
        row = (recorded, stamp, *pose, *twist)
        if all(map(math.isfinite, row)):
            self._numbers.extend(row)

    def add_scan(self, message: Any) -> None:
        if len(self) % self._stride == 0:
            self.scans.append(reading.from_scan(message))
        if len(self.scans) > _SCANS_KEPT:
            del self.scans[::2]
            self._stride *= 2

    @property
    def _table(self) -> Array:
        return np.frombuffer(self._numbers).reshape(-1, _WIDTH)

    @property
    def recorded(self) -> Array:
        return self._table[:, 0]

    @property
    def stamps(self) -> Array:
        return self._table[:, 1]

    @property
    def positions(self) -> Any:
        """x + iy in metres, [message]."""
        return self._table[:, 2] + 1j * self._table[:, 3]

    @property
    def yaws(self) -> Array:
        return self._table[:, 4]

    @property
    def twists(self) -> Array:
        """[message, forward or sideways or turn]. A car's turn is its steering angle."""
        return self._table[:, 5:]

    @property
    def last_name(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def folder(self) -> str:
        return self.name.rpartition("/")[0]

    def gap(self, percentile: float) -> float:
        """Seconds between two stamps, or 0 if there are no two. Pauses of 5 s do not count."""
        gaps = np.diff(self.stamps)
        gaps = gaps[(gaps > 0) & (gaps < 5)]
        return float(np.percentile(gaps, percentile)) if len(gaps) else 0.0

    @property
    def lateness(self) -> float:
        """How old its messages may be on arrival, in seconds. 0 if the bag cannot show that, since
        its stamps are on another clock."""
        ages = self.recorded - self.stamps
        return max(float(np.percentile(ages, 95)), 0.0) if abs(np.median(ages)) < 1 else 0.0

    @property
    def title(self) -> str:
        gap = self.gap(50)
        return f"{quote(self.name)} at {1 / gap:.3g} Hz" if gap else quote(self.name)


@dataclass
class Contents:
    """What a bag has. Frames are without a leading slash."""

    topics: dict[str, Track]
    links: list[Track]
    """Those of tf. Each has its topic's name, and its parent as `frame`."""
    has_clock: bool

    def of_type(self, *type_names: str) -> list[Track]:
        return [track for track in self.topics.values() if track.type_name in type_names]


def read_contents(bag: Bag) -> Contents:
    """Topics whose names ROS would refuse are left out, since no node could use them."""
    topics = {
        name: Track(name, connection.msgtype)
        for name, connection in sorted(bag.connections.items())
        if connection.msgtype in _READ and name.startswith("/") and TOPIC.fullmatch(name)
    }
    links: dict[tuple[str, str, str], Track] = {}
    for name, recorded, message in bag.messages(topics):
        _add(topics[name], recorded, message)
        for item in reading.from_tf(message) if topics[name].type_name == TF else ():
            key = name, item.parent.lstrip("/"), item.child.lstrip("/")
            if key not in links:
                links[key] = Track(name, TF, frame=key[1], child_frame=key[2])
            link = links[key]
            link.transform = item
            pose = (*item.translation[:2], euler_angles(*item.rotation)[2])
            link.add(recorded, item.stamp, pose, (0, 0, 0))
    return Contents(
        topics={name: track for name, track in topics.items() if len(track)},
        links=[link for link in links.values() if len(link)],
        has_clock=any(item.msgtype == CLOCK for item in bag.connections.values()),
    )


def _add(track: Track, recorded: float, message: Any) -> None:
    pose = twist = (0.0, 0.0, 0.0)
    if track.type_name == ODOMETRY:
        at = message.pose.pose.position
        pose = at.x, at.y, 0.0
        twist = _twist(message.twist.twist)
        track.child_frame = message.child_frame_id.lstrip("/")
    elif track.type_name in TWISTS:
        twist = _twist(getattr(message, "twist", message))
    elif track.type_name in DRIVES:
        drive = getattr(message, "drive", message)
        twist = drive.speed, 0.0, drive.steering_angle
    elif track.type_name == SCAN:
        track.add_scan(message)
    track.frame = reading.frame_of(message).lstrip("/")
    stamp = reading.seconds(message.header.stamp) if hasattr(message, "header") else 0.0
    track.add(recorded, stamp, pose, twist)


def _twist(twist: Any) -> tuple[float, float, float]:
    return twist.linear.x, twist.linear.y, twist.angular.z


def listed(tracks: Iterable[Track]) -> str:
    return ", ".join(quote(track.name) for track in tracks)
