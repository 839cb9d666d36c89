"""Plays the problem's plant, or a robot in MuJoCo, on the node's clock."""

from __future__ import annotations

import itertools
import math
import sys

from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from reach_monitor import msg
from reach_monitor.messages import writing
from reach_monitor.ros.node import EVERY, LATCHED, ProblemNode
from reach_monitor.ros.spin import run
from reach_monitor.safety.settings import Settings, bad_parameter
from reach_monitor.safety.state.localization import estimate_type
from reach_monitor.simulation.backends import make_robot
from reach_monitor.simulation.left_out import left_out_warnings
from reach_monitor.simulation.robot import TICKS_PER_SCAN, SimulatorSettings


class SimulatorNode(ProblemNode):
    def __init__(self) -> None:
        super().__init__("simulator", shares_memory=False)
        self._wiring = self.declare(Settings)
        self._settings = self.declare(SimulatorSettings)
        self._start_parameter = self.parameter(
            "start", None, "The first state; by default, initial's middle."
        )

    def prepare(self) -> None:
        self._codec = self.codec(self._wiring, "command_type")
        self._simulated = make_robot(self.problem, self._settings, self._first_state(), self.now())
        for warning in left_out_warnings(self.problem):
            self.get_logger().warning(f"{warning} The monitor will wait for their topics.")
        wiring = self._wiring
        is_named = estimate_type(self.problem, self._wiring) == "state"
        kind, topic = (msg.State, wiring.state_topic) if is_named else (Odometry, wiring.odom_topic)
        self._write = writing.state_message if is_named else writing.odometry_from_estimate
        self._estimates = self.publisher(kind, topic)
        self._truths = self.publisher(kind, "ground_truth")
        self._scans = {
            options.name: self.publisher(LaserScan, options.topic or wiring.scan_topic)
            for options in self.robot.sensors
            if options.kind == "scan"
        }
        self._ticks = itertools.count()
        lidars = self._simulated.plain_lidars().values()
        mounts = [transform for lidar in lidars for transform in lidar.transforms]
        if transforms := [*self._simulated.world_transforms(), *mounts]:
            publisher = self.publisher(TFMessage, wiring.tf_static_topic, LATCHED)
            publisher.publish(writing.tf_message(transforms))

    def start(self) -> None:
        self.subscribe(self._codec.kind, self._wiring.command_topic, self._on_command, EVERY)
        self.every(self.period / 2, self._on_timer)

    def _first_state(self) -> list[float]:
        value = self._start_parameter
        if value is None:
            return []
        states = self.problem.states
        try:
            start = [float(item) for item in value]
        except (TypeError, ValueError):
            start = []
        if len(start) != len(states) or not all(map(math.isfinite, start)):
            raise bad_parameter(
                self.get_name(), "start", value, f"List a number for {', '.join(states)}."
            )
        return start

    def _on_command(self, message: object) -> None:
        self._simulated.command(self._codec.read(message), self.now())

    def _on_timer(self) -> None:
        self._simulated.advance(self.now())
        if next(self._ticks) % TICKS_PER_SCAN == 0:
            for name, publisher in self._scans.items():
                publisher.publish(writing.scan_message(self._simulated.scan(name)))
        self._estimates.publish(self._write(self._simulated.estimate()))
        if self._truths.get_subscription_count():
            self._truths.publish(self._write(self._simulated.truth()))


if __name__ == "__main__":
    sys.exit(run(SimulatorNode))
