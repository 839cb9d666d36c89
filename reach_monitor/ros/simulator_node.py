"""Plays the problem's plant on the node's clock."""

from __future__ import annotations

import math
import sys

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry

from reach_monitor.ros.convert import CommandCodec, odometry_from_estimate
from reach_monitor.ros.node import EVERY, ProblemNode, run
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings


class SimulatorNode(ProblemNode):
    def __init__(self) -> None:
        super().__init__("simulator")
        self._codec = CommandCodec(self.problem)
        settings = self.settings(SimulatorSettings)
        self._simulated = SimulatedRobot(self.problem, settings, self._start(), self.now())
        self._estimates = self.create_publisher(Odometry, "odom", 10)
        self._truths = self.create_publisher(Odometry, "ground_truth", 10)
        self.create_subscription(Twist, "cmd_vel", self._on_command, EVERY)
        self.create_timer(self.period / 2, self._on_timer)

    def _start(self) -> list[float]:
        value = self.parameter("start", None, "The first state; by default, initial's middle.")
        if value is None:
            return []
        states = self.problem.states
        try:
            start = [float(item) for item in value]
        except (TypeError, ValueError):
            start = []
        if len(start) != len(states) or not all(map(math.isfinite, start)):
            raise self.bad_parameter("start", value, f"List a number for {', '.join(states)}.")
        return start

    def _on_command(self, message: Twist) -> None:
        self._simulated.command(self._codec.read(message), self.now())

    def _on_timer(self) -> None:
        self._simulated.advance(self.now())
        self._estimates.publish(odometry_from_estimate(self._simulated.estimate()))
        self._truths.publish(odometry_from_estimate(self._simulated.truth()))


if __name__ == "__main__":
    sys.exit(run(SimulatorNode))
