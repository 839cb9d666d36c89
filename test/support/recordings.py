"""Bags of made-up robots, with the topics that real ones have."""

import contextlib
import math

import numpy as np

from reach_monitor import load_problem
from reach_monitor.bags.writer import writing_bag
from reach_monitor.messages.odometry import fill_odometry
from reach_monitor.safety.state.estimate import Estimate
from reach_monitor.simulation.scenario import DEMO_PROBLEM

DATE = 1.7e9
DRIVE = [(0, 0, 0), (0.4, 0, 0), (0.2, 0, 0.5), (0, 0, -0.8), (-0.1, 0, 0), (0, 0, 0)]
"""Forward, sideways and turn, each for 2 s."""
TWIST = "geometry_msgs/msg/Twist"


class Recorder:
    """Each method records one topic for a whole drive. `follow` makes a command the twist."""

    def __init__(self, bag, drive=DRIVE, follow=lambda command: command, start=DATE):
        self.bag, self.start = bag, start
        self.commands = np.repeat(np.array(drive, float), 40, axis=0)
        self.twists, self.poses = [np.zeros(3)], [np.zeros(3)]
        for command in self.commands[:-1]:
            forward, sideways, turn = self.twists[-1]
            step = complex(forward, sideways) * np.exp(1j * self.poses[-1][2])
            self.poses.append(self.poses[-1] + np.array([step.real, step.imag, turn]) / 20)
            self.twists.append(0.7 * self.twists[-1] + 0.3 * np.array(follow(command)))

    def each(self, topic, make, every=1):
        for k in range(0, len(self.commands), every):
            self.bag.write(topic, DATE + k / 20, make(k))

    def new(self, kind, k, frame, **fields):
        return self.bag.new(kind, header=self.bag._header(self.start + k / 20, frame), **fields)

    def _posed(self, k, frame, child, drift=0.0):
        values = np.zeros(12)
        values[[0, 1, 5]], values[[6, 7, 11]] = (
            self.poses[k] + [drift * k / 20, 0, 0],
            self.twists[k],
        )
        message = self.new("nav_msgs/msg/Odometry", k, frame, child_frame_id=child)
        fill_odometry(message, Estimate(0, frame, values, np.eye(12) * 1e-6))
        return message

    def odometry(self, topic="/odom", frame="odom", child="base_link", drift=0.0, every=1):
        self.each(topic, lambda k: self._posed(k, frame, child, drift), every)

    def fixes(self, topic="/amcl_pose"):
        kind = "geometry_msgs/msg/PoseWithCovarianceStamped"
        self.each(topic, lambda k: self.new(kind, k, "map", pose=self._posed(k, "", "").pose), 10)

    def command(self, topic="/cmd_vel", kind=TWIST, scale=1.0, every=2):
        def make(k):
            message = self.bag.new(kind)
            inner = getattr(message, "twist", getattr(message, "drive", message))
            forward, sideways, turn = self.commands[k] * scale
            if "Twist" in kind:
                inner.linear.x, inner.linear.y, inner.angular.z = forward, sideways, turn
            else:
                inner.speed, inner.steering_angle = forward, turn
            return message

        self.each(topic, make, every)

    def scan(self, topic="/scan", frame="laser", failed=(), value=math.inf, every=2):
        ranges = np.full(180, 3.0, np.float32)
        ranges[list(failed)] = value
        fields = {"angle_increment": math.tau / 180, "range_max": 8.0, "ranges": ranges}
        self.each(topic, lambda k: self.new("sensor_msgs/msg/LaserScan", k, frame, **fields), every)

    def blank(self, topic, kind, frame):
        self.each(topic, lambda k: self.new(kind, k, frame), 4)

    def grid(self, topic="/map", frame="map"):
        message = self.new("nav_msgs/msg/OccupancyGrid", 0, frame, data=np.zeros(400, np.int8))
        info = message.info
        info.width, info.height, info.resolution = 20, 20, 0.5
        info.origin.position.x, info.origin.position.y, info.origin.orientation.w = -5, -5, 1
        self.bag.write(topic, DATE, message)

    def link(self, k, parent, child, x=0.0, y=0.0, yaw=0.0, pitch=0.0):
        link = self.new("geometry_msgs/msg/TransformStamped", k, parent, child_frame_id=child)
        link.transform.translation.x, link.transform.translation.y = x, y
        turn = link.transform.rotation
        turn.y, turn.z, turn.w = math.sin(pitch / 2), math.sin(yaw / 2), math.cos((yaw + pitch) / 2)
        return link

    def tf(self, namespace="", mounts=None, localizer=None):
        """`mounts` has each frame's place on base_link, and `localizer` gives odom's x in map."""

        def message(links):
            return self.bag.new("tf2_msgs/msg/TFMessage", transforms=links)

        def moving(k):
            above = [self.link(k, "map", "odom", localizer(k / 20))] if localizer else []
            return message([self.link(k, "odom", "base_link", *self.poses[k]), *above])

        mounts = {"laser": {"x": 0.1}} | (mounts or {})
        static = [self.link(0, "base_link", frame, **at) for frame, at in mounts.items()]
        self.bag.write(f"{namespace}/tf_static", DATE, message(static))
        self.each(f"{namespace}/tf", moving)

    def usual(self, namespace="", **tf):
        self.tf(namespace, **tf)
        self.odometry(f"{namespace}/odom")
        self.command(f"{namespace}/cmd_vel")
        self.scan(f"{namespace}/scan")


@contextlib.contextmanager
def recording(path, **motion):
    with writing_bag(path, load_problem(DEMO_PROBLEM)) as bag:
        yield Recorder(bag, **motion)
