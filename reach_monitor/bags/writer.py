"""Writes a run as a rosbag2 recording, under the nodes' default topic names."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Connection, Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer

from reach_monitor.bags.types import new_typestore
from reach_monitor.files import replacing
from reach_monitor.messages.fields import assign, field_paths
from reach_monitor.messages.odometry import fill_odometry
from reach_monitor.messages.scan import scan_fields
from reach_monitor.messages.sketch import sketches
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import ProblemError
from reach_monitor.safety.arbiter import Decision
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.state.estimate import Estimate
from reach_monitor.safety.state.transforms import Transform

_LINE_LIST = 5
_ADD = 0
_DELETE = 2
_CYCLES_PER_MARKER = 2


@contextmanager
def writing_bag(path: Path, problem: Problem) -> Iterator[BagWriter]:
    """Opens a new bag. Its folder appears only once the block has ended without an error."""
    if path.exists():
        raise ProblemError(f"{path}: the name is taken. Name a new folder for the bag.")
    with (
        replacing(path) as draft,
        Writer(draft, version=8, storage_plugin=StoragePlugin.MCAP) as writer,
    ):
        yield BagWriter(writer, problem)


class BagWriter:
    def __init__(self, writer: Writer, problem: Problem) -> None:
        self._writer = writer
        self._store = new_typestore()
        self._problem = problem
        self._robot = robot_of(problem)
        self._connections: dict[str, Connection] = {}
        self._cycles = 0

    def new(self, kind: str, **fields: Any) -> Any:
        """A message with all other fields at zero."""
        declared = self._store.fielddefs[kind][1]
        blanks = {name: self._blank(*detail) for name, detail in declared if name not in fields}
        return self._store.types[kind](**fields, **blanks)

    def _blank(self, node: Nodetype, detail: Any) -> Any:
        if node == Nodetype.NAME:
            return self.new(detail)
        if node == Nodetype.BASE:
            return "" if detail[0] == "string" else 0
        (inner, kind), length = detail
        if inner == Nodetype.NAME or kind[0] == "string":
            return []
        return np.zeros(length if node == Nodetype.ARRAY else 0, kind[0])

    def write(self, topic: str, now: float, message: Any) -> None:
        kind = message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=self._store
            )
        data = self._store.serialize_cdr(message, kind)
        self._writer.write(self._connections[topic], max(round(now * 1e9), 0), data)

    def _time(self, seconds: float) -> Any:
        sec, nanosec = divmod(round(seconds * 1e9), 10**9)
        return self.new("builtin_interfaces/msg/Time", sec=sec, nanosec=nanosec)

    def _header(self, stamp: float, frame: str) -> Any:
        return self.new("std_msgs/msg/Header", stamp=self._time(stamp), frame_id=frame)

    def estimate(self, estimate: Estimate, now: float, topic: str = "") -> None:
        header = self._header(estimate.stamp, estimate.frame)
        covariance = estimate.covariance
        assert covariance is not None
        if self._robot.has_named_states:
            fields = {
                "names": list(estimate.names),
                "values": estimate.values,
                "covariance": covariance.ravel(),
            }
            self.write(
                topic or "/state", now, self.new("reach_monitor/msg/State", header=header, **fields)
            )
            return
        child = estimate.child_frame or "base_link"
        message = self.new("nav_msgs/msg/Odometry", header=header, child_frame_id=child)
        fill_odometry(message, estimate)
        self.write(topic or "/odom", now, message)

    def command(self, command: Sequence[float], now: float, topic: str = "/cmd_vel") -> None:
        """Writes a command, as the first of the usual types that has the problem's fields."""
        for kind in (
            "geometry_msgs/msg/Twist",
            "ackermann_msgs/msg/AckermannDriveStamped",
            "std_msgs/msg/Float64MultiArray",
        ):
            message = self.new(kind)
            paths = field_paths(self._robot.command, message)
            if all(hasattr(message, str(path[0])) for path in paths):
                break
        else:
            raise self._problem.source.error(
                ("robot", "command"),
                "no known message type has these fields",
                "Do without the bag.",
            )
        if hasattr(message, "data"):
            message.data = np.zeros(1 + max(int(path[-1]) for path in paths))
        for path, value in zip(paths, command, strict=True):
            assign(message, path, value)
        self.write(topic, now, message)

    def scan(self, scan: Scan, now: float, topic: str = "/scan") -> None:
        message = self.new(
            "sensor_msgs/msg/LaserScan",
            header=self._header(scan.stamp, scan.frame),
            **scan_fields(scan),
            ranges=scan.ranges.astype(np.float32),
        )
        self.write(topic, now, message)

    def transforms(self, transforms: Sequence[Transform], now: float, is_static: bool) -> None:
        types = self._store.types
        stamped = [
            types["geometry_msgs/msg/TransformStamped"](
                header=self._header(item.stamp, item.parent),
                child_frame_id=item.child,
                transform=types["geometry_msgs/msg/Transform"](
                    translation=types["geometry_msgs/msg/Vector3"](*item.translation),
                    rotation=types["geometry_msgs/msg/Quaternion"](*item.rotation),
                ),
            )
            for item in transforms
        ]
        message = self.new("tf2_msgs/msg/TFMessage", transforms=stamped)
        self.write("/tf_static" if is_static else "/tf", now, message)

    def decision(self, decision: Decision, now: float) -> None:
        fields = {
            "driver": int(decision.driver),
            "reason": int(decision.cause),
            "text": decision.text,
        }
        header = self._header(now, self._robot.frame)
        self.write(
            "/reach_monitor/mode", now, self.new("reach_monitor/msg/Mode", header=header, **fields)
        )

    def cycle(self, cycle: Cycle) -> None:
        """Writes a cycle's verdict, tube and markers.

        `compute_time` is left at 0, so that the same input gives the same bag.
        """
        verdict = cycle.verdict
        now = cycle.verdict.stamp
        header = self._header(now, self._robot.frame)
        message = self.new(
            "reach_monitor/msg/Verdict",
            header=header,
            reason=int(verdict.reason),
            controls=list(verdict.controls),
            command_lower=np.array(verdict.command_lower, np.float64),
            command_upper=np.array(verdict.command_upper, np.float64),
            expiry=self._time(verdict.expiry),
            safe=verdict.safe,
            text=verdict.text,
            obstacle=verdict.obstacle,
            margin=verdict.margin,
            time_to_violation=verdict.time_to_violation,
        )
        self.write("/reach_monitor/verdict", now, message)
        box = self._store.types["reach_monitor/msg/Box"]
        boxes = [box(*piece) for piece in (cycle.ahead.reach.tube.pieces() if cycle.ahead else ())]
        tube = self.new(
            "reach_monitor/msg/Tube", header=header, states=list(self._problem.states), boxes=boxes
        )
        self.write("/reach_monitor/tube", now, tube)
        if self._cycles % _CYCLES_PER_MARKER == 0:
            self.write("/reach_monitor/markers", now, self._markers(cycle, header))
        self._cycles += 1

    def _markers(self, cycle: Cycle, header: Any) -> Any:
        markers = []
        point = self._store.types["geometry_msgs/msg/Point"]
        for name, color, points in sketches(cycle, self._robot):
            marker = self.new(
                "visualization_msgs/msg/Marker", header=header, ns=name, type=_LINE_LIST
            )
            marker.action = _ADD if points else _DELETE
            marker.points = [point(x, y, 0.0) for x, y in points]
            marker.color = self._store.types["std_msgs/msg/ColorRGBA"](*color, 1.0)
            marker.scale.x = 0.01
            marker.pose.orientation.w = 1.0
            markers.append(marker)
        return self.new("visualization_msgs/msg/MarkerArray", markers=markers)
