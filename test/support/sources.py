"""Sources as their drivers send them, and a monitor of a robot that has some."""

import math
from dataclasses import replace

import numpy as np

from reach_monitor import load_problem
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.obstacles.measurements import Cloud, Cone, PointField, Polygon
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.state.transforms import Transform
from support.estimates import estimate
from support.problems import template

OPTICAL = (-0.5, 0.5, -0.5, 0.5)
"""The rotation of a camera's optical frame: z ahead, x to the right and y down."""
CAMERA = Transform(0.0, "base_link", "optical", (0.15, 0.0, 0.3), OPTICAL)
SONAR = Transform(0.0, "base_link", "sonar", (0.2, 0.0, 0.1), (0.0, 0.0, 0.0, 1.0))


def robot_with(folder, sources, **changes):
    """The file of a round robot, 0.2 m in radius, that knows no other obstacles."""
    changes = {"robot__obstacles": None, "robot__intervention": "stop"} | changes
    return template("diff_drive", folder, has_network=False, robot__sources=sources, **changes)


def packed(points, stamp=10.0, frame="optical", kind="<f4", offsets=(0, 4, 8), **layout):
    """A cloud from [row, column, axis], or from [column, axis]. Unused bytes are not zero."""
    points = np.array(points, float, ndmin=3)
    rows, columns, _ = points.shape
    step = layout.get("point_step", 16)
    row_step = columns * step + layout.get("padding", 0)
    data = np.full(rows * row_step, 0x41, np.uint8)
    for axis, offset in enumerate(offsets):
        np.ndarray((rows, columns), kind, data, offset, (row_step, step))[:] = points[..., axis]
    datatype = {"f4": 7, "f8": 8}[kind[1:]]
    fields = [PointField(*item, datatype) for item in zip("xyz", offsets, strict=True)]
    fields += [PointField(name, 0, 2) for name in layout.get("others", ())]
    fields.sort(key=lambda field: field.offset)
    return Cloud(stamp, frame, rows, columns, tuple(fields), kind[0] == ">", step, row_step, data)


def depth_image(box_at=math.inf, box_height=0.15, width=160):
    """What CAMERA sees, as [row, column, axis]: the floor up to 4 m, and the face of a box that is
    0.3 m wide and `box_at` ahead of the robot's origin. All else is NaN."""
    right, down = np.meshgrid(np.linspace(-0.9, 0.9, width), np.linspace(-0.7, 0.7, width * 3 // 4))
    depth = np.where(down > 0.3 / 4, 0.3 / np.maximum(down, 1e-9), np.nan)
    if box_at < math.inf:
        face = box_at - 0.15
        height = 0.3 - down * face
        is_box = (np.abs(right * face) < 0.15) & (height >= 0) & (height <= box_height)
        depth = np.where(is_box, face, depth)
    return np.stack([right * depth, down * depth, depth], axis=-1)


def cone(distance, stamp=10.0, field_of_view=0.5, min_range=0.03, max_range=3.0):
    return Cone(stamp, "sonar", field_of_view, min_range, max_range, distance)


def square(left, bottom=-0.5, size=1.0, stamp=10.0, frame="odom", id=0):
    corners = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]) * size + (left, bottom, 0.0)
    return Polygon(stamp, frame, corners, id)


def withdrawal(stamp=10.0, id=0):
    return Polygon(stamp, "", np.zeros((0, 3)), id)


def odometry(stamp, **state):
    return replace(estimate(stamp, **state), child_frame="base_link")


class Bench:
    """A monitor that has heard the mounts of CAMERA and SONAR."""

    def __init__(self, folder, sources, **changes):
        changes = {"robot__model_check": "warn"} | changes
        problem = load_problem(robot_with(folder, sources, **changes))
        self.monitor = Monitor(problem, MonitorSettings())
        self.monitor.observe_transforms([CAMERA, SONAR], True, 0.0)
        self.now = 10.0

    def hear(self, **messages):
        for name, message in messages.items():
            self.monitor.observe_source(name, message, self.now)

    def cycle(self, speed=0.0, state=None, **messages):
        """Of a robot that drives along x at this speed, and is asked to go on."""
        self.hear(**messages)
        self.monitor.observe(odometry(self.now, v=speed, **state or {}), self.now)
        self.monitor.observe_policy_command([speed, 0.0], self.now)
        return self.monitor.cycle(self.now)

    def verdict(self, speed=0.0, state=None, **messages):
        return self.cycle(speed, state, **messages).verdict


def fill_cloud(message, cloud, field_type):
    """Copies a cloud's layout into a PointCloud2 of rclpy or of rosbags."""
    for name in ("height", "width", "is_bigendian", "point_step", "row_step"):
        setattr(message, name, getattr(cloud, name))
    message.fields = [field_type(count=1, **field._asdict()) for field in cloud.fields]
    return message
