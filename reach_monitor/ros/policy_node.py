"""Runs the problem's network on the newest estimate, once per control period."""

from __future__ import annotations

import sys

from geometry_msgs.msg import Twist

from reach_monitor.ros.convert import CommandCodec
from reach_monitor.ros.node import ProblemNode, run
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import EstimateSettings
from reach_monitor.safety.verdict import Doubt


class PolicyNode(ProblemNode):
    def __init__(self) -> None:
        super().__init__("policy")
        self._codec = CommandCodec(self.problem)
        self._policy = PolicyRunner(self.problem, self.settings(EstimateSettings))
        self._commands = self.create_publisher(Twist, "cmd_vel_policy", 10)
        self.follow_estimates(self._policy.observe)
        self.create_timer(self.period, self._on_timer)

    def _on_timer(self) -> None:
        try:
            self._commands.publish(self._codec.write(self._policy.command(self.now())))
        except Doubt as doubt:
            self.get_logger().info(doubt.text, throttle_duration_sec=5.0)


if __name__ == "__main__":
    sys.exit(run(PolicyNode))
